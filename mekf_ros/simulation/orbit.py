"""The circular orbit of the paper's section VI, in the equator and equinox of date."""

import math
from datetime import datetime

import numpy as np

from mekf_ros.estimator.samples import Array

EPOCH = datetime(2015, 6, 1, 12)  # UTC
EARTH_RADIUS = 6378.137  # km
EARTH_MU = 398600.4418  # km³/s²

RADIUS = EARTH_RADIUS + 500.0
INCLINATION = math.radians(60.0)
ASCENDING_NODE = math.radians(120.0)
MEAN_MOTION = math.sqrt(EARTH_MU / RADIUS**3)  # rad/s
PERIOD = 2.0 * math.pi / MEAN_MOTION


def position(since_epoch: Array) -> Array:
    """Positions in km. At the epoch the spacecraft crosses the ascending node."""
    node = np.array([math.cos(ASCENDING_NODE), math.sin(ASCENDING_NODE), 0.0])
    tilt = math.cos(INCLINATION)
    summit = np.array([-node[1] * tilt, node[0] * tilt, math.sin(INCLINATION)])
    angle = MEAN_MOTION * since_epoch[:, None]
    return RADIUS * (np.cos(angle) * node + np.sin(angle) * summit)
