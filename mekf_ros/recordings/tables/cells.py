"""Blocks of CSV lines as numbers.

A regular block is parsed at once. Any other goes cell by cell, which defines what is accepted
and names the line at fault. An empty cell becomes NaN, and a spelt-out one infinity.
"""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Callable, Iterator, Sequence
from operator import methodcaller

import numpy as np

from mekf_ros.errors import InputError
from mekf_ros.estimator.samples import Array
from mekf_ros.files.text import Lines
from mekf_ros.recordings.tables.records import WORD, Records
from mekf_ros.recordings.tables.sheet import Sheet, split
from mekf_ros.recordings.tables.stamps import iso_seconds

_NUMBER = re.compile(r"[-+]?([0-9]+([.,][0-9]*)?|[.,][0-9]+)([eE][-+]?[0-9]+)?")
_UNUSABLE = re.compile(r"[-+]?(nan|inf|infinity)", re.IGNORECASE)
_ABSENT = ("", "na", "n/a", "#n/a", "null", "none")
_ODD_NUMBER = re.compile(r"[0-9]_[0-9]|0[xX]")
_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_MARK_NAMES = {".": "point", ",": "comma"}


class CellParser:
    """Gives the stamps, if any, and the columns at `places`; and each numeric stamp's text.

    A fault in the stamps or one of the `vectors` is refused. Any other cell is then just empty.
    """

    def __init__(
        self,
        lines: Lines,
        header: Sheet,
        stamps: int | None,
        places: Sequence[int],
        vectors: Sequence[Sequence[int]],
        warn: Callable[[str], object],
    ) -> None:
        self._lines, self._header, self._warn = lines, header, warn
        self._has_stamps = stamps is not None
        self._places = [*([] if stamps is None else [stamps]), *places]
        self._strict = {self._places[0], *itertools.chain(*vectors)}
        self._records = Records(lines, header, self._places, vectors)
        self._groups = [self._places[:1], *vectors]
        self._has_decimals = False
        self._note: tuple[int, InputError] | None = None  # a fault, unless no row follows it
        self._rows = 0
        self._mark: str | None = None  # the decimal mark, once a cell has shown it
        self.dated: bool | None = None  # whether the stamps are dates, once one has shown it
        self._cut_line: int | None = None

    def parse(self, block: list[str]) -> tuple[Array, Iterator[str]]:
        first = self._lines.count - len(block) + 1
        self._cut_line = self._lines.count if self._lines.cut_short else None
        if (parsed := self._at_once(block)) is None:
            parsed = self._by_cell(block, first)
        elif self._note:
            raise self._note[1]
        else:
            self._rows += len(parsed[0])
        numbers = parsed[0][:, 1:] if self.dated else parsed[0]
        if not self._has_decimals and (numbers > np.floor(numbers)).any():
            self._has_decimals = True
            self._refuse_thousands(block, first)
        return parsed

    def finish(self) -> None:
        if self._note:
            self._warn(f"{self._lines.name}: the note from line {self._note[0]} on is left out")

    def _refuse_thousands(self, block: list[str], first: int) -> None:
        """1,234 among whole numbers may be 1234, unless a number such as 0,5 shows otherwise."""
        marked: dict[int, tuple[int, str]] = {}  # by place, the first such line and cell
        whole: set[int] = set()
        for number, line in enumerate(block, first):
            cells = split(line, self._header.delimiter)
            for place in (place for place in self._places if place < len(cells)):
                if _THOUSANDS.fullmatch(text := _plain(cells[place])):
                    marked.setdefault(place, (number, text))
                elif re.fullmatch(r"[-+]?[1-9][0-9]{0,2}", text):
                    whole.add(place)
                elif _NUMBER.fullmatch(text) and re.search("[.,eE]", text):
                    return
        for place, (number, text) in marked.items():
            if any(place in group and whole.intersection(group) for group in self._groups):
                raise self._lines.error(
                    number,
                    f"{text!r} in column '{self._header.titles[place]}' is among whole numbers; "
                    "save it without thousands separators, or give every number its decimals",
                )

    def _at_once(self, block: list[str]) -> tuple[Array, Iterator[str]] | None:
        delimiter = self._header.delimiter or " "
        if self._header.delimiter is None:
            block = [" ".join(line.split()) for line in block]
        block = list(filter(None, block))
        width = len(self._header.titles)
        if block and block[0].count(delimiter) == width:  # each row ends in a delimiter
            width += all(map(methodcaller("endswith", delimiter), block))
        text = original = "\n".join(block)
        # Some versions of numpy take 1_0, 0x10 and other scripts' digits for numbers.
        if any(sign in text for sign in '"#%\0') or "//" in text or not text.isascii():
            return None
        if any(sign in text for sign in "_xX") and _ODD_NUMBER.search(text):
            return None
        if set(map(methodcaller("count", delimiter), block)) != {width - 1}:
            return None
        marks = [mark for mark in ".," if mark != delimiter and mark in text]
        if len({*marks, self._mark} - {None}) > 1:
            return None
        if marks == [","]:
            text = text.replace(",", ".")
        if "n" in text or "N" in text:
            text = text.lower().replace("nan", "inf")
        text = _with_nan_for_empty(text, delimiter)
        rows = block if text is original else text.split("\n")
        place = self._places[0]
        stamps = (row.split(delimiter, place + 1)[place].strip() for row in rows)
        dated = (
            self._has_stamps and iso_seconds(block[0].split(delimiter)[place].strip()) is not None
        )
        if self.dated not in (None, dated):
            return None
        try:
            places = self._places[dated:]
            table = np.loadtxt(rows, delimiter=delimiter, usecols=places, comments=None, ndmin=2)
        except ValueError:
            return None
        dates = list(map(iso_seconds, stamps)) if dated else []
        if None in dates or len(table) != len(rows):
            return None
        if marks and self._mark is None and (table > np.floor(table)).any():  # not just in a note
            self._mark = marks[0]
        if dated:
            table = np.column_stack([np.array(dates), table])
        if self._has_stamps and np.isfinite(table[:, 0]).any():
            self.dated = dated
        return table, stamps

    def _by_cell(self, block: list[str], first: int) -> tuple[Array, Iterator[str]]:
        rows, stamps = [], []
        for number, cells in self._records.split(block, first):
            if not cells or self._records.is_filler(cells):
                continue
            try:
                cells = self._records.padded(cells, number, number == self._cut_line)
                row = [self._value(cells, place, number) for place in self._places]
            except InputError as error:
                if self._rows and WORD.match(cells[0].strip()):
                    self._note = self._note or (number, error)
                elif number == self._cut_line and len(cells) <= len(self._header.titles):
                    name = self._lines.name
                    self._warn(f"{name} seems cut short: line {number}, the last, is left out")
                else:
                    raise (self._note[1] if self._note else error) from None
                continue
            if self._note:
                raise self._note[1]
            rows.append(row)
            self._rows += 1
            stamps.append(_plain(cells[self._places[0]]).replace(",", "."))
        return np.array(rows).reshape(-1, len(self._places)), iter(stamps)

    def _value(self, cells: list[str], place: int, number: int) -> float:
        text = _plain(cells[place])
        is_stamp = self._has_stamps and place == self._places[0]
        problem = "is not a number" + " or an ISO 8601 date and time" * is_stamp
        if _NUMBER.fullmatch(text):
            mark = "." if "." in text else "," if "," in text else ""
            self._mark = self._mark or mark or None
            if mark and mark != self._mark:
                problem = (
                    f"has a {_MARK_NAMES[mark]}, where earlier numbers have a decimal "
                    f"{_MARK_NAMES[self._mark or '.']}; use one mark, and no thousands separator"
                )
            elif is_stamp and self.dated and float(text.replace(",", ".")):
                problem = "is a number among dates"
            else:
                self.dated = bool(self.dated) if is_stamp else self.dated
                return float(text.replace(",", "."))
        elif text.lower() in _ABSENT:
            return math.nan
        elif _UNUSABLE.fullmatch(text):
            return math.inf
        elif is_stamp and (seconds := iso_seconds(text)) is not None:
            if self.dated is not False:
                self.dated = True
                return seconds
            problem = "is a date among numbers"
        if place not in self._strict:
            return math.nan
        if not any(re.match(r"[-+.,]?[0-9]", cell.strip()) for cell in cells):
            problem += "; remove this row, or begin it with #"
        elif re.fullmatch(r"[-+]?[0-9][0-9.,'\s]+", text) and not _NUMBER.fullmatch(text):
            problem += "; save it without thousands separators"
        elif is_stamp:
            problem += "; --sample-rate HZ does without stamps"
        title = self._header.titles[place]
        raise self._lines.error(number, f"{text[:60]!r} in column '{title}' {problem}")


def _plain(cell: str) -> str:
    return cell.strip().replace("\u2212", "-")


def _with_nan_for_empty(text: str, delimiter: str) -> str:
    """The same object if no cell is empty."""
    pairs = (delimiter * 2, delimiter * 2, f"{delimiter}\n", f"\n{delimiter}")
    for pair in pairs:
        if pair in text:
            text = text.replace(pair, f"{pair[0]}nan{pair[1]}")
    if text.startswith(delimiter):
        text = f"nan{text}"
    return f"{text}nan" if text.endswith(delimiter) else text
