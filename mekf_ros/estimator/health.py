"""The estimator's state, each sensor's counts, and which events amount to problems."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import dataclass

from mekf_ros.estimator import log as events
from mekf_ros.estimator.log import ACCEL, EVENTS, GYRO, MAG, SENSORS, SUN
from mekf_ros.estimator.messages import PROBLEMS, SKIP_REASONS, fill_in
from mekf_ros.estimator.state import Engine
from mekf_ros.estimator.tuning import ALIGNMENT, ROBOT, SPACECRAFT
from mekf_ros.filter.algebra import ZERO, Vector, apply, trace, transpose, unit
from mekf_ros.filter.belief import attitude_covariance, read_vector

_CURRENT = 3.0  # s of data for which an event counts as a problem
_RATE_WINDOW = 5.0  # s


@dataclass(frozen=True)
class Problem:
    key: str
    sensor: str
    message: str


@dataclass(frozen=True)
class SensorHealth:
    received: int
    accepted: int
    rejected: int  # sound samples that contradicted the estimate
    skipped: dict[str, int]  # unusable ones, by reason
    rate: float  # Hz
    age: float  # s of data since the last sample
    innovation: float  # recent χ² for each degree of freedom: about 1 or less when healthy
    measured: Vector | None  # unit vectors in the sensor frame
    expected: Vector | None


@dataclass(frozen=True)
class Health:
    state: str  # starting, tracking, degraded or recovering
    attitude_stddev: float  # rad: the root of the covariance's trace
    restarts: int
    sensors: dict[str, SensorHealth]
    problems: list[Problem]

    def skipped_summary(self) -> list[str]:
        lines = []
        for name, sensor in self.sensors.items():
            counts = {**sensor.skipped, "rejected as outliers or disturbed": sensor.rejected}
            lines += [
                f"{name}: {count} of {sensor.received} samples skipped ({reason})"
                for reason, count in counts.items()
                if count
            ]
        return lines


class HealthMonitor:
    """Reads an engine's logs, and remembers enough of them to give rates."""

    def __init__(self) -> None:
        self._marks: deque[tuple[float, list[int]]] = deque([(0.0, [1] * len(SENSORS))], 32)

    def read(self, engine: Engine, memory: float = _CURRENT) -> Health:
        """Events of the last `memory` seconds of data are reported as problems."""
        tally = _Tally(engine)
        rates = self._rates(tally)
        sensors = {name: tally.sensor(index, rates[index]) for index, name in enumerate(SENSORS)}
        problems = tally.problems(memory) + tally.silences(sensors)
        track = engine.state.track
        if not track.found:
            state = "starting"
        elif track.searching or tally.age(GYRO, events.RESTART) < _CURRENT:
            state = "recovering"
        else:
            state = "degraded" if problems else "tracking"
        variance = trace(attitude_covariance(track.belief)) + 3.0 * engine.state.unseen_variance
        restarts = tally.count(GYRO, events.RESTART)
        return Health(state, math.sqrt(variance), restarts, sensors, problems)

    def _rates(self, tally: _Tally) -> list[float]:
        now, marks = tally.now, self._marks
        received = [tally.count(sensor, events.RECEIVED) for sensor in range(len(SENSORS))]
        while len(marks) > 1 and now - marks[1][0] >= _RATE_WINDOW:
            marks.popleft()
        then, before = marks[0]
        if now - marks[-1][0] >= 0.5:
            marks.append((now, received))
        if now <= then:
            return [0.0] * len(SENSORS)
        return [max(new - old, 0) / (now - then) for new, old in zip(received, before, strict=True)]


class _Tally:
    """The state's log and the inboxes' as one."""

    def __init__(self, engine: Engine) -> None:
        self.engine = engine
        self.log, self.arrivals = engine.state.log, engine.arrivals
        self.now = self.log.now

    def count(self, sensor: int, event: int) -> int:
        slot = sensor * EVENTS + event
        return int(self.log.counts[slot] + self.arrivals.counts[slot])

    def age(self, sensor: int, event: int) -> float:
        slot = sensor * EVENTS + event
        return max(self.now - max(self.log.latest[slot], self.arrivals.latest[slot]), 0.0)

    def sensor(self, sensor: int, rate: float) -> SensorHealth:
        skipped = {reason: self.count(sensor, event) for event, reason in SKIP_REASONS.items()}
        measured = read_vector(self.log.measured, 3 * sensor)
        sensor_from_world = transpose(self.engine.state.track.belief.rotation)
        expected = apply(sensor_from_world, read_vector(self.log.expected, 3 * sensor))
        return SensorHealth(
            received=self.count(sensor, events.RECEIVED),
            accepted=self.count(sensor, events.ACCEPTED),
            rejected=self.count(sensor, events.REJECTED),
            skipped={reason: count for reason, count in skipped.items() if count},
            rate=rate,
            age=self.age(sensor, events.RECEIVED),
            innovation=self.log.innovation[sensor],
            measured=None if measured == ZERO else unit(measured),
            expected=None if expected == ZERO else unit(expected),
        )

    def problems(self, memory: float) -> list[Problem]:
        found = []
        for sensor, name in enumerate(SENSORS):
            for event, (key, message) in PROBLEMS.items():
                if self.count(sensor, event) and self._is_problem(sensor, event, memory):
                    text = fill_in(message, name, self.log.skew[sensor])
                    found.append(Problem(f"{name}_{key}", name, text))
        return found

    def _is_problem(self, sensor: int, event: int, memory: float) -> bool:
        if self.age(sensor, event) > memory:
            return False
        if event in (events.INVALID, events.LATE, events.NO_REFERENCE, events.REJECTED):
            # Some drivers pad with NaN, and any stream has strays: only a loss of all is news.
            used_at = max(self.log.latest[sensor * EVENTS + events.ACCEPTED], 0.0)
            if sensor == GYRO:  # without it no time passes
                return self.engine.state.skipped_in_a_row > 10
            share = self.count(sensor, event) / max(self.count(sensor, events.RECEIVED), 1)
            return self.now - self.age(sensor, event) - used_at > 1.0 or (
                share > 0.75 and self.now > 1.0
            )
        return True

    def silences(self, sensors: dict[str, SensorHealth]) -> list[Problem]:
        tuning = self.engine.tuning
        silent = {
            sensor
            for sensor in (ACCEL, MAG, SUN)
            if min(sensors[SENSORS[sensor]].age, self.now) > self._patience(sensor)
        }
        found = {}
        if ACCEL in silent and tuning.mode != SPACECRAFT:
            found[ACCEL] = "so nothing corrects the tilt"
        if MAG in silent and tuning.use_mag:
            effect = "so yaw drifts; " if tuning.mode == ROBOT and SUN in silent else ""
            found[MAG] = f"{effect}set use_mag to false if there is no magnetometer"
        sun_expected = tuning.mode == SPACECRAFT or self.count(SUN, events.RECEIVED)
        if SUN in silent and sun_expected and tuning.mode != ALIGNMENT:
            found[SUN] = "as in an eclipse"
        problems = []
        for sensor, text in found.items():
            name = SENSORS[sensor]
            verb = "have stopped" if self.count(sensor, events.RECEIVED) else "are missing"
            problems.append(Problem(f"{name}_silent", name, f"{name} samples {verb}, {text}"))
        return problems

    def _patience(self, sensor: int) -> float:
        """Three of the sensor's mean periods, within bounds."""
        span = self.now - min(self.age(sensor, events.RECEIVED), self.now)
        period = span / max(self.count(sensor, events.RECEIVED) - 1, 1)
        return min(max(3.0 * period, 2.0), 60.0)
