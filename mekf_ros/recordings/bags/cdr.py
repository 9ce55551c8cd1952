"""CDR in bulk, for the message types of `FORMATS`."""

from __future__ import annotations

import struct
from collections.abc import Sequence
from typing import Any

import numpy as np

from mekf_ros.estimator.samples import Array
from mekf_ros.messages.formats import FORMATS, LITTLE_ENDIAN, NO_FIX, UNKNOWN_STATUS, Format

_FRAME_START = 16  # after the encapsulation, the stamp and the frame's length
_GPS = 1  # NavSatStatus.service
_COVARIANCE_KNOWN = 3  # NavSatFix.position_covariance_type


def _aligned(offset: Any, size: int) -> Any:
    """Numbers align to their size, counted from the end of the encapsulation."""
    return offset + (4 - offset) % size


def decode(messages: Sequence[bytes], kind: str) -> tuple[Array, Array]:
    """Stamps (N,) and doubles (N, count). Both are NaN for a malformed message.

    The doubles alone are NaN for a NavSatFix that has no fix.
    """
    form = FORMATS[kind]
    t, values = np.full(len(messages), np.nan), np.full((len(messages), form.doubles), np.nan)
    sizes = np.fromiter(map(len, messages), np.int64, len(messages))
    for size in np.unique(sizes[sizes >= _FRAME_START + 8 * form.doubles]).tolist():
        rows = np.flatnonzero(sizes == size)
        alike = messages if len(rows) == len(messages) else [messages[r] for r in rows.tolist()]
        raw = np.frombuffer(b"".join(alike), np.uint8).reshape(-1, size)
        # A writer may pad the end to four bytes, so a message of this size has one layout.
        start = 4 + (size - 4 - 8 * form.doubles) // 8 * 8
        for flag, order in enumerate("><"):
            fits = (raw[:, 0] == 0) & (raw[:, 1] == flag)
            if not fits.any():
                continue
            header = raw[:, 4:_FRAME_START].copy().view(f"{order}u4").astype(np.int64)
            frame_end = _FRAME_START + header[:, 2]
            fits &= _doubles_start(raw, frame_end, form, order) == start
            seconds = header[fits, 0].astype(np.uint32).view(np.int32)
            t[rows[fits]] = seconds + header[fits, 1] * 1e-9
            doubles = raw[fits, start : start + 8 * form.doubles].view(f"{order}f8")
            if form.status:
                status = raw[fits, frame_end[fits]].view(np.int8)
                unset = (status == UNKNOWN_STATUS) & ~doubles[:, :2].any(axis=1)
                doubles[np.isnan(doubles[:, 2]), 2] = 0.0  # a fix need have no height
                doubles[(status == NO_FIX) | unset] = np.nan
            values[rows[fits]] = doubles
    return t, values


def _doubles_start(raw: Array, frame_end: Array, form: Format, order: str) -> Array:
    end = frame_end
    if form.child_frame:
        end = _aligned(end, 4)
        places = np.minimum(end, raw.shape[1] - 4)[:, None] + np.arange(4)
        end = end + 4 + np.take_along_axis(raw, places, axis=1).view(f"{order}u4")[:, 0]
    if form.status:
        end = _aligned(end + 1, 2) + 2
    return _aligned(end, 8)


def frame_id(message: bytes, kind: str) -> str:
    """Of a message that `decode` accepts; of an Odometry, the child's."""
    form, at, frame = FORMATS[kind], 12, b""
    for _ in range(1 + form.child_frame):
        size = int.from_bytes(message[at : at + 4], "little" if message[1] else "big")
        frame, at = message[at + 4 : at + 4 + size], _aligned(at + 4 + size, 4)
    return frame.rstrip(b"\0").decode(errors="replace")


def encode(stamps_ns: Array, kind: str, sensor: str, world: str, values: Array) -> list[bytes]:
    """One message for each row. Seconds beyond 32 bits wrap, as they do in a driver."""
    form = FORMATS[kind]
    frames = [world] * form.names_world + [sensor] * form.names_sensor
    status = struct.pack("<bH", 0, _GPS) if form.status else b""
    prefix = _prefix(bytes(8), [frame.encode() for frame in frames], status)
    start, end = len(prefix), len(prefix) + 8 * form.doubles
    raw = np.zeros((len(values), end + form.status), np.uint8)
    raw[:, :start] = np.frombuffer(prefix, np.uint8)
    raw[:, 4:12] = np.column_stack(np.divmod(stamps_ns, 10**9)).astype("<u4").view(np.uint8)
    raw[:, start:end] = np.ascontiguousarray(values, "<f8").view(np.uint8)
    if form.status:
        raw[values[:, form.covariance[0]] > 0.0, end] = _COVARIANCE_KNOWN
    return raw.view(f"V{raw.shape[1]}").ravel().tolist()


def from_ros1(message: bytes, kind: str) -> bytes:
    """ROS 1 has a sequence number first, no terminator after a string, and no alignment."""
    form, at, frames = FORMATS[kind], 12, []
    for _ in range(1 + form.child_frame):
        (size,) = struct.unpack_from("<I", message, at)
        frames.append(message[at + 4 : at + 4 + size])
        at += 4 + size
        if at + 4 > len(message):
            return message[:4]  # malformed, and still so
    end = at + 3 * form.status
    return _prefix(message[4:12], frames, message[at:end]) + message[end:]


def _prefix(stamp: bytes, frames: Sequence[bytes], status: bytes) -> bytes:
    """All that precedes the doubles."""
    data = LITTLE_ENDIAN + stamp
    for frame in frames:
        data = _padded(data, 4) + struct.pack("<I", len(frame) + 1) + frame + b"\0"
    if status:
        data = _padded(data + status[:1], 2) + status[1:]
    return _padded(data, 8)


def _padded(data: bytes, size: int) -> bytes:
    return data.ljust(_aligned(len(data), size), b"\0")
