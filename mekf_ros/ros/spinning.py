"""The fastest executor that this distribution has."""

from __future__ import annotations

import time
from typing import Any

from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.task import Future


class Spinner:
    """Runs a node's callbacks, a bounded time at a go."""

    def __init__(self, node: Node) -> None:
        try:
            from rclpy.experimental import EventsExecutor
        except ImportError:  # Humble
            self._executor: Any = SingleThreadedExecutor(context=node.context)
        else:
            self._executor = EventsExecutor(context=node.context)
        self._executor.add_node(node)

    def spin(self, seconds: float) -> None:
        if isinstance(self._executor, SingleThreadedExecutor):
            # The same timeout each time: a new one makes it start over, which starves services.
            end = time.monotonic() + seconds
            while time.monotonic() < end:
                self._executor.spin_once(timeout_sec=seconds)
        else:
            # Its spin() delivers nothing in some builds; with a timeout it works in all.
            self._executor.spin_until_future_complete(Future(), timeout_sec=seconds)

    def close(self) -> None:
        self._executor.shutdown()
