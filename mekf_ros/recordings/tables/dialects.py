"""What some loggers leave out of their titles: the fields, the scales, the sign, the device."""

from __future__ import annotations

import binascii
import csv
import functools
import itertools
import math
import operator
import re

import numpy as np

from mekf_ros.files.text import open_text
from mekf_ros.recordings.tables import units
from mekf_ros.recordings.tables.sheet import Sheet, is_row, number, split
from mekf_ros.recordings.tables.words import words

_CHECKSUM = re.compile(r"(?<=[0-9])\*[0-9A-FX]{2,4}\b", re.IGNORECASE)
_VECTORNAV = [
    f"{sensor} {axis} ({unit})"
    for sensor, unit in (("mag", "gauss"), ("accel", "m/s^2"), ("gyro", "rad/s"))
    for axis in "xyz"
]
# The titles of the fields that follow a sentence's name.
SENTENCES = {
    "$VNYMR": ["yaw", "pitch", "roll", *_VECTORNAV],
    "$VNQMR": ["qx", "qy", "qz", "qw", *_VECTORNAV],
    "$VNMAR": _VECTORNAV,
    "$VNIMU": [*_VECTORNAV, "temperature", "pressure"],
}
# Gyroflow states what a count stands for above the titles: in s, rad/s, g and gauss.
_STATED_SCALES = {
    "tscale": ("t", 1.0),
    "gscale": ("gyro", 1.0),
    "ascale": ("accel", units.GRAVITY),
    "mscale": ("mag", 1e-4),
}
_DEVICE = ("device", "devicename", "deviceid", "sensorid", "imuid", "imu", "instance", "i")
_CORE_MOTION = ({"user", "acceleration"}, {"accelerometer", "acceleration", "g"})


def without_checksums(lines: list[str]) -> list[str]:
    """Of sentences in the style of NMEA. One that fails its checksum becomes a row of nan.

    If most fail, the file was edited or has another kind of checksum, and all are kept.
    """
    plain = [_CHECKSUM.sub("", line) if "$" in line else line for line in lines]
    passes = {at: _is_intact(line) for at, line in enumerate(lines) if "$" in line}
    intact = [at for at in passes if passes[at]]
    if 2 * len(intact) > len(passes):
        name, *fields = plain[intact[len(intact) // 2]].split(",")
        for at in passes:
            if not passes[at] and is_row(plain[at]):
                plain[at] = name + ",nan" * len(fields)
    return plain


def _is_intact(sentence: str) -> bool:
    """The checksum is the bytes' exclusive or, or VectorNav's alternative, their CRC-16."""
    content, _, stated = sentence.strip().partition("$")[2].encode().rpartition(b"*")
    # VectorNav signs every value. Two lost signs would cancel in the exclusive or.
    if content.startswith(b"VN") and b",+" in content and re.search(rb",[0-9]+\.", content):
        return False
    if len(stated) == 4:
        return stated.upper() == b"%04X" % binascii.crc_hqx(content, 0)
    return stated.upper() == b"%02X" % functools.reduce(operator.xor, content, 0)


def stated_scales(sheet: Sheet) -> dict[str, float]:
    """By sensor, and for `t`, what a value of 1 is in SI."""
    scales = {}
    for line in sheet.preamble:
        name, value, *_ = (*split(line.lower(), sheet.delimiter), "", "")
        if name in _STATED_SCALES:
            sensor, unit = _STATED_SCALES[name]
            scales[sensor] = unit * number(value)
            if not 0.0 < abs(scales[sensor]) < math.inf:
                raise sheet.error(f"above it, {name} must be a number other than 0, not {value!r}")
    return scales


def keep_first_device(sheet: Sheet) -> None:
    """Rows of two IMUs in turns would pass for one."""
    held = np.isfinite(sheet.numbers(sheet.offers[0].places[:1])[:, 0])
    for place, title in enumerate(sheet.titles):
        if units.key(title) in _DEVICE:
            cells = sheet.cells(place)
            names = list(itertools.compress(cells, held))
            if 1 < len(set(names)) <= sum(a != b for a, b in itertools.pairwise(names)) / 4:
                sheet.device = place, min(names)
                sheet.rows = [row for row, name in zip(sheet.rows, cells) if name == min(names)]
                return


def plain_lines(sheet: Sheet, lines: list[str]) -> list[str]:
    """Without checksums, and blank where they are another device's, which keeps their numbers."""
    if sheet.rows and "$" in "".join(sheet.rows[0]):
        lines = without_checksums(lines)
    if sheet.device:
        place, name = sheet.device
        devices = (split(line, sheet.delimiter)[place : place + 1] for line in lines)
        lines = [line if device in ([name], []) else "" for line, device in zip(lines, devices)]
    return lines


def has_apples_sign(sheet: Sheet) -> bool:
    """Core Motion gives the opposite of the specific force, which no reading gives away.

    Its names do; and Sensor Logger's metadata says whether it kept that sign.
    """
    named = [set(words(title)) for title in sheet.titles]
    if any(pair <= title for title in named for pair in _CORE_MOTION):
        return True
    stated: dict[str, str] = {}
    metadata = sheet.path.with_name("Metadata.csv")
    if "seconds_elapsed" in sheet.titles and metadata.is_file():
        with open_text(metadata) as text:
            rows = csv.DictReader(text.read(10_000).lower().replace("\0", "").splitlines())
            stated = next(rows, {})
    # A watch or headphones: a rotation rate, beside a gravity that is in g.
    gravity = [sheet.numbers(each.places) for each in sheet.offers if each.sensor == "gravity"]
    is_wearable = any({"rotation", "rate"} <= title for title in named) and any(
        (np.abs(np.linalg.norm(each, axis=1) - 1.0) < 0.1).any() for each in gravity
    )
    is_apple = is_wearable or stated.get("platform") == "ios"
    return is_apple and stated.get("standardisation") != "true"
