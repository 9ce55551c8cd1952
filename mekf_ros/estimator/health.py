"""The estimator's state, each sensor's counts, and which events amount to problems."""

from __future__ import annotations

import math
import operator
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import compress

from mekf_ros.estimator.engine import Engine
from mekf_ros.estimator.output import is_heading_known
from mekf_ros.filter.algebra import ZERO, Vector, apply, trace, transpose, unit
from mekf_ros.filter.dense import read_vector
from mekf_ros.filter.rotations import matrix_of
from mekf_ros.modes.mode import MAGNETIC, RELATIVE
from mekf_ros.sensors import events
from mekf_ros.sensors.advice import explain
from mekf_ros.sensors.events import EVENT_COUNT, EVENTS
from mekf_ros.sensors.gyro import LONGEST_SKIP
from mekf_ros.sensors.table import GYRO, SENSORS
from mekf_ros.sensors.tally import ADMITTED, EXCLUDED, PROBATION, UNTESTED

_CURRENT = 3.0  # s of data for which an event counts as a problem
_RATE_WINDOW = 5.0  # s
_STATUSES = {UNTESTED: "", PROBATION: "probation", ADMITTED: "admitted", EXCLUDED: "excluded"}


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
    status: str = ""  # of an aid: probation, admitted or excluded


@dataclass(frozen=True)
class Health:
    state: str  # starting, tracking, degraded or recovering
    attitude_stddev: float  # rad: the root of the covariance's trace
    restarts: int
    sensors: dict[str, SensorHealth]
    problems: list[Problem]
    heading: str = "unknown"  # or relative, magnetic or true
    platform: str = ""  # in a mode that chooses one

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
    """Reads an engine's tallies, and remembers enough of them to give rates."""

    def __init__(self, others: Mapping[str, Problem] | None = None) -> None:
        """`others` are problems that are kept up outside the engine."""
        self._others = {} if others is None else others
        self._marks: deque[tuple[float, list[int]]] = deque([(0.0, [1] * len(SENSORS))], 32)

    def read(self, engine: Engine, memory: float = _CURRENT) -> Health:
        """Events of the last `memory` seconds of data are reported as problems."""
        totals = _Totals(engine)
        rates = self._rates(totals)
        sensors = {row.name: totals.sensor(at, rates[at]) for at, row in enumerate(SENSORS)}
        problems = [*self._others.values(), *totals.problems(memory), *totals.silences(sensors)]
        mode = engine.mode
        if not mode.found:
            state = "starting"
        elif mode.searching or totals.age(GYRO, events.RESTART) < _CURRENT:
            state = "recovering"
        else:
            state = "degraded" if problems else "tracking"
        unseen = engine.intake.unseen_variance + engine.ahead_variance
        stddev = math.sqrt(trace(mode.estimate()[2]) + 3.0 * unseen)
        restarts = totals.count(GYRO, events.RESTART) + totals.count(GYRO, events.UNSOUND)
        return Health(state, stddev, restarts, sensors, problems, _heading(engine), mode.platform())

    def _rates(self, totals: _Totals) -> list[float]:
        now, marks = totals.now, self._marks
        received = [totals.count(sensor, events.RECEIVED) for sensor in range(len(SENSORS))]
        while len(marks) > 1 and now - marks[1][0] >= _RATE_WINDOW:
            marks.popleft()
        then, before = marks[0]
        if now - marks[-1][0] >= 0.5:
            marks.append((now, received))
        if now <= then:
            return [0.0] * len(SENSORS)
        return [max(new - old, 0) / (now - then) for new, old in zip(received, before, strict=True)]


def _heading(engine: Engine) -> str:
    mode, settings = engine.mode, engine.settings
    reference = mode.yaw_reference(settings)
    if reference == RELATIVE:
        # A yaw that waits for a magnetometer has the σ of an unknown north.
        counts = not settings.use_mag or engine.heading.variance < settings.heading_threshold**2
        return "relative" if mode.found and counts else "unknown"
    if not is_heading_known(engine):
        return "unknown"
    return "magnetic" if reference == MAGNETIC else "true"


class _Totals:
    """The filter's tally and the intake's as one. Each counts ages from its own present."""

    def __init__(self, engine: Engine) -> None:
        self.engine = engine
        self.tally, self.arrivals = engine.context.tally, engine.intake.tally
        self.now = self.arrivals.now
        self._counts = list(map(operator.add, self.tally.counts, self.arrivals.counts))

    def count(self, sensor: int, event: int) -> int:
        return int(self._counts[sensor * EVENT_COUNT + event])

    def age(self, sensor: int, event: int) -> float:
        slot = sensor * EVENT_COUNT + event
        return max(min(each.now - each.latest[slot] for each in (self.tally, self.arrivals)), 0.0)

    def sensor(self, sensor: int, rate: float) -> SensorHealth:
        skipped = {
            kind.skipped_as: self.count(sensor, event)
            for event, kind in enumerate(EVENTS)
            if kind.skipped_as
        }
        measured = read_vector(self.tally.measured, 3 * sensor)
        sensor_from_world = transpose(matrix_of(self.engine.mode.belief.attitude))
        expected = apply(sensor_from_world, read_vector(self.tally.expected, 3 * sensor))
        return SensorHealth(
            received=self.count(sensor, events.RECEIVED),
            accepted=self.count(sensor, events.ACCEPTED),
            rejected=self.count(sensor, events.REJECTED),
            skipped={reason: count for reason, count in skipped.items() if count},
            rate=rate,
            age=self.age(sensor, events.RECEIVED),
            innovation=self.tally.innovation[sensor],
            measured=None if measured == ZERO else unit(measured),
            expected=None if expected == ZERO else unit(expected),
            status=_STATUSES[int(self.tally.status[sensor])],
        )

    def problems(self, memory: float) -> list[Problem]:
        found = []
        for slot in compress(range(len(self._counts)), self._counts):
            sensor, event = divmod(slot, EVENT_COUNT)
            if EVENTS[event].message and self._is_problem(sensor, event, memory):
                name, text = (
                    SENSORS[sensor].name,
                    explain(self.tally, sensor, event, self.engine.settings),
                )
                found.append(Problem(f"{name}_{EVENTS[event].key}", name, text))
        return found

    def _is_problem(self, sensor: int, event: int, memory: float) -> bool:
        if self.age(sensor, event) > memory:
            return False
        if event == events.REJECTED and self._is_diagnosed(sensor, memory):
            return False
        if event in (events.INVALID, events.LATE, events.NO_REFERENCE, events.REJECTED):
            # Some drivers pad with NaN, and any stream has strays: only a loss of all is news.
            if sensor == GYRO:  # without it no time passes
                return self.engine.intake.gyro.skipped_in_a_row > LONGEST_SKIP
            unused_for = min(self.age(sensor, events.ACCEPTED), self.tally.now)
            share = self.count(sensor, event) / max(self.count(sensor, events.RECEIVED), 1)
            return unused_for - self.age(sensor, event) > 1.0 or (share > 0.75 and self.now > 1.0)
        return True

    def _is_diagnosed(self, sensor: int, memory: float) -> bool:
        """Whether the test of its integrity has more to say than that it is rejected."""
        return self.tally.status[sensor] == EXCLUDED or any(
            self.count(sensor, event) and self.age(sensor, event) <= memory
            for event in (events.CONTRADICTS, *events.DIAGNOSES)
        )

    def silences(self, sensors: dict[str, SensorHealth]) -> list[Problem]:
        silent = {
            sensor
            for sensor, row in enumerate(SENSORS)
            if not row.standing and min(sensors[row.name].age, self.now) > self._patience(sensor)
        }
        effects = self.engine.mode.silences(self.engine.settings, silent)
        problems = []
        for sensor in sorted(silent):
            name, heard = SENSORS[sensor].name, self.count(sensor, events.RECEIVED)
            if self.engine.used[sensor] and (heard or sensor in effects):
                parts = [f"{name} samples {'have stopped' if heard else 'are missing'}"]
                parts += [effects[sensor]] if sensor in effects else []
                problems.append(Problem(f"{name}_silent", name, ", ".join(parts)))
        return problems

    def _patience(self, sensor: int) -> float:
        """Three of the sensor's mean periods, within bounds."""
        span = self.now - min(self.age(sensor, events.RECEIVED), self.now)
        period = span / max(self.count(sensor, events.RECEIVED) - 1, 1)
        return min(max(3.0 * period, 2.0), 60.0)
