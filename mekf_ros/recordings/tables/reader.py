"""Chosen columns of a text file as `Samples`."""

from __future__ import annotations

import functools
import logging
from collections.abc import Iterator, Mapping

import numpy as np

from mekf_ros.estimator.samples import Array, Samples, Stream
from mekf_ros.files.text import Lines, open_text
from mekf_ros.recordings.recording import Recording, mark_unusable
from mekf_ros.recordings.tables.cells import CellParser
from mekf_ros.recordings.tables.clock import Clock
from mekf_ros.recordings.tables.columns import SENSORS, STRICT, Columns
from mekf_ros.recordings.tables.dialects import plain_lines
from mekf_ros.recordings.tables.sheet import Sheet
from mekf_ros.recordings.tables.stamps import Counter, Days, infer_unit, unix_unit
from mekf_ros.recordings.tables.units import TIME_UNITS

_BLOCK = 1 << 21  # characters
_MAX_CARRIED = 1000  # rows after the last gyro row that wait for the next block


class CsvRecording(Recording):
    def __init__(
        self, sheet: Sheet, chosen: Mapping[str, Columns], clock: Clock, time_unit: str | None
    ) -> None:
        super().__init__(sheet.path)
        self._sheet, self._chosen, self._clock = sheet, chosen, clock
        self.time_unit = time_unit or clock.unit
        self.usual_time_unit: str | None = None  # of the gyro's file, for the others
        self.has_accelerometer = "accel" in chosen
        self.sensors = frozenset(chosen)
        self.known_units = frozenset(name for name, each in chosen.items() if each.scales)
        ends = np.cumsum([1] + [len(each.places) for each in chosen.values()]).tolist()
        self._spans = dict(zip(chosen, map(slice, ends, ends[1:])))
        self._unpaired = 0

    def stream(self, sensor: str) -> Iterator[Stream]:
        for table in self._tables():
            rows = np.flatnonzero(self._present(table, sensor))
            yield Stream(table[rows, 0], self._vectors(table, sensor, rows))

    def _read(self) -> Iterator[Samples]:
        self._unpaired = 0
        carried = None
        for table in self._tables():
            table = table if carried is None else np.vstack([carried, table])
            # The last gyro row waits, as its accelerometer may have a row in the next block.
            gyro_rows = np.flatnonzero(self._present(table, "gyro"))
            cut = gyro_rows[-1] if len(gyro_rows) else 0
            cut = cut if len(table) - cut <= _MAX_CARRIED else len(table)
            carried = table[cut:]
            if cut:
                yield self._samples(table, cut)
        if carried is not None and len(carried):
            yield self._samples(carried, len(carried))
        if self._unpaired:
            unused = f"{self._unpaired} accelerometer rows are not used"
            self.say_once(f"{unused}: one is kept for each gyro row", logging.INFO)

    def _tables(self) -> Iterator[Array]:
        """Blocks of rows in SI: the stamp, then each sensor's columns."""
        clock, chosen = self._clock, self._chosen
        groups = [each.places for name, each in chosen.items() if name in STRICT]
        places = [place for each in chosen.values() for place in each.places]
        scales = [s for each in chosen.values() for s in each.scales or [1.0] * len(each.places)]
        places += [clock.fraction[0]] if clock.fraction else []
        counter, days, rows = Counter(), Days(), 0
        with open_text(self.path, unpack=True, warn=self.say_once) as text:
            lines = Lines(text, self.path)
            for _ in range(self._sheet.skipped):
                lines.block(0)
            parser = CellParser(lines, self._sheet, clock.place, places, groups, self.say_once)
            while block := lines.block(_BLOCK):
                table, stamp_texts = parser.parse(plain_lines(self._sheet, block))
                self.progress = lines.fraction_read()
                if clock.place is None:
                    counts = np.arange(rows, rows := rows + len(table))
                    table = np.column_stack([counts / (clock.rate or np.inf), table])
                elif clock.rate:
                    table[:, 0] = counter.unwrap(table[:, 0]) / clock.rate
                elif clock.fraction:
                    table[:, 0] += table[:, -1] / 10.0 ** -TIME_UNITS[clock.fraction[1]]
                elif parser.dated:
                    table[:, 0] = days.unwrap(table[:, 0])
                else:
                    self._to_seconds(table, stamp_texts)
                if self.known_units:
                    with np.errstate(over="ignore"):
                        table[:, 1 : 1 + len(scales)] *= scales
                yield table
            parser.finish()

    def _to_seconds(self, table: Array, texts: Iterator[str]) -> None:
        if self.time_unit is None and "gyro" in self.sensors:
            title = self._sheet.titles[self._clock.place or 0]
            stamps, has_accel = table[self._present(table, "gyro"), 0], self.has_accelerometer
            if "accel" in self.sensors:
                has_accel = bool(self._present(table, "accel").any())
            self.time_unit = infer_unit(stamps, has_accel, f"{self.path}, column '{title}'")
        elif self.time_unit is None:
            self.time_unit = unix_unit(table[:, 0], self.usual_time_unit or "s")
        if power := TIME_UNITS[self.time_unit or "s"]:
            # Moving the decimal point in the text rounds once, as the stamp in seconds would.
            table[:, 0] = [
                float(f"{text}e{power}") if text.replace(".", "", 1).isdigit() else value
                for text, value in zip(texts, (table[:, 0] / 10.0**-power).tolist())
            ]

    def _present(self, table: Array, sensor: str) -> Array:
        if sensor not in self._spans:
            return np.zeros(len(table), bool)
        cells = table[:, self._spans[sensor]][:, : _width(sensor)]
        return ~functools.reduce(np.logical_and, np.isnan(cells).T)

    def _vectors(self, table: Array, sensor: str, rows: Array) -> Array:
        if sensor not in self._spans:
            return np.empty((0, 3))
        vectors = table[:, self._spans[sensor]][rows]
        if sensor == "accel" and "gravity" in self._spans:
            with np.errstate(invalid="ignore", over="ignore"):
                vectors += table[:, self._spans["gravity"]][rows]
        mark_unusable(vectors[:, : _width(sensor)], sensor)
        return vectors

    def _samples(self, table: Array, end: int) -> Samples:
        """The rows before `end`."""
        table = table[:end]
        gyro_rows = np.flatnonzero(self._present(table, "gyro"))
        streams = {}
        for sensor in self._spans.keys() - {"gyro", "accel", "gravity"}:
            rows = np.flatnonzero(self._present(table, sensor))
            vectors = self._vectors(table, sensor, rows)
            streams[sensor] = Stream(table[rows, 0], vectors, np.searchsorted(gyro_rows, rows))
        gyro = self._vectors(table, "gyro", gyro_rows)
        return Samples(table[gyro_rows, 0], gyro, self._accel(table, gyro_rows), **streams)

    def _accel(self, table: Array, gyro_rows: Array) -> Array | None:
        """For each gyro row its own reading, or else the first from the rows up to the next."""
        if "accel" not in self._spans:
            return None
        rows = np.flatnonzero(self._present(table, "accel"))
        owners = np.searchsorted(gyro_rows, rows, side="right") - 1
        first = (owners >= 0) & (np.diff(owners, prepend=-1) != 0)
        self._unpaired += len(rows) - first.sum()
        accel = np.full((len(gyro_rows), 3), np.nan)
        accel[owners[first]] = self._vectors(table, "accel", rows[first])
        return accel


def _width(sensor: str) -> int | None:
    """Of the cells that a reading cannot do without."""
    return len(SENSORS[sensor]) if sensor in SENSORS else None
