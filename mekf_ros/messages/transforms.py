"""tf2_msgs/TFMessage, and the rotations between the frames of a robot's description."""

from __future__ import annotations

import math
import struct
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import NamedTuple

from mekf_ros.filter.rotations import IDENTITY, Quaternion, conjugate, multiply, normalise
from mekf_ros.messages import cdr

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
    transforms = []
    with suppress(cdr.MalformedMessageError):
        reader = cdr.Reader(data, ros1)
        for _ in range(reader.read("I", 4)[0]):
            stamp = reader.read("4xiI" if ros1 else "iI", 4)
            parent, child = cdr.text(reader.string()), cdr.text(reader.string())
            pose = reader.read("7d", 8)
            transforms.append(Transform(parent, child, pose[:3], pose[3:], stamp))
    return transforms


def encode_transforms(transforms: Sequence[Transform]) -> bytes:
    data = cdr.LITTLE_ENDIAN + struct.pack("<I", len(transforms))
    for parent, child, translation, rotation, stamp in transforms:
        data = cdr.with_strings(
            data + struct.pack("<iI", *stamp), [parent.encode(), child.encode()]
        )
        data = cdr.padded(data, 8) + struct.pack("<7d", *translation, *rotation)
    return data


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
