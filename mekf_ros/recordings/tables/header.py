"""The top of a text file: its row of titles, what is said above that, and its first rows."""

from __future__ import annotations

import dataclasses
import itertools
import re
from collections.abc import Mapping
from pathlib import Path

from mekf_ros.errors import InputError
from mekf_ros.files.text import Lines, open_text
from mekf_ros.recordings.tables import dialects, units
from mekf_ros.recordings.tables.columns import mapped_places, offers, own_name
from mekf_ros.recordings.tables.dialects import SENTENCES
from mekf_ros.recordings.tables.sheet import (
    COMMENT,
    PREVIEW,
    SPREADSHEET_ERROR,
    Sheet,
    is_row,
    split,
)
from mekf_ros.recordings.tables.titles import name_and_unit, read_title
from mekf_ros.recordings.tables.words import sensors_named, words

MAX_TITLE_LINES = 1000
MAX_COLUMNS = 10_000
OWN_TIME_NAMES = ("t", "time", "timestamp", "stamp")

_MOST_HELD = 1 << 22  # characters
_DELIMITERS = (",", ";", "\t", "|", None)  # None: runs of white space
_LABEL = re.compile(r'[\ufeff ]*[#%/]+[A-Za-z ]+: +"?')  # as in "# columns: t, ..."


def read_sheet(path: Path, mapping: Mapping[str, str], bare: str | None = None) -> Sheet:
    """`bare` is the sensor of a plain x, y, z, if the file's name does not tell."""
    with open_text(path, unpack=True) as text:
        top, size = [], 0
        for line in itertools.islice(Lines(text, path), MAX_TITLE_LINES + PREVIEW):
            top.append(line)
            if (size := size + len(line)) > _MOST_HELD and len(top) > MAX_TITLE_LINES / 10:
                break
    sensor = file_sensor(path) or bare
    top = dialects.without_checksums(top)
    sheet = _sentences(path, top) or _titled(path, top, mapping, sensor) or _untitled(path, top)
    if not sheet.has_titles and len(sheet.titles) == 3 and bare and not mapping:
        mapping = {"x": "1", "y": "2", "z": "3"}
    try:
        sheet.mapped = mapped_places(sheet.titles, mapping)
        sheet.offers = offers(sheet.titles, sheet.mapped, sensor)
    except InputError as error:
        raise sheet.error(error) from error
    stated = dialects.stated_scales(sheet)
    sheet.tick = stated.get("t")
    for index, offer in enumerate(sheet.offers):
        if offer.sensor in stated:
            sheet.offers[index] = dataclasses.replace(offer, scales=(stated[offer.sensor],) * 3)
    if sheet.offers:
        dialects.keep_first_device(sheet)
    return sheet


def file_sensor(path: Path) -> str | None:
    """The one sensor that a file's name speaks of."""
    named = {sensor for _, sensor in sensors_named(words(path.name))}
    return named.pop() if len(named) == 1 else None


def _sentences(path: Path, top: list[str]) -> Sheet | None:
    """A capture of a serial port, which may begin in the middle of a line."""
    for delimiter in ",;\t":
        rows = [split(line, delimiter) if "$" in line else [] for line in top[:20]]
        shapes = [("".join(row[:1]).upper(), len(row)) for row in rows]
        whole = [(name, n) for name, n in shapes if n > len(SENTENCES.get(name, ())) > 0]
        if whole:
            name, width = max(whole, key=whole.count)
            titles, first = [name, *SENTENCES[name]], shapes.index((name, width))
            titles += map(str, range(len(titles) + 1, width + 1))  # a count, a status
            return _with_rows(path, top, delimiter, titles, first, first)
    return None


def _titled(
    path: Path, top: list[str], mapping: Mapping[str, str], sensor: str | None
) -> Sheet | None:
    """The titles are the first line with our own t and gyro, or else the best understood."""
    best: tuple[tuple[int, int], int, str | None, list[str]] | None = None
    names = {name: title for name, title in mapping.items() if not title.isdigit()}
    for number, line in enumerate(top[:MAX_TITLE_LINES]):
        if is_row(line) and not (names or "gx" in line.lower() or _counts_columns(top, number)):
            continue
        texts = dict.fromkeys([_unlabelled(line), line])
        for text, delimiter in itertools.product(texts, _DELIMITERS):
            if (delimiter or " ") not in text or (not delimiter and re.search(r"[,;\t|]", text)):
                continue
            titles = split(text.lstrip("\ufeff#% ").removeprefix("//").lstrip(), delimiter)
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
            below = next(filter(is_row, top[number + 1 : number + 5]), "")
            fits = len(titles) > 2 and 0 <= len(split(below, delimiter)) - len(titles) + 1 <= 2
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
        if is_row(line) or re.search(r"(^|[,;\t|])[-+ ]*[0-9]", line):
            break
        cells = [re.sub(r"[()\[\]]", "", cell) for cell in split(line.lstrip("#% "), delimiter)]
        known = sum(bool(units.sensor_of(cell) or units.time_unit(cell)) for cell in cells)
        is_blank = (
            set(cells) <= {"", "-", "a.u.", "au"} and len(cells) == len(titles) and any(cells)
        )
        is_comment = _is_comment(line) or len(cells) != len(titles)
        if (known >= (3 if is_comment else 1) or is_blank) and len(cells) <= len(titles) + 1:
            stated = itertools.chain(cells, itertools.repeat(""))
            titles = [_with_unit(title, unit) for title, unit in zip(titles, stated)]
            first = below + 1
            break
    return _with_rows(path, top, delimiter, titles, number, first)


def _with_rows(
    path: Path, top: list[str], delimiter: str | None, titles: list[str], number: int, first: int
) -> Sheet:
    """`number` and `first` are the indices in `top` of the titles and of the first row."""
    rows = [split(line, delimiter) for line in top[first : first + PREVIEW] if is_row(line)]
    return Sheet(path, delimiter, titles, number + 1, first, top[:number], rows)


def _with_unit(title: str, unit: str) -> str:
    is_new = units.key(unit) and not name_and_unit(title)[1]
    return f"{title} ({unit})" if is_new else title


def _untitled(path: Path, top: list[str]) -> Sheet:
    filled = [number for number, line in enumerate(top) if line.strip()]
    if not filled:
        raise InputError(f"{path} is empty")
    rows = [n for n in filled if is_row(top[n]) and not _is_comment(top[n])]
    sample = top[(rows or filled)[len(rows) // 2]]
    delimiter = next((sign for sign in ";\t|," if sign in sample.strip()), None)
    if not rows:
        return _sheet(path, top, filled[0], delimiter, split(top[filled[0]], delimiter))
    # One empty cell at the end is a closing delimiter. More are a sensor with no sample.
    cells = split(sample, delimiter)
    width = len(cells) - (cells[-1:] == [""] and any(cells[-2:]))
    # A serial monitor's capture begins in the middle of a line.
    first = next(n for n in rows if len(split(top[n], delimiter)) >= width)
    titles = [str(number + 1) for number in range(width)]
    sheet = _with_rows(path, top, delimiter, titles, first, first)
    return dataclasses.replace(sheet, has_titles=False)


def _is_comment(line: str) -> bool:
    error = SPREADSHEET_ERROR.match(line)
    return line.lstrip().startswith(COMMENT) and not (error and line[error.end() :][:1] in ",;\t")
