"""Euler angles, for people to read."""

import numpy as np
from numpy.typing import ArrayLike

from mekf_ros.jit.kernels import Array


def roll_pitch_yaw(orientation: ArrayLike) -> Array:
    """About the fixed x, y and z axes. By half angles, which stay exact at a pitch of ±90°."""
    x, y, z, w = np.moveaxis(np.asarray(orientation, float), -1, 0)
    half_sum, half_difference = np.arctan2(z + x, w - y), np.arctan2(z - x, w + y)
    below, above = np.hypot(z + x, w - y), np.hypot(z - x, w + y)
    # At ±90° only one of the two is defined: give it all to yaw.
    half_sum = np.where(below < 1e-9, half_difference, half_sum)
    half_difference = np.where(above < 1e-9, half_sum, half_difference)
    pitch = 2 * np.arctan2(above, below) - np.pi / 2
    angles = np.stack([half_sum - half_difference, pitch, half_sum + half_difference], axis=-1)
    return angles - 2 * np.pi * np.rint(angles / (2 * np.pi))
