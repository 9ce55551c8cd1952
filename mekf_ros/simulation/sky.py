"""The sun, the Earth's shadow and the geomagnetic field, in the equator and equinox of date."""

from __future__ import annotations

from datetime import datetime

import numpy as np

from mekf_ros.errors.optional import require
from mekf_ros.estimator.samples import Array
from mekf_ros.simulation.orbit import EARTH_RADIUS

_J2000 = datetime(2000, 1, 1, 12)
_FIELD_POINTS_AT_ONCE = 4000  # ppigrf takes about 20 kB a point


def _days_since_j2000(epoch: datetime, since_epoch: Array) -> Array:
    return ((epoch - _J2000).total_seconds() + since_epoch) / 86400.0


def sun_direction(epoch: datetime, since_epoch: Array) -> Array:
    """Unit vectors from the Earth to the sun: the almanac's short series, good to 0.01°."""
    centuries = _days_since_j2000(epoch, since_epoch) / 36525.0
    anomaly = np.radians(357.5291092 + 35999.05034 * centuries)
    centre = 1.914666471 * np.sin(anomaly) + 0.019994643 * np.sin(2.0 * anomaly)
    longitude = np.radians(280.460 + 36000.771 * centuries + centre)
    obliquity = np.radians(23.439291 - 0.0130042 * centuries)
    sine = np.sin(longitude)
    return np.column_stack([np.cos(longitude), np.cos(obliquity) * sine, np.sin(obliquity) * sine])


def sidereal_angle(epoch: datetime, since_epoch: Array) -> Array:
    """Greenwich mean sidereal time in rad (IAU 1982), taking UTC for UT1."""
    days = _days_since_j2000(epoch, since_epoch)
    degrees = 280.46061837 + 360.98564736629 * days + 0.000387933 * (days / 36525.0) ** 2
    return np.radians(degrees % 360.0)


def in_shadow(position: Array, sun: Array) -> Array:
    """Whether each position, in km, lies in the Earth's cylindrical shadow."""
    behind = np.sum(position * sun, axis=1) < 0.0
    return behind & (np.linalg.norm(np.cross(position, sun), axis=1) < EARTH_RADIUS)


def magnetic_field(epoch: datetime, since_epoch: Array, position: Array) -> Array:
    """The IGRF field of the epoch in tesla, at positions in km, with the Earth turning below."""
    ppigrf = require("ppigrf")
    radius = np.linalg.norm(position, axis=1)
    up = position / radius[:, None]
    ascension = np.arctan2(up[:, 1], up[:, 0])
    east = np.column_stack([-np.sin(ascension), np.cos(ascension), np.zeros(len(up))])
    colatitude = np.degrees(np.arccos(up[:, 2]))
    longitude = np.degrees(ascension - sidereal_angle(epoch, since_epoch))

    local = np.empty_like(up)  # up, south, east
    for first in range(0, len(up), _FIELD_POINTS_AT_ONCE):
        rows = slice(first, first + _FIELD_POINTS_AT_ONCE)
        local[rows] = np.vstack(
            ppigrf.igrf_gc(radius[rows], colatitude[rows], longitude[rows], epoch)
        ).T
    return 1e-9 * (local[:, :1] * up + local[:, 1:2] * np.cross(east, up) + local[:, 2:] * east)
