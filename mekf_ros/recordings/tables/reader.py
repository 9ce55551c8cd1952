"""A CSV file as `Samples`."""

from __future__ import annotations

import functools
import logging
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from mekf_ros.errors import InputError
from mekf_ros.estimator.samples import Array, Samples, Stream
from mekf_ros.files.text import Lines, open_text
from mekf_ros.recordings.recording import Recording, mark_unusable
from mekf_ros.recordings.tables.cells import CellParser
from mekf_ros.recordings.tables.header import SENSORS, TIME_UNITS, read_header
from mekf_ros.recordings.tables.stamps import infer_unit

_BLOCK = 1 << 21  # characters
_MAX_CARRIED = 1000  # rows after the last gyro row that wait for the next block


class CsvRecording(Recording):
    def __init__(
        self, path: Path, columns: Mapping[str, str], time_unit: str | None, needs: str
    ) -> None:
        super().__init__(path)
        if time_unit not in (None, *TIME_UNITS):
            raise InputError(f"the time unit '{time_unit}' is not one of {', '.join(TIME_UNITS)}")
        with open_text(path) as text:
            lines = Lines(text, path)
            self._header = header = read_header(lines, columns, needs)
        self._header_lines = lines.count
        # Without a gyro, as for a calibration, only the stamps' order matters.
        self._time_unit = time_unit or header.time_unit or (None if needs == "gyro" else "s")
        self.sensors = frozenset(header.sensors)
        self.known_units = frozenset(s for s in self.sensors if SENSORS[s][0] in header.scales)
        self._unpaired = 0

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
            logging.getLogger("mekf_ros").info(
                "%d accelerometer rows are not used: one is kept for each gyro row", self._unpaired
            )

    def _tables(self) -> Iterator[Array]:
        """Blocks of rows in SI: the stamp, then each sensor's columns."""
        header = self._header
        scales = np.array([header.scales.get(name, 1.0) for name in header.places])
        with open_text(self.path) as text:
            lines = Lines(text, self.path)
            for _ in range(self._header_lines):
                lines.block(0)
            parser = CellParser(lines, header)
            while block := lines.block(_BLOCK):
                table, stamp_texts = parser.parse(block)
                self.progress = lines.fraction_read()
                with np.errstate(over="ignore"):
                    table = table * scales if header.scales else table
                if "t" not in header.places:
                    table = np.column_stack([np.zeros(len(table)), table])
                elif not parser.dated:
                    self._to_seconds(table, stamp_texts)
                yield table

    def _to_seconds(self, table: Array, texts: Iterator[str]) -> None:
        if self._time_unit is None:
            title = self._header.titles[self._header.places["t"]]
            self._time_unit = infer_unit(
                table[self._present(table, "gyro"), 0],
                bool(self._present(table, "accel").any()),
                f"{self.path}, column '{title}'",
            )
        if power := TIME_UNITS[self._time_unit or "s"]:
            # Moving the decimal point in the text rounds once, as the stamp in seconds would.
            table[:, 0] = [
                float(f"{text}e{power}") if text.replace(".", "", 1).isdigit() else value
                for text, value in zip(texts, (table[:, 0] / 10.0**-power).tolist())
            ]

    def _columns(self, table: Array, sensor: str) -> Array:
        start = 1 + [name for name in self._header.places if name != "t"].index(SENSORS[sensor][0])
        return table[:, start : start + len(SENSORS[sensor])]

    def _present(self, table: Array, sensor: str) -> Array:
        if sensor not in self.sensors:
            return np.zeros(len(table), bool)
        return ~functools.reduce(np.logical_and, np.isnan(self._columns(table, sensor)).T)

    def _vectors(self, table: Array, sensor: str, rows: Array) -> Array:
        if sensor not in self.sensors:
            return np.empty((0, 3))
        return mark_unusable(self._columns(table, sensor)[rows])

    def _samples(self, table: Array, end: int) -> Samples:
        """The rows before `end`."""
        table = table[:end]
        gyro_rows = np.flatnonzero(self._present(table, "gyro"))
        streams = {}
        for sensor in self.sensors - {"gyro", "accel"}:
            rows = np.flatnonzero(self._present(table, sensor))
            vectors = self._vectors(table, sensor, rows)
            streams[sensor] = Stream(table[rows, 0], vectors, np.searchsorted(gyro_rows, rows))
        gyro = self._vectors(table, "gyro", gyro_rows)
        return Samples(table[gyro_rows, 0], gyro, self._accel(table, gyro_rows), **streams)

    def _accel(self, table: Array, gyro_rows: Array) -> Array | None:
        """For each gyro row its own reading, or else the first from the rows up to the next."""
        if "accel" not in self.sensors:
            return None
        rows = np.flatnonzero(self._present(table, "accel"))
        owners = np.searchsorted(gyro_rows, rows, side="right") - 1
        first = (owners >= 0) & (np.diff(owners, prepend=-1) != 0)
        self._unpaired += len(rows) - first.sum()
        accel = np.full((len(gyro_rows), 3), np.nan)
        accel[owners[first]] = self._vectors(table, "accel", rows[first])
        return accel
