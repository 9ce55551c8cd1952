"""Mountings that are not set, taken from the robot's description on /tf_static."""

from __future__ import annotations

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.qos import DurabilityPolicy, QoSProfile

from mekf_ros.estimator.live import Estimator
from mekf_ros.filter.rotations import IDENTITY
from mekf_ros.messages import cdr
from mekf_ros.messages.transforms import (
    STATIC_TOPIC,
    TRANSFORMS,
    FrameTree,
    decode_transforms,
    describe_mounting,
)
from mekf_ros.ros.endpoints import message_class, subscribe_to_bytes, take_all
from mekf_ros.ros.inputs import Input

_LATCHED = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
_MISLED_BY = math.radians(3.0)  # a late correction of less is left to the filter


class Mountings:
    def __init__(self, node: Node, estimator: Estimator, inputs: Mapping[str, Input]) -> None:
        self._node, self._estimator, self._imu = node, estimator, inputs["gyro"]
        given = estimator.settings.given
        self._open = [each for each in inputs.values() if each.sensor.mounting not in ("", *given)]
        self._taken: dict[str, list[float]] = {}
        self._tree = FrameTree()
        self._frames: list[bytes] = []
        self._used: set[Input] = set()  # those whose readings the estimator may have had
        self._handle: Any = None
        if estimator.settings.use_tf:
            with suppress(ImportError):  # then the wiring check asks for the parameters
                self._type = message_class(TRANSFORMS)
                self._handle = subscribe_to_bytes(node, self._type, STATIC_TOPIC, _LATCHED).handle

    def update(self) -> None:
        """Call between taking the inputs and filtering them."""
        if self._handle is None:
            return
        messages = take_all(self._handle, self._type)
        frames = [self._imu.frame, *[source.frame for source in self._open]]
        if not messages and frames == self._frames:
            return
        self._frames = frames
        for data in messages:
            self._tree.add(decode_transforms(data))
        misled = [source.topic for source in self._open if self._mount(source) > _MISLED_BY]
        if misled and messages:
            self._estimator.reset()
            self._node.get_logger().info(
                f"starting afresh, since {', '.join(misled)} had been read in other axes"
            )

    def _mount(self, source: Input) -> float:
        """Returns the angle by which the readings that were used so far were wrong."""
        name, frame = source.sensor.mounting, source.sensor_frame
        imu_frame, before = cdr.text(self._imu.frame), getattr(self._estimator.settings, name)
        if not (imu_frame and frame) or before != self._taken.get(name, list(IDENTITY)):
            return 0.0  # not known yet, or set while running
        was_used = source in self._used
        self._used.add(source)
        if frame == imu_frame and name not in self._taken:
            return 0.0
        rotation = self._tree.rotation(imu_frame, frame)
        if rotation is None or list(rotation) == self._taken.get(name):
            return 0.0
        self._taken[name] = list(rotation)
        self._estimator.configure(**{name: list(rotation)})
        self._node.set_parameters([Parameter(name, value=list(rotation))])
        self._node.get_logger().info(describe_mounting(name, rotation, imu_frame, frame))
        cosine = abs(sum(old * new for old, new in zip(before, rotation)))
        return 2.0 * math.acos(min(cosine, 1.0)) if was_used else 0.0
