"""Telling a recording's format from its content."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

from mekf_ros.errors import InputError
from mekf_ros.recordings.bags.bag import is_bag
from mekf_ros.recordings.bags.reader import BagRecording
from mekf_ros.recordings.broad import BroadRecording
from mekf_ros.recordings.psins import PsinsRecording, is_psins
from mekf_ros.recordings.recording import Recording
from mekf_ros.recordings.tables.reader import CsvRecording

_UNSUPPORTED = {
    b"PK\x03\x04": "a spreadsheet or a zip archive: save it as CSV, or unpack it",
    b"\xd0\xcf\x11\xe0": "a spreadsheet: save it as CSV",
    b"\x1f\x8b": "compressed with gzip: unpack it first",
    b"\x89HDF": "an HDF5 file: of a BROAD trial, give the .mat file",
}


def open_recording(
    path: str | os.PathLike[str],
    *,
    topics: Sequence[str] = (),
    columns: Mapping[str, str] | None = None,
    time_unit: str | None = None,
    needs: str = "gyro",
) -> Recording:
    """Open a bag, a CSV, a PSINS or a BROAD file that holds the sensor named by `needs`.

    `topics` chooses among a bag's topics, each as "mag=/name" or "/name". `columns` maps our CSV
    column names to the file's, and `time_unit` is the unit of its stamps.
    """
    path = Path(path)
    if not path.exists():
        raise InputError(f"{path} does not exist")
    if not (path.is_dir() or path.is_file()):
        raise InputError(f"{path} is neither a regular file nor a folder")
    recording: Recording
    if path.is_dir() or path.name == "metadata.yaml" or is_bag(path):
        recording = BagRecording(path, topics, needs)
    elif topics:
        raise InputError(f"--topic is for bags, and {path} is not one")
    else:
        recording = _open_file(path, columns or {}, time_unit, needs)
    if (columns or time_unit) and not isinstance(recording, CsvRecording):
        raise InputError(f"--columns and --time-unit are for CSV files, and {path} is not one")
    if needs not in recording.sensors:
        raise InputError(f"{path} holds no {'magnetometer' if needs == 'mag' else needs} samples")
    return recording


def _open_file(
    path: Path, columns: Mapping[str, str], time_unit: str | None, needs: str
) -> Recording:
    with open(path, "rb") as file:
        start = file.read(16)
    if not start:
        raise InputError(f"{path} is empty")
    for magic, what in _UNSUPPORTED.items():
        if start.startswith(magic):
            raise InputError(f"{path} is {what}")
    suffix = path.suffix.lower()
    if suffix in (".bag", ".db3", ".mcap"):
        raise InputError(f"{path} is damaged or not a bag: it does not begin as a {suffix} does")
    if suffix == ".mat":
        return BroadRecording(path)
    if suffix == ".imu" or is_psins(path):
        return PsinsRecording(path)
    return CsvRecording(path, columns, time_unit, needs)
