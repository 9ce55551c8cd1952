"""The node's main loop, the same on every distribution.

An executor spends more on each message than the filter does. So the loop waits for the IMU alone,
takes all that is queued on every input, and runs an executor only for a service call and before
each report.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from contextlib import suppress

from rclpy.executors import SingleThreadedExecutor, TimeoutException

from mekf_ros.ros.endpoints import ServiceWatch
from mekf_ros.ros.node import FilterNode

_CHORES_PERIOD = 0.1  # s: the longest that a new publisher, a service call or a signal waits
_REPORT_PERIOD = 1.0  # s of wall time, which goes on when a simulated clock stops


def spin(node: FilterNode, should_stop: Callable[[], bool]) -> None:
    executor = SingleThreadedExecutor(context=node.context)
    executor.add_node(node)
    services = ServiceWatch(node)
    next_report = time.monotonic() + _REPORT_PERIOD
    try:
        while not should_stop():
            is_report_due = time.monotonic() >= next_report
            if is_report_due or services.has_request():
                _run_ready_callbacks(executor)  # /clock's too
            node.follow_publishers(thoroughly=is_report_due)
            if is_report_due:
                next_report = max(next_report + _REPORT_PERIOD, time.monotonic())
                node.monitor.report()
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
