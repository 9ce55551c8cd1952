"""Publishers and subscriptions without rclpy's default QoS event handlers.

The standard executor pays for each handler on every message.
"""

from __future__ import annotations

import importlib
from collections.abc import Callable
from typing import Any

from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy

from mekf_ros.ros.topics import QUEUE_DEPTH

try:
    from rclpy import event_handler as events
except ImportError:  # Humble
    from rclpy import qos_event as events  # type: ignore[no-redef]


def message_class(name: str) -> Any:
    """The class of a type such as sensor_msgs/msg/Imu; ImportError if it is not installed."""
    package, _, message = name.split("/")
    return getattr(importlib.import_module(f"{package}.msg"), message)


def advertise(node: Node, message_type: Any, name: str, depth: int = QUEUE_DEPTH) -> Any:
    callbacks = events.PublisherEventCallbacks(use_default_callbacks=False)
    return node.create_publisher(message_type, name, depth, event_callbacks=callbacks)


def subscribe_to_bytes(
    node: Node,
    message_type: Any,
    name: str,
    receive: Callable[[bytes], None],
    best_effort: bool,
    on_incompatible: Callable[[Any], None],
) -> Any:
    reliability = ReliabilityPolicy.BEST_EFFORT if best_effort else ReliabilityPolicy.RELIABLE
    callbacks = events.SubscriptionEventCallbacks(
        incompatible_qos=on_incompatible, use_default_callbacks=False
    )
    qos = QoSProfile(depth=QUEUE_DEPTH, reliability=reliability)
    return node.create_subscription(
        message_type, name, receive, qos, event_callbacks=callbacks, raw=True
    )
