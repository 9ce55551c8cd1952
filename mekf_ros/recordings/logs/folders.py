"""The files of a folder that may belong to a recording."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

from mekf_ros.errors import InputError
from mekf_ros.recordings.tables.sheet import Sheet

MAX_FILES = 1000

_TEXT = (".csv", ".tsv", ".txt", ".dat", ".log", ".gcsv")
_PACKED = (".gz", ".bz2", ".xz")
_DEPTH = 3  # as for a data set's mav0/imu0/data.csv
_ESTIMATES = ["t", "qx", "qy", "qz", "qw", "roll", "pitch", "yaw", "bx", "by", "bz"]


def levels(folder: Path) -> Iterator[list[Path]]:
    """The logs in the folder, then those one level down, and so on."""
    folders = [folder]
    for _ in range(_DEPTH):
        entries = [e for each in folders for e in sorted(each.iterdir()) if e.name[0] != "."]
        files = [
            entry for entry in entries if _suffix(entry) in (*_TEXT, ".ulg") and entry.is_file()
        ]
        folders = [entry for entry in entries if entry.is_dir()]
        if len(files) > MAX_FILES:
            raise InputError(f"{folder} holds more than {MAX_FILES} logs; name those to read")
        yield files


def _suffix(path: Path) -> str:
    return (Path(path.stem) if path.suffix.lower() in _PACKED else path).suffix.lower()


def is_our_output(sheet: Sheet) -> bool:
    return sheet.titles[: len(_ESTIMATES)] == _ESTIMATES
