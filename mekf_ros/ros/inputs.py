"""One input topic: its subscription, and what is known about its wiring."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

from rclpy.node import Node
from rclpy.qos import ReliabilityPolicy

from mekf_ros.messages.formats import FORMATS
from mekf_ros.ros import wire
from mekf_ros.ros.endpoints import message_class, subscribe_to_bytes
from mekf_ros.ros.readings import Doubles
from mekf_ros.sensors.table import Sensor


class Input:
    """A subscription that is reliable, and so loses nothing, until a publisher cannot be.

    Where a sensor has several message types, it waits for a publisher and takes that one's.
    """

    def __init__(
        self,
        node: Node,
        sensor: Sensor,
        handle: Callable[[Input, wire.Stamp, Doubles], None],
        best_effort: bool,
    ) -> None:
        self.sensor = sensor
        self.name = sensor.topic
        self.topic = node.resolve_topic_name(sensor.topic)
        self.type_name = ""
        self.frame = b""  # of the latest message
        self.last_arrival: float | None = None  # on the monotonic clock
        self.malformed = 0
        self.flagged = False  # a real reading has come with covariance[0] = -1
        self.unavailable = ""  # why the publisher's type cannot be received
        self._node = node
        self._handle = handle
        self._best_effort = best_effort
        self._subscription: Any = None
        if len(sensor.types) == 1:
            self._subscribe(sensor.types[0])

    @property
    def is_waiting(self) -> bool:
        return self._subscription is None

    @property
    def sensor_frame(self) -> str:
        """Empty until a message has named it, which a pose never does."""
        is_named = self.type_name and FORMATS[self.type_name].names_sensor
        return wire.text(self.frame) if is_named else ""

    def publishers(self) -> list[Any]:
        """The topic's publishers, of whatever type."""
        return self._node.get_publishers_info_by_topic(self.name)

    def follow_publishers(self, _event: Any = None) -> None:
        """Take their type, and change to best effort for good if one offers no more."""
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
        if self._subscription is not None:
            # Held on to, because the executor may be inside one of its callbacks.
            self._retired = self._subscription
            self._node.destroy_subscription(self._retired)
        self.type_name, self._layout, self.unavailable = kind, wire.LAYOUTS[kind], ""
        self._subscription = subscribe_to_bytes(
            self._node,
            message_type,
            self.name,
            self._receive,
            self._best_effort,
            self.follow_publishers,
        )

    def _receive(self, data: bytes) -> None:
        try:
            stamp, self.frame, values = self._layout.decode(data)
        except wire.MalformedMessageError:
            self.malformed += 1
            return
        self.last_arrival = time.monotonic()
        if values:
            self._handle(self, stamp, values)
