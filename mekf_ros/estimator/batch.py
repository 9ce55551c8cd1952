"""The estimator over chunks of a recording, in bounded memory."""

from __future__ import annotations

import logging
import math
from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mekf_ros.errors import InputError
from mekf_ros.estimator import row_loop
from mekf_ros.estimator.arguments import time_offset
from mekf_ros.estimator.clock import LARGEST_STAMP, LONGEST_REPLAY, SAME_STAMP
from mekf_ros.estimator.engine import new_engine
from mekf_ros.estimator.health import Health, HealthMonitor, Problem
from mekf_ros.estimator.intake import ImuStep
from mekf_ros.estimator.observations import note_lost
from mekf_ros.estimator.queues import Queues
from mekf_ros.estimator.references import DerivedReferences
from mekf_ros.estimator.samples import AIDING_STREAMS, Array, Estimates, Samples, Stream
from mekf_ros.filter.algebra import ZERO
from mekf_ros.jit.build import Workload, quickest
from mekf_ros.modes.mode import Mode
from mekf_ros.modes.table import new_mode
from mekf_ros.parameters.calibration import with_calibration
from mekf_ros.parameters.settings import Settings
from mekf_ros.sensors.table import MAG, SENSORS

_NO_VECTORS = np.empty((0, 3))
NO_STEPS = np.empty((0, row_loop.STEP_WIDTH))


class Stretch(NamedTuple):
    """Rows that are ready to be filtered: arguments of `row_loop.run`."""

    t: Array
    gyro: Array
    accel: Array
    readings: Array
    queues: Array


class Batch:
    """Feed it chunks in order, then `finish`. Each kind of problem is logged once."""

    def __init__(self, settings: Settings, mode: Mode | None = None) -> None:
        """`mode` is a new one with other constants, for those who fit them."""
        settings = with_calibration(settings)
        self._settings, self._max_delay = settings, settings.max_delay
        self._engine = new_engine(settings, mode or new_mode(settings))
        self._derived = DerivedReferences(settings)
        self._monitor = HealthMonitor(self._derived.problems)
        self.problems: dict[str, Problem] = {}  # all so far, by key
        self._rows = 0
        # Held back, since the next chunk may have observations for them.
        self._t, self._gyro, self._accel = np.empty(0), _NO_VECTORS, _NO_VECTORS
        self._queues = Queues()

    def feed(self, samples: Samples) -> Estimates:
        """The estimates of all rows but those of the last `max_delay`."""
        self._take(samples)
        return self._run(self._settled_rows())

    def finish(self, samples: Samples | None = None) -> Estimates:
        """The estimates that remain, with those of a last chunk."""
        if samples is not None:
            self._take(samples)
        estimates = self._run(len(self._t))
        self._check_stamps(estimates.t)
        return estimates

    def health(self) -> Health:
        return self._monitor.read(self._engine)

    @property
    def mode(self) -> Mode:
        """As it stands after the rows so far."""
        return self._engine.mode

    def _check_stamps(self, t: Array) -> None:
        clock = self._engine.intake.clock
        if clock.period == 0.0 and clock.repeats > 0:
            raise InputError(
                f"the gyro's stamps are all {clock.stamp:g} s, so no time passes: "
                "set constant_dt to the sample period"
            )
        if not clock.started and len(t) and abs(t[0]) >= LARGEST_STAMP:
            raise InputError(f"stamps must be in seconds, and {t[0]:g} is too large")
        references = self._engine.context.references
        if self._derived.fault and references.mag.direction == references.sun.direction == ZERO:
            raise InputError(self._derived.fault)

    def _settled_rows(self) -> int:
        tail = self._t[-LONGEST_REPLAY:]
        with np.errstate(invalid="ignore"):
            settled = np.flatnonzero(abs(tail - tail[-1:]) > self._max_delay + 2.0 * SAME_STAMP)
        return len(self._t) - len(tail) + (settled[-1] + 1 if len(settled) else 0)

    def _take(self, samples: Samples) -> None:
        held = len(self._t)
        for sensor, lost in self._queues.trim(held).items():
            note_lost(self._engine, sensor, lost)
        self._rows += len(samples.t)
        Workload.rows += len(samples.t)
        self._t = _join(self._t, samples.t)
        self._gyro = _join(self._gyro, samples.gyro)
        if samples.accel is not None or len(self._accel):
            new = _NO_VECTORS if samples.accel is None else samples.accel
            self._accel = _join(_padded(self._accel, held), _padded(new, len(samples.t)))
        for sensor, row in enumerate(SENSORS[MAG:], MAG):
            if (stream := getattr(samples, row.name)) is not None:
                if offset := time_offset(self._settings, row):
                    stream = replace(stream, t=stream.t + offset)
                position = stream.position
                if position is None:
                    position = np.searchsorted(samples.t, stream.t - SAME_STAMP)
                rows = np.asarray(position, np.int64) + held
                if sensor in self._derived.sources:
                    for reference, values in self._derived.derive(sensor, stream.t, stream.vectors):
                        beside = Stream(stream.t, values)
                        self._queues.add(reference, beside, rows.copy(), self._schedule)
                self._queues.add(sensor, stream, rows, self._schedule)

    def _schedule(self, stamps: Array, rows: Array) -> None:
        quickest(row_loop.schedule)(self._t, stamps, rows, self._max_delay)

    def _cut(self, count: int) -> Stretch:
        rows = self._t[:count], self._gyro[:count], self._accel[:count]
        self._t, self._gyro, self._accel = self._t[count:], self._gyro[count:], self._accel[count:]
        return Stretch(*rows, *self._queues.take(count))

    def _run(self, count: int) -> Estimates:
        stretch, outputs = self._cut(count), new_outputs(count)
        quickest(row_loop.run, self._rows)(self._engine, ImuStep(), *stretch, outputs, NO_STEPS)
        self._log_problems()
        return estimates_of(stretch.t, outputs)

    def _log_problems(self) -> None:
        for problem in self._monitor.read(self._engine, memory=math.inf).problems:
            if problem.key not in self.problems:
                logging.getLogger("mekf_ros").warning("%s", problem.message)
            self.problems[problem.key] = problem


def new_outputs(rows: int) -> tuple[Array, ...]:
    """The arrays of `Estimates`, in its order.

    They share one block, for which numpy asks for huge pages: small ones cost as much as filtering.
    """
    widths = (4, 3, 9, 3, 4, 3)
    parts = np.split(np.empty(rows * sum(widths)), rows * np.cumsum(widths[:-1]))
    *arrays, acceleration = (part.reshape(rows, width) for part, width in zip(parts, widths))
    return (*arrays, np.empty(rows, bool), acceleration, np.empty(rows, np.uint16))


def estimates_of(t: Array, outputs: tuple[Array, ...]) -> Estimates:
    orientation, bias, covariance, iron, *others = outputs
    return Estimates(t, orientation, bias, covariance.reshape(-1, 3, 3), iron, None, *others)


def filter_samples(samples: Samples, settings: Settings) -> Estimates:
    """Filter a whole recording."""
    present = [name for name in AIDING_STREAMS if getattr(samples, name) is not None]
    return Batch(for_sensors(settings, present)).finish(samples)


def for_sensors(settings: Settings, sensors: Collection[str]) -> Settings:
    """A robot's recording with no heading source is filtered as `use_mag: false` would."""
    has_heading = any(row.heading and row.name in sensors for row in SENSORS)
    if settings.mode != "robot" or not settings.use_mag or has_heading:
        return settings
    logging.getLogger("mekf_ros").info(
        "there is no magnetometer, so yaw starts at 0 and drifts; set use_mag to false to say so"
    )
    return settings.replace(use_mag=False)


def _join(old: Array, new: Array) -> Array:
    """Always of one memory layout, so that numba compiles once."""
    joined = np.concatenate([old, new]) if len(old) else new
    return np.require(joined, old.dtype, ["C", "A", "W", "E"])


def _padded(vectors: Array, length: int) -> Array:
    return vectors if len(vectors) == length else np.full((length, 3), np.nan)
