"""The node's main loop, the same on every distribution.

An executor spends more on each message than the filter does. So the loop waits for the IMU alone,
takes all that is queued on every input, and leaves timers and services to an executor that it
looks in on now and then.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from contextlib import suppress

from rclpy.executors import SingleThreadedExecutor, TimeoutException

from mekf_ros.ros.node import FilterNode

_CHORES_PERIOD = 0.1  # s: the longest that a timer, a service call or a signal waits


def spin(node: FilterNode, should_stop: Callable[[], bool]) -> None:
    executor = SingleThreadedExecutor(context=node.context)
    executor.add_node(node)
    try:
        while not should_stop():
            _run_ready_callbacks(executor)
            node.follow_publishers()
            end = time.monotonic() + _CHORES_PERIOD
            while time.monotonic() < end:
                node.work(end)
    finally:
        executor.shutdown()


def _run_ready_callbacks(executor: SingleThreadedExecutor) -> None:
    with suppress(TimeoutException):
        while True:
            task, _, _ = executor.wait_for_ready_callbacks(timeout_sec=0.0)
            task()
            task.result()  # raises what the callback did
