"""Fuses the window's vector pair, and checks what north rests on: the latitude, and the gyro."""

import math

from mekf_ros.environment.earth import EARTH_RATE
from mekf_ros.filter.algebra import (
    ZERO,
    Vector,
    add,
    apply,
    cross,
    norm,
    scale,
    subtract,
    transpose,
    unit,
)
from mekf_ros.filter.belief import UNKNOWN, add_noise_along, propagate, reset_covariance
from mekf_ros.filter.gate import FUSE, RESET
from mekf_ros.filter.rotations import Quaternion, conjugate, multiply, normalise, rotate
from mekf_ros.filter.states import ATTITUDE
from mekf_ros.filter.update import Innovation
from mekf_ros.filter.wahba import misfit
from mekf_ros.jit.kernels import kernel, overwrite
from mekf_ros.modes.alignment.site import (
    compare_sweeps,
    east_bias,
    inertial_from_local,
    judge_rate,
    set_latitude,
)
from mekf_ros.modes.alignment.state import AlignmentState
from mekf_ros.modes.alignment.velocity import UNAIDED, change_variance, reads_motion
from mekf_ros.modes.alignment.window import empty, slide
from mekf_ros.modes.directions import fuse_directions
from mekf_ros.parameters.numeric import NumericSettings
from mekf_ros.sensors.context import Context
from mekf_ros.sensors.events import MOVING, NO_NORTH, NO_SITE, RESTART, WRONG_EARTH_RATE, WRONG_UNIT
from mekf_ros.sensors.table import ACCEL, BODY_VELOCITY, FIX, GYRO
from mekf_ros.sensors.tally import Tally, note, note_value, note_verdict
from mekf_ros.sensors.vector_source import hold_reading

_UNDER_WAY = 1.0  # m/s
_FIX_PATIENCE = 3.0  # s
_ELSEWHERE = math.radians(0.5)  # of latitude
_USELESS = 0.2  # rad of heading
_DRIFT_TIME = 100.0  # s over which a steady drift is spread as noise, for the tilt to follow it
_DEGREES_AN_HOUR = math.degrees(3600.0)


@kernel
def is_aided(mode: AlignmentState) -> bool:
    return mode.reckoning.moving and reads_motion(mode.reckoning, mode.time, 0.0)


@kernel
def fuse_pair(
    mode: AlignmentState, settings: NumericSettings, context: Context, local: Quaternion
) -> None:
    """`local` is inertial from ENU, halfway since the last update."""
    window, reckoning, length = mode.window, mode.reckoning, settings.alignment_window
    aid = reckoning.aid if is_aided(mode) else UNAIDED
    shifts, vertical, dt = _shifts(mode, aid, settings.gravity), mode.up, window.covered
    if aid != mode.window_aid or (reckoning.moving and aid == UNAIDED):
        if reckoning.moving and aid == UNAIDED and norm(reckoning.velocity) > _UNDER_WAY:
            note(context.tally, ACCEL, MOVING)
        note_verdict(context.tally, ACCEL, True, window.samples, 0.0)
        empty(window)
        overwrite(mode.first, mode.second)  # the noise learnt so far was of another pair
        mode.first.sensor, mode.window_aid, mode.window_gate.witnesses = ACCEL, aid, 0
        window.force_shift, window.vertical_shift = shifts
        return
    if reckoning.moving:  # half of the Coriolis force is in the turn of the velocity itself
        coriolis = rotate(local, cross(mode.site.earth_rate, reckoning.velocity))
        vertical = add(vertical, coriolis, 1.0 / settings.gravity)
    mode.first.samples = window.samples
    seen, reference, span = slide(window, mode.history, vertical, shifts, mode.time, length)
    is_full = span >= 0.99 * length
    if not (is_full or settings.automatic or settings.recovery):
        return  # the paper waits for a full window
    # Sway adds a velocity to the integral, so a window not yet full is that much noisier.
    variance = settings.gravity_variance * max(length / span, 1.0) ** 2
    if reckoning.moving:
        variance += change_variance(reckoning, span, dt) / (settings.gravity * span) ** 2
        if not _fits(mode, context, misfit(mode.belief, unit(seen), reference, variance), is_full):
            return
    elif is_full:
        compare_sweeps(
            mode.gyro_check,
            rotate(conjugate(window.world_from_carried), seen),
            reference,
            mode.time,
        )
        mode.window_gate.judge(Innovation(ZERO, ZERO, 0.0, 0.0), mode.time)
    _fuse(mode, settings, context, seen, reference, variance)


@kernel
def _shifts(mode: AlignmentState, aid: int, gravity: float) -> tuple[Vector, Vector]:
    """The aid's velocity, as it enters the sums of force and of the vertical."""
    if aid == UNAIDED:
        return ZERO, ZERO
    if aid == BODY_VELOCITY:
        carried = multiply(conjugate(mode.window.world_from_carried), mode.belief.attitude)
        return scale(rotate(carried, mode.reckoning.reading), -1.0), ZERO
    local = inertial_from_local(mode.site, mode.time)
    return ZERO, scale(rotate(local, mode.reckoning.reading), 1.0 / gravity)


@kernel
def _fits(mode: AlignmentState, context: Context, nis: float, is_full: bool) -> bool:
    """A slip or a jump costs one window. Only if no window can fill is the estimate at fault."""
    gate = mode.window_gate
    if nis < gate.limit and not is_full:
        return True
    verdict = gate.judge(Innovation(ZERO, ZERO, nis, 0.0), mode.time)
    if verdict != FUSE:
        empty(mode.window)
    if verdict == RESET:
        propagate(mode.belief)
        reset_covariance(mode.belief, ATTITUDE, 3, UNKNOWN)
        note(context.tally, GYRO, RESTART)
    return verdict == FUSE


@kernel
def _fuse(
    mode: AlignmentState,
    settings: NumericSettings,
    context: Context,
    seen: Vector,
    reference: Vector,
    variance: float,
) -> None:
    window, belief = mode.window, mode.belief
    hold_reading(
        mode.first, unit(apply(transpose(belief.rotation), seen)), reference, variance, mode.time
    )
    carried_from_sensor = multiply(conjugate(window.world_from_carried), belief.attitude)
    if fuse_directions(mode, settings, context.tally):
        empty(window)
        mode.gyro_check.count = 0.0
        turned = norm(subtract(context.gyro.angle, mode.parked_angle))
        if not mode.reckoning.moving and turned > 0.1 + 10.0 * EARTH_RATE * (
            mode.time - mode.parked_at
        ):
            note(context.tally, GYRO, WRONG_UNIT)  # too far for a parked vehicle
    window.world_from_carried = normalise(multiply(belief.attitude, conjugate(carried_from_sensor)))


@kernel
def take_site(mode: AlignmentState, context: Context) -> None:
    site, fix = mode.site, context.references.fix
    if fix.count != site.fixes:
        latitude = math.radians(fix.latitude_deg)
        if not site.known and abs(latitude - site.latitude) > _ELSEWHERE:
            mode.gyro_check.count = mode.gyro_check.excess = 0.0
            if mode.time > _FIX_PATIENCE:  # the wrong rate has had time to mislead
                propagate(mode.belief)
                reset_covariance(mode.belief, ATTITUDE, 3, UNKNOWN)
        set_latitude(site, latitude, mode.time)
        site.known, site.fixes = True, fix.count
    elif not site.known and mode.time > _FIX_PATIENCE:
        note_value(context.tally, FIX, NO_SITE, math.degrees(site.latitude))


@kernel
def judge_gyro(
    mode: AlignmentState, settings: NumericSettings, tally: Tally, local: Quaternion, dt: float
) -> None:
    """Set the heading's least variance, and say why it is large. `local` is inertial from ENU."""
    check, length = mode.gyro_check, settings.alignment_window
    horizontal = max(abs(mode.site.earth_rate[1]), 1e-12)
    declared = settings.initial_bias_variance + settings.bias_noise * mode.time
    if not mode.reckoning.moving and check.count > 0.0:
        sway = math.sqrt(mode.stationarity.sway_square) / (settings.gravity * length)
        noise = settings.angle_noise / max(mode.time - check.began, dt)
        judge_rate(check, mode.time, length, sway, declared + noise)

    bias = east_bias(check, horizontal)
    if check.excess != 0.0:
        # The excess turns about north, so the heading can still be had from the turn about east.
        north = rotate(local, (0.0, 1.0, 0.0))
        add_noise_along(mode.belief, ATTITUDE, north, check.excess**2 * _DRIFT_TIME * dt)
    is_sought = settings.automatic or settings.initial_orientation_stddev > _USELESS
    if is_sought and math.sqrt(declared) > _USELESS * horizontal:
        bias = max(bias, math.sqrt(declared))  # too much for the filter's own linear account
    mode.north_variance = min((bias / horizontal) ** 2, UNKNOWN)

    if bias > _USELESS * horizontal and (mode.site.known or check.excess == 0.0):
        mode.north_variance = UNKNOWN
        size = max(abs(check.excess), math.sqrt(declared))
        note_value(tally, GYRO, NO_NORTH, size * _DEGREES_AN_HOUR)
    elif check.excess != 0.0 and mode.site.known:
        note_value(tally, GYRO, WRONG_EARTH_RATE, check.excess * _DEGREES_AN_HOUR)
