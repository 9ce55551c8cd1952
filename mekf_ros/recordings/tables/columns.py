"""The sets of columns that a row of titles offers for each sensor."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from mekf_ros.errors import InputError
from mekf_ros.recordings.tables import units
from mekf_ros.recordings.tables.titles import BY_FILE, Title, read_title, stated_factor
from mekf_ros.recordings.tables.words import normalised, tier
from mekf_ros.sensors import table

SENSORS = {sensor.name: sensor.columns for sensor in table.SENSORS}
SENSORS["truth"] = ("true_qx", "true_qy", "true_qz", "true_qw")
SENSOR_OF = {name: sensor for sensor, names in SENSORS.items() for name in names}
OPTIONAL = {name: sensor.name for sensor in table.SENSORS for name in sensor.optional}
NAMES = ("t", "nsec", *SENSOR_OF, *OPTIONAL, "x", "y", "z")
# Those that a file is refused for, rather than read without.
STRICT = ("gyro", "accel", "mag", "sun", "mag_reference", "sun_reference")
MAPPED, OWN = -2, -1  # beside the titles' BY_WORD and so on

_WITH_UNIT = re.compile(r"(true[ _.-]?q[xyzw]|[^\s_(\[]+)(?:[\s_(\[]+(.*))?")
_RANGE = re.compile(r"([0-9]{1,5})[-:]([0-9]{1,5})")
_AXES = (("x", "y", "z"), ("x", "y", "-z"), ("0", "1", "2"), ("1", "2", "3"))
_QUATERNION_AXES = (("x", "y", "z", "w"), ("1", "2", "3", "0"), ("2", "3", "4", "1"))


@dataclass(frozen=True)
class Columns:
    sensor: str  # or "gravity", or "euler" for a truth
    places: tuple[int, ...]
    scales: tuple[float, ...] | None  # to SI, if the titles state a unit
    known_by: int
    tier: int = 0

    @property
    def is_ours(self) -> bool:
        return self.known_by < 0

    @property
    def rank(self) -> tuple[int, bool, int, bool]:
        """The lowest wins. Between files only the first two count."""
        version = -9 if self.known_by == MAPPED else self.tier
        return version, self.known_by == BY_FILE, self.known_by, self.scales is None


def expand(mapping: Mapping[str, str]) -> dict[str, str]:
    """--columns by single names, with `gyro=4-6` spelt out and `mag=none` left to the caller."""
    names: dict[str, str] = {}
    for name, title in ((name.lower(), str(title)) for name, title in mapping.items()):
        span = _RANGE.fullmatch(title)
        if name in SENSORS and span and int(span[2]) - int(span[1]) + 1 == len(SENSORS[name]):
            names.update(zip(SENSORS[name], map(str, itertools.count(int(span[1])))))
        elif name in NAMES:
            names[name] = title
        elif name not in SENSORS:
            raise InputError(f"--columns: '{name}' is not one of {','.join(NAMES)}")
        elif title != "none":
            raise InputError(
                f"--columns {name}={title}: give none, or the numbers of its columns, as in "
                f"{name}=2-{len(SENSORS[name]) + 1}; or map {','.join(SENSORS[name])} one by one"
            )
    return names


def folded(title: str) -> str:
    return normalised(title).casefold()


def own_name(title: str) -> tuple[str, str]:
    """The title's first word, and the rest as a unit."""
    parts = _WITH_UNIT.fullmatch(folded(title))
    if parts is None:
        return "", ""
    return re.sub("^true.?q", "true_q", parts[1]), units.key(parts[2] or "")


def mapped_places(titles: Sequence[str], mapping: Mapping[str, str]) -> dict[str, int]:
    """By title, or else by number from 1. What is not there is left out."""
    places, spelt = {}, [folded(title) for title in titles] if mapping else []
    for name, title in mapping.items():
        same = [place for place, each in enumerate(spelt) if each == folded(title).lstrip("#% ")]
        if same:
            places[name] = _only(name, same, titles)
        elif re.fullmatch("[0-9]{1,5}", title) and 0 < int(title) <= len(titles):
            places[name] = int(title) - 1
    return places


def offers(
    titles: Sequence[str], mapped: Mapping[str, int], file_sensor: str | None
) -> list[Columns]:
    """Mapped titles, then ours, then those known by rule. Faults in ours raise an InputError."""
    if file_sensor in SENSORS:
        bare = dict(zip("xyz", SENSORS[file_sensor or ""]))
        mapped = {bare.get(name, name): place for name, place in mapped.items()}
    places = {**_own_places(titles, mapped), **mapped}
    whole = [sensor for sensor, names in SENSORS.items() if places.keys() >= set(names)]
    taken = {*mapped.values(), *(places[name] for sensor in whole for name in SENSORS[sensor])}
    found = list(_by_rule(titles, taken, file_sensor))
    for sensor, names in SENSORS.items():
        missing = [name for name in names if name not in places]
        is_mapped = not mapped.keys().isdisjoint(names)
        if not missing:
            found.append(_own_columns(sensor, titles, places, mapped))
        elif is_mapped or (len(missing) < len(names) and sensor in STRICT and "gyro" in whole):
            raise InputError(f"the header has no {', '.join(missing)} for '{sensor}'")
    return found


def _own_places(titles: Sequence[str], mapped: Mapping[str, int]) -> dict[str, int]:
    ranked: dict[str, dict[bool, list[int]]] = {}
    for place, title in enumerate(titles):
        name, unit = own_name(title)
        sensor = "gyro" if name in OPTIONAL else SENSOR_OF.get(name)  # vyaw has a gyro's units
        if not sensor or name in mapped or place in mapped.values():
            continue
        if sensor == "gyro" and units.factor("accel", unit):  # a g-force
            continue
        # gx_bias is another column; "gx (furlongs)" is gx in a unit that we must refuse.
        if not unit or folded(title)[-1] in ")]" or units.factor(sensor, unit):
            ranked.setdefault(name, {}).setdefault(bool(unit), []).append(place)
    best = {name: by_rank[min(by_rank)] for name, by_rank in ranked.items()}
    return {
        name: _only(name, places, titles)
        for name, places in best.items()
        if len(places) == 1 or SENSOR_OF.get(name) in STRICT
    }


def _only(name: str, places: Sequence[int], titles: Sequence[str]) -> int:
    exact = [place for place in places if titles[place] == name]  # t beside T for temperature
    if len(places) > 1 and len(exact) != 1:
        raise InputError(
            f"two columns could be {name}, '{titles[places[0]]}' and '{titles[places[1]]}'; "
            f"rename one, or choose by number, as in --columns {name}={places[0] + 1}"
        )
    return (exact or places)[0]


def _own_columns(
    sensor: str, titles: Sequence[str], places: Mapping[str, int], mapped: Mapping[str, int]
) -> Columns:
    names, scales = SENSORS[sensor], []
    for name in names:
        title = titles[places[name]]
        unit = "" if name in mapped else own_name(title)[1]
        size = stated_factor(sensor, title) if name in mapped else units.factor(sensor, unit)
        if size:
            scales.append(size)
        elif unit and sensor in ("gyro", "accel"):  # the others are directions
            raise InputError(
                f"the unit of '{title}' is not known; to take its values as they are, "
                f"pass --columns '{name}={title}', and --scale to convert them"
            )
    if 0 < len(scales) < len(names):
        raise InputError(f"give all of {', '.join(names)} a unit, or none")
    known_by = OWN if mapped.keys().isdisjoint(names) else MAPPED
    for name in [name for name in OPTIONAL if OPTIONAL[name] == sensor and name in places]:
        rate = stated_factor("gyro", titles[places[name]]) or 1.0
        names, scales = (*names, name), [*(scales or [1.0] * len(names)), rate]
    return Columns(sensor, tuple(places[name] for name in names), tuple(scales) or None, known_by)


def _by_rule(titles: Sequence[str], taken: set[int], file_sensor: str | None) -> Iterator[Columns]:
    families: dict[tuple[object, ...], dict[str, list[tuple[int, Title]]]] = {}
    for place, text in enumerate(titles):
        if place not in taken and (title := read_title(text, file_sensor)):
            family = families.setdefault((title.sensor, *title.family), {})
            family.setdefault(title.axis, []).append((place, title))
    for (sensor, *_), family in families.items():
        if sensor not in (*SENSORS, "gravity", "euler"):
            continue
        for axes in _QUATERNION_AXES if sensor == "truth" else _AXES:
            if family.keys() != set(axes):
                continue
            for members in zip(*(family[axis] for axis in axes)):  # twice, if the titles repeat
                places, (first, *_) = zip(*members)
                signs = [-1.0 if axis == "-z" else 1.0 for axis in axes]
                scales = tuple(sign * first.factor for sign in signs) if first.factor else None
                yield Columns(first.sensor, places, scales, first.known_by, tier(first.family))
