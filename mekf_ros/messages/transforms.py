"""tf2_msgs/TFMessage, and the rotations between the frames of a robot's description."""

from __future__ import annotations

import math
import struct
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from mekf_ros.filter.rotations import IDENTITY, Quaternion, conjugate, multiply, normalise
from mekf_ros.messages.formats import ENCODINGS, LITTLE_ENDIAN

TRANSFORMS = "tf2_msgs/msg/TFMessage"
STATIC_TOPIC = "/tf_static"


class Transform(NamedTuple):
    parent: str
    child: str
    translation: tuple[float, ...]
    rotation: tuple[float, ...]  # parent from child: x, y, z, w
    stamp: tuple[int, ...] = (0, 0)  # seconds and nanoseconds


def decode_transforms(data: bytes, ros1: bool = False) -> list[Transform]:
    """Of a malformed message, those before the damage."""
    at, transforms = 0 if ros1 else 4, []

    def read(layout: str, alignment: int) -> tuple:
        nonlocal at
        start = at if ros1 else at + (4 - at) % alignment
        at = start + struct.calcsize(order + layout)
        return struct.unpack_from(order + layout, data, start)

    def frame() -> str:
        (size,) = read("I", 4)
        return read(f"{size}s", 1)[0].partition(b"\0")[0].decode(errors="replace")

    try:
        order, double_alignment = ("<", 1) if ros1 else ENCODINGS[data[:2]]
        for _ in range(read("I", 4)[0]):
            stamp = read("4xiI" if ros1 else "iI", 4)
            parent, child, pose = frame(), frame(), read("7d", double_alignment)
            transforms.append(Transform(parent, child, pose[:3], pose[3:], stamp))
    except (KeyError, struct.error):
        pass
    return transforms


def encode_transforms(transforms: Sequence[Transform]) -> bytes:
    data = bytearray(struct.pack("<I", len(transforms)))
    for parent, child, translation, rotation, stamp in transforms:
        data += struct.pack("<iI", *stamp)
        for frame in (parent.encode(), child.encode()):
            data += bytes(-len(data) % 4) + struct.pack("<I", len(frame) + 1) + frame + b"\0"
        data += bytes(-len(data) % 8) + struct.pack("<7d", *translation, *rotation)
    return LITTLE_ENDIAN + bytes(data)


class FrameTree:
    """As in tf2, a frame has one parent, the latest, and a leading slash does not count."""

    def __init__(self, transforms: Iterable[Transform] = ()) -> None:
        self._parents: dict[str, tuple[str, Quaternion]] = {}
        self.add(transforms)

    def add(self, transforms: Iterable[Transform]) -> None:
        for parent, child, _, (x, y, z, w), _ in transforms:
            if 0.5 < math.hypot(x, y, z, w) < 2.0:
                self._parents[child.lstrip("/")] = (parent.lstrip("/"), normalise((x, y, z, w)))

    def rotation(self, target: str, source: str) -> Quaternion | None:
        """Target from source; None if no chain of transforms joins them."""
        above_target = self._ancestors(target)
        for frame, from_source in self._ancestors(source).items():
            if frame in above_target:
                return multiply(conjugate(above_target[frame]), from_source)
        return None

    def _ancestors(self, frame: str) -> dict[str, Quaternion]:
        """The frame and those above it, each with its rotation from that frame."""
        frame, rotation, found = frame.lstrip("/"), IDENTITY, {}
        while frame and frame not in found:
            found[frame] = rotation
            frame, step = self._parents.get(frame, ("", IDENTITY))
            rotation = multiply(step, rotation)
        return found


def describe_mounting(name: str, rotation: Quaternion, imu_frame: str, frame: str) -> str:
    values = ", ".join(f"{round(each, 4) + 0.0:g}" for each in rotation)
    return f"{name} is [{values}], from {STATIC_TOPIC}: '{imu_frame}' from '{frame}'"
