"""The top of a text file: its row of titles, what is said above that, and its first rows."""

from __future__ import annotations

import csv
import itertools
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from mekf_ros.errors import InputError
from mekf_ros.estimator.samples import Array
from mekf_ros.files.text import Lines, open_text
from mekf_ros.recordings.tables import units
from mekf_ros.recordings.tables.columns import Columns, mapped_places, offers, own_name
from mekf_ros.recordings.tables.titles import name_and_unit, read_title
from mekf_ros.recordings.tables.words import sensors_named, words

MAX_TITLE_LINES = 1000
MAX_COLUMNS = 10_000
OWN_TIME_NAMES = ("t", "time", "timestamp", "stamp")
COMMENT = ("#", "//", "%")

_PREVIEW = 1000  # rows
_MOST_HELD = 1 << 22  # characters
_DELIMITERS = (",", ";", "\t", "|", None)  # None: runs of white space
_STARTS_AS_NUMBER = re.compile(r"[-+−]?[.,]?[0-9]|[-+]?(nan|inf)$", re.IGNORECASE)
_LABEL = re.compile(r'[\ufeff ]*[#%/]+[A-Za-z ]+: +"?')  # as in "# columns: t, ..."


@dataclass
class Sheet:
    path: Path
    delimiter: str | None
    titles: list[str]  # as the file spells them; numbers, if it has none
    line: int  # of the titles, or of the first row
    skipped: int  # lines above the first row
    has_titles: bool
    preamble: list[str]
    rows: list[list[str]]  # the first ones
    mapped: dict[str, int] = field(default_factory=dict)
    offers: list[Columns] = field(default_factory=list)

    def cells(self, place: int) -> list[str]:
        return [row[place] if place < len(row) else "" for row in self.rows]

    def numbers(self, places: Sequence[int]) -> Array:
        """Of the first rows, NaN where there is none."""
        return np.array([list(map(_number, self.cells(place))) for place in places]).T

    def unclaimed_titles(self) -> list[str]:
        claimed = {place for offer in self.offers for place in offer.places}
        return [title for place, title in enumerate(self.titles) if place not in claimed]

    def error(self, message: object) -> InputError:
        return InputError(f"{self.path}, line {self.line}: {message}")


def read_sheet(path: Path, mapping: Mapping[str, str], bare: str | None = None) -> Sheet:
    """`bare` is the sensor of a plain x, y, z, if the file's name does not tell."""
    with open_text(path, unpack=True) as text:
        top, size = [], 0
        for line in itertools.islice(Lines(text, path), MAX_TITLE_LINES + _PREVIEW):
            top.append(line)
            if (size := size + len(line)) > _MOST_HELD and len(top) > MAX_TITLE_LINES / 10:
                break
    sensor = file_sensor(path) or bare
    sheet = _titled(path, top, mapping, sensor) or _untitled(path, top)
    if not sheet.has_titles and len(sheet.titles) == 3 and bare and not mapping:
        mapping = {"x": "1", "y": "2", "z": "3"}
    try:
        sheet.mapped = mapped_places(sheet.titles, mapping)
        sheet.offers = offers(sheet.titles, sheet.mapped, sensor)
    except InputError as error:
        raise sheet.error(error) from error
    return sheet


def file_sensor(path: Path) -> str | None:
    """The one sensor that a file's name speaks of."""
    named = {sensor for _, sensor in sensors_named(words(path.name))}
    return named.pop() if len(named) == 1 else None


def _titled(
    path: Path, top: list[str], mapping: Mapping[str, str], sensor: str | None
) -> Sheet | None:
    """By the line that names the most: the first with our own stamps and gyro, if any."""
    best: tuple[tuple[int, int], int, str | None, list[str]] | None = None
    names = {name: title for name, title in mapping.items() if not title.isdigit()}
    for number, line in enumerate(top[:MAX_TITLE_LINES]):
        if _is_row(line) and not (names or "gx" in line.lower() or _counts_columns(top, number)):
            continue
        for text, delimiter in itertools.product(
            dict.fromkeys([_unlabelled(line), line]), _DELIMITERS
        ):
            if (delimiter or " ") not in text or (not delimiter and re.search(r"[,;\t|]", text)):
                continue
            titles = _split(text.lstrip("\ufeff#% ").removeprefix("//").lstrip(), delimiter)
            if len(titles) > MAX_COLUMNS:
                raise InputError(
                    f"{path}, line {number + 1}: more than the limit of {MAX_COLUMNS} columns"
                )
            own = {own_name(title)[0] for title in titles}
            own |= {name for name, title in names.items() if _holds(titles, title)}
            if own >= {"gx", "gy", "gz", *names} and not own.isdisjoint(OWN_TIME_NAMES):
                return _sheet(path, top, number, delimiter, titles)
            known = sum(read_title(title, sensor) is not None for title in titles)
            known += len(own & {*names, *OWN_TIME_NAMES})
            below = next(filter(_is_row, top[number + 1 : number + 5]), "")
            fits = len(titles) > 2 and 0 <= len(_split(below, delimiter)) - len(titles) + 1 <= 2
            score = (known if known > 2 else 0) + 3 * fits, known
            if score[0] and (best is None or score > best[0]):
                best = (score, number, delimiter, titles)
    return _sheet(path, top, *best[1:]) if best else None


def _unlabelled(line: str) -> str:
    label = _LABEL.match(line)
    return line[label.end() :].removesuffix('"' * label[0].endswith('"')) if label else line


def _holds(titles: list[str], title: str) -> bool:
    try:
        return bool(mapped_places(titles, {"": title}))
    except InputError:  # twice
        return True


def _counts_columns(top: list[str], number: int) -> bool:
    """Whether the first line is 0,1,2,..., which pandas writes for titles."""
    cells = top[0].lstrip(",").split(",")
    return number == 0 and len(cells) > 3 and cells == list(map(str, range(len(cells))))


def _sheet(
    path: Path, top: list[str], number: int, delimiter: str | None, titles: list[str]
) -> Sheet:
    first = number + 1
    for below, line in enumerate(top[first : first + 3], first):
        if _is_row(line):
            break
        cells = [cell.strip("()[] ") for cell in _split(line.lstrip("#% "), delimiter)]
        is_unit = [bool(units.sensor_of(cell) or units.time_unit(cell)) for cell in cells]
        if sum(is_unit) >= 3 and len(cells) <= len(titles) + 1:
            stated = itertools.chain(cells, itertools.repeat(""))
            titles = [_with_unit(title, unit) for title, unit in zip(titles, stated)]
            first = below + 1
            break
    return Sheet(
        path,
        delimiter,
        titles,
        number + 1,
        first,
        True,
        top[:number],
        _rows(top[first:], delimiter),
    )


def _with_unit(title: str, unit: str) -> str:
    is_new = units.key(unit) and not name_and_unit(title)[1]
    return f"{title} ({unit})" if is_new else title


def _untitled(path: Path, top: list[str]) -> Sheet:
    filled = [number for number, line in enumerate(top) if line.strip()]
    if not filled:
        raise InputError(f"{path} is empty")
    rows = [n for n in filled if _is_row(top[n]) and not top[n].lstrip().startswith(COMMENT)]
    sample = top[(rows or filled)[len(rows) // 2]]
    delimiter = next((sign for sign in ";\t|," if sign in sample.strip()), None)
    if not rows:
        return _sheet(path, top, filled[0], delimiter, _split(top[filled[0]], delimiter))
    width = len(_split(sample.rstrip(delimiter), delimiter))
    # A serial monitor's capture begins in the middle of a line.
    first = next(n for n in rows if len(_split(top[n], delimiter)) >= width)
    titles = [str(number + 1) for number in range(width)]
    return Sheet(
        path, delimiter, titles, first + 1, first, False, top[:first], _rows(top[first:], delimiter)
    )


def _rows(lines: list[str], delimiter: str | None) -> list[list[str]]:
    return [_split(line, delimiter) for line in lines[:_PREVIEW] if _is_row(line)]


def _is_row(line: str) -> bool:
    """Whether it is mostly numbers."""
    cells = re.findall(r'[^\s,;|"]+', line[:400])
    return 2 * sum(_STARTS_AS_NUMBER.match(cell) is not None for cell in cells) > len(cells)


def _split(line: str, delimiter: str | None) -> list[str]:
    line = line.replace("\0", "")
    if delimiter is None:  # a unit in brackets stays with its name
        return re.findall(r"[^\s(\[]+(?:\s?[(\[][^)\]]{0,20}[)\]])*|\S+", line)
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []
    return [cell.strip() for cell in cells]


def _number(cell: str) -> float:
    try:
        number = float(cell.replace(",", ".").replace("\u2212", "-"))
    except ValueError:
        return math.nan
    return number if abs(number) < 1e100 else math.nan
