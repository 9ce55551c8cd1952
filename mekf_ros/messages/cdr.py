"""The serialized (CDR) form of messages, for the node and for bags.

Each type of `FORMATS` is little more than a header followed by doubles. Building a message object
costs more than a filter step, so their bytes are read and written directly.
"""

from __future__ import annotations

import struct
from collections.abc import Sequence
from math import isnan
from typing import NamedTuple

from mekf_ros.messages.formats import FORMATS, NO_FIX, UNKNOWN_STATUS

LITTLE_ENDIAN = b"\0\1\0\0"  # the encapsulation that a serialized message begins with
# Its first two bytes -> byte order and greatest alignment: CDR, then XCDR2.
_ENCODINGS = {b"\0\0": (">", 8), b"\0\1": ("<", 8), b"\0\6": (">", 4), b"\0\7": ("<", 4)}
_STAMP = struct.Struct("<iI")
_AFTER_STAMP = len(LITTLE_ENDIAN) + _STAMP.size

Stamp = tuple[int, int]  # seconds and nanoseconds
Doubles = tuple[float, ...]


class MalformedMessageError(ValueError):
    """Bytes that are not a message of the expected type."""


class Reader:
    """Walks through one message. ROS 1's have no encapsulation and no alignment."""

    def __init__(self, data: bytes, ros1: bool = False) -> None:
        if not ros1 and data[:2] not in _ENCODINGS:
            raise MalformedMessageError
        self.order, self._alignment = ("<", 1) if ros1 else _ENCODINGS[data[:2]]
        self.at = 0 if ros1 else len(LITTLE_ENDIAN)
        self._data = data

    def align(self, size: int) -> int:
        """Move on to where a number of that size can begin, and give that offset."""
        self.at += (len(LITTLE_ENDIAN) - self.at) % min(size, self._alignment)
        return self.at

    def read(self, layout: str, alignment: int) -> tuple:
        """The fields of a `struct` layout that needs no padding within."""
        try:
            fields = struct.unpack_from(self.order + layout, self._data, self.align(alignment))
        except struct.error as error:
            raise MalformedMessageError from error
        self.at += struct.calcsize(self.order + layout)
        return fields

    def string(self) -> bytes:
        """In bytes, since a driver's need not be UTF-8."""
        (size,) = self.read("I", 4)
        return self.read(f"{size}s", 1)[0].partition(b"\0")[0]


class Place(NamedTuple):
    order: str  # of the bytes, as `struct` and numpy write it
    start: int  # of the doubles
    frame: bytes  # of an Odometry the child's, which the twist is in
    status: int | None  # of a NavSatFix


def locate(data: bytes, kind: str) -> Place:
    form, reader = FORMATS[kind], Reader(data)
    reader.at = _AFTER_STAMP
    frames = [reader.string() for _ in range(1 + form.child_frame)]
    status = None
    if form.status:
        (status,) = reader.read("b", 1)
        reader.read("H", 2)  # the service
    start = reader.align(8)
    if start + 8 * form.doubles > len(data):
        raise MalformedMessageError
    return Place(reader.order, start, frames[-1], status)


def prefix(stamp: bytes, frames: Sequence[bytes], status: bytes = b"") -> bytes:
    """All that precedes the doubles, little-endian. `status` is a NavSatStatus's three bytes."""
    data = with_strings(LITTLE_ENDIAN + stamp, frames)
    if status:
        data = padded(data + status[:1], 2) + status[1:]
    return padded(data, 8)


def with_strings(data: bytes, strings: Sequence[bytes]) -> bytes:
    for string in strings:
        data = padded(data, 4) + struct.pack("<I", len(string) + 1) + string + b"\0"
    return data


def padded(data: bytes, size: int) -> bytes:
    """Numbers align to their size, counted from the end of the encapsulation."""
    return data + bytes((len(LITTLE_ENDIAN) - len(data)) % size)


class Codec:
    """One topic's messages, singly. It keeps the last layout, which seldom changes."""

    def __init__(self, kind: str) -> None:
        self._kind = kind
        self._doubles = struct.Struct(f"<{FORMATS[kind].doubles}d")
        self._layout_read: bytes | None = None
        self._place = Place("<", 0, b"", None)
        self._frame_written: bytes | None = None

    def decode(self, data: bytes) -> tuple[Stamp, bytes, Doubles]:
        """The stamp, the frame and the doubles; of a NavSatFix that has no fix, no doubles."""
        if data[:2] + data[_AFTER_STAMP : self._place.start] != self._layout_read:
            self._place = place = locate(data, self._kind)
            self._layout_read = data[:2] + data[_AFTER_STAMP : place.start]
            self._read_stamp = struct.Struct(place.order + _STAMP.format[1:]).unpack_from
            self._read_doubles = struct.Struct(place.order + self._doubles.format[1:]).unpack_from
        _, start, frame, status = self._place
        try:
            values = self._read_doubles(data, start)
        except struct.error as error:
            raise MalformedMessageError from error
        if status is not None:
            values = _position(values, status)
        return self._read_stamp(data, len(LITTLE_ENDIAN)), frame, values

    def encode(self, stamp: Stamp, frame: bytes, *values: float) -> bytes:
        """For the types that have one frame and no status."""
        if frame != self._frame_written:
            self._frame_written = frame
            self._after_stamp = prefix(bytes(_STAMP.size), [frame])[_AFTER_STAMP:]
        return LITTLE_ENDIAN + _STAMP.pack(*stamp) + self._after_stamp + self._doubles.pack(*values)


def _position(values: Doubles, status: int) -> Doubles:
    if status == NO_FIX or (status == UNKNOWN_STATUS and not any(values[:2])):
        return ()
    return (*values[:2], 0.0, *values[3:]) if isnan(values[2]) else values  # a 2D fix


def seconds(stamp: Stamp) -> float:
    return stamp[0] + stamp[1] * 1e-9


def text(frame: bytes) -> str:
    return frame.decode(errors="replace")
