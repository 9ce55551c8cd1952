"""Element sets, as two lines or as an OMM: reading them, and positions from them by SGP4."""

from __future__ import annotations

import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from mekf_ros.environment.frames import DAY, date_of, gcrs_from_teme, turned
from mekf_ros.environment.omm import is_omm, read_omm
from mekf_ros.errors import InputError
from mekf_ros.errors.optional import require
from mekf_ros.jit.kernels import Array

_LINE_LENGTH = 69
_LARGEST_FILE = 32 << 20  # bytes: decades of one satellite's sets
_PROBES = 64  # times from an epoch to the stamps, at which the orbit must still exist
_UNIX_EPOCH = 2440587.5  # Julian date
_LINE_START = r"[12] [0-9A-Z ][0-9 ]{3}[0-9][A-Z ] ?"
# YAML folds a line break into a space, and a shell leaves "\n" as it is.
_LINE_BREAK = re.compile(rf"[\r\n]|\\n|[ ,;](?={_LINE_START})")
_LAYOUT = {
    "1": re.compile(r"1 .{16}\d\d[ \d]{3}\.\d{8} [-+ 0]\.\d{8}( [-+ ][ \d]{5}[-+ ]\d){2} .{7}"),
    "2": re.compile(
        r"2 .{5}( [ \d]{3}\.\d{4}){2} [ \d]{7}( [ \d]{3}\.\d{4}){2} [ \d]\d\.\d{8}.{6}"
    ),
}


class Orbit:
    """One satellite's element sets. Each stamp takes the one whose epoch is nearest."""

    def __init__(self, tle: str) -> None:
        """`tle` is the text of one or more sets, or the path of a file of them."""
        api = require("sgp4.api")
        text, source = _text_of(tle)
        sets = read_omm(text, source) if is_omm(text) else _read_tle(text, source)
        satellites = sorted({satellite for satellite, _ in sets})
        if len(satellites) > 1:
            raise InputError(
                f"{source} holds sets of {len(satellites)} satellites ({', '.join(satellites[:3])}"
                f"{', …' if len(satellites) > 3 else ''}): keep only those of yours"
            )
        self._sets = sorted((elements for _, elements in sets), key=_epoch)
        self._epochs = np.array([_epoch(elements) for elements in self._sets])
        self._faults = api.SGP4_ERRORS

    def age(self, stamps: Array) -> Array:
        """Seconds from the nearest epoch to each Unix stamp."""
        return stamps - self._epochs[self._nearest(stamps)]

    def positions(self, stamps: Array) -> Array:
        """In GCRS and m, at Unix stamps."""
        nearest, in_teme = self._nearest(stamps), np.empty((len(stamps), 3))
        for index in np.unique(nearest):
            rows = nearest == index
            in_teme[rows] = self._propagate(self._sets[index], stamps[rows])
        return turned(gcrs_from_teme(stamps), 1e3 * in_teme)

    def _propagate(self, elements: Any, stamps: Array) -> Array:
        """In TEME and km. Some days after a decay, SGP4 reports no fault and leaves the Earth."""
        epoch = _epoch(elements)
        on_the_way = np.linspace(min(stamps.min(), epoch), max(stamps.max(), epoch), _PROBES)
        days, seconds = np.divmod(np.append(stamps, on_the_way), DAY)
        faults, positions, _ = elements.sgp4_array(_UNIX_EPOCH + days, seconds / DAY)
        apogee = (1.0 + elements.alta) * elements.radiusearthkm
        if faults.any() or not np.linalg.norm(positions, axis=1).max() < 2.0 * apogee:
            reason = self._faults.get(faults[np.argmax(faults > 0)], "it leaves its orbit")
            raise InputError(
                f"by the TLE of {date_of(epoch)}, the orbit has decayed or is impossible on "
                f"{date_of(stamps[np.argmax(abs(stamps - epoch))])} (SGP4: {reason}): use a TLE "
                "from the time of the data"
            )
        return positions[: len(stamps)]

    def _nearest(self, stamps: Array) -> Array:
        return np.searchsorted(0.5 * (self._epochs[1:] + self._epochs[:-1]), stamps)


def _epoch(elements: Any) -> float:
    return (elements.jdsatepoch - _UNIX_EPOCH + elements.jdsatepochF) * DAY


def _text_of(tle: str) -> tuple[str, str]:
    """The text, and what to call it in a message."""
    is_tle = any(re.match(_LINE_START, line.strip()) for line in _LINE_BREAK.split(tle))
    if (is_tle or is_omm(tle)) and not os.path.isfile(os.path.expanduser(tle)):
        return tle, "tle"
    try:
        with Path(tle).expanduser().open("rb") as file:
            content = file.read(_LARGEST_FILE + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(
            f"tle is neither a TLE, an OMM nor a file that opens: {tle[:200]}: {reason}"
        ) from error
    if len(content) > _LARGEST_FILE:
        raise InputError(f"{tle} is over {_LARGEST_FILE >> 20} MB, too large for a TLE or an OMM")
    encoding = "utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    return content.decode(encoding, errors="replace"), tle


def _read_tle(text: str, source: str) -> list[tuple[str, Any]]:
    """For each set: its satellite's number, and its `Satrec`. Other lines are ignored."""
    lines = [line.strip() for line in _LINE_BREAK.split(text.replace("\N{NO-BREAK SPACE}", " "))]
    lines = [line for line in lines if re.match(_LINE_START, line)]
    if not lines:
        raise InputError(f"{source} holds no TLE (two lines that start with '1 ' and '2 ') or OMM")
    for line in lines:
        _check_line(line, source)
    if "".join(line[0] for line in lines) != "12" * (len(lines) // 2):
        raise InputError(f"{source}: each line 1 of a TLE must be followed by its line 2")
    read, sets = require("sgp4.api").Satrec.twoline2rv, []
    for pair in zip(lines[::2], lines[1::2]):
        first, second = (line[2:7].strip() for line in pair)
        if first != second:
            raise InputError(f"{source}: a TLE has lines of 2 satellites, {first} and {second}")
        sets.append((first, read(*pair)))
    return sets


def _check_line(line: str, source: str) -> None:
    where = f"{source}: line {line[0]} of a TLE"
    if len(line) != _LINE_LENGTH:
        raise InputError(
            f"{where} has {len(line)} characters, not {_LINE_LENGTH}; its spaces count: {line[:80]}"
        )
    checksum = sum(int(c) if c in "0123456789" else c == "-" for c in line[:-1]) % 10
    if line[-1] != str(checksum):
        raise InputError(
            f"{where} has a bad checksum, {line[-1]} where its digits give {checksum}, so it was "
            f"damaged or edited: {line}"
        )
    if not _LAYOUT[line[0]].fullmatch(line):
        raise InputError(f"{where} has a field out of its columns: {line}")
