"""Stamps in a CSV file: their unit, and dates."""

from __future__ import annotations

import datetime
import functools
import logging
import re

import numpy as np

from mekf_ros.errors import InputError
from mekf_ros.estimator.samples import Array
from mekf_ros.recordings.tables.units import TIME_UNITS

_DATE = re.compile(
    r"([0-9]{4}[-/]?[0-9]{2}[-/]?[0-9]{2}[T _][0-9]{2}:?[0-9]{2}):?([0-5][0-9]|60)"
    r"(?:[.,]([0-9]+))? ?(Z|UTC|[-+][0-9]{2}(?::?[0-9]{2})?)?",
    re.IGNORECASE,
)
# As loggers write them: fields of any width, the milliseconds after a colon, or no date.
_LOOSE = re.compile(
    r"(?:([0-9]{4})[-/.]([0-9]{1,2})[-/.]([0-9]{1,2})[T _]+|0 days )?"
    r"([0-9]{1,2}):([0-5]?[0-9]):([0-5]?[0-9])(?:[.,]([0-9]+)|:([0-9]{1,3}))?"
)
_DAY = 86_400.0  # s
_SLOWEST_TELEMETRY = 600.0  # s
_EPOCH_TIMES = (9.4e8, 4.2e9)  # s; the years 2000 to 2100
_USUAL_PERIOD = 0.2  # s; exactly one unit puts a period between a thousandth of this and this
_LAG = 32  # rows; longer than a burst that shares a stamp


def iso_seconds(text: str) -> float | None:
    """Seconds since 1970 of an ISO 8601 date and time, UTC unless it says otherwise; or None.

    A time of day counts from midnight.
    """
    if (match := _DATE.fullmatch(text)) is None:
        return _loose_seconds(text)
    if (minute := _minute(match[1], match[4] or "")) is None:
        return None
    whole, fraction = minute + int(match[2]), f".{match[3] or 0}"
    # As one decimal number, it rounds as the same stamp in seconds would.
    return float(f"{whole}{fraction}") if whole >= 0 else whole + float(fraction)


def _loose_seconds(text: str) -> float | None:
    if (match := _LOOSE.fullmatch(text)) is None:
        return None
    day = _minute(f"{match[1]}{match[2]:0>2}{match[3]:0>2}0000", "") if match[1] else 0
    if day is None or day < 0:
        return None
    whole = day + int(match[4]) * 3600 + int(match[5]) * 60 + int(match[6])
    return float(f"{whole}.{match[7] or (match[8] or '').zfill(3)}")


class Days:
    """Carries times of day over midnight."""

    def __init__(self) -> None:
        self._last, self._days = np.nan, 0

    def unwrap(self, t: Array) -> Array:
        rows = np.flatnonzero((t >= 0) & (t < _DAY))
        if len(rows):
            days = self._days + np.cumsum(np.diff(t[rows], prepend=self._last) < 3600 - _DAY)
            self._last, self._days = t[rows[-1]], days[-1]
            t[rows] += days * _DAY
        return t


class Counter:
    """Counts from 0, over the wrap at a power of two."""

    def __init__(self) -> None:
        self._last, self._count = np.nan, 0.0

    def unwrap(self, counts: Array) -> Array:
        known = np.isfinite(counts)
        values, result = counts[known], np.full(len(counts), np.nan)
        if len(values):
            before = np.append(values[0] if np.isnan(self._last) else self._last, values[:-1])
            steps = values - before
            wrapped = steps + 2.0 ** (8 * np.ceil(np.log2(np.maximum(before, 1) + 1) / 8))
            steps = np.where((steps < 0) & (wrapped < -steps), wrapped, steps)
            result[known] = self._count + np.cumsum(steps)
            self._last, self._count = values[-1], result[known][-1]
        return result


@functools.lru_cache(maxsize=16)
def _minute(date: str, zone: str) -> int | None:
    try:
        moment = datetime.datetime.strptime(re.sub(r"[^0-9]", "", date), "%Y%m%d%H%M")
    except ValueError:
        return None
    digits = re.sub(r"[^0-9]", "", zone).ljust(4, "0")
    offset = (int(digits[:2]) * 3600 + int(digits[2:]) * 60) * (-1 if "-" in zone else 1)
    return int((moment - datetime.datetime(1970, 1, 1)).total_seconds()) - offset


def infer_unit(stamps: Array, has_accelerometer: bool, where: str) -> str | None:
    """The unit of the gyro's stamps, from their size and spacing; None while they stand still.

    Medians decide, so that wild stamps, loops and jumps cannot.
    """
    stamps = stamps[np.isfinite(stamps) & (stamps != 0)]
    step = typical_step(stamps)
    if step is None:
        return None
    size = float(np.median(np.abs(stamps)))
    # The slowest gyro to reckon with. Only a spacecraft has none but slow sensors.
    slowest = 2.0 if has_accelerometer else 10.0
    periods = {unit: step * 10.0**power for unit, power in TIME_UNITS.items()}
    dated = [u for u, power in TIME_UNITS.items() if _is_epoch_time(size * 10.0**power)]
    possible = [unit for unit, period in periods.items() if 1e-6 <= period <= slowest * 1.01]
    usual = [unit for unit in possible if periods[unit] < _USUAL_PERIOD]
    if dated == ["s"] and not has_accelerometer and slowest < step <= _SLOWEST_TELEMETRY:
        logging.getLogger("mekf_ros").info(
            "%s: stamps are read as Unix seconds, %g apart; --time-unit sets another unit",
            *(where, step),
        )
        return "s"
    if dated and dated[0] in possible and periods[dated[0]] >= 5e-5:
        unit = dated[0]
    elif possible and possible[0] in usual:
        unit = possible[0]
    elif possible[:1] == ["s"] and step <= 2.0 and not (has_accelerometer and len(stamps) > 100):
        logging.getLogger("mekf_ros").warning(
            "%s: stamps %g apart are read as seconds; if they are ms, pass --time-unit ms",
            *(where, step),
        )
        return "s"
    else:
        readings = " or ".join(f"{1 / periods[unit]:g} Hz in {unit}" for unit in possible[:2])
        raise InputError(
            f"{where}: the unit of stamps such as {stamps[0]:.15g}, {step:g} apart, is unclear "
            f"({readings or 'no unit gives a likely rate'}); pass --time-unit s, ms, us or ns, "
            "or --sample-rate HZ to do without them"
        )
    if unit != "s":
        logging.getLogger("mekf_ros").info(
            "%s: stamps are read as %s, which makes %.4g Hz; --time-unit sets another unit",
            *(where, unit, 1 / periods[unit]),
        )
    return unit


def unix_unit(stamps: Array, usual: str) -> str:
    """Of a file without the gyro: `usual`, unless only another unit makes them Unix times."""
    size = np.median(np.abs(stamps[np.isfinite(stamps)])) if np.isfinite(stamps).any() else 0.0
    dated = [unit for unit, power in TIME_UNITS.items() if _is_epoch_time(size * 10.0**power)]
    # A billion µs is only 17 minutes since boot.
    return dated[0] if dated and (dated != ["s"] or (np.modf(stamps)[0] > 0).any()) else usual


def _is_epoch_time(seconds: float) -> bool:
    return _EPOCH_TIMES[0] < seconds < _EPOCH_TIMES[1]


def shortest_gap(stamps: Array) -> float:
    """The step between stamps from which samples count as missing."""
    return max(5.0 * (typical_step(stamps) or np.inf), 0.05)


def typical_step(stamps: Array) -> float | None:
    """The mean step over a few rows, at its median. None if too few rows move on to tell."""
    lag = min(_LAG, max(len(stamps) // 8, 1))
    with np.errstate(over="ignore"):
        steps = (stamps[lag:] - stamps[:-lag]) / lag
    moving = steps[(steps > 0) & np.isfinite(steps)]
    # Among equal stamps, a few wild ones would be the only steps.
    return (
        float(np.sort(moving)[(len(moving) - 1) // 2]) if len(moving) > 0.1 * len(steps) else None
    )
