"""SIMU log files of the PSINS toolbox: three header rows, then increments in counts."""

from __future__ import annotations

import itertools
import logging
import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from mekf_ros.errors import InputError
from mekf_ros.estimator.samples import Array, Samples
from mekf_ros.files.text import Lines, open_text
from mekf_ros.recordings.recording import Recording, mark_unusable

_BLOCK = 1 << 20  # characters
_MAX_HEADER_LINES = 1000
_RADIANS_PER_ARCSECOND = math.pi / 648_000


def is_psins(path: Path) -> bool:
    with open_text(path, unpack=True) as text:
        first = text.read(1000).strip().partition("\n")[0].upper()
    return first.startswith("%") and "PSINS" in first and "SIMU" in first


class PsinsRecording(Recording):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        with open_text(path, unpack=True) as text:
            site, scales = _header(Lines(text, path))
        latitude, _, height, self._start, interval_ms, gravity = site
        self._interval = interval_ms / 1000
        self._scales = np.array(scales) * np.repeat([_RADIANS_PER_ARCSECOND, 1e-6 * gravity], 3)
        self.parameters = {"latitude_deg": latitude, "altitude": height}
        self.sensors = self.known_units = frozenset(("gyro", "accel"))

    def _read(self) -> Iterator[Samples]:
        rows, drift, width = 0, 0.0, None
        with open_text(self.path, unpack=True, warn=self.say_once) as text:
            lines = Lines(text, self.path)
            _header(lines)
            while block := lines.block(_BLOCK):
                counts = _counts(block, lines, width)
                self.progress = lines.fraction_read()
                if not len(counts):
                    continue
                width = counts.shape[1]
                corrections = counts[:, 6] if width == 7 else np.zeros(len(counts))  # µs
                drifts = drift + np.cumsum(corrections)
                numbers = np.arange(rows + 1, rows + len(counts) + 1)
                rows, drift = numbers[-1], drifts[-1]
                # A rate times its own interval must give the increment back.
                intervals = self._interval + corrections * 1e-6
                intervals[intervals <= 0] = self._interval
                with np.errstate(over="ignore", invalid="ignore"):
                    rates = counts[:, :6] * self._scales / intervals[:, None]
                yield Samples(
                    self._start + numbers * self._interval + drifts * 1e-6,
                    mark_unusable(rates[:, :3].copy()),
                    mark_unusable(rates[:, 3:].copy()),
                )


def _header(lines: Lines) -> tuple[list[float], list[float]]:
    """The site row and the row of scales."""
    rows: list[tuple[int, list[float]]] = []
    for line in itertools.islice(lines, _MAX_HEADER_LINES):
        if row := _numbers(line, lines, lines.count):
            if len(row) not in (6, 7) or not all(map(math.isfinite, row)):
                raise lines.error(lines.count, f"a PSINS header row is six numbers: {line[:80]!r}")
            rows.append((lines.count, row[:6]))
        if len(rows) == 3:
            break
    else:
        raise InputError(f"{lines.name} lacks the three header rows of a PSINS SIMU file")
    _, (site_line, site), (scales_line, scales) = rows
    for name, value, low, high in (
        ("latitude", site[0], -90, 90),
        ("height", site[2], -12e3, 100e3),
        ("sample interval in ms", site[4], 1e-3, 60e3),
        ("g", site[5], 9, 11),
    ):
        if not low <= value <= high:
            raise lines.error(
                site_line, f"the header's {name} is {value:g}, not within {low:g} to {high:g}"
            )
    if not all(0 < abs(scale) < 1e12 for scale in scales):
        raise lines.error(scales_line, "a scale factor in the header is zero or absurd")
    return site, scales


def _counts(block: list[str], lines: Lines, width: int | None) -> Array:
    """A block's rows: all at once, or else one by one to name the line at fault."""
    if not lines.cut_short and block[0].partition("%")[0].strip():
        try:
            table = np.loadtxt(block, comments="%", ndmin=2)
            if table.shape[1] in ((width,) if width else (6, 7)) and (abs(table) < 1e15).all():
                return table
        except ValueError:
            pass
    rows = []
    for number, line in enumerate(block, lines.count - len(block) + 1):
        may_be_cut = lines.cut_short and number == lines.count
        row = _numbers(line.rstrip("+-") if may_be_cut else line, lines, number)
        if not row:
            continue
        if may_be_cut and len(row) < (width or 6):
            logging.getLogger("mekf_ros").warning(
                "%s is cut short: line %d, the last, is left out", lines.name, number
            )
            continue
        if len(row) not in ((width,) if width else (6, 7)):
            raise lines.error(number, f"{len(row)} values, not {width or '6 or 7'}: {line[:80]!r}")
        if len(row) == 7 and not abs(row[6]) < 1e15:
            raise lines.error(number, f"the timing correction {row[6]} cannot be used")
        width = len(row)
        rows.append(row)
    return np.array(rows)


def _numbers(line: str, lines: Lines, number: int) -> list[float]:
    content = line.partition("%")[0]
    try:
        if "_" in content:  # float() would take 1_0 for ten
            raise ValueError(content)
        return [float(word) for word in content.split()]
    except ValueError:
        raise lines.error(
            number,
            f"{content.strip()[:80]!r} is not a row of numbers with decimal points and spaces "
            "between them; a comment starts with %",
        ) from None
