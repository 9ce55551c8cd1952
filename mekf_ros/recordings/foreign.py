"""Formats that are known but not read, each with the way to convert it."""

from __future__ import annotations

import re
from pathlib import Path

from mekf_ros.errors import InputError

_MAVLOGDUMP = "convert it with pymavlink's `mavlogdump.py --format csv --types {} FILE > imu.csv`"
_PANDAS = "save it as CSV, as with pandas' `read_{}(FILE).to_csv('log.csv')`"
_NUMPY = "save the arrays side by side with numpy.savetxt, or pass them to mekf_ros.estimate"
_BY_SUFFIX = {
    ".npz": f"a numpy archive: {_NUMPY}",
    ".tlog": f"a MAVLink telemetry log: {_MAVLOGDUMP.format('HIGHRES_IMU')}",
    ".ximu3": "an x-IMU3 log: convert it with the x-IMU3 GUI, and give the folder of CSV files",
    ".pkl": f"a Python pickle: {_PANDAS.format('pickle')}",
}
_BY_START = {
    rb"PK\x03\x04": "a spreadsheet or a zip archive: save it as CSV, or unpack it",
    rb"\xd0\xcf\x11\xe0": "a spreadsheet: save it as CSV",
    rb"7z\xbc\xaf|Rar!\x1a|.{257}ustar": "an archive: unpack it, and give the folder",
    rb"\x89HDF": "an HDF5 file: save its columns as CSV; of a BROAD trial, give the .mat file",
    rb"\xa3\x95\x80|FMT, ?128,": f"an ArduPilot log: {_MAVLOGDUMP.format('IMU')}",
    rb"H Product:Blackbox": "a Betaflight or INAV log: convert it with "
    "`blackbox_decode --unit-rotation deg/s --unit-acceleration g FILE`",
    rb"\xfa\xff": "an Xsens .mtb log: export it as text with MT Manager",
    rb"\xb5\x62[\x01-\x28]": "a u-blox UBX log: export it as CSV with u-center",
    rb"\x93NUMPY": f"a numpy array: {_NUMPY}",
    rb"PAR1.*\x00": f"a Parquet file: {_PANDAS.format('parquet')}",
    rb"ARROW1\x00": f"an Arrow file: {_PANDAS.format('feather')}",
    rb"TDSm": "a LabVIEW TDMS file: save it as CSV, as with the npTDMS package",
    rb".{4}ftyp": "a video: extract its IMU track as CSV, as Gyroflow does",
    rb".{8}\.FIT": "a Garmin FIT file: convert it with the FIT SDK's FitCSVTool",
}
_JSON = re.compile(rb'(\xef\xbb\xbf)?\s*(\[\s*)?\{\s*"')


def refuse_foreign(path: Path, start: bytes) -> None:
    """`start` is the first few hundred bytes, unpacked."""
    known = (what for form, what in _BY_START.items() if re.match(form, start, re.DOTALL))
    if what := _BY_SUFFIX.get(path.suffix.lower()) or next(known, None):
        raise InputError(f"{path} is {what}")
    if path.suffix.lower() in (".json", ".jsonl", ".ndjson") and _JSON.match(start):
        raise InputError(f"{path} is JSON: {_PANDAS.format('json')}")
