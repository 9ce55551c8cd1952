"""Mountings that are not set, and the axes of `output_frame`, from the robot's /tf_static."""

from __future__ import annotations

import math
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.qos import DurabilityPolicy, QoSProfile

from mekf_ros.estimator.live import Estimator
from mekf_ros.filter.rotations import IDENTITY, Quaternion, normalise
from mekf_ros.messages import cdr
from mekf_ros.messages.transforms import (
    STATIC_TOPIC,
    TRANSFORMS,
    FrameTree,
    decode_transforms,
    describe_mounting,
)
from mekf_ros.ros.endpoints import Waiter, message_class, subscribe_to_bytes, take_all
from mekf_ros.ros.imu_outputs import ImuOutputs
from mekf_ros.ros.inputs import Input

_LATCHED = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
_MISLED_BY = math.radians(3.0)  # a late correction of less is left to the filter
_DESCRIBED_WITHIN = 1.5  # s that the first IMU message waits for the output frame


class Mountings:
    def __init__(
        self, node: Node, estimator: Estimator, inputs: Mapping[str, Input], outputs: ImuOutputs
    ) -> None:
        self._outputs = outputs
        self._described: dict[bytes, Quaternion | None] = {}  # IMU from output, by the IMU's frame
        self._imu_from_output: Quaternion | None = None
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
        has_news = self._read_description()
        frames = [self._imu.frame, *[source.frame for source in self._open]]
        if self._estimator.settings.output_frame and self._imu.last_arrival:
            has_news |= self._imu_from_output is None and self._await_description()
            self._mount_output()
        if self._handle is None or (not has_news and frames == self._frames):
            return
        self._frames = frames
        misled = [source.topic for source in self._open if self._mount(source) > _MISLED_BY]
        if misled and has_news:
            self._estimator.reset()
            self._node.get_logger().info(
                f"starting afresh, since {', '.join(misled)} had been read in other axes"
            )

    def _read_description(self) -> bool:
        messages = take_all(self._handle, self._type) if self._handle else []
        for data in messages:
            self._tree.add(decode_transforms(data))
        if messages:
            self._described.clear()
        return bool(messages)

    def _await_description(self) -> bool:
        """After a restart, the IMU may be discovered before /tf_static is."""
        has_news, deadline = False, time.monotonic() + _DESCRIBED_WITHIN
        if self._handle and "vehicle_mounting" not in self._estimator.settings.given:
            waiter = Waiter(self._node)
            while not self._described_output() and (left := deadline - time.monotonic()) > 0.0:
                waiter.wait(self._handle, left)
                has_news |= self._read_description()
        return has_news

    def _described_output(self) -> Quaternion | None:
        frame = self._imu.frame
        if frame not in self._described:
            output = self._estimator.settings.output_frame
            self._described = {frame: self._tree.rotation(cdr.text(frame), output)}
        return self._described[frame]

    def _mount_output(self) -> None:
        settings, before = self._estimator.settings, self._imu_from_output
        described = self._described_output()
        rotation = described or normalise(tuple(settings.vehicle_mounting))
        if rotation == before:
            return
        self._imu_from_output = rotation
        self._outputs.mount(rotation, afresh=not before or _angle(before, rotation) > _MISLED_BY)
        imu_frame, logger = cdr.text(self._imu.frame), self._node.get_logger()
        if described:
            logger.info(
                describe_mounting("output_frame", rotation, imu_frame, settings.output_frame)
            )
        elif "vehicle_mounting" not in settings.given:
            other_way = f" or join the two on {STATIC_TOPIC}" if settings.use_tf else ""
            logger.warning(
                f"output_frame '{settings.output_frame}' is taken to have the axes of the IMU's "
                f"'{imu_frame}'; if they differ, set vehicle_mounting{other_way}"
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
        return _angle(before, rotation) if was_used else 0.0


def _angle(a: Sequence[float], b: Sequence[float]) -> float:
    """Between two unit quaternions."""
    return 2.0 * math.acos(min(abs(sum(x * y for x, y in zip(a, b))), 1.0))
