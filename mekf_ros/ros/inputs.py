"""One input topic: its subscription, and what is known about its wiring."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

from rclpy.node import Node
from rclpy.qos import ReliabilityPolicy

from mekf_ros.ros import wire
from mekf_ros.ros.endpoints import subscribe_to_bytes
from mekf_ros.ros.readings import Doubles


class Input:
    """A subscription that is reliable, and so loses nothing, until a publisher cannot be."""

    def __init__(
        self,
        node: Node,
        name: str,
        message_type: Any,
        layout: wire.Layout,
        handle: Callable[[wire.Stamp, bytes, Doubles], None],
        best_effort: bool,
    ) -> None:
        self.name = name
        self.topic = node.resolve_topic_name(name)
        self.type_name = f"{message_type.__module__.partition('.')[0]}/msg/{message_type.__name__}"
        self.frame = b""  # of the latest message
        self.last_arrival: float | None = None  # on the monotonic clock
        self.malformed = 0
        self._node = node
        self._message_type = message_type
        self._layout = layout
        self._handle = handle
        self._subscribe(best_effort)

    def publishers(self) -> list[Any]:
        """The topic's publishers, of whatever type."""
        return self._node.get_publishers_info_by_topic(self.name)

    def match_reliability(self, _event: Any = None) -> None:
        """Change to best effort, for good, if a publisher offers no more."""
        if self._best_effort or not any(
            publisher.qos_profile.reliability == ReliabilityPolicy.BEST_EFFORT
            for publisher in self.publishers()
        ):
            return
        # Held on to, because the executor may be inside one of its callbacks.
        self._retired = self._subscription
        self._node.destroy_subscription(self._retired)
        self._subscribe(best_effort=True)
        self._node.get_logger().info(f"{self.topic} is best effort: subscribed to match")

    def _subscribe(self, best_effort: bool) -> None:
        self._best_effort = best_effort
        self._subscription: Any = subscribe_to_bytes(
            self._node,
            self._message_type,
            self.name,
            self._receive,
            best_effort,
            self.match_reliability,
        )

    def _receive(self, data: bytes) -> None:
        try:
            stamp, self.frame, values = self._layout.decode(data)
        except wire.MalformedMessageError:
            self.malformed += 1
            return
        self.last_arrival = time.monotonic()
        self._handle(stamp, self.frame, values)
