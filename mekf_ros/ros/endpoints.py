"""Publishers and subscriptions that cost an executor nothing: no QoS handlers, no callbacks."""

from __future__ import annotations

import importlib
from collections.abc import Callable
from typing import Any

from rclpy.callback_groups import CallbackGroup
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.node import Node
from rclpy.qos import QoSProfile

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


class BytesPublisher:
    """rclpy's own wrappers of these two calls cost as much as packing the message."""

    def __init__(self, node: Node, message_type: Any, name: str, depth: int = QUEUE_DEPTH) -> None:
        handle = advertise(node, message_type, name, depth).handle
        self.get_subscription_count: Callable[[], int] = handle.get_subscription_count
        self.publish: Callable[[bytes], None] = handle.publish_raw


def subscribe_to_bytes(node: Node, message_type: Any, name: str, qos: QoSProfile) -> Any:
    """A subscription that executors leave alone: `take_all` reads it."""
    return node.create_subscription(
        message_type,
        name,
        lambda _: None,
        qos,
        callback_group=_NeverExecuted(),
        event_callbacks=events.SubscriptionEventCallbacks(use_default_callbacks=False),
        raw=True,
    )


def take_all(handle: Any, message_type: Any) -> list[bytes]:
    """What a subscription has queued; no more than fills it, should a publisher be faster."""
    messages: list[bytes] = []
    while len(messages) < QUEUE_DEPTH and (taken := handle.take_message(message_type, True)):
        messages.append(taken[0])
    return messages


class Waiter:
    """Sleeps until a subscription has a message, as `rclpy.wait_for_message` does."""

    def __init__(self, node: Node) -> None:
        context: Any = node.context.handle
        self._set = rclpy_implementation.WaitSet(1, 0, 0, 0, 0, 0, context)

    def wait(self, handle: Any, timeout: float) -> None:
        self._set.clear_entities()
        self._set.add_subscription(handle)
        self._set.wait(int(timeout * 1e9))


class ServiceWatch:
    """Tells whether an executor would have a call to serve, at a small part of its cost."""

    def __init__(self, node: Node) -> None:
        context: Any = node.context.handle
        self._handles = [service.handle for service in node.services]
        self._set = rclpy_implementation.WaitSet(0, 0, 0, 0, len(self._handles), 0, context)

    def has_request(self) -> bool:
        self._set.clear_entities()
        for handle in self._handles:
            self._set.add_service(handle)
        self._set.wait(0)
        return bool(self._set.get_ready_entities("service"))


class _NeverExecuted(CallbackGroup):
    def can_execute(self, entity: Any) -> bool:
        return False
