"""CDR in bulk, for the message types of `FORMATS`."""

from __future__ import annotations

import struct
from collections.abc import Sequence

import numpy as np

from mekf_ros.estimator.samples import Array
from mekf_ros.messages.cdr import MalformedMessageError, Reader, locate, prefix
from mekf_ros.messages.formats import FORMATS, NO_FIX, UNKNOWN_STATUS

_GPS = 1  # NavSatStatus.service
_COVARIANCE_KNOWN = 3  # NavSatFix.position_covariance_type


def decode(messages: Sequence[bytes], kind: str) -> tuple[Array, Array]:
    """Stamps (N,) and doubles (N, count). Both are NaN for a malformed message.

    The doubles alone are NaN for a NavSatFix that has no fix.
    """
    count = FORMATS[kind].doubles
    t, values = np.full(len(messages), np.nan), np.full((len(messages), count), np.nan)
    sizes = np.fromiter(map(len, messages), np.int64, len(messages))
    for size in np.unique(sizes[sizes > 8 * count]).tolist():
        rows = np.flatnonzero(sizes == size)
        alike = messages if len(rows) == len(messages) else [messages[r] for r in rows.tolist()]
        raw = np.frombuffer(b"".join(alike), np.uint8).reshape(-1, size)
        # Messages have one layout if all that precedes the doubles is equal, but for the stamp.
        heads = np.delete(raw[:, : size - 8 * count], np.s_[2:12], axis=1)
        groups = [np.arange(len(rows))]
        if (heads != heads[0]).any():
            labels = np.unique(heads, axis=0, return_inverse=True)[1].ravel()
            groups = np.split(np.argsort(labels), np.cumsum(np.bincount(labels))[:-1])
        for group in groups:
            try:
                order, start, _, status = locate(alike[group[0]], kind)
            except MalformedMessageError:
                continue
            if size - start - 8 * count >= 8:  # more than padding follows
                continue
            stamps = raw[group, 4:12]
            seconds, nanoseconds = stamps.view(f"{order}i4")[:, 0], stamps.view(f"{order}u4")[:, 1]
            t[rows[group]] = seconds + nanoseconds * 1e-9
            doubles = raw[group, start : start + 8 * count].view(f"{order}f8")
            if status is not None:
                unset = (status == UNKNOWN_STATUS) & ~doubles[:, :2].any(axis=1)
                doubles[np.isnan(doubles[:, 2]), 2] = 0.0  # a 2D fix has no height
                doubles[(status == NO_FIX) | unset] = np.nan
            values[rows[group]] = doubles
    return t, values


def frame_id(message: bytes, kind: str) -> str:
    """Of a message that `decode` accepts; of an Odometry, the child's."""
    return locate(message, kind).frame.decode(errors="replace")


def encode(stamps_ns: Array, kind: str, sensor: str, world: str, values: Array) -> list[bytes]:
    """One message for each row. Seconds beyond 32 bits wrap, as they do in a driver."""
    form = FORMATS[kind]
    frames = [world] * form.names_world + [sensor] * form.names_sensor
    status = struct.pack("<bH", 0, _GPS) if form.status else b""
    head = prefix(bytes(8), [frame.encode() for frame in frames], status)
    start, end = len(head), len(head) + 8 * form.doubles
    raw = np.zeros((len(values), end + form.status), np.uint8)
    raw[:, :start] = np.frombuffer(head, np.uint8)
    raw[:, 4:12] = np.column_stack(np.divmod(stamps_ns, 10**9)).astype("<u4").view(np.uint8)
    raw[:, start:end] = np.ascontiguousarray(values, "<f8").view(np.uint8)
    if form.status:
        raw[values[:, form.covariance[0]] > 0.0, end] = _COVARIANCE_KNOWN
    return raw.view(f"V{raw.shape[1]}").ravel().tolist()


def from_ros1(message: bytes, kind: str) -> bytes:
    """ROS 1 has a sequence number first, no terminator after a string, and no alignment."""
    form, reader = FORMATS[kind], Reader(message, ros1=True)
    reader.at = 12
    try:
        frames = [reader.string() for _ in range(1 + form.child_frame)]
    except MalformedMessageError:
        return message[:4]  # too short, so `decode` finds it malformed too
    end = reader.at + 3 * form.status
    return prefix(message[4:12], frames, message[reader.at : end]) + message[end:]
