"""A reading as ROS sends it: three components, then their covariance."""

from __future__ import annotations

from math import inf, isfinite

from mekf_ros.messages.cdr import Doubles

_UNUSABLE = (inf, inf, inf)  # the estimator skips this, and counts it
_ABSENT = (0.0, 0.0, 0.0, -1.0) + (0.0,) * 8  # covariance[0] = -1 says "no reading"
_UNKNOWN_COVARIANCE = (0.0,) * 9


def vector_of(reading: Doubles) -> Doubles:
    """The reading as the estimator takes it. Many drivers send -1 beside real readings."""
    x, y, z = vector = reading[:3]
    return vector if isfinite(x + y + z) and (x or y or z or reading[3] != -1.0) else _UNUSABLE


def is_flagged(reading: Doubles) -> bool:
    """Whether it claims to be no reading, and is one."""
    return reading[3] == -1.0 and vector_of(reading) is not _UNUSABLE


def usable(values: Doubles) -> Doubles:
    """A reading of any width that has no such flag, as the estimator takes it."""
    return values if isfinite(sum(values)) else (inf,) * len(values)


def publishable(reading: Doubles) -> Doubles:
    """The reading with its covariance, and with no NaN or infinity to pass on."""
    if isfinite(sum(reading)):
        return reading
    if vector_of(reading) is _UNUSABLE:
        return _ABSENT
    return reading[:3] + _UNKNOWN_COVARIANCE


def without_gravity(reading: Doubles, at_rest: Doubles) -> Doubles:
    if vector_of(reading) is _UNUSABLE:
        return reading
    return (*(measured - resting for measured, resting in zip(reading, at_rest)), *reading[3:])
