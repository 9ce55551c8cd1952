"""The sun's direction, and the Earth's shadow."""

import numpy as np

from mekf_ros.environment.earth import EARTH_RADIUS
from mekf_ros.environment.frames import centuries, gcrs_from_mean_of_date, obliquity, turned
from mekf_ros.jit.kernels import Array

_SUN_DISTANCE = 1.496e11  # m


def sun_of_date(stamps: Array) -> Array:
    """Unit vectors from the Earth, in the mean equator and equinox of date.

    The almanac's short series, good to 0.01°.
    """
    t = centuries(stamps)
    anomaly = np.radians(357.5291092 + 35999.05034 * t)
    centre = 1.914666471 * np.sin(anomaly) + 0.019994643 * np.sin(2.0 * anomaly)
    longitude = np.radians(280.460 + 36000.771 * t + centre)
    sine, tilt = np.sin(longitude), obliquity(stamps)
    return np.column_stack([np.cos(longitude), np.cos(tilt) * sine, np.sin(tilt) * sine])


def sun_in_gcrs(stamps: Array, positions: Array) -> Array:
    """Unit vectors from GCRS positions in m."""
    sun = turned(gcrs_from_mean_of_date(stamps), sun_of_date(stamps)) - positions / _SUN_DISTANCE
    return sun / np.linalg.norm(sun, axis=1, keepdims=True)


def in_shadow(positions: Array, sun: Array) -> Array:
    """Whether each position, in m, lies in the Earth's cylindrical shadow."""
    behind = np.sum(positions * sun, axis=1) < 0.0
    return behind & (np.linalg.norm(np.cross(positions, sun), axis=1) < EARTH_RADIUS)
