"""The aids' test of integrity, run over a whole recording."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from mekf_ros.estimator.samples import Array, Estimates, Samples, Stream
from mekf_ros.filter.algebra import ZERO, apply, subtract, unit
from mekf_ros.filter.integrity.changes import FELT, READ, TICK, change_at, floor_at, interrupt
from mekf_ros.filter.integrity.fit import Fit, finds_fault, solve_fit
from mekf_ros.filter.integrity.monitor import ADMITTED, EXCLUDED, Monitor, shows_fault
from mekf_ros.filter.rotations import conjugate, rotate
from mekf_ros.parameters.numeric import NumericSettings
from mekf_ros.parameters.settings import Settings
from mekf_ros.sensors import comparisons
from mekf_ros.sensors.advice import find_faults
from mekf_ros.sensors.attitude import Attitude, read_attitude
from mekf_ros.sensors.body_velocity import read_body_velocity
from mekf_ros.sensors.comparisons import ORBIT_TICK, Inertial, diagnose, is_explained
from mekf_ros.sensors.context import Context
from mekf_ros.sensors.table import BY_NAME, SENSORS
from mekf_ros.sensors.tally import Diagnosis
from mekf_ros.sensors.world_velocity import read_world_velocity

_KEPT = 0.995  # of the sums from test to test: the gyro's yaw drifts too far for a longer memory
_LASTING = 0.15  # of the tests: a briefer exclusion is no fault of the set-up
_LONGEST_GAP = 3.0  # ticks without an IMU sample


@dataclass(frozen=True)
class AidCheck:
    verdict: str  # ok, fault or untested
    findings: list[str]  # each follows the sensor's name
    parameters: dict[str, Any]  # the values that mend them
    fit: Fit
    # One row for each test.
    t: Array
    felt: Array  # the change that the IMU predicts, (N, 3)
    read: Array
    status: Array


def check_aid(
    name: str,
    samples: Samples,
    unaided: Estimates,
    settings: Settings,
    *,
    has_north: bool = False,
    lags: tuple[float, float] | None = None,
) -> AidCheck:
    """Compare a sensor with the IMU, and with a run of the filter that did not use it.

    The IMU's stamps must rise. `has_north` says that the run's yaw counts from where the sensor's
    should. `lags` are the least and the greatest that are no fault, in s.
    """
    numeric, context, sensor = NumericSettings(settings), Context(), SENSORS.index(BY_NAME[name])
    monitor, compare = _comparison(name, numeric, context)
    changes, correlations = monitor.changes, monitor.correlations
    monitor.kept, monitor.kept_when_sound = _KEPT, 1.0
    changes.tick = TICK if settings.mode == "robot" else ORBIT_TICK
    stream = _thinned(name, getattr(samples, name), samples.t, numeric, changes.tick)
    directions = _references(getattr(samples, f"{name}_reference", None), stream.t, numeric)
    gaps = np.cumsum(np.diff(samples.t, prepend=samples.t[0]) > _LONGEST_GAP * changes.tick)
    broken = np.diff(gaps[np.searchsorted(samples.t, stream.t)], prepend=0) > 0
    rows, diagnosis, seen = [], Diagnosis(), _inertials(samples, unaided, numeric, stream.t)
    for inertial, values, direction, after_gap in zip(
        seen, stream.vectors.tolist(), directions, broken, strict=True
    ):
        inertial.has_north = has_north
        context.reading.vector, context.reading.scalar = tuple(values[:3]), values[-1]
        if after_gap:
            interrupt(changes)
        if compare(inertial, direction) and floor_at(changes, 0) > 0.0:
            pair = change_at(changes, 0, FELT) + change_at(changes, 0, READ)
            rows.append((inertial.time + samples.t[0], *pair, monitor.status))
            if shows_fault(monitor) and is_explained(monitor):
                diagnose(monitor, has_north, diagnosis)
    if lags:
        correlations.earliest, correlations.latest = (lag / changes.tick for lag in lags)
    solve_fit(correlations, changes.tick, monitor.fit)
    if finds_fault(monitor.fit) or shows_fault(monitor):
        diagnose(monitor, has_north, diagnosis)

    table = np.reshape(rows, (-1, 8))
    status = table[:, 7].astype(int)
    faulty = finds_fault(monitor.fit) or np.sum(status == EXCLUDED) > _LASTING * len(status)
    tested = monitor.fit.holds or (ADMITTED in status and monitor.score > 0.0)
    findings, parameters = find_faults(sensor, diagnosis, numeric) if faulty else ([], {})
    verdict = "fault" if faulty else "ok" if tested else "untested"
    columns = table[:, 0], table[:, 1:4], table[:, 4:7], status
    return AidCheck(verdict, findings, parameters, monitor.fit, *columns)


def _comparison(
    name: str, settings: NumericSettings, context: Context
) -> tuple[Monitor, Callable[[Inertial, Any], bool]]:
    """A monitor, and what compares `context.reading` in it."""
    attitude, sensor = comparisons.AttitudeMonitor(), Attitude()
    velocity, direction = comparisons.VelocityMonitor(), comparisons.DirectionMonitor()

    def of_attitude(inertial: Inertial, _: Any) -> bool:
        read_attitude(sensor, settings, context.reading, settings.output_from_filter)
        return comparisons.compare_attitude(attitude, inertial, sensor)

    def of_wheels(inertial: Inertial, _: Any) -> bool:
        read, _, variance = read_body_velocity(settings, context)
        left = rotate(settings.vehicle_mounting, (0.0, 1.0, 0.0))
        return comparisons.compare_body_velocity(velocity, inertial, read, left, variance)

    def of_gnss(inertial: Inertial, _: Any) -> bool:
        stddev, frame = settings.world_velocity_stddev, settings.world_velocity_frame
        read, _, variance = read_world_velocity(context, stddev, settings.true_north_turn, frame)
        return comparisons.compare_world_velocity(velocity, inertial, read, variance)

    def of_direction(inertial: Inertial, in_world: Any) -> bool:
        vector = context.reading.vector
        if name == "mag":
            read = apply(settings.mag_correction, subtract(vector, settings.hard_iron))
        else:
            read = rotate(settings.sun_mounting, vector)
        return comparisons.compare_direction(direction, inertial, unit(read), in_world, 0.0)

    return {
        "attitude": (attitude, of_attitude),
        "body_velocity": (velocity, of_wheels),
        "world_velocity": (velocity, of_gnss),
    }.get(name, (direction, of_direction))


def _thinned(name: str, stream: Stream, t: Array, settings: NumericSettings, tick: float) -> Stream:
    """The first usable reading of each tick that the IMU covers."""
    stamps, row = stream.t + getattr(settings, f"{name}_time_offset"), BY_NAME[name]
    vectors = stream.vectors[:, : row.width]
    with np.errstate(over="ignore", invalid="ignore"):
        sizes = np.linalg.norm(vectors, axis=1)
    usable = (row.sizes[0] <= sizes) & (sizes < row.sizes[1]) & (t[0] <= stamps) & (stamps <= t[-1])
    stamps, vectors = stamps[usable], vectors[usable]
    _, first = np.unique(np.floor((stamps - t[0]) / tick + 1e-6), return_index=True)
    return Stream(stamps[first], vectors[first])


def _references(stream: Stream | None, stamps: Array, settings: NumericSettings) -> list[Any]:
    """The latest direction at each stamp, in the filter's world."""
    known = np.zeros(0, bool) if stream is None else np.isfinite(stream.vectors).all(axis=1)
    if stream is None or not known.any():
        return [ZERO] * len(stamps)
    rows = (np.searchsorted(stream.t[known], stamps, "right") - 1).clip(0)
    turn = conjugate(settings.output_from_filter)
    return [rotate(turn, unit(vector)) for vector in stream.vectors[known][rows].tolist()]


def _inertials(
    samples: Samples, unaided: Estimates, settings: NumericSettings, stamps: Array
) -> Iterator[Inertial]:
    if not len(stamps):
        return
    t = samples.t
    dt = np.diff(t, prepend=t[0])[:, None]
    rates = np.nan_to_num(samples.gyro * settings.gyro_scale - unaided.bias, posinf=0.0, neginf=0.0)
    carried = Rotation.from_matrix(_running_product(Rotation.from_rotvec(rates * dt).as_matrix()))
    sums = np.zeros_like(rates)
    if samples.accel is not None and (known := np.isfinite(samples.accel).all(axis=1)).any():
        forces = _at(t, t[known], carried[known].apply(samples.accel[known] * settings.accel_scale))
        sums = np.cumsum(forces * dt, axis=0)
    rows = np.searchsorted(t, stamps)
    back = Rotation.from_rotvec(rates[rows] * (stamps - t[rows])[:, None])
    to_filter = Rotation.from_quat(settings.output_from_filter).inv()
    attitudes = to_filter * Rotation.from_quat(unaided.orientation[rows]) * back
    jitter = float(np.median(np.diff(rates, axis=0) ** 2)) * float(np.median(dt))
    columns = (
        (carried[rows] * back).as_quat(),
        rates[rows],
        _at(stamps, t, sums),
        attitudes.as_quat(),
        np.diagonal(unaided.covariance[rows], axis1=1, axis2=2),
        unaided.bias[rows],
    )
    noise = max(settings.angle_noise, jitter)
    for time, *row in zip((stamps - t[0]).tolist(), *(map(tuple, c.tolist()) for c in columns)):
        yield Inertial(time, row[0], row[1], row[5], row[2], noise, row[3], row[4])


def _at(stamps: Array, t: Array, values: Array) -> Array:
    return np.column_stack([np.interp(stamps, t, column) for column in values.T])


def _running_product(steps: Array) -> Array:
    """In √N blocks of √N matrices, so that numpy does the looping."""
    count, width = len(steps), math.isqrt(len(steps)) + 1
    padding = np.tile(np.eye(3), (width * width - count, 1, 1))
    blocks = np.concatenate([steps, padding]).reshape(width, width, 3, 3)
    for column in range(1, width):
        blocks[:, column] = blocks[:, column - 1] @ blocks[:, column]
    for row in range(1, width):
        blocks[row] = blocks[row - 1, -1] @ blocks[row]
    return blocks.reshape(-1, 3, 3)[:count]
