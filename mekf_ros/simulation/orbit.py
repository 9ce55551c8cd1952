"""The circular orbit of the paper's section VI, in the equator and equinox of date."""

import math

import numpy as np

from mekf_ros.environment.earth import EARTH_MU, EARTH_RADIUS
from mekf_ros.environment.frames import teme_from_itrs, turned, turned_back, unix_time
from mekf_ros.environment.igrf import field_in_itrs
from mekf_ros.environment.sky import Sky
from mekf_ros.environment.sun import in_shadow, sun_of_date
from mekf_ros.jit.kernels import Array

EPOCH = unix_time(2015, 6, 1, 12)
RADIUS = EARTH_RADIUS + 500e3
INCLINATION = math.radians(60.0)
ASCENDING_NODE = math.radians(120.0)
MEAN_MOTION = math.sqrt(EARTH_MU / RADIUS**3)  # rad/s
PERIOD = 2.0 * math.pi / MEAN_MOTION


def position(since_epoch: Array) -> Array:
    """Positions in m. At the epoch the spacecraft crosses the ascending node."""
    node = np.array([math.cos(ASCENDING_NODE), math.sin(ASCENDING_NODE), 0.0])
    tilt = math.cos(INCLINATION)
    summit = np.array([-node[1] * tilt, node[0] * tilt, math.sin(INCLINATION)])
    angle = MEAN_MOTION * since_epoch[:, None]
    return RADIUS * (np.cos(angle) * node + np.sin(angle) * summit)


def sky(since_epoch: Array) -> Sky:
    stamps, positions = EPOCH + since_epoch, position(since_epoch)
    rotations, sun = teme_from_itrs(stamps), sun_of_date(stamps)
    field = turned(rotations, field_in_itrs(stamps, turned_back(rotations, positions)))
    return Sky(field, sun, ~in_shadow(positions, sun))
