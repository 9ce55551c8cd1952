"""Once a second: warnings in the log, and /diagnostics."""

from __future__ import annotations

import time
from collections.abc import Mapping
from dataclasses import replace

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node
from std_msgs.msg import Header

from mekf_ros.estimator.health import Health, Problem, SensorHealth
from mekf_ros.estimator.live import Estimator
from mekf_ros.messages import cdr
from mekf_ros.ros.backlog import Backlog
from mekf_ros.ros.endpoints import advertise
from mekf_ros.ros.inputs import Input
from mekf_ros.ros.log import ThrottledLog
from mekf_ros.ros.wiring import OVERLOADED, SAID_ONCE, SILENT, Wiring

_STALE = 2.0  # s of wall time after which a rate counts as 0
_DATA_PERIOD = 2.0  # s of data, which is less than the estimator remembers a problem


class Monitor:
    def __init__(
        self, node: Node, estimator: Estimator, inputs: Mapping[str, Input], backlog: Backlog
    ) -> None:
        self._node = node
        self._estimator = estimator
        self._inputs = inputs
        self._wiring = Wiring(node, inputs, backlog)
        self._log = ThrottledLog(node)
        self._warned_at = 0.0
        self._name = node.get_fully_qualified_name().lstrip("/")
        self._publisher = advertise(node, DiagnosticArray, "/diagnostics", 10)

    def keep_up(self, t: float) -> None:
        """Call with each IMU stamp: in a fast replay, a problem can pass between two reports."""
        if abs(t - self._warned_at) > _DATA_PERIOD:
            self._warned_at = t
            self._warn(self._estimator.health().problems)

    def _warn(self, problems: list[Problem]) -> None:
        for problem in problems:
            kind = (problem.key, problem.sensor)
            self._log.warn(kind, self._sentence(problem), once=problem.key in SAID_ONCE)

    def report(self) -> None:
        health = self._estimator.health()
        problems = self._wiring.problems(self._estimator.settings, health) + health.problems
        self._warn(problems)
        if self._publisher.get_subscription_count():
            self._publish(health, [problem for problem in problems if problem.key not in SAID_ONCE])

    def _source(self, sensor: str) -> Input:
        return self._inputs.get(sensor, self._inputs["gyro"])

    def _sentence(self, problem: Problem) -> str:
        return f"{self._source(problem.sensor).topic}: {problem.message}"

    def _publish(self, health: Health, problems: list[Problem]) -> None:
        silent = any(problem.key == SILENT for problem in problems)
        statuses = [self._attitude_status(health, problems, silent)]
        for sensor, record in health.sensors.items():
            own = [problem for problem in problems if problem.sensor == sensor]
            # A reference that follows from a fix or a TLE has no topic to report on.
            is_heard = record.received and self._source(sensor).last_arrival
            if own or is_heard or sensor == "gyro":
                current = self._aged(sensor, record) if silent else record
                statuses.append(self._sensor_status(sensor, current, own))
        header = Header(stamp=self._node.get_clock().now().to_msg())
        self._publisher.publish(DiagnosticArray(header=header, status=statuses))

    def _aged(self, sensor: str, record: SensorHealth) -> SensorHealth:
        """The estimator's time stops with the IMU, so go by the wall clock."""
        arrival = self._source(sensor).last_arrival
        if arrival is None:
            return record
        age = time.monotonic() - arrival
        return replace(record, age=age, rate=record.rate if age < _STALE else 0.0)

    def _attitude_status(
        self, health: Health, problems: list[Problem], silent: bool
    ) -> DiagnosticStatus:
        started = self._inputs["gyro"].last_arrival is not None
        overloaded = health.state == "tracking" and any(p.key == OVERLOADED for p in problems)
        state = "degraded" if overloaded or (silent and started) else health.state
        level = _level(problems) if problems or state == "tracking" else DiagnosticStatus.WARN
        values = {
            "state": state,
            "attitude_stddev": f"{health.attitude_stddev:.3g}",
            "restarts": health.restarts,
            "heading": health.heading,
            **({"platform": health.platform} if health.platform else {}),
        }
        notes = ["the heading is unknown"] * (health.heading == "unknown" and state != "starting")
        message = "; ".join([state, *notes, *map(self._sentence, problems)])
        return self._status("attitude", level, message, values)

    def _sensor_status(
        self, sensor: str, record: SensorHealth, problems: list[Problem]
    ) -> DiagnosticStatus:
        values = {
            "topic": self._source(sensor).topic,
            **({"status": record.status} if record.status else {}),
            "rate": f"{record.rate:.4g}",
            "age": f"{record.age:.3f}",
            "accepted": record.accepted,
            "rejected": record.rejected,
            "skipped": sum(record.skipped.values()),
            "innovation": f"{record.innovation:.3g}",
            **{f"skipped: {reason}": count for reason, count in record.skipped.items()},
        }
        message = "; ".join(problem.message for problem in problems)
        otherwise = "ok" if record.received else "waiting"
        return self._status(sensor, _level(problems), message or otherwise, values)

    def _status(
        self, part: str, level: bytes, message: str, values: Mapping[str, object]
    ) -> DiagnosticStatus:
        return DiagnosticStatus(
            level=level,
            name=f"{self._name}: {part}",
            message=message,
            hardware_id=cdr.text(self._inputs["gyro"].frame) or self._name,
            values=[KeyValue(key=key, value=str(value)) for key, value in values.items()],
        )


def _level(problems: list[Problem]) -> bytes:
    if any(problem.key == SILENT for problem in problems):
        return DiagnosticStatus.ERROR
    return DiagnosticStatus.WARN if problems else DiagnosticStatus.OK
