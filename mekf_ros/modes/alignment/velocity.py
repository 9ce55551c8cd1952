"""Whether the vehicle is parked, and its velocity if not: from wheels or GNSS, or else the force.

The test of stationarity is the velocity that the force has lately added beyond its own mean. It
needs no attitude, so it works before north is found, and however a parked vehicle sways.
"""

import math
from dataclasses import dataclass

from mekf_ros.filter.algebra import ZERO, Vector, add, blend, cross, norm, scale, subtract, unit
from mekf_ros.jit.kernels import Struct, kernel, part
from mekf_ros.sensors.table import BODY_VELOCITY, WORLD_VELOCITY

_MEAN_TIME = 3.0  # s
_LEAK_TIME = 2.0  # s
_SWAY_TIME = 30.0  # s
_SWAY_MARGIN = 6.0  # times the RMS speed
# The threshold's bounds, in units of the sway's speed that gravity_stddev states.
_LEAST, _MOST = 0.5, 5.0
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
class BandPass(Struct):
    mean: Vector = ZERO
    velocity: Vector = ZERO


@dataclass(slots=True)
class Stationarity(Struct):
    carried: BandPass = part(BandPass)  # in the frame that the gyro carries
    body: BandPass = part(BandPass)
    lasted: float = 0.0  # s
    watched: float = 0.0  # s parked
    sway_square: float = 0.0  # the mean square speed while parked


@kernel
def _band_pass(band: BandPass, force: Vector, dt: float, lasted: float) -> float:
    band.mean = blend(band.mean, force, min(dt / min(lasted, _MEAN_TIME), 1.0))
    kept = scale(band.velocity, math.exp(-dt / _LEAK_TIME) if lasted > dt else 0.0)
    band.velocity = add(kept, subtract(force, band.mean), dt)
    return norm(cross(band.velocity, unit(band.mean)))


@kernel
def is_accelerating(
    stationarity: Stationarity, carried: Vector, body: Vector, dt: float, sway: float, parked: bool
) -> bool:
    """Take the mean force over `dt` in both frames. True if the vehicle has changed its motion.

    A force that turns in the carried frame alone shows a fault of the gyro, not an acceleration.
    """
    stationarity.lasted += dt
    speed = _band_pass(stationarity.carried, carried, dt, stationarity.lasted)
    in_body = _band_pass(stationarity.body, body, dt, stationarity.lasted)
    usual = _SWAY_MARGIN * math.sqrt(stationarity.sway_square)
    if speed > min(max(usual, _LEAST * sway), _MOST * sway) and stationarity.watched > _MEAN_TIME:
        accelerates = not parked or in_body > 0.5 * speed
        if accelerates:
            stationarity.lasted = 0.0
        return accelerates
    if parked:
        stationarity.watched += dt
        share = min(dt / min(stationarity.watched, _SWAY_TIME), 1.0)
        stationarity.sway_square += share * (speed * speed - stationarity.sway_square)
    return False


@dataclass(slots=True)
class DeadReckoning(Struct):
    moving: bool = False
    velocity: Vector = ZERO  # ENU, level
    stddev: float = 0.0  # of that speed
    top_speed: float = 0.0
    rolling: float = 0.0  # s for which the aid has plainly read a speed
    acceleration: float = 0.0  # the recent peak
    # The latest reading of the aid in use.
    aid: int = UNAIDED
    due: bool = False
    seen_at: float = -math.inf
    reading: Vector = ZERO  # in the IMU's axes, or ENU
    variance: float = 0.0


@kernel
def take_velocity(
    reckoning: DeadReckoning, sensor: int, reading: Vector, variance: float, time: float
) -> None:
    """GNSS goes before wheels: it has no error of scale."""
    if reading == reckoning.reading and norm(reading) > _LEAST_SPEED:
        return  # a driver that repeats itself, unless the speed is so steady that it says nothing
    if sensor == BODY_VELOCITY and reckoning.aid == WORLD_VELOCITY and is_live(reckoning, time):
        return
    reckoning.aid, reckoning.due, reckoning.seen_at = sensor, True, time
    reckoning.reading, reckoning.variance = reading, variance


@kernel
def is_live(reckoning: DeadReckoning, time: float) -> bool:
    return time - reckoning.seen_at < _LAPSE


@kernel
def reads_motion(reckoning: DeadReckoning, time: float, margin: float) -> bool:
    """Whether the aid reads a speed of more than `margin` times its noise."""
    least = max(margin * math.sqrt(reckoning.variance), _LEAST_SPEED)
    return is_live(reckoning, time) and norm(reckoning.reading) > least


@kernel
def reckon(
    reckoning: DeadReckoning, force: Vector, earth_rate: Vector, tilt: float, dt: float
) -> None:
    """Integrate the mean force in ENU, whose tilt has this standard deviation."""
    east, north, _ = add(force, cross(earth_rate, reckoning.velocity), -2.0)
    reckoning.velocity = add(reckoning.velocity, (east, north, 0.0), dt)
    reckoning.stddev += force[2] * max(tilt, _LEAST_TILT) * dt
    reckoning.top_speed = max(reckoning.top_speed, norm(reckoning.velocity))
    remembered = reckoning.acceleration * math.exp(-dt / _PEAK_TIME)
    reckoning.acceleration = max(remembered, math.hypot(east, north))


@kernel
def change_variance(reckoning: DeadReckoning, span: float, dt: float) -> float:
    """Of the aid's change in velocity over `span`, for an update every `dt`.

    Its white noise cancels from one window to the next. The other errors are shared by all
    windows that overlap, so they count that many times.
    """
    share = _WHEEL_ERROR if reckoning.aid == BODY_VELOCITY else _GNSS_ERROR
    lasting = reckoning.acceleration * (_LATENESS + share * span)
    return 2.0 * reckoning.variance + lasting * lasting * span / dt


@kernel
def unexplained_speed(reckoning: DeadReckoning) -> float:
    """What the integrated speed has beyond its 3σ: a steady vehicle may be cruising."""
    return max(norm(reckoning.velocity) - 3.0 * reckoning.stddev, 0.0)
