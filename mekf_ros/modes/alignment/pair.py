"""Fuses the window's vector pair: of a parked vehicle, or of a moving one with a velocity."""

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
from mekf_ros.filter.belief import UNKNOWN, propagate, reset_covariance
from mekf_ros.filter.rotations import Quaternion, conjugate, multiply, normalise, rotate
from mekf_ros.filter.states import ATTITUDE
from mekf_ros.filter.wahba import misfit
from mekf_ros.jit.kernels import kernel, overwrite
from mekf_ros.modes.alignment.gyro_check import compare_sweeps
from mekf_ros.modes.alignment.site import inertial_from_local
from mekf_ros.modes.alignment.state import AlignmentState
from mekf_ros.modes.alignment.trip import UNAIDED, change_variance, reads_motion
from mekf_ros.modes.alignment.window import empty, slide
from mekf_ros.modes.directions.update import offer, update
from mekf_ros.parameters.numeric import NumericSettings
from mekf_ros.sensors.context import Context
from mekf_ros.sensors.events import MOVING, RESTART, WRONG_UNIT
from mekf_ros.sensors.table import ACCEL, BODY_VELOCITY, GYRO
from mekf_ros.sensors.tally import note, note_verdict

_GATE = 9.0  # χ²; an aided pair is held to what would otherwise count as a lasting offset
_MOST_MISFITS = 20
_UNDER_WAY = 1.0  # m/s


@kernel
def is_aided(mode: AlignmentState) -> bool:
    return mode.trip.moving and reads_motion(mode.trip, mode.time, 0.0)


@kernel
def fuse_pair(
    mode: AlignmentState, settings: NumericSettings, context: Context, local: Quaternion
) -> None:
    """`local` is inertial from ENU, halfway since the last update."""
    window, trip, length = mode.window, mode.trip, settings.alignment_window
    aid = trip.aid if is_aided(mode) else UNAIDED
    shifts, vertical, dt = _shifts(mode, aid, settings.gravity), mode.up, window.covered
    if aid != mode.window_aid or (trip.moving and aid == UNAIDED):
        if trip.moving and aid == UNAIDED and norm(trip.velocity) > _UNDER_WAY:
            note(context.tally, ACCEL, MOVING)
        note_verdict(context.tally, ACCEL, True, window.samples, 0.0)
        empty(window)
        overwrite(mode.gravity, mode.no_other)  # the noise learnt so far was of another pair
        mode.gravity.sensor, mode.window_aid, mode.misfits = ACCEL, aid, 0
        window.force_shift, window.vertical_shift = shifts
        return
    if trip.moving:  # half of the Coriolis force is in the turn of the velocity itself
        coriolis = rotate(local, cross(mode.site.earth_rate, trip.velocity))
        vertical = add(vertical, coriolis, 1.0 / settings.gravity)
    mode.gravity.samples = window.samples
    seen, reference, span = slide(window, mode.history, vertical, shifts, mode.time, length)
    is_full = span >= 0.99 * length
    if not (is_full or settings.automatic or settings.recovery):
        return  # the paper waits for a full window
    # Sway adds a velocity to the integral, so a window not yet full is that much noisier.
    variance = settings.gravity_variance * max(length / span, 1.0) ** 2
    if trip.moving:
        variance += change_variance(trip, span, dt) / (settings.gravity * span) ** 2
        if not _fits(mode, context, seen, reference, variance, is_full):
            return
    elif is_full:
        carried = rotate(conjugate(window.world_from_carried), seen)
        compare_sweeps(mode.gyro_check, carried, reference, mode.time)
    _fuse(mode, settings, context, seen, reference, variance)


@kernel
def _shifts(mode: AlignmentState, aid: int, gravity: float) -> tuple[Vector, Vector]:
    """The aid's velocity, as it enters the sums of force and of the vertical."""
    if aid == UNAIDED:
        return ZERO, ZERO
    if aid == BODY_VELOCITY:
        carried = multiply(conjugate(mode.window.world_from_carried), mode.belief.attitude)
        return scale(rotate(carried, mode.trip.reading), -1.0), ZERO
    local = inertial_from_local(mode.site, mode.time)
    return ZERO, scale(rotate(local, mode.trip.reading), 1.0 / gravity)


@kernel
def _fits(
    mode: AlignmentState,
    context: Context,
    seen: Vector,
    reference: Vector,
    variance: float,
    is_full: bool,
) -> bool:
    """A slip or a jump costs one window. Only if no window can fill is the estimate at fault."""
    if misfit(mode.belief, unit(seen), reference, variance) < _GATE:
        if is_full:
            mode.misfits = 0
        return True
    empty(mode.window)
    mode.misfits += 1
    if mode.misfits > _MOST_MISFITS:
        propagate(mode.belief)
        reset_covariance(mode.belief, ATTITUDE, 3, UNKNOWN)
        note(context.tally, GYRO, RESTART)
        mode.misfits = 0
    return False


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
    offer(mode.gravity, apply(transpose(belief.rotation), seen), reference, variance, mode.time)
    carried_from_sensor = multiply(conjugate(window.world_from_carried), belief.attitude)
    if update(mode, settings, context.tally, mode.gravity, mode.no_other):
        empty(window)
        mode.gyro_check.count = 0.0
        turned = norm(subtract(context.gyro.angle, mode.parked_angle))
        if not mode.trip.moving and turned > 0.1 + 10.0 * EARTH_RATE * (mode.time - mode.parked_at):
            note(context.tally, GYRO, WRONG_UNIT)  # too far for a parked vehicle
    window.world_from_carried = normalise(multiply(belief.attitude, conjugate(carried_from_sensor)))
