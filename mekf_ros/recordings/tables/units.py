"""Units as people spell them."""

from __future__ import annotations

import math
import re

from mekf_ros.errors import InputError
from mekf_ros.recordings.tables.words import normalised

DEGREE, GRAVITY = math.pi / 180, 9.80665
TIME_UNITS = {"s": 0, "ms": -3, "us": -6, "ns": -9}  # powers of ten

_SECOND = "(?:s|secs?|seconds?)"
_PER = "(?:p|per)?"
_RADIANS, _DEGREES = "(?:rads?|radians?)", "(?:degs?|degrees?|d|o)"
_SQUARED = f"{_PER}(?:{_SECOND}(?:2|sq|squared|{_PER}{_SECOND})|2)"
# Patterns of a unit's key, with their factors to SI.
_RATES = {
    f"{_RADIANS}{_PER}{_SECOND}1?": 1.0,
    f"(?!os$|ds$){_DEGREES}{_PER}{_SECOND}1?": DEGREE,
    f"m{_RADIANS}{_PER}{_SECOND}1?": 1e-3,
    f"m(?:deg|dp){_PER}{_SECOND}1?": 1e-3 * DEGREE,
    f"{_DEGREES}{_PER}(?:h|hr|hour)1?": DEGREE / 3600,
}
_FORCES = {
    f"(?!m2$)(?:m|meters?|metres?){_SQUARED}": 1.0,
    "g|gs|gn": GRAVITY,
    "mg|millig": 9.80665e-3,
    f"cm{_SQUARED}": 0.01,
    f"mm{_SQUARED}": 0.001,
    f"(?:ft|f){_SQUARED}": 0.3048,
}
_FIELDS = {
    "t|teslas?": 1.0,
    "mt|milliteslas?": 1e-3,
    "(?:u|micro)(?:t|teslas?)": 1e-6,
    "(?:n|nano)(?:t|teslas?)": 1e-9,
    "g|ga|gs|gauss": 1e-4,
    "(?:m|milli)(?:g|ga|gs|gauss)": 1e-7,
}
_SPEEDS = {f"m{_PER}{_SECOND}1?": 1.0, "kmh|kph|kmph": 1 / 3.6, f"cm{_PER}s": 0.01, "mms": 0.001}
_UNITS = {
    "gyro": _RATES,
    **dict.fromkeys(("accel", "gravity"), _FORCES),
    **dict.fromkeys(("mag", "mag_reference"), _FIELDS),
    **dict.fromkeys(("body_velocity", "world_velocity"), _SPEEDS),
}
_TIMES = {
    "s": f"{_SECOND}|utc|iso",
    "ms": f"m{_SECOND}|milli{_SECOND}",
    "us": f"u{_SECOND}|micro{_SECOND}",
    "ns": f"n{_SECOND}|nano{_SECOND}",
}
_NUMBER = r"[0-9]*\.?[0-9]+(?:e[-+]?[0-9]+)?"
_SCALE = re.compile(rf"(-?)(?:({_NUMBER})(?:/({_NUMBER}))?)?[ *]*(.*)", re.IGNORECASE)


def key(unit: str) -> str:
    """In lower case, with only letters and digits left."""
    return re.sub(r"[\W_]", "", normalised(unit.replace("º", "°")).casefold())


def factor(sensor: str, unit: str) -> float | None:
    """To SI; None if that is no unit of this sensor."""
    patterns, spelt = _UNITS.get(sensor, {}), key(unit)
    return next((size for pattern, size in patterns.items() if re.fullmatch(pattern, spelt)), None)


def sensor_of(unit: str) -> str | None:
    """The sensor that a unit gives away."""
    found = (sensor for sensor in ("gyro", "accel", "mag") if factor(sensor, unit))
    return None if key(unit) == "t" else next(found, None)


def time_unit(unit: str) -> str | None:
    return next((name for name, form in _TIMES.items() if re.fullmatch(form, key(unit))), None)


def parse_scale(sensor: str, text: str) -> float:
    """What one count is in SI, from `0.07deg/s`, `1/16384g`, `deg/s` or a bare factor."""
    if sensor not in _UNITS:
        raise InputError(f"--scale: '{sensor}' is not one of {', '.join(_UNITS)}")
    match = _SCALE.fullmatch(text.strip())
    unit = (factor(sensor, match[4]) if match[4] else 1.0) if match else None
    if match and unit and float(match[3] or 1):
        size = float(match[2] or 1) / float(match[3] or 1) * unit
        if 0 < size < math.inf and (match[2] or match[4]):
            return -size if match[1] else size
    raise InputError(
        f"--scale {sensor}={text}: give what a value of 1 stands for, as in gyro=deg/s, "
        "gyro=0.07deg/s, accel=1/16384g or mag=0.15uT"
    )
