"""What a spacecraft's sensors should see, in GCRS: the field, and the sun unless it is hidden."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mekf_ros.environment.earth import EARTH_RADIUS, itrs_position
from mekf_ros.environment.frames import gcrs_from_itrs, turned, turned_back
from mekf_ros.environment.igrf import field_in_itrs
from mekf_ros.environment.sun import in_shadow, sun_in_gcrs
from mekf_ros.jit.kernels import Array


@dataclass(frozen=True)
class Sky:
    """One row for each stamp."""

    field: Array  # T
    sun: Array  # unit vectors
    sunlit: Array


def sky_at(stamps: Array, positions: Array) -> Sky:
    """At Unix stamps and GCRS positions in m."""
    rotations = gcrs_from_itrs(stamps)
    field = turned(rotations, field_in_itrs(stamps, turned_back(rotations, positions)))
    sun = sun_in_gcrs(stamps, positions)
    return Sky(field, sun, ~in_shadow(positions, sun))


def zenith_at(positions: Array) -> Array:
    """Up, times the share of the view down that the Earth fills."""
    return positions * EARTH_RADIUS**2 / np.linalg.norm(positions, axis=1, keepdims=True) ** 3


def gcrs_position(stamps: Array, fixes: Array) -> Array:
    """In m, of fixes at their Unix stamps."""
    return turned(gcrs_from_itrs(stamps), itrs_position(fixes))
