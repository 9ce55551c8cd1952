"""A reading as ROS sends it: three components, then their covariance."""

from __future__ import annotations

from math import inf, isfinite, isnan, nan

from mekf_ros.messages.cdr import Doubles
from mekf_ros.messages.formats import FORMATS, IMU, UNMEASURED, Format
from mekf_ros.sensors.table import Sensor

_UNUSABLE = (inf, inf, inf)  # the estimator skips this, and counts it
ABSENT = (0.0, 0.0, 0.0, -1.0) + (0.0,) * 8  # covariance[0] = -1 says "no reading"
_UNKNOWN_COVARIANCE = (0.0,) * 9


def vector_of(reading: Doubles) -> Doubles:
    """The reading as the estimator takes it. Many drivers send -1 beside real readings."""
    x, y, z = vector = reading[:3]
    return vector if isfinite(x + y + z) and (x or y or z or reading[3] != -1.0) else _UNUSABLE


def is_flagged(reading: Doubles) -> bool:
    """Whether it claims to be no reading, and is one."""
    return reading[3] == -1.0 and vector_of(reading) is not _UNUSABLE


def aiding_reading(sensor: Sensor, form: Format, values: Doubles) -> tuple[Doubles, ...]:
    """The reading as the estimator takes it, then its covariance if the message has one."""
    reading, covariance = values[form.reading], tuple([values[at] for at in form.covariance])
    if sensor.name == "world_velocity" and isnan(reading[0]) and isnan(reading[1]):
        reading = (nan, nan, 0.0)  # a parked NMEA receiver has no course, which is no fault
    elif not isfinite(sum(reading)) or (form is FORMATS[IMU] and covariance[0] == -1.0):
        reading = (inf,) * len(reading)
    elif sensor.optional and all(0.0 <= values[at] < UNMEASURED for at in form.optional_variance):
        reading += tuple([values[at] for at in form.optional if isfinite(values[at])])
    return (reading, covariance) if covariance else (reading,)


def publishable(reading: Doubles) -> Doubles:
    """The reading with its covariance, and with no NaN or infinity to pass on."""
    if isfinite(sum(reading)):
        return reading
    if vector_of(reading) is _UNUSABLE:
        return ABSENT
    return reading[:3] + _UNKNOWN_COVARIANCE


def filled_covariance(reading: Doubles, scale: float, variance: float) -> Doubles:
    """The driver's covariance in SI, with `variance` for each axis that it leaves unstated."""
    stated = [scale * scale * each for each in reading[3:]]
    xx, yy, zz = stated[::4] if reading[3] != -1.0 and isfinite(sum(stated)) else (0.0, 0.0, 0.0)
    if min(xx, yy, zz) > 0.0:
        return tuple(stated)
    xx, yy, zz = (each if each > 0.0 else variance for each in (xx, yy, zz))
    return (xx, 0.0, 0.0, 0.0, yy, 0.0, 0.0, 0.0, zz)


def without_gravity(reading: Doubles, at_rest: Doubles) -> Doubles:
    if vector_of(reading) is _UNUSABLE:
        return reading
    return (*(measured - resting for measured, resting in zip(reading, at_rest)), *reading[3:])
