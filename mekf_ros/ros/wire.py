"""The serialized (CDR) form of the messages on the hot path.

Building a message object costs more than a filter step. Each of these messages is a header
followed by nothing but doubles, so the node reads and writes their bytes directly.
"""

from __future__ import annotations

import struct

_LITTLE_ENDIAN = b"\x00\x01\x00\x00"
_HEADER = struct.Struct("<iII")  # seconds, nanoseconds, length of the frame with its terminator
_FRAME_START = 16
# Encapsulation -> byte order and alignment of a double: CDR, then CDR2.
_ENCODINGS = {
    b"\x00\x00": (">", 8),
    b"\x00\x01": ("<", 8),
    b"\x00\x06": (">", 4),
    b"\x00\x07": ("<", 4),
}


Stamp = tuple[int, int]  # seconds and nanoseconds


class MalformedMessageError(ValueError):
    """Bytes that are not a message of the expected type."""


class Layout:
    """A message made of a header and `count` doubles."""

    def __init__(self, count: int) -> None:
        self._body = struct.Struct(f"<{count}d")
        self._readers = {
            name: (struct.Struct(f"{order}iII"), struct.Struct(f"{order}{count}d"), alignment)
            for name, (order, alignment) in _ENCODINGS.items()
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
        return b"".join((_LITTLE_ENDIAN, header, frame, terminator, self._body.pack(*values)))


IMU = Layout(37)  # orientation, rate and acceleration, each with a covariance
MAGNETIC_FIELD = Layout(12)
VECTOR = Layout(3)
POSE_WITH_COVARIANCE = Layout(43)

# Where the parts of an Imu message lie among its doubles, each with its covariance.
ORIENTATION = slice(0, 13)
GYRO = slice(13, 25)
ACCEL = slice(25, 37)


def seconds(stamp: Stamp) -> float:
    return stamp[0] + stamp[1] * 1e-9


def text(frame: bytes) -> str:
    return frame.decode(errors="replace")
