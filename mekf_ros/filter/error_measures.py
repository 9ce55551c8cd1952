"""Error measures. Quaternions are x, y, z, w along the last axis; angles are in rad."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from mekf_ros.jit.kernels import Array


def error_vector(estimate: ArrayLike, truth: ArrayLike) -> Array:
    """δα about the world axes, with truth = exp(δα)·estimate (14). NaN stays NaN."""
    p, q = np.asarray(truth, dtype=float), np.asarray(estimate, dtype=float)
    scalar = np.sum(p * q, axis=-1, keepdims=True)
    axis = q[..., 3:] * p[..., :3] - p[..., 3:] * q[..., :3] - np.cross(p[..., :3], q[..., :3])
    length = np.linalg.norm(axis, axis=-1, keepdims=True)
    angle = np.copysign(2.0 * np.arctan2(length, np.abs(scalar)), scalar)
    return axis * (angle / np.maximum(length, 1e-300))


def attitude_error(estimate: ArrayLike, truth: ArrayLike) -> Array:
    """The angle of the rotation between two attitudes, from 0 to π."""
    return np.linalg.norm(error_vector(estimate, truth), axis=-1)


def nees(estimate: ArrayLike, truth: ArrayLike, covariance: Array) -> Array:
    """δαᵀP⁻¹δα, whose mean is 3 where the covariance is honest."""
    error = error_vector(estimate, truth)
    return np.sum(error * np.linalg.solve(covariance, error[..., None])[..., 0], axis=-1)


def rms(values: ArrayLike, axis: int | None = None) -> Array:
    return np.sqrt(np.mean(np.square(values), axis=axis))


def settling_time(t: Array, error: Array, limit: float) -> float:
    """The first time from which `error` stays within `limit`; infinite if it ends outside."""
    outside = np.flatnonzero(~(np.abs(error) <= limit))
    if len(outside) == 0:
        return float(t[0])
    return math.inf if outside[-1] == len(t) - 1 else float(t[outside[-1] + 1])
