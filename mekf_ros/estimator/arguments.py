"""Turns what callers of `estimate` hold into stamps in seconds and arrays of readings."""

from __future__ import annotations

import datetime
import logging
from typing import Any

import numpy as np

from mekf_ros.errors import InputError
from mekf_ros.estimator.clock import SAME_STAMP
from mekf_ros.estimator.samples import Array, Pair, Stream
from mekf_ros.parameters.settings import Settings
from mekf_ros.sensors.table import Sensor

_SECOND = np.timedelta64(1, "s")
_LONGEST_LIKELY_PERIOD = 1.0  # s, of an IMU with an accelerometer


def numbers(name: str, values: Any) -> Array:
    try:
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of numbers: {error}") from error


def readings(
    name: str, values: Any, length: int, width: int, stamps: str = "t", optional: int = 0
) -> Array:
    array = numbers(name, values)
    if array.shape not in ((length, width), (length, width + optional)):
        other = f" or ({length}, {width + optional})" if optional else ""
        raise InputError(
            f"{name} must have shape ({length}, {width}){other} to match {stamps}, "
            f"not {array.shape}"
        )
    return array


def time_offset(settings: Settings, sensor: Sensor) -> float:
    """What is added to the sensor's stamps."""
    return getattr(settings, f"{sensor.name}_time_offset", 0.0)


def seconds(name: str, values: Any) -> tuple[Array, str]:
    """Numbers as they are, durations in seconds and dates as Unix time; and which they were."""
    if getattr(getattr(values, "dtype", None), "tz", None) is not None:  # pandas, with a zone
        values = np.asarray(values, dtype="datetime64[ns]")
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise InputError(f"{name} must be an array of numbers: {error}") from error
    if array.dtype == object and array.size:
        array = _from_objects(name, array)
    if array.ndim != 1:
        raise InputError(f"{name} must have shape (N,), not {array.shape}")
    if array.dtype.kind == "M":
        return (array - np.datetime64(0, "s")) / _SECOND, "dates"
    if array.dtype.kind == "m":
        return array / _SECOND, "durations"
    return numbers(name, array), "numbers"


def _from_objects(name: str, array: Array) -> Array:
    first = array.flat[0]
    try:
        if isinstance(first, datetime.timedelta):
            return array.astype("timedelta64[us]")
        if isinstance(first, datetime.datetime):
            if first.tzinfo is not None:
                utc = datetime.timezone.utc
                array = np.array([each.astimezone(utc).replace(tzinfo=None) for each in array])
            return array.astype("datetime64[us]")
    except (AttributeError, TypeError, ValueError) as error:
        raise InputError(f"{name} mixes kinds of time: {error}") from error
    return array


def stream_of(sensor: Sensor, given: Any, t: Array, kind: str, offset: float = 0.0) -> Stream:
    """From an array with a row for each `t`, or a pair of stamps and values.

    The stamps stay as they are, but each reading is placed by its stamp plus `offset`.
    """
    name, optional = sensor.name, len(sensor.optional)
    if isinstance(given, Pair):
        return given.stream
    if not _is_pair(given):
        values = readings(name, given, len(t), sensor.width, "t", optional)
        return Stream(t, values, _rows_before(t, t + offset) if offset else np.arange(len(t)))
    stamps, own_kind = seconds(f"the stamps of {name}", given[0])
    if "dates" in (kind, own_kind) and "durations" in (kind, own_kind):
        raise InputError(f"the stamps of {name} are {own_kind}, but t holds {kind}")
    values = readings(name, given[1], len(stamps), sensor.width, "its stamps", optional)
    return Stream(stamps, values, _rows_before(t, stamps + offset))


def _is_pair(given: Any) -> bool:
    try:
        return isinstance(given, tuple | list) and len(given) == 2 and np.ndim(given[1]) == 2
    except ValueError:
        return False


def _rows_before(t: Array, stamps: Array) -> Array:
    """For each stamp, the first row of `t` that reaches it. A wild stamp in `t` is stepped over."""
    settled = np.fmin(t, np.append(t[1:], np.inf))
    rows = np.searchsorted(np.fmax.accumulate(np.append(-np.inf, settled))[1:], stamps - SAME_STAMP)
    return np.where(np.isfinite(stamps), rows, 0)


def warn_of_milliseconds(t: Array) -> None:
    """For a recording with an accelerometer, which nobody samples once a second or less."""
    steps = np.diff(t[:1000])
    steps = steps[steps > 0.0]
    if len(steps) and (period := float(np.median(steps))) >= _LONGEST_LIKELY_PERIOD:
        logging.getLogger("mekf_ros").warning(
            "t is taken as seconds, which puts the samples %.4g s apart; if it is in "
            "milliseconds, pass t / 1000",
            period,
        )


def on_rows(stream: Stream, t: Array) -> Array:
    """For each row of `t`, the mean of the readings since the row before; NaN if there is none."""
    if stream.t is t or stream.position is None:
        return stream.vectors
    rows = stream.position
    kept = (rows < len(t)) & ~np.isnan(stream.vectors).all(axis=1) & np.isfinite(stream.t)
    if len(t) > 1:
        kept &= (rows > 0) | (stream.t >= 2.0 * t[0] - t[1])
    sums = [np.bincount(rows[kept], axis, len(t)) for axis in stream.vectors[kept].T]
    with np.errstate(invalid="ignore"):
        return np.column_stack(sums) / np.bincount(rows[kept], minlength=len(t))[:, None]
