"""The serialized (CDR) form of the messages on the hot path.

Building a message object costs more than a filter step. Each of these messages is little more than
a header followed by doubles, so the node reads and writes their bytes directly.
"""

from __future__ import annotations

import struct
from math import isnan

from mekf_ros.messages import formats

_HEADER = struct.Struct("<iII")  # seconds, nanoseconds, length of the frame with its terminator
_FRAME_START = 16

Stamp = tuple[int, int]  # seconds and nanoseconds


class MalformedMessageError(ValueError):
    """Bytes that are not a message of the expected type."""


class Layout:
    """A message made of a header and `count` doubles."""

    def __init__(self, count: int) -> None:
        self._body = struct.Struct(f"<{count}d")
        self._readers = {
            name: (struct.Struct(f"{order}iII"), struct.Struct(f"{order}{count}d"), alignment)
            for name, (order, alignment) in formats.ENCODINGS.items()
        }

    def decode(self, data: bytes) -> tuple[Stamp, bytes, tuple[float, ...]]:
        """The stamp, the frame (in bytes: it need not be UTF-8) and the doubles."""
        try:
            header, body, alignment = self._readers[data[:2]]
            seconds, nanoseconds, length = header.unpack_from(data, 4)
            end = _FRAME_START + length
            values = body.unpack_from(data, end + (4 - end) % alignment)
        except (KeyError, struct.error) as error:
            raise MalformedMessageError from error
        return (seconds, nanoseconds), data[_FRAME_START:end].partition(b"\0")[0], values

    def encode(self, stamp: Stamp, frame: bytes, *values: float) -> bytes:
        terminator = bytes(1 + (3 - len(frame)) % 8)  # with the padding before a double
        header = _HEADER.pack(*stamp, len(frame) + 1)
        return b"".join(
            (formats.LITTLE_ENDIAN, header, frame, terminator, self._body.pack(*values))
        )


class _OdometryLayout(Layout):
    def decode(self, data: bytes) -> tuple[Stamp, bytes, tuple[float, ...]]:
        """Gives the child's frame, which the twist is in."""
        try:
            header, body, alignment = self._readers[data[:2]]
            seconds, nanoseconds, length = header.unpack_from(data, 4)
            start = _FRAME_START + length + -length % 4 + 4
            end = start + header.unpack_from(data, start - header.size)[2]
            values = body.unpack_from(data, end + (4 - end) % alignment)
        except (KeyError, struct.error) as error:
            raise MalformedMessageError from error
        return (seconds, nanoseconds), data[start:end].partition(b"\0")[0], values


class _FixLayout(Layout):
    def decode(self, data: bytes) -> tuple[Stamp, bytes, tuple[float, ...]]:
        """Gives no doubles where there is no fix."""
        try:
            header, body, alignment = self._readers[data[:2]]
            seconds, nanoseconds, length = header.unpack_from(data, 4)
            frame_end = _FRAME_START + length
            (status,) = struct.unpack_from("b", data, frame_end)
            end = frame_end + 4 - length % 2
            values = body.unpack_from(data, end + (4 - end) % alignment)
        except (KeyError, struct.error) as error:
            raise MalformedMessageError from error
        if status == formats.NO_FIX or (status == formats.UNKNOWN_STATUS and not any(values[:2])):
            values = ()
        elif isnan(values[2]):  # a fix need have no height
            values = (*values[:2], 0.0, *values[3:])
        return (seconds, nanoseconds), data[_FRAME_START:frame_end].partition(b"\0")[0], values


LAYOUTS = {
    kind: (_FixLayout if form.status else _OdometryLayout if form.child_frame else Layout)(
        form.doubles
    )
    for kind, form in formats.FORMATS.items()
}
IMU = LAYOUTS[formats.IMU]
MAGNETIC_FIELD = LAYOUTS[formats.FIELD]
VECTOR = LAYOUTS[formats.VECTOR]
POSE_WITH_COVARIANCE = LAYOUTS[formats.POSE_WITH_COVARIANCE]
ORIENTATION, GYRO, ACCEL = formats.ORIENTATION, formats.GYRO, formats.ACCEL


def seconds(stamp: Stamp) -> float:
    return stamp[0] + stamp[1] * 1e-9


def text(frame: bytes) -> str:
    return frame.decode(errors="replace")
