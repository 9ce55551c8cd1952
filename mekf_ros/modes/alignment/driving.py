"""Tells a parked vehicle from a moving one, and keeps the level frame with it on the way."""

import math

from mekf_ros.environment.earth import EARTH_RADIUS
from mekf_ros.filter.algebra import (
    EYE,
    ZERO,
    Vector,
    add,
    angle_between,
    apply,
    dot,
    matrix_add,
    matrix_scale,
    norm,
    outer,
    scale,
    trace,
)
from mekf_ros.filter.belief import add_noise, add_noise_block, attitude_covariance
from mekf_ros.filter.rotations import Quaternion, conjugate, multiply, rotate
from mekf_ros.filter.states import ATTITUDE
from mekf_ros.jit.kernels import kernel
from mekf_ros.modes.alignment.site import travel
from mekf_ros.modes.alignment.state import AlignmentState
from mekf_ros.modes.alignment.velocity import (
    is_accelerating,
    is_live,
    reads_motion,
    reckon,
    unexplained_speed,
)
from mekf_ros.parameters.numeric import NumericSettings
from mekf_ros.sensors.context import Context
from mekf_ros.sensors.table import BODY_VELOCITY

_SETTLING = 5.0  # s of steady force before the vehicle counts as parked
# No vehicle gains this speed, or keeps on for this long, at one unvarying acceleration.
_GREATEST_GAIN = 45.0  # m/s
_LONGEST_ACCELERATION = 60.0  # s
_LONGEST_CRUISE = 600.0  # s as steady as a parked vehicle
_CRUISE_WEIGHT = 3000.0  # s that such a cruise would need to move the heading by its own error
_TURN_NOISE = 1e-7  # s: the gyro's scale error of 1e-4, squared, times a turn's 10 s
_NEW_STAY = 1e-7  # rad²: the accelerometer's bias points elsewhere once the vehicle has driven
_DRIVEN = 0.5  # m/s


@kernel
def follow(
    mode: AlignmentState, settings: NumericSettings, context: Context, local: Quaternion
) -> None:
    """Take the force since the last update. `local` is inertial from ENU."""
    window, reckoning, stationarity, dt = (
        mode.window,
        mode.reckoning,
        mode.stationarity,
        mode.window.covered,
    )
    force = scale(window.velocity, 1.0 / dt)
    carried, in_body = (
        rotate(conjugate(window.world_from_carried), force),
        scale(mode.body_force, 1.0 / dt),
    )
    sway = settings.gravity_stddev * settings.gravity * settings.alignment_window
    accelerates = is_accelerating(stationarity, carried, in_body, dt, sway, not reckoning.moving)
    reckoning.rolling = reckoning.rolling + dt if reads_motion(reckoning, mode.time, 4.0) else 0.0
    if reckoning.moving:
        _drive(mode, context, local, force)
        if stationarity.lasted > _SETTLING and reckoning.rolling == 0.0:
            _try_to_park(mode, settings, context)
    elif accelerates or reckoning.rolling > min(_SETTLING, 0.5 * stationarity.watched):
        local_from_carried = multiply(conjugate(local), window.world_from_carried)
        east, north, _ = rotate(local_from_carried, stationarity.carried.velocity)
        reckoning.velocity = add(reckoning.velocity, (east, north, 0.0), 1.0)
        reckoning.moving, reckoning.top_speed = True, 0.0
        reckoning.acceleration = math.hypot(east, north) / dt
    else:
        _stand(mode)


@kernel
def _drive(mode: AlignmentState, context: Context, local: Quaternion, force: Vector) -> None:
    reckoning, dt, rate = mode.reckoning, mode.window.covered, context.gyro.rate
    tilt = math.sqrt(_tilt_variance(mode))
    reckon(reckoning, rotate(conjugate(local), force), mode.site.earth_rate, tilt, dt)
    if reckoning.due and reads_motion(reckoning, mode.time, 0.0):
        measured = reckoning.reading
        if reckoning.aid == BODY_VELOCITY:
            measured = rotate(multiply(conjugate(local), mode.belief.attitude), measured)
        reckoning.velocity = (measured[0], measured[1], 0.0)
        reckoning.stddev = math.sqrt(reckoning.variance) + 0.02 * norm(measured)
    travel(mode.site, reckoning.velocity, dt, mode.time)
    add_noise(mode.belief, ATTITUDE, 3, _TURN_NOISE * dot(rate, rate) * dt)


@kernel
def _try_to_park(mode: AlignmentState, settings: NumericSettings, context: Context) -> None:
    """A steady force off the vertical is an acceleration, until it has lasted too long for one."""
    reckoning, lasted = mode.reckoning, mode.stationarity.lasted
    mean = rotate(mode.window.world_from_carried, mode.stationarity.carried.mean)
    tilt = angle_between(mean, mode.up)
    if tilt * tilt > 9.0 * (_tilt_variance(mode) + settings.gravity_variance):
        if tilt * settings.gravity * lasted < _GREATEST_GAIN and lasted < _LONGEST_ACCELERATION:
            return
        reckoning.velocity = ZERO
    if reckoning.top_speed > _DRIVEN:
        _widen_tilt(mode, _NEW_STAY)
    reckoning.moving, mode.gyro_check.count = False, 0.0
    mode.parked_at, mode.parked_angle = mode.time, context.gyro.angle


@kernel
def _stand(mode: AlignmentState) -> None:
    """A cruise over the curved Earth tips the vertical as an error of heading does. While the
    integrated speed says that this stay may be one, let the tilt take that up.
    """
    reckoning, speed = mode.reckoning, unexplained_speed(mode.reckoning)
    if (
        speed < _DRIVEN
        or is_live(reckoning, mode.time)
        or mode.time - mode.parked_at > _LONGEST_CRUISE
    ):
        reckoning.velocity, reckoning.stddev = ZERO, 0.0
    else:
        noise = (speed / EARTH_RADIUS) ** 2 * _CRUISE_WEIGHT
        _widen_tilt(mode, noise * mode.window.covered)


@kernel
def _widen_tilt(mode: AlignmentState, variance: float) -> None:
    level = matrix_add(EYE, outer(mode.up, mode.up), -1.0)
    add_noise_block(mode.belief, ATTITUDE, ATTITUDE, matrix_scale(level, variance))


@kernel
def _tilt_variance(mode: AlignmentState) -> float:
    covariance = attitude_covariance(mode.belief)
    return max(trace(covariance) - dot(mode.up, apply(covariance, mode.up)), 0.0)
