"""Finding a CSV file's header row, and what its columns mean."""

from __future__ import annotations

import csv
import itertools
import logging
import math
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass

from mekf_ros.errors import InputError
from mekf_ros.files.text import Lines
from mekf_ros.sensors import table

MAX_TITLE_LINES = 1000
MAX_COLUMNS = 10_000

SENSORS = {sensor.name: sensor.columns for sensor in table.SENSORS}
SENSORS["truth"] = ("true_qx", "true_qy", "true_qz", "true_qw")
NAMES = ("t", *itertools.chain(*SENSORS.values()))
TIME_UNITS = {"s": 0, "ms": -3, "us": -6, "ns": -9}  # powers of ten

_OTHER_TIME_NAMES = ("time", "timestamp", "stamp")
_TIME_SPELLINGS = {
    **{f"{short}{end}": f"{short}s" for short in ("", "m", "u", "n") for end in ("s", "sec")},
    **{f"{long}seconds": f"{short}s" for long, short in (("", ""), ("milli", "m"))},
    **{"microseconds": "us", "nanoseconds": "ns", "millis": "ms", "micros": "us", "nanos": "ns"},
    **{"secs": "s", "utc": "s", "iso": "s"},
}
_DEGREE = math.pi / 180
# Factors to SI. The keys are in lower case, with only letters and digits left.
_RATES = {"rads": 1.0, "rads1": 1.0, "degs": _DEGREE, "degs1": _DEGREE, "dps": _DEGREE}
_FORCES = {"ms2": 1.0, "mss": 1.0, "mps2": 1.0, "g": 9.80665, "mg": 9.80665e-3}
_FIELDS = {"t": 1.0, "tesla": 1.0, "mt": 1e-3, "ut": 1e-6, "nt": 1e-9, "gauss": 1e-4, "g": 1e-4}
_FIELDS |= {"mgauss": 1e-7, "mg": 1e-7}
_UNITS = {"gyro": _RATES, "accel": _FORCES, "mag": _FIELDS, "mag_reference": _FIELDS}
_DELIMITERS = (",", ";", "\t", "|", None)  # None: runs of white space
_WITH_UNIT = re.compile(r"([^\s_(\[]+)[\s_(\[]+(.*)")
_LAST_WORD = re.compile(r"[(\[]([^(\[]*)[)\]]$|[\s_]([^\s_]+)$")


@dataclass(frozen=True)
class Header:
    delimiter: str | None
    titles: list[str]  # as the file spells them
    places: dict[str, int]  # by our names, in the order of NAMES
    scales: dict[str, float]  # to SI, for the columns that state a unit
    time_unit: str | None

    @property
    def sensors(self) -> list[str]:
        return [sensor for sensor, names in SENSORS.items() if names[0] in self.places]


def read_header(lines: Lines, mapping: Mapping[str, str], needs: str) -> Header:
    """Read up to and including the header. `mapping` gives the file's title for our names."""
    mapping = {name.lower(): title for name, title in mapping.items()}
    if unknown := [name for name in mapping if name not in NAMES]:
        raise InputError(f"--columns: '{unknown[0]}' is not one of {','.join(NAMES)}")
    required = ("t", *SENSORS[needs]) if needs == "gyro" else SENSORS[needs]
    best: tuple[tuple[int, int], int, list[str], list[str]] | None = None
    for line in itertools.islice(lines, MAX_TITLE_LINES):
        for delimiter in _DELIMITERS:
            titles = _split(line, delimiter)
            if len(titles) > MAX_COLUMNS:
                raise lines.error(lines.count, f"more than the limit of {MAX_COLUMNS} columns")
            if delimiter is None and re.search(r"[,;\t|]", line):
                continue
            found = _recognise(titles, mapping)
            missing = [name for name in (*required, *mapping) if name not in found]
            if not missing:
                return _header(lines, delimiter, titles, found, mapping)
            words = sum(not re.fullmatch(r"[-+0-9.,e\s]*", title) for title in titles)
            score = (len(found), words if delimiter else min(words, 1))
            if titles and (best is None or score > best[0]):
                best = (score, lines.count, titles, list(dict.fromkeys(missing)))
    if best is None:
        raise InputError(f"{lines.name} is empty")
    _, number, titles, missing = best
    wanted = ", ".join(f"'{mapping[name]}'" if name in mapping else name for name in missing)
    raise lines.error(
        number,
        f"the header has no column {wanted}; it has {', '.join(map(repr, titles))[:400]}. "
        f"Name the columns {','.join(required)}, or map them as in --columns {missing[0]}=TITLE",
    )


def _split(line: str, delimiter: str | None) -> list[str]:
    line = line.lstrip("\ufeff#% ").replace("\0", "")
    if delimiter is None:  # a unit in brackets stays with its name
        return re.findall(r"[^\s(\[]+(?:\s?[(\[][^)\]]{0,20}[)\]])?", line)
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []
    return [cell.strip() for cell in cells]


def _folded(title: str) -> str:
    text = unicodedata.normalize("NFKC", title[:200]).casefold().strip(" '\"\u200b\ufeff")
    return text.replace("μ", "u").replace("°", "deg")


def _unit_key(text: str) -> str:
    return re.sub(r"[^a-z0-9]", "", text.replace("/sec", "/s"))


def _recognise(titles: list[str], mapping: Mapping[str, str]) -> dict[str, list[tuple[int, str]]]:
    """For each of our names, the places of the titles that best fit it, with their units."""
    folded = [_folded(title) for title in titles]
    mapped = {name: _folded(title).lstrip("#% ") for name, title in mapping.items()}
    ranked: dict[str, dict[int, list[tuple[int, str]]]] = {}
    for place, title in enumerate(folded):
        if title in mapped.values():
            suffix = _LAST_WORD.search(title)
            fits = [(name, 0) for name in mapped if mapped[name] == title]
            unit = _unit_key(suffix[1] or suffix[2] or "") if suffix else ""
        else:
            parts = None if title in NAMES else _WITH_UNIT.fullmatch(title)
            name, unit = (parts[1], _unit_key(parts[2])) if parts else (title, "")
            rank = bool(unit) + 2 * (name in _OTHER_TIME_NAMES)
            name = "t" if name in _OTHER_TIME_NAMES else name
            # gx_bias is another column; "gx (furlongs)" is gx in a unit that we must refuse.
            is_ours = not unit or title[-1] in ")]" or _is_unit(name, unit)
            fits = [(name, rank)] if name in NAMES and name not in mapped and is_ours else []
        for name, rank in fits:
            ranked.setdefault(name, {}).setdefault(rank, []).append((place, unit))
    return {name: by_rank[min(by_rank)] for name, by_rank in ranked.items()}


def _sensor(name: str) -> str:
    return next(sensor for sensor, names in SENSORS.items() if name in names)


def _is_unit(name: str, unit: str) -> bool:
    if name == "t":
        return unit in _TIME_SPELLINGS
    return name in NAMES and unit in _UNITS.get(_sensor(name), ())


def _header(
    lines: Lines,
    delimiter: str | None,
    titles: list[str],
    found: dict[str, list[tuple[int, str]]],
    mapping: Mapping[str, str],
) -> Header:
    places, scales, time_unit = {}, {}, None
    for name in [name for name in NAMES if name in found]:
        if len(exact := [fit for fit in found[name] if titles[fit[0]] == name]) == 1:
            found[name] = exact  # t for time beside T for temperature
        (place, unit), *rivals = found[name]
        if rivals:
            both = f"'{titles[place]}' and '{titles[rivals[0][0]]}'"
            raise lines.error(lines.count, f"two columns could be {name}, {both}; rename one")
        places[name] = place
        if name == "t" and _is_unit(name, unit):
            time_unit = _TIME_SPELLINGS[unit]
        elif _is_unit(name, unit):
            scales[name] = _UNITS[_sensor(name)][unit]
        elif unit and name not in mapping and name in ("t", *SENSORS["gyro"], *SENSORS["accel"]):
            raise lines.error(
                lines.count,
                f"the unit of '{titles[place]}' is not known; to take its values as they are, "
                f"pass --columns '{name}={titles[place]}'",
            )
    for sensor, names in SENSORS.items():
        missing = [name for name in names if name not in places]
        if missing and not names[0].startswith(("g", "m", "s", "ax")):  # as a barometer's `alt`
            places = {name: place for name, place in places.items() if name not in names}
        elif 0 < len(missing) < len(names):
            raise lines.error(lines.count, f"the header has no {', '.join(missing)} for '{sensor}'")
        if 0 < sum(name in scales for name in names) < len(names):
            raise lines.error(lines.count, f"give all of {', '.join(names)} a unit, or none")
    unused = [title for place, title in enumerate(titles) if place not in places.values()]
    if sensor_like := [t for t in unused if re.match(r"(acc|mag|sun|[ams]).{0,12}x\b", t.lower())]:
        logging.getLogger("mekf_ros").info(
            "%s: '%s' is not used; --columns can map it", lines.name, "', '".join(sensor_like[:5])
        )
    return Header(delimiter, titles, places, scales, time_unit)
