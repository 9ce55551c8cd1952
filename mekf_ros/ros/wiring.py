"""Faults that only the ROS side can see: silence, overload, wrong types and frames."""

from __future__ import annotations

import time
from collections.abc import Iterator, Mapping

from rclpy.node import Node

from mekf_ros.estimator.health import Health, Problem
from mekf_ros.messages import cdr
from mekf_ros.messages.formats import FLAGGED_READINGS
from mekf_ros.parameters.settings import Settings
from mekf_ros.ros.backlog import Backlog
from mekf_ros.ros.inputs import Input
from mekf_ros.ros.topics import PLAYER_NAME

SILENT = "silent"
OVERLOADED = "overloaded"
UNMOUNTED = "unmounted"
FLAGGED = "flagged"
# Often harmless, as frames that differ in name may share their axes: worth one warning, no more.
SAID_ONCE = (UNMOUNTED, FLAGGED)
_WORLDS = ("earth", "map", "odom", "world")  # what a QuaternionStamped may name instead
_PATIENCE = 3.0  # s without an IMU message
_FIRST_PATIENCE = 5.0  # s; discovery alone can take 3
_PERIODS = 5  # for an IMU so slow that _PATIENCE is normal


class Wiring:
    def __init__(self, node: Node, inputs: Mapping[str, Input], backlog: Backlog) -> None:
        self._backlog = backlog
        self._passed_over = 0
        self._node = node
        self._inputs = inputs
        self._started = time.monotonic()
        self._malformed = dict.fromkeys(inputs, 0)

    def problems(self, settings: Settings, health: Health) -> list[Problem]:
        return [
            *self._silence(health.sensors["gyro"].rate),
            *self._connections(settings),
            *self._overload(),
            *self._types(),
            *self._frames(settings),
        ]

    def _silence(self, rate: float) -> Iterator[Problem]:
        imu = self._inputs["gyro"]
        silence = time.monotonic() - (imu.last_arrival or self._started)
        patience = _PATIENCE if imu.last_arrival else _FIRST_PATIENCE
        if silence < patience or 0.0 < silence * rate < _PERIODS:
            return
        publishers = imu.publishers()
        if not imu.last_arrival and any(each.node_name == PLAYER_NAME for each in publishers):
            return  # it waits for its listeners
        message = f"no {imu.type_name} for {silence:.0f} s, so there is no output; "
        if any(publisher.topic_type == imu.type_name for publisher in publishers):
            message += "its publisher sends nothing"
        else:
            message += f"start the driver, or remap {imu.name}{self._candidates(imu)}"
        yield Problem(SILENT, "gyro", message)

    def _connections(self, settings: Settings) -> Iterator[Problem]:
        """A remap says that the sensor is expected."""
        is_overdue = time.monotonic() - self._started > _FIRST_PATIENCE
        own = self._own_topics()
        for sensor, source in self._inputs.items():
            if source.topic in own:
                message = f"is this node's own output; remap {source.name} to a driver's topic"
                yield Problem("feedback", sensor, message)
            is_wanted = sensor != "gyro" and (sensor != "mag" or settings.use_mag)
            is_awaited = is_wanted and source.is_remapped and not source.last_arrival
            if is_overdue and is_awaited and not source.publishers():
                message = f"has no publisher; start the driver, or mend the remap of {source.name}"
                yield Problem("no_publisher", sensor, message + self._candidates(source))

    def _own_topics(self) -> set[str]:
        return {publisher.topic_name for publisher in self._node.publishers}

    def _candidates(self, source: Input) -> str:
        taken = {source.topic, *self._own_topics()}
        topics = [
            topic
            for topic, types in self._node.get_topic_names_and_types()
            if any(kind in source.sensor.types for kind in types)
            and topic not in taken
            and self._node.count_publishers(topic)
        ]
        return f" (that type is on {', '.join(topics[:5])})" if topics else ""

    def _overload(self) -> Iterator[Problem]:
        backlog = self._backlog
        if backlog.is_overloaded:
            message = (
                f"the node cannot keep up and is {backlog.lag:.1f} s behind, so it answers only "
                "some messages; lower the rate of the sensors or of the replay"
            )
            yield Problem(OVERLOADED, "gyro", message)
        if backlog.passed_over > self._passed_over:
            self._passed_over = backlog.passed_over
            message = (
                f"{self._passed_over} messages were passed over to keep up, at a cost in accuracy"
            )
            yield Problem("thinned", "gyro", message)

    def _types(self) -> Iterator[Problem]:
        for sensor, source in self._inputs.items():
            wrong = {publisher.topic_type for publisher in source.publishers()} - {source.type_name}
            if source.unavailable:
                yield Problem("wrong_type", sensor, source.unavailable)
            elif wrong and (source.type_name or wrong.isdisjoint(source.sensor.types)):
                right = source.type_name or " or ".join(source.sensor.types)
                message = f"published as {', '.join(sorted(wrong))}, but must be {right}"
                yield Problem("wrong_type", sensor, message)
            if source.flagged:
                yield Problem(FLAGGED, sensor, FLAGGED_READINGS)
            if source.malformed > self._malformed[sensor]:
                self._malformed[sensor] = source.malformed
                message = f"{source.malformed} messages were not a valid {source.type_name}"
                yield Problem("malformed", sensor, message)

    def _frames(self, settings: Settings) -> Iterator[Problem]:
        imu = self._inputs["gyro"]
        if imu.last_arrival is None:
            return
        imu_frame = cdr.text(imu.frame)
        for sensor, source in self._inputs.items():
            frame, mounting = source.sensor_frame, source.sensor.mounting
            if not mounting or (sensor == "mag" and not settings.use_mag):
                continue
            alike = ("", imu_frame.lstrip("/"), settings.fixed_frame, *_WORLDS)
            if imu_frame and frame.lstrip("/") not in alike and mounting not in settings.given:
                message = (
                    f"its frame '{frame}' is not the IMU's '{imu_frame}'; if their axes differ, "
                    f"set {mounting}" + " or join the two on /tf_static" * settings.use_tf
                )
                yield Problem(UNMOUNTED, sensor, message)
        if settings.publish_tf and imu_frame in ("", settings.fixed_frame):
            message = f"no TF: the frame_id '{imu_frame}' is empty or the same as fixed_frame"
            yield Problem("no_tf", "gyro", message)
