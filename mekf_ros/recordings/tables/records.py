"""Lines as rows of cells, one for each title."""

from __future__ import annotations

import csv
import itertools
import re
from collections.abc import Iterator, Sequence

import numpy as np

from mekf_ros.files.text import Lines
from mekf_ros.recordings.tables.sheet import COMMENT, SPREADSHEET_ERROR, Sheet

# How a note begins, and no number does.
WORD = re.compile(r"(?!(nan|inf|infinity|null|none|na|n/a)\b)([^\W\d_]|[-=*<`\[(]+[^\d.])", re.I)


class Records:
    """`places` are the columns in use, and `vectors` those that no row may hold just a part of."""

    def __init__(
        self, lines: Lines, header: Sheet, places: Sequence[int], vectors: Sequence[Sequence[int]]
    ) -> None:
        self._lines, self._header, self._places, self._vectors = lines, header, places, vectors
        last = len(header.titles) - 1
        is_filled = 2 * np.isfinite(header.numbers([last])).sum() > len(header.rows)
        self._ends_in_numbers = is_filled or last in (places[0], *itertools.chain(*vectors))

    def split(self, block: list[str], first: int) -> Iterator[tuple[int, list[str]]]:
        """Each record's line number and cells. A quoted cell may run on past the block."""
        source = (line.replace("\0", " ") + "\n" for line in itertools.chain(block, self._lines))
        if self._header.delimiter is None:
            yield from zip(range(first, first + len(block)), map(str.split, source))
            return
        reader = csv.reader(source, delimiter=self._header.delimiter, skipinitialspace=True)
        while reader.line_num < len(block):
            number = first + reader.line_num
            try:
                cells = next(reader)
            except csv.Error as error:
                raise self._lines.error(number, f"not valid CSV ({error})") from error
            self._refuse_runaway_quote(cells, number)
            yield number, cells

    def _refuse_runaway_quote(self, cells: list[str], number: int) -> None:
        """A stray quote in a note would swallow the rows below it."""
        delimiter, width = self._header.delimiter or "", len(self._header.titles)
        for cell in [cell for cell in cells if "\n" in cell]:
            if any(line.count(delimiter) >= width - 1 for line in cell.split("\n")[1:]):
                raise self._lines.error(number, "a quote opens here and is not closed")

    def is_filler(self, cells: list[str]) -> bool:
        """An empty row, a comment, or the header again, as in files that were joined."""
        first = cells[0].strip() if cells else ""
        if first.startswith(COMMENT):
            return len(cells) != len(self._header.titles) or not SPREADSHEET_ERROR.fullmatch(first)
        if not first:
            return not "".join(cells).strip()
        titles = self._header.titles
        return first.lstrip("\ufeff") == titles[0] and [c.strip() for c in cells[1:]] == titles[1:]

    def padded(self, cells: list[str], number: int, is_cut: bool) -> list[str]:
        """Empty cells at a row's end may be left off or added, if no vector is cut by that."""
        titles = self._header.titles
        if len(cells) == len(titles):
            return cells
        if len(cells) > len(titles):
            extra = " ".join(cells[len(titles) :]).strip()
            fits = not extra or (self._ends_in_numbers and bool(WORD.match(extra)))  # a remark
            hint = "; a decimal comma needs quotes, or semicolons between the cells"
        else:
            held = [{place < len(cells) for place in vector} for vector in self._vectors]
            held = held or [{max(self._places) < len(cells)}]
            fits = {True} in held and {True, False} not in held and self._places[0] < len(cells)
            fits &= not is_cut or {False} not in held
            hint = "; leave a cell empty where there is no sample"
        if not fits:
            shown = (self._header.delimiter or " ").join(cells)[:80]
            raise self._lines.error(
                number, f"{len(cells)} cells under {len(titles)} titles in {shown!r}{hint}"
            )
        return cells + [""] * (len(titles) - len(cells))
