"""A reading as ROS sends it: three components, then their covariance if the message has one."""

from __future__ import annotations

from math import inf, isfinite

Doubles = tuple[float, ...]

_UNUSABLE = (inf, inf, inf)  # the estimator skips this, and counts it
_ABSENT = (0.0, 0.0, 0.0, -1.0) + (0.0,) * 8  # covariance[0] = -1 says "no reading"
_UNKNOWN_COVARIANCE = (0.0,) * 9


def vector_of(reading: Doubles) -> Doubles:
    """The reading as the estimator takes it."""
    vector = reading[:3]
    return vector if isfinite(sum(vector)) and reading[3:4] != (-1.0,) else _UNUSABLE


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
