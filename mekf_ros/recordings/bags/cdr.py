"""CDR in bulk, for messages that are a header followed by nothing but doubles."""

from __future__ import annotations

import struct
from collections.abc import Sequence

import numpy as np

from mekf_ros.estimator.samples import Array

IMU = "sensor_msgs/msg/Imu"
FIELD = "sensor_msgs/msg/MagneticField"
VECTOR = "geometry_msgs/msg/Vector3Stamped"
POSE = "geometry_msgs/msg/PoseStamped"

LAYOUTS = {IMU: 37, FIELD: 12, VECTOR: 3, POSE: 7}  # doubles after the header
# Where an Imu's parts begin; each is followed by its covariance.
ORIENTATION, ANGULAR_VELOCITY, LINEAR_ACCELERATION = 0, 13, 25
POSE_ORIENTATION = 3

_LITTLE_ENDIAN = b"\0\1\0\0"
_FRAME_START = 16  # after the encapsulation, the stamp and the frame's length


def _doubles_start(frame_size: int) -> int:
    """Doubles align to 8 bytes, counted from the end of the encapsulation."""
    return 4 + (12 + frame_size + 7) // 8 * 8


def decode(messages: Sequence[bytes], kind: str) -> tuple[Array, Array]:
    """Stamps (N,) and doubles (N, LAYOUTS[kind]). A malformed message gives NaN for both."""
    count = LAYOUTS[kind]
    t, values = np.full(len(messages), np.nan), np.full((len(messages), count), np.nan)
    sizes = np.fromiter(map(len, messages), np.int64, len(messages))
    for size in np.unique(sizes[sizes >= _FRAME_START + 8 * count]).tolist():
        rows = np.flatnonzero(sizes == size)
        alike = messages if len(rows) == len(messages) else [messages[r] for r in rows.tolist()]
        raw = np.frombuffer(b"".join(alike), np.uint8).reshape(-1, size)
        # A writer may pad the end to four bytes, so a message of this size has one layout.
        start = 4 + (size - 4 - 8 * count) // 8 * 8
        for flag, order in enumerate("><"):
            header = raw[:, 4:_FRAME_START].copy().view(f"{order}u4").astype(np.int64)
            fits = (raw[:, 0] == 0) & (raw[:, 1] == flag)
            fits &= _doubles_start(header[:, 2]) == start  # type: ignore[arg-type]
            if fits.any():
                seconds = header[fits, 0].astype(np.uint32).view(np.int32)
                t[rows[fits]] = seconds + header[fits, 1] * 1e-9
                values[rows[fits]] = raw[fits, start : start + 8 * count].view(f"{order}f8")
    return t, values


def frame_id(message: bytes) -> str:
    """Of a message that `decode` accepts."""
    size = int.from_bytes(message[12:_FRAME_START], "little" if message[1] else "big")
    return message[_FRAME_START : _FRAME_START + size].rstrip(b"\0").decode(errors="replace")


def encode(stamps_ns: Array, frame: str, values: Array) -> list[bytes]:
    """One message for each row. Seconds beyond 32 bits wrap, as they do in a driver."""
    name = frame.encode() + b"\0"
    start = _doubles_start(len(name))
    raw = np.zeros((len(values), start + 8 * values.shape[1]), np.uint8)
    prefix = _LITTLE_ENDIAN + struct.pack("<8xI", len(name)) + name
    raw[:, : len(prefix)] = np.frombuffer(prefix, np.uint8)
    raw[:, 4:12] = np.column_stack(np.divmod(stamps_ns, 10**9)).astype("<u4").view(np.uint8)
    raw[:, start:] = np.ascontiguousarray(values, "<f8").view(np.uint8)
    return raw.view(f"V{raw.shape[1]}").ravel().tolist()


def from_ros1(message: bytes) -> bytes:
    """ROS 1 has a sequence number first, no terminator after the frame, and no alignment."""
    (size,) = struct.unpack_from("<I", message, 12)
    if size > len(message):
        return message[:4]  # malformed, and still so
    header = _LITTLE_ENDIAN + message[4:12] + struct.pack("<I", size + 1) + message[16 : 16 + size]
    return header.ljust(_doubles_start(size + 1), b"\0") + message[16 + size :]
