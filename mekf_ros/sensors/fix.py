"""A GNSS fix: latitude and longitude in degrees, and height in m. It says where, never how turned.

Alignment takes its site from it. A robot takes the declination and the field to expect, which
are summed outside the kernels and arrive as `mag_reference`.
"""

import math
from dataclasses import dataclass

from mekf_ros.filter.algebra import ZERO, Vector, norm
from mekf_ros.jit.kernels import Struct, kernel

# In rad². Where it is known, the crust and the magnetometer's mounting are left.
UNKNOWN_DECLINATION, KNOWN_DECLINATION = 0.25**2, 0.04**2

_IN_TESLA = (5e-6, 3e-4)
_TOLERANCE = 0.12  # of the horizontal field: a magnetometer's scale is no better
_VERTICAL_WEIGHT = 0.3  # iron that a level robot cannot learn lies there, and does no harm


@dataclass(slots=True)
class Fix(Struct):
    count: int = 0
    latitude_deg: float = 0.0


@kernel
def is_place(fix: Vector) -> bool:
    """False for NaN, and for the zeros that receivers send before they have a fix."""
    latitude, longitude, height = fix
    on_the_globe = abs(latitude) <= 90.0 and abs(longitude) <= 360.0 and -12e3 < height < 1e9
    return on_the_globe and (latitude != 0.0 or longitude != 0.0)


@kernel
def keep_fix(latest: Fix, fix: Vector) -> None:
    latest.count += 1
    latest.latitude_deg = fix[0]


@kernel
def strayed(seen: Vector, unit: float, expected: Vector) -> float:
    """How far a field (0, H, V) is from the site's, as a share of H: the likely error of heading.

    `seen` counts in `unit`. Unless that makes it tesla, only its dip is compared.
    """
    if expected == ZERO or seen == ZERO:
        return 0.0
    in_tesla = _IN_TESLA[0] < norm(seen) * unit < _IN_TESLA[1]
    size = unit if in_tesla else norm(expected) / norm(seen)
    flat, vertical = size * seen[1] - expected[1], size * seen[2] - expected[2]
    share = math.hypot(flat, _VERTICAL_WEIGHT * vertical) / max(expected[1], 1e-9)
    return max(share - _TOLERANCE, 0.0)
