"""A text file's titles and first rows, cut into cells."""

from __future__ import annotations

import csv
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from mekf_ros.errors import InputError
from mekf_ros.estimator.samples import Array
from mekf_ros.recordings.tables.columns import Columns

COMMENT = ("#", "//", "%")
PREVIEW = 1000  # rows
SPREADSHEET_ERROR = re.compile(r"#(#+|N/A|[A-Z/0]+[!?])")  # no comment, though it begins as one

_STARTS_AS_NUMBER = re.compile(r"[-+−]?[.,]?[0-9]|[-+]?(nan|inf)$", re.IGNORECASE)


@dataclass
class Sheet:
    path: Path
    delimiter: str | None
    titles: list[str]  # as the file spells them; numbers, if it has none
    line: int  # of the titles, or of the first row
    skipped: int  # lines above the first row
    preamble: list[str]
    rows: list[list[str]]  # the first ones
    has_titles: bool = True
    mapped: dict[str, int] = field(default_factory=dict)
    offers: list[Columns] = field(default_factory=list)
    device: tuple[int, str] | None = None  # of several: the column that names it, and its name
    tick: float | None = None  # s in a unit of the stamps, if that is stated above the titles

    def cells(self, place: int) -> list[str]:
        return [row[place] if place < len(row) else "" for row in self.rows]

    def numbers(self, places: Sequence[int]) -> Array:
        """Of the first rows, NaN where there is none."""
        return np.array([list(map(number, self.cells(place))) for place in places]).T

    def unclaimed_titles(self) -> list[str]:
        claimed = {place for offer in self.offers for place in offer.places}
        return [title for place, title in enumerate(self.titles) if place not in claimed]

    def error(self, message: object) -> InputError:
        return InputError(f"{self.path}, line {self.line}: {message}")


def is_row(line: str) -> bool:
    """Whether it is mostly numbers."""
    cells = re.findall(r'[^\s,;|"]+', line[:400])
    return 2 * sum(_STARTS_AS_NUMBER.match(cell) is not None for cell in cells) > len(cells)


def split(line: str, delimiter: str | None) -> list[str]:
    line = line.replace("\0", "")
    if delimiter is None:  # a unit in brackets stays with its name
        return re.findall(r"[^\s(\[]+(?:\s?[(\[][^)\]]{0,20}[)\]])*|\S+", line)
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []
    return [cell.strip() for cell in cells]


def number(cell: str) -> float:
    try:
        value = float(cell.replace(",", ".").replace("\u2212", "-"))
    except ValueError:
        return math.nan
    return value if abs(value) < 1e100 else math.nan
