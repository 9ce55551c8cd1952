"""What one title says, by rule: a sensor's word, symbol or unit, and an axis."""

from __future__ import annotations

import functools
import re
from collections.abc import Sequence
from typing import NamedTuple

from mekf_ros.recordings.tables import units
from mekf_ros.recordings.tables import words as vocabulary
from mekf_ros.recordings.tables.words import normalised, sensors_named, words

BY_WORD, BY_SYMBOL, BY_UNIT, BY_FILE = range(4)  # how the sensor is known, the surest first

_SYMBOLS = {"g": "gyro", "w": "gyro", "a": "accel", "gf": "accel", "m": "mag", "h": "mag"}
_SYMBOLS |= {"q": "truth", "gy": "gyro", "ac": "accel", "mg": "mag", "alpha": "accel"}
_ANGLES = {"roll": "x", "pitch": "y", "yaw": "z", "heading": "z"}
_PLACE = {"lat": "x", "latitude": "x", "alt": "z", "altitude": "z", "height": "z"}
_PLACE |= dict.fromkeys(("lon", "lng", "long", "longitude"), "y")
_COMPASS = {"e": "x", "east": "x", "n": "y", "north": "y", "u": "z", "up": "z"}
_COMPASS |= {"d": "-z", "down": "-z"}
_BRACKET = re.compile(r"[(\[{]((?:[^()\[\]{]|\([^()]*\))*)[)\]}]$")
_INDEX = re.compile(r"[(\[]([0-4])[)\]]")


class Title(NamedTuple):
    sensor: str
    axis: str  # x, y, z, w, -z or a digit
    factor: float | None  # to SI
    family: tuple[str, ...]  # what the sensor's other axes share
    known_by: int


def name_and_unit(title: str) -> tuple[str, str]:
    """The title without its last bracket, and what that holds."""
    title = normalised(title)
    match = _BRACKET.search(title)
    if match is None or _INDEX.fullmatch(match[0]):
        return title, ""
    return title[: match.start()], match[1]


def stated_factor(sensor: str, title: str) -> float | None:
    """Of a title whose sensor is known."""
    name, unit = name_and_unit(title)
    found = words(_INDEX.sub(" ", name))
    return units.factor(sensor, unit) or _factor_among(sensor, found[1:])


@functools.lru_cache(maxsize=4096)
def read_title(title: str, file_sensor: str | None = None) -> Title | None:
    """`file_sensor` is the sensor of a bare `x`."""
    name, unit = name_and_unit(title)
    # A bracket may hold the name or the axis, as in float(GyroX), or a version, as in (raw).
    in_bracket = words(unit)
    if sensors_named(in_bracket) or {"x", "y", "z", *vocabulary.TIERS}.intersection(in_bracket):
        name, unit = f"{name} {unit}", ""
    index = _INDEX.search(name)
    found = words(_INDEX.sub(" ", name))
    if vocabulary.OTHER_QUANTITY.intersection((*found, *in_bracket)):
        return None
    place = None if index else _axis_place(found)
    if index is None and place is None:
        return _without_axis(found, unit)
    axis = index[1] if index else found[place or 0]
    rest = found if place is None else (*found[:place], *found[place + 1 :])
    known = _sensor(rest, len(rest) if place is None else place, unit, file_sensor)
    if known is None:
        return None
    sensor, known_by, after = known
    if vocabulary.REFERENCE.intersection(rest) and sensor not in ("truth", "euler"):
        sensor = f"{sensor}_reference"
    size = units.factor(sensor, unit) or _factor_among(sensor, rest[after:])
    return Title(sensor, axis, size, (*rest, units.key(unit)), known_by)


def _axis_place(found: Sequence[str]) -> int | None:
    letters = [place for place, word in enumerate(found) if word in ("x", "y", "z")]
    if letters:
        return letters[0] if len(letters) == 1 else None
    if "w" in found and not found[-1].isdigit():
        return found.index("w")
    return len(found) - 1 if len(found) > 1 and found[-1] in tuple("01234") else None


def _sensor(
    found: Sequence[str], axis_at: int, unit: str, file_sensor: str | None
) -> tuple[str, int, int] | None:
    """The sensor, how it is known, and the word from which a unit may follow."""
    if named := sensors_named(found):
        return named[-1][1], BY_WORD, named[-1][0] + 1
    if {*vocabulary.SPEED, "v", "force"}.intersection(found) and units.sensor_of(unit) != "gyro":
        return None
    unit = unit or "".join(found[axis_at:])
    by_unit = units.sensor_of(unit)
    for place in (axis_at - 1, 0) if axis_at else ():
        if (sensor := _SYMBOLS.get(found[place])) and "b" not in found[:place]:  # b_w is a bias
            if by_unit and not units.factor(sensor, unit):
                return by_unit, BY_UNIT, place + 1
            # Away from its axis, as in w_RS_S_x, a letter could stand for anything.
            if place == axis_at - 1 or by_unit or sensor == "truth":
                return sensor, BY_SYMBOL, place + 1
    is_bare = vocabulary.PLAIN.union(vocabulary.TIERS).issuperset(found[:axis_at])
    if file_sensor and is_bare:
        fits = units.factor(file_sensor, unit) or not (by_unit or units.key(unit) in ("m", "mm"))
        if fits:
            return file_sensor, BY_FILE, axis_at
    if by_unit and (found[:1] != ("b",) or by_unit == "mag"):
        return by_unit, BY_FILE if is_bare else BY_UNIT, axis_at
    return None


def _factor_among(sensor: str, found: Sequence[str]) -> float | None:
    """Of the longest run of words that spells a unit. A gyro's `rad` or `deg` is per second."""
    for length in range(min(len(found), 5), 0, -1):
        for start in range(len(found) - length + 1):
            spelt = "".join(found[start : start + length])
            if size := units.factor(sensor, spelt + "s" * (spelt in ("rad", "deg"))):
                return size
    return None


def _without_axis(found: Sequence[str], unit: str) -> Title | None:
    """Quantities whose parts have names of their own."""
    if tuple(found) in (("p",), ("q",), ("r",)) and (rate := units.factor("gyro", unit)):
        return Title("gyro", "xyz"["pqr".index(found[0])], rate, (), BY_SYMBOL)
    for sensor, parts in (("euler", _ANGLES), ("fix", _PLACE), ("world_velocity", _COMPASS)):
        held = [word for word in found if word in parts]
        if len(held) != 1 or vocabulary.SPEED.isdisjoint(found) == (sensor == "world_velocity"):
            continue
        if any(named not in ("euler", "truth") for _, named in sensors_named(found)):
            continue
        place = found.index(held[0])
        size = units.factor(sensor, unit) or _factor_among(sensor, found[place + 1 :])
        if size or sensor != "world_velocity":  # receivers give mm/s, cm/s or m/s
            after = [word for word in found[place + 1 :] if word not in ("deg", "m")]
            return Title(sensor, parts[held[0]], size, (*found[:place], *after), BY_WORD)
    return None
