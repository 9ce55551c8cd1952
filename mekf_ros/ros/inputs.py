"""One input topic: its subscription, and what is known about its wiring."""

from __future__ import annotations

import time
from collections import deque
from dataclasses import dataclass
from typing import Any

from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy

from mekf_ros.messages import cdr
from mekf_ros.messages.cdr import Doubles
from mekf_ros.messages.formats import FORMATS, Format
from mekf_ros.ros.endpoints import message_class, subscribe_to_bytes, take_all
from mekf_ros.ros.topics import QUEUE_DEPTH
from mekf_ros.sensors.table import Sensor


@dataclass(slots=True)
class Received:
    arrival: float  # on the monotonic clock
    t: float
    stamp: cdr.Stamp
    frame: bytes
    values: Doubles
    form: Format


class Input:
    """A subscription that is reliable, and so loses nothing, until a publisher cannot be.

    Where a sensor has several message types, it waits for a publisher and takes that one's.
    """

    def __init__(self, node: Node, sensor: Sensor, best_effort: bool) -> None:
        self.sensor = sensor
        self.name = sensor.topic
        self.topic = node.resolve_topic_name(sensor.topic)
        self.is_remapped = self.topic != node.resolve_topic_name(sensor.topic, only_expand=True)
        self.type_name = ""
        self.frame = b""  # of the latest message
        self.last_arrival: float | None = None  # on the monotonic clock
        self.t = self.period = 0.0  # the latest stamp, and its step from the one before
        self.lateness = 0.0  # s by which the IMU was ahead when that message was taken
        self.malformed = 0
        self.flagged = False  # a real reading has come with covariance[0] = -1
        self.unavailable = ""  # why the publisher's type cannot be received
        self.queue: deque[Received] = deque()
        self.handle: Any = None  # of the subscription
        self._node = node
        self._best_effort = best_effort
        self._count = 0  # of publishers
        if len(sensor.types) == 1:
            self._subscribe(sensor.types[0])

    @property
    def sensor_frame(self) -> str:
        """Empty until a message has named it, which a pose never does."""
        is_named = self.type_name and self._form.names_sensor
        return cdr.text(self.frame) if is_named else ""

    def publishers(self) -> list[Any]:
        """The topic's publishers, of whatever type."""
        return self._node.get_publishers_info_by_topic(self.name) if self._count else []

    def follow_publishers(self, thoroughly: bool) -> None:
        """Take their type, and change to best effort for good if one offers no more.

        To list them is costly, so as a rule that is done only when their number has changed.
        """
        before, self._count = self._count, self._node.handle.get_count_publishers(self.topic)
        if not self._count or (self._count == before and not thoroughly):
            return
        publishers = [each for each in self.publishers() if each.topic_type in self.sensor.types]
        if not publishers:
            return
        types = [each.topic_type for each in publishers]
        kind = self.type_name if self.type_name in types else types[0]
        relax = not self._best_effort and any(
            each.qos_profile.reliability == ReliabilityPolicy.BEST_EFFORT for each in publishers
        )
        if relax:
            self._best_effort = True
            self._node.get_logger().info(f"{self.topic} is best effort: subscribed to match")
        if relax or kind != self.type_name:
            self._subscribe(kind)

    def _subscribe(self, kind: str) -> None:
        try:
            message_type = message_class(kind)
        except ImportError as error:
            self.unavailable = f"published as {kind}, which is not installed ({error})"
            return
        if self.handle is not None:
            self.take(time.monotonic())
            self._node.destroy_subscription(self._subscription)
        self.type_name, self.unavailable = kind, ""
        self._message_type, self._decode = message_type, cdr.Codec(kind).decode
        self._form = FORMATS[kind]
        policy = ReliabilityPolicy.BEST_EFFORT if self._best_effort else ReliabilityPolicy.RELIABLE
        qos = QoSProfile(depth=QUEUE_DEPTH, reliability=policy)
        self._subscription: Any = subscribe_to_bytes(self._node, message_type, self.name, qos)
        self.handle = self._subscription.handle

    def take(self, now: float) -> bool:
        """Move what the middleware holds into `queue`, and say whether there was any."""
        messages = self.handle is not None and take_all(self.handle, self._message_type)
        if not messages:
            return False
        for data in messages:
            try:
                stamp, frame, values = self._decode(data)
            except cdr.MalformedMessageError:
                self.malformed += 1
                continue
            t = cdr.seconds(stamp)
            self.frame, self.last_arrival, self.t, self.period = frame, now, t, t - self.t
            if values:
                self.queue.append(Received(now, t, stamp, frame, values, self._form))
        return True
