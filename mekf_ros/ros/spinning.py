"""The node's main loop, the same on every distribution.

An executor spends more on each message than the filter does. So the loop waits for the IMU alone,
takes all that is queued on every input, and leaves timers and services to an executor that it
looks in on now and then.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from rclpy.executors import SingleThreadedExecutor, TimeoutException
from rclpy.impl.implementation_singleton import rclpy_implementation

from mekf_ros.ros.node import FilterNode

_CHORES_PERIOD = 0.05  # s: the longest that a timer, a service call or a signal waits


def spin(node: FilterNode, should_stop: Callable[[], bool]) -> None:
    executor = SingleThreadedExecutor(context=node.context)
    executor.add_node(node)
    context: Any = node.context.handle
    wait_set = rclpy_implementation.WaitSet(1, 0, 0, 0, 0, 0, context)
    imu = node.inputs["gyro"]
    try:
        while not should_stop():
            _run_ready_callbacks(executor)
            end = time.monotonic() + _CHORES_PERIOD
            while (left := end - time.monotonic()) > 0.0:
                if not imu.queue:
                    wait_set.clear_entities()
                    wait_set.add_subscription(imu.handle)
                    wait_set.wait(int(left * 1e9))
                node.work(end)
    finally:
        executor.shutdown()


def _run_ready_callbacks(executor: SingleThreadedExecutor) -> None:
    with suppress(TimeoutException):
        while True:
            task, _, _ = executor.wait_for_ready_callbacks(timeout_sec=0.0)
            task()
            task.result()  # raises what the callback did
