"""Opening files and folders, whose formats are told from their content."""

from __future__ import annotations

import contextlib
import logging
import os
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

from mekf_ros.errors import InputError
from mekf_ros.files.outputs import PathLike
from mekf_ros.files.packed import is_packed, open_unpacked
from mekf_ros.recordings import ulog
from mekf_ros.recordings.bags.bag import is_bag
from mekf_ros.recordings.bags.reader import BagRecording
from mekf_ros.recordings.broad import BroadRecording
from mekf_ros.recordings.foreign import refuse_foreign
from mekf_ros.recordings.logs import advice, folders
from mekf_ros.recordings.logs.assembly import TextOptions, assemble
from mekf_ros.recordings.logs.choice import Source, choose
from mekf_ros.recordings.psins import PsinsRecording, is_psins
from mekf_ros.recordings.recording import Recording
from mekf_ros.recordings.tables.clock import find_clock
from mekf_ros.recordings.tables.columns import SENSORS, Columns, expand
from mekf_ros.recordings.tables.header import read_sheet
from mekf_ros.recordings.tables.sheet import Sheet
from mekf_ros.recordings.tables.units import TIME_UNITS, parse_scale


def open_recording(
    path: PathLike | Sequence[PathLike],
    *,
    topics: Sequence[str] = (),
    columns: Mapping[str, str] | None = None,
    time_unit: str | None = None,
    needs: str = "gyro",
    sample_rate: float | None = None,
    scales: Mapping[str, str] | None = None,
    fallback_rate: float | None = None,
    tell_units: Collection[str] | None = None,
) -> Recording:
    """Open a file or a folder, or several as one, that holds the sensor named by `needs`.

    `topics` chooses among a bag's topics, each as "mag=/name" or "/name". The rest are for text.
    `columns` maps our column names to the file's, `time_unit` is the unit of its stamps, and
    `scales` gives a sensor's unit, as "0.07deg/s". `sample_rate` replaces the stamps, and
    `fallback_rate` serves where there are none. `tell_units` are the sensors whose unit, if not
    stated, is told from the data: by default, those under other titles than ours.
    """
    given = [Path(path)] if isinstance(path, str | os.PathLike) else list(map(Path, path))
    if time_unit not in (None, *TIME_UNITS):
        raise InputError(f"the time unit '{time_unit}' is not one of {', '.join(TIME_UNITS)}")
    if sample_rate is not None and not 1e-4 < sample_rate < 1e7:
        raise InputError(f"--sample-rate must be a positive number of Hz, not {sample_rate:g}")
    factors = {name: parse_scale(name, str(text)) for name, text in (scales or {}).items()}
    mapping = expand(columns or {})
    left_out = {name.lower() for name in columns or {}} & SENSORS.keys()
    left_out -= {sensor for sensor, names in SENSORS.items() if names[0] in mapping}
    opener = _Opener(topics, mapping, needs, is_alone=len(given) == 1)
    unique = {os.path.realpath(each): each for each in given}.values()
    sources = [source for each in unique for source in opener.open(each)]
    sheets = [source for source in sources if isinstance(source, Sheet)]
    if topics and not any(isinstance(source, BagRecording) for source in sources):
        raise InputError(f"--topic is for bags, and {given[0]} is not one")
    if (mapping or time_unit or sample_rate or factors) and not sheets:
        flags = "--columns, --time-unit, --sample-rate and --scale"
        raise InputError(f"{flags} are for CSV files, and {given[0]} is not one")
    if len(sources) == 1 and isinstance(only := sources[0], Recording) and not left_out:
        if needs not in only.sensors:
            raise InputError(f"{only.path} holds no {_spelt(needs)} samples")
        only.say_what_was_taken()
        return only
    unmapped = sheets and mapping.keys() - {name for sheet in sheets for name in sheet.mapped}
    if unmapped or not (chosen := choose(sources, needs, left_out)):
        raise _nothing_found(given, sheets, needs, mapping)
    if absent := factors.keys() - chosen.keys():
        raise InputError(f"--scale {min(absent)}: {given[0]} has no such columns")
    used = {offer.source.path: None for offers in chosen.values() for offer in offers}
    if unused := [each.path.name for each in sources if each.path not in used] + opener.unread:
        more = f" and {len(unused) - 8} more" * (len(unused) > 8)
        logging.getLogger("mekf_ros").info("not used: %s%s", ", ".join(unused[:8]), more)
    if needs == "gyro":
        advice.mention_unused(sheets, {*chosen, *left_out})
    options = TextOptions(needs, time_unit, sample_rate, fallback_rate, factors, tell_units)
    recording = assemble(given[0], chosen, options)
    recording.paths = list(dict.fromkeys([*given, *used]))
    return recording


class _Opener:
    def __init__(
        self, topics: Sequence[str], mapping: Mapping[str, str], needs: str, is_alone: bool
    ) -> None:
        self._topics, self._mapping, self._needs, self._is_alone = topics, mapping, needs, is_alone
        self.unread: list[str] = []

    def open(self, path: Path) -> list[Source]:
        if not path.exists():
            raise InputError(f"{path} does not exist")
        if not (path.is_dir() or path.is_file()):
            raise InputError(f"{path} is neither a regular file nor a folder")
        if path.name == "metadata.yaml" or is_bag(path):
            return [self._bag(path)]
        if path.is_dir():
            return self._folder(path)
        if not self._is_alone and not path.stat().st_size:
            self.unread.append(path.name)
            return []
        return [self._file(path, self._needs if self._is_alone and self._needs != "gyro" else None)]

    def _bag(self, path: Path) -> Recording:
        try:
            return BagRecording(path, self._topics, self._needs)
        except InputError as error:  # beside other inputs, it may hold just one more sensor
            if not self._is_alone and "messages to use" in str(error):
                for sensor in SENSORS.keys() - {"gyro", "accel"}:
                    with contextlib.suppress(InputError):
                        return BagRecording(path, self._topics, sensor)
            raise

    def _folder(self, path: Path) -> list[Source]:
        sources: list[Source] = []
        faults: list[InputError] = []
        for files in folders.levels(path):
            for file in files:
                try:
                    source = self._file(file, None)
                except InputError as error:
                    self.unread.append(f"{file.name} ({error})")
                    if file.stat().st_size:
                        faults.append(error)
                    continue
                if not (isinstance(source, Sheet) and folders.is_our_output(source)):
                    sources.append(source)
            if any(self._needs in _sensors(source) for source in sources):
                return sources
        if faults and self._is_alone:
            raise faults[0]
        if not sources or any(map(is_bag, path.iterdir())):
            return [BagRecording(path, self._topics, self._needs)]  # which says what it lacks
        return sources

    def _file(self, path: Path, bare: str | None) -> Source:
        with open_unpacked(path) as file:
            start = file.read(512)
        if not start:
            raise InputError(f"{path} is empty")
        if start.startswith(ulog.MAGIC):
            return ulog.UlogRecording(path)
        refuse_foreign(path, start)
        suffix = (Path(path.stem) if is_packed(path) else path).suffix.lower()
        if suffix in (".bag", ".db3", ".mcap", ".mat") and is_packed(path):
            raise InputError(f"{path} is compressed: unpack it first")
        if suffix in (".bag", ".db3", ".mcap", ".ulg"):
            kind = "ULog" if suffix == ".ulg" else "bag"
            raise InputError(
                f"{path} is damaged or not a {kind}: it does not begin as a {suffix} does"
            )
        if suffix == ".mat":
            return BroadRecording(path)
        if suffix == ".imu" or is_psins(path):
            return PsinsRecording(path)
        return read_sheet(path, self._mapping, bare)


def _sensors(source: Source) -> Collection[str]:
    return [o.sensor for o in source.offers] if isinstance(source, Sheet) else source.sensors


def _spelt(sensor: str) -> str:
    return "magnetometer" if sensor == "mag" else sensor


def _nothing_found(
    given: Sequence[Path], sheets: Sequence[Sheet], needs: str, mapping: Mapping[str, str]
) -> InputError:
    if not sheets:
        return InputError(f"{given[0]} holds no {_spelt(needs)} samples")
    sheet = max(sheets, key=lambda each: (len(each.mapped), len(each.offers), len(each.rows)))
    has_time = find_clock(sheet, Columns(needs, (0,), None, 0), None) is not None
    error = advice.no_columns(sheet, needs, mapping, has_time)
    if len(sheets) == 1:
        return error
    names = ", ".join(each.path.name for each in sheets[:8])
    return InputError(f"none of {names} gives the {_spelt(needs)}. {error}")
