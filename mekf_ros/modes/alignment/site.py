"""The local level frame (ENU) in inertial space, and the gyro's own measure of the Earth's rate.

At rest a bias towards east cannot be told from an error of heading. One towards north can: it
changes how fast the vertical sweeps round. The size of that one stands in for the other's.
"""

import math
from dataclasses import dataclass

from mekf_ros.environment.earth import EARTH_RADIUS, EARTH_RATE
from mekf_ros.filter.algebra import ZERO, Vector, angle_between, scale
from mekf_ros.filter.rotations import IDENTITY, Quaternion, exp, multiply, normalise
from mekf_ros.jit.kernels import Struct, kernel

_STEEPEST = 60.0  # tan(latitude): at a pole, north would spin without bound
_STEADY_TILT = 1e-5  # rad: an accelerometer's bias wanders by as much as this
_NAVIGATION_GRADE = math.radians(0.015) / 3600.0  # rad/s of bias that needs no declaring
_LONGEST = 3600.0  # s, after which the comparison starts again
_SHORTEST = 2.0  # windows


@dataclass(slots=True)
class Site(Struct):
    known: bool = False  # whether the latitude is more than the default
    fixes: int = 0  # taken so far
    latitude: float = 0.0
    earth_rate: Vector = ZERO  # in ENU
    since: float = 0.0
    inertial_from_then: Quaternion = IDENTITY


@kernel
def inertial_from_local(site: Site, time: float) -> Quaternion:
    return multiply(site.inertial_from_then, exp(scale(site.earth_rate, time - site.since)))


@kernel
def set_latitude(site: Site, latitude: float, time: float) -> None:
    site.inertial_from_then, site.since = normalise(inertial_from_local(site, time)), time
    site.latitude = latitude
    site.earth_rate = (0.0, EARTH_RATE * math.cos(latitude), EARTH_RATE * math.sin(latitude))


@kernel
def travel(site: Site, velocity: Vector, dt: float, time: float) -> None:
    """Follow the Earth's curve: the transport rate."""
    east, north = velocity[0] * dt / EARTH_RADIUS, velocity[1] * dt / EARTH_RADIUS
    set_latitude(site, site.latitude + north, time)
    slope = min(max(math.tan(site.latitude), -_STEEPEST), _STEEPEST)
    site.inertial_from_then = multiply(site.inertial_from_then, exp((-north, east, east * slope)))


@dataclass(slots=True)
class GyroCheck(Struct):
    """A line fitted to the measured sweep less the true one, over one stay."""

    first_seen: Vector = ZERO  # in the carried frame
    first_reference: Vector = ZERO
    began: float = 0.0
    count: float = 0.0
    mean_time: float = 0.0
    mean_excess: float = 0.0
    time_moment: float = 0.0
    cross_moment: float = 0.0
    excess: float = 0.0  # rad/s, or zero while noise could explain it
    excess_span: float = 0.0  # s over which it was measured


@kernel
def compare_sweeps(check: GyroCheck, seen: Vector, reference: Vector, time: float) -> None:
    if check.count == 0.0 or time - check.began > _LONGEST:
        check.first_seen, check.first_reference, check.began = seen, reference, time
        check.count = check.time_moment = check.cross_moment = 0.0
    swept = angle_between(seen, check.first_seen)
    excess = swept - angle_between(reference, check.first_reference)
    check.count += 1.0
    later = time - check.mean_time
    check.mean_time += later / check.count
    check.mean_excess += (excess - check.mean_excess) / check.count
    if check.count > 1.0:
        check.time_moment += later * (time - check.mean_time)
        check.cross_moment += later * (excess - check.mean_excess)


@kernel
def judge_rate(check: GyroCheck, time: float, window: float, sway: float, declared: float) -> None:
    """`sway` is the noise of one window in rad, and `declared` the variance of the gyro's rate."""
    span = time - check.began
    if span < _SHORTEST * window or check.time_moment <= 0.0:
        return
    excess = check.cross_moment / check.time_moment
    noise = (12.0 * sway * sway * window / span + _STEADY_TILT**2) / (span * span)
    margin = 3.0 * math.sqrt(noise + declared) + _NAVIGATION_GRADE
    if abs(excess) > margin:
        check.excess, check.excess_span = excess, span
    elif abs(check.excess - excess) > margin or span > 2.0 * check.excess_span:
        check.excess = 0.0


@kernel
def east_bias(check: GyroCheck, horizontal_rate: float) -> float:
    """The standard deviation of the bias towards east that the excess implies, in rad/s.

    If the sweep is too fast, a far larger bias that points due east might be the cause.
    """
    due_east = math.sqrt(2.0 * horizontal_rate * max(check.excess, 0.0))
    return max(abs(check.excess), 0.4 * due_east)
