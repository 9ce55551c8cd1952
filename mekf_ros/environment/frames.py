"""Rotations between the Earth's frames, one for each Unix stamp, good to about 0.005°.

ITRS turns with the Earth. TEME, the frame of SGP4, has the true equator of date. GCRS is inertial,
with the axes of J2000. UTC stands in for UT1 and TT, and polar motion is left out.
"""

from datetime import datetime, timezone

import numpy as np

from mekf_ros.jit.kernels import Array

DAY = 86400.0  # s
_J2000 = 946728000.0  # Unix time
_ARCSECOND = np.pi / 648000.0


def unix_time(year: int, month: int = 1, day: int = 1, hour: int = 0) -> float:
    return datetime(year, month, day, hour, tzinfo=timezone.utc).timestamp()


def date_of(stamp: float) -> str:
    return str(np.datetime64(int(stamp), "s").astype("datetime64[D]"))


def centuries(stamps: Array) -> Array:
    """Julian centuries since J2000."""
    return (stamps - _J2000) / (36525.0 * DAY)


def obliquity(stamps: Array) -> Array:
    """Of the ecliptic to the mean equator, in rad."""
    return np.radians(23.439291 - 0.0130042 * centuries(stamps))


def sidereal_angle(stamps: Array) -> Array:
    """Greenwich mean sidereal time in rad (IAU 1982)."""
    days = (stamps - _J2000) / DAY
    degrees = 280.46061837 + 360.98564736629 * days + 0.000387933 * centuries(stamps) ** 2
    return np.radians(degrees % 360.0)


def teme_from_itrs(stamps: Array) -> Array:
    return _about(2, sidereal_angle(stamps))


def gcrs_from_mean_of_date(stamps: Array) -> Array:
    """Precession (IAU 1976)."""
    t = centuries(stamps)
    zeta = (2306.2181 + 0.30188 * t) * t * _ARCSECOND
    theta = (2004.3109 - 0.42665 * t) * t * _ARCSECOND
    z = (2306.2181 + 1.09468 * t) * t * _ARCSECOND
    return _about(2, -zeta) @ _about(1, theta) @ _about(2, -z)


def gcrs_from_teme(stamps: Array) -> Array:
    """Precession, and the 18.6-year term of nutation, which tips the pole by up to 9″."""
    node = np.radians(125.04452 - 1934.136261 * centuries(stamps))
    in_longitude, in_obliquity = -17.2 * _ARCSECOND * np.sin(node), 9.2 * _ARCSECOND * np.cos(node)
    nutation = _about(1, in_longitude * np.sin(obliquity(stamps))) @ _about(0, -in_obliquity)
    return gcrs_from_mean_of_date(stamps) @ nutation


def gcrs_from_itrs(stamps: Array) -> Array:
    return gcrs_from_teme(stamps) @ teme_from_itrs(stamps)


def turned(rotations: Array, vectors: Array) -> Array:
    """Each vector times its own matrix."""
    return np.einsum("nij,nj->ni", rotations, vectors)


def turned_back(rotations: Array, vectors: Array) -> Array:
    """Each vector times the transpose of its own matrix."""
    return np.einsum("nji,nj->ni", rotations, vectors)


def _about(axis: int, angles: Array) -> Array:
    """Matrices that turn a vector about one axis."""
    i, j = (axis + 1) % 3, (axis + 2) % 3
    matrices = np.zeros((len(angles), 3, 3))
    matrices[:, axis, axis] = 1.0
    matrices[:, i, i] = matrices[:, j, j] = np.cos(angles)
    matrices[:, j, i] = np.sin(angles)
    matrices[:, i, j] = -matrices[:, j, i]
    return matrices
