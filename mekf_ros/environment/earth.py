"""The WGS 84 ellipsoid. A fix is latitude and longitude in degrees, and height in m."""

import numpy as np

from mekf_ros.jit.kernels import Array

EARTH_RADIUS = 6378137.0  # m, at the equator
EARTH_RATE = 7.292115e-5  # rad/s
EARTH_MU = 3.986004418e14  # m³/s²
_FLATTENING = 1.0 / 298.257223563
_ECCENTRICITY_SQUARED = _FLATTENING * (2.0 - _FLATTENING)


def itrs_from_enu(fixes: Array) -> Array:
    """Matrices whose columns are east, north and up at each fix."""
    latitude, longitude = np.radians(fixes[:, 0]), np.radians(fixes[:, 1])
    cosine, sine = np.cos(longitude), np.sin(longitude)
    east = [-sine, cosine, np.zeros(len(fixes))]
    north = [-np.sin(latitude) * cosine, -np.sin(latitude) * sine, np.cos(latitude)]
    up = [np.cos(latitude) * cosine, np.cos(latitude) * sine, np.sin(latitude)]
    return np.array([east, north, up]).T


def itrs_position(fixes: Array) -> Array:
    """In m."""
    up = itrs_from_enu(fixes)[:, :, 2]
    normal = EARTH_RADIUS / np.sqrt(1.0 - _ECCENTRICITY_SQUARED * up[:, 2:] ** 2)
    return up * (normal * [1.0, 1.0, 1.0 - _ECCENTRICITY_SQUARED] + fixes[:, 2:])
