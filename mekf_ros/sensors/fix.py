"""A GNSS fix: latitude and longitude in degrees, and height in m. It says where, never how turned.

Alignment takes its site from it. The field that it implies is summed outside the kernels.
"""

from dataclasses import dataclass

from mekf_ros.filter.algebra import Vector
from mekf_ros.jit.kernels import Struct, kernel


@dataclass
class Fix(Struct):
    count: int = 0
    latitude_deg: float = 0.0


@kernel
def is_place(fix: Vector) -> bool:
    """False for NaN, and for the zeros that receivers send before they have a fix."""
    latitude, longitude, height = fix
    on_the_globe = abs(latitude) <= 90.0 and abs(longitude) <= 360.0 and height > -12e3
    return on_the_globe and (latitude != 0.0 or longitude != 0.0)


@kernel
def keep_fix(latest: Fix, fix: Vector) -> None:
    latest.count += 1
    latest.latitude_deg = fix[0]
