"""Whether the sensor turned about one axis only, and about which."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from mekf_ros.calibration.cells import weighted_quantile
from mekf_ros.calibration.readings import Readings
from mekf_ros.estimator.samples import Array

_AGREEMENT = math.cos(math.radians(25.0))  # soft iron tilts the readings' plane by less
_SHARE_IN_PLANE = 0.7


@dataclass(frozen=True)
class Plane:
    normal: Array
    thickness: float  # robust σ of the distance from it
    near: Array  # which points lie in it


def best_plane(points: Array, weights: Array) -> Plane:
    """The plane closest to most of the weight: the best of many trials, then least squares."""
    random = np.random.default_rng(0)
    some = points[random.choice(len(points), 1000, p=weights)]
    a, b, c = some[random.integers(len(some), size=(3, 200))]
    normals = np.cross(b - a, c - a)
    sizes = np.linalg.norm(normals, axis=1)
    normals /= np.maximum(sizes, 1e-300)[:, None]
    spreads = np.quantile(np.abs(some @ normals.T - (a * normals).sum(axis=1)), 0.6, axis=0)
    best = np.where(sizes > 0, spreads, np.inf).argmin()
    origin, normal = a[best], normals[best]
    for _ in range(4):
        distances = np.abs((points - origin) @ normal)
        thickness = weighted_quantile(distances, weights, _SHARE_IN_PLANE)
        near = distances <= 4 * 1.4826 * weighted_quantile(distances, weights, 0.5) + 1e-6
        origin = np.average(points[near], axis=0, weights=weights[near])
        spread = np.cov(points[near].T, aweights=weights[near], bias=True)
        normal = np.linalg.eigh(spread)[1][:, 0]
    return Plane(normal, thickness, near)


def gyro_shows_one_axis(gyro: Array) -> bool:
    if len(gyro) < 20:
        return False
    axis = np.linalg.eigh(gyro.T @ gyro)[1][:, 2]
    along, across = np.abs(gyro @ axis), np.linalg.norm(np.cross(gyro, axis), axis=1)
    return bool(np.quantile(across, 0.995) < 0.25 * np.quantile(along, 0.995))


def turning_axis(readings: Readings, normal: Array) -> Array | None:
    """The axis as the IMU saw it, if that is near the readings' normal.

    The normal itself will not do. Soft iron tilts it, and each degree of tilt puts a part of the
    strong vertical field into the plane of the heading.
    """
    candidates = []
    gyro, accel = readings.gyro, readings.accel
    if len(gyro) > 1:
        gyro = gyro[np.abs(gyro).max(axis=1) <= 3 * np.quantile(np.abs(gyro).max(axis=1), 0.99)]
        variances, axes = np.linalg.eigh(np.cov(gyro.T, bias=True))
        if variances[2] > 50 * variances[1] and variances[2] > 1e-6 * np.mean(gyro**2):
            candidates.append(axes[:, 2])  # changes of rate are free of the gyro's bias
    if len(accel):
        lengths = np.linalg.norm(accel, axis=1)
        candidates.append(accel[lengths <= 2 * np.median(lengths)].mean(axis=0))
    if len(gyro):
        candidates.append(np.linalg.eigh(gyro.T @ gyro)[1][:, 2] * gyro.any())
    for candidate in candidates:
        if abs(candidate @ normal) > _AGREEMENT * np.linalg.norm(candidate):
            return candidate / np.linalg.norm(candidate)
    return None
