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
from mekf_ros.modes.alignment.steadiness import is_pushed
from mekf_ros.modes.alignment.trip import is_heard, reads_motion, reckon, unexplained_speed
from mekf_ros.parameters.numeric import NumericSettings
from mekf_ros.sensors.context import Context
from mekf_ros.sensors.table import BODY_VELOCITY

_SETTLING = 5.0  # s of steady force before the vehicle counts as parked
# No vehicle gains this speed, or keeps on for this long, at one unvarying acceleration.
_GREATEST_GAIN = 45.0  # m/s
_LONGEST_PUSH = 60.0  # s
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
    window, trip, steadiness, dt = mode.window, mode.trip, mode.steadiness, mode.window.covered
    force = scale(window.velocity, 1.0 / dt)
    carried, felt = rotate(conjugate(window.world_from_carried), force), scale(mode.felt, 1.0 / dt)
    sway = settings.gravity_stddev * settings.gravity * settings.alignment_window
    pushed = is_pushed(steadiness, carried, felt, dt, sway, not trip.moving)
    trip.rolling = trip.rolling + dt if reads_motion(trip, mode.time, 4.0) else 0.0
    if trip.moving:
        _drive(mode, context, local, force)
        if steadiness.lasted > _SETTLING and trip.rolling == 0.0:
            _try_to_park(mode, settings, context)
    elif pushed or trip.rolling > min(_SETTLING, 0.5 * steadiness.watched):
        local_from_carried = multiply(conjugate(local), window.world_from_carried)
        east, north, _ = rotate(local_from_carried, steadiness.carried.velocity)
        trip.velocity = add(trip.velocity, (east, north, 0.0), 1.0)
        trip.moving, trip.top_speed = True, 0.0
        trip.acceleration = math.hypot(east, north) / dt
    else:
        _stand(mode)


@kernel
def _drive(mode: AlignmentState, context: Context, local: Quaternion, force: Vector) -> None:
    trip, dt, rate = mode.trip, mode.window.covered, context.gyro.rate
    tilt = math.sqrt(_tilt_variance(mode))
    reckon(trip, rotate(conjugate(local), force), mode.site.earth_rate, tilt, dt)
    if trip.due and reads_motion(trip, mode.time, 0.0):
        measured = trip.reading
        if trip.aid == BODY_VELOCITY:
            measured = rotate(multiply(conjugate(local), mode.belief.attitude), measured)
        trip.velocity = (measured[0], measured[1], 0.0)
        trip.doubt = math.sqrt(trip.variance) + 0.02 * norm(measured)
    travel(mode.site, trip.velocity, dt, mode.time)
    add_noise(mode.belief, ATTITUDE, 3, _TURN_NOISE * dot(rate, rate) * dt)


@kernel
def _try_to_park(mode: AlignmentState, settings: NumericSettings, context: Context) -> None:
    """A steady force that leans is an acceleration, until it has lasted too long to be one."""
    trip, lasted = mode.trip, mode.steadiness.lasted
    mean = rotate(mode.window.world_from_carried, mode.steadiness.carried.mean)
    lean = angle_between(mean, mode.up)
    if lean * lean > 9.0 * (_tilt_variance(mode) + settings.gravity_variance):
        if lean * settings.gravity * lasted < _GREATEST_GAIN and lasted < _LONGEST_PUSH:
            return
        trip.velocity = ZERO
    if trip.top_speed > _DRIVEN:
        _widen_tilt(mode, _NEW_STAY)
    trip.moving, mode.gyro_check.count = False, 0.0
    mode.parked_at, mode.parked_angle = mode.time, context.gyro.angle


@kernel
def _stand(mode: AlignmentState) -> None:
    """A cruise over the curved Earth tips the vertical as an error of heading does. While the
    integrated speed says that this stay may be one, let the tilt take that up.
    """
    trip, speed = mode.trip, unexplained_speed(mode.trip)
    if speed < _DRIVEN or is_heard(trip, mode.time) or mode.time - mode.parked_at > _LONGEST_CRUISE:
        trip.velocity, trip.doubt = ZERO, 0.0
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
