"""The vehicle's velocity between two stays: from wheels or GNSS, or else from the force."""

import math
from dataclasses import dataclass

from mekf_ros.filter.algebra import ZERO, Vector, add, cross, norm
from mekf_ros.jit.kernels import Struct, kernel
from mekf_ros.sensors.table import BODY_VELOCITY, WORLD_VELOCITY

UNAIDED = -1

_LAPSE = 2.5  # s without a reading
_LEAST_SPEED = 0.05  # m/s; a dead odometer reads less, so that says nothing on the move
_LEAST_TILT = 1e-4  # rad: the accelerometer's bias, which the covariance does not hold
_PEAK_TIME = 10.0  # s for which an acceleration is remembered
# The errors of a measured change in velocity. Neither is learnt in this mode.
_LATENESS = 0.3  # s
_WHEEL_ERROR = 0.05  # of scale and mounting
_GNSS_ERROR = 0.01


@dataclass(slots=True)
class Trip(Struct):
    moving: bool = False
    velocity: Vector = ZERO  # ENU, level
    doubt: float = 0.0  # m/s: the standard deviation of that speed
    top_speed: float = 0.0
    rolling: float = 0.0  # s for which the aid has plainly read a speed
    acceleration: float = 0.0  # the recent peak
    # The latest reading of the aid in use.
    aid: int = UNAIDED
    due: bool = False
    heard_at: float = -math.inf
    reading: Vector = ZERO  # in the IMU's axes, or ENU
    variance: float = 0.0


@kernel
def hear(trip: Trip, sensor: int, reading: Vector, variance: float, time: float) -> None:
    """GNSS goes before wheels: it has no error of scale."""
    if reading == trip.reading and norm(reading) > _LEAST_SPEED:
        return  # a driver that repeats itself, unless the speed is so steady that it says nothing
    if sensor == BODY_VELOCITY and trip.aid == WORLD_VELOCITY and is_heard(trip, time):
        return
    trip.aid, trip.due, trip.heard_at = sensor, True, time
    trip.reading, trip.variance = reading, variance


@kernel
def is_heard(trip: Trip, time: float) -> bool:
    return time - trip.heard_at < _LAPSE


@kernel
def reads_motion(trip: Trip, time: float, margin: float) -> bool:
    """Whether the aid reads a speed of more than `margin` times its noise."""
    least = max(margin * math.sqrt(trip.variance), _LEAST_SPEED)
    return is_heard(trip, time) and norm(trip.reading) > least


@kernel
def reckon(trip: Trip, force: Vector, earth_rate: Vector, tilt: float, dt: float) -> None:
    """Integrate the mean force in ENU, whose tilt has this standard deviation."""
    east, north, _ = add(force, cross(earth_rate, trip.velocity), -2.0)
    trip.velocity = add(trip.velocity, (east, north, 0.0), dt)
    trip.doubt += force[2] * max(tilt, _LEAST_TILT) * dt
    trip.top_speed = max(trip.top_speed, norm(trip.velocity))
    remembered = trip.acceleration * math.exp(-dt / _PEAK_TIME)
    trip.acceleration = max(remembered, math.hypot(east, north))


@kernel
def change_variance(trip: Trip, span: float, dt: float) -> float:
    """Of the aid's change in velocity over `span`, for an update every `dt`.

    Its white noise cancels from one window to the next. The other errors are shared by all
    windows that overlap, so they count that many times.
    """
    share = _WHEEL_ERROR if trip.aid == BODY_VELOCITY else _GNSS_ERROR
    lasting = trip.acceleration * (_LATENESS + share * span)
    return 2.0 * trip.variance + lasting * lasting * span / dt


@kernel
def unexplained_speed(trip: Trip) -> float:
    """What the integrated speed has beyond its doubt: a steady vehicle may be cruising."""
    return max(norm(trip.velocity) - 3.0 * trip.doubt, 0.0)
