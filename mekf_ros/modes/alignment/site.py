"""The local level frame (ENU), as the Earth and the vehicle's travel turn it in inertial space."""

import math
from dataclasses import dataclass

from mekf_ros.environment.earth import EARTH_RADIUS, EARTH_RATE
from mekf_ros.filter.algebra import ZERO, Vector, scale
from mekf_ros.filter.rotations import IDENTITY, Quaternion, exp, multiply, normalise
from mekf_ros.jit.kernels import Struct, kernel

_STEEPEST = 60.0  # tan(latitude): at a pole, north would spin without bound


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
