"""Checks aiding readings in, and hands them to the mode when their stamps come up."""

import math

from mekf_ros.estimator.clock import LARGEST_STAMP, LONGEST_GAP, SAME_STAMP
from mekf_ros.estimator.engine import Engine
from mekf_ros.estimator.inbox import CAPACITY, fetch, insert, stamp_at
from mekf_ros.filter.algebra import ZERO_MATRIX, Matrix, is_positive, symmetric_part
from mekf_ros.filter.rotations import Quaternion
from mekf_ros.jit.kernels import kernel
from mekf_ros.sensors.context import Reading
from mekf_ros.sensors.events import (
    ACCEPTED,
    BAD_STAMP,
    EARLY,
    EVENT_COUNT,
    INVALID,
    LATE,
    OVERFLOW,
    RECEIVED,
)
from mekf_ros.sensors.fix import is_place
from mekf_ros.sensors.reference import SUPPLIED, keep_reference
from mekf_ros.sensors.table import FIX, SENSORS
from mekf_ros.sensors.tally import note, note_value

_EARLY_MARGIN = 5.0  # s that an observation may be early, beyond max_delay
_LEAST = tuple(sensor.sizes[0] ** 2 for sensor in SENSORS)
_MOST = tuple(sensor.sizes[1] ** 2 for sensor in SENSORS)
_STANDING = tuple(sensor.standing for sensor in SENSORS)
_LARGEST_VARIANCE = 1e30


@kernel
def is_usable(sensor: int, values: Quaternion) -> bool:
    """False for NaN. Three values are padded with a zero."""
    x, y, z, w = values
    if sensor == FIX and not is_place((x, y, z)):
        return False
    return _LEAST[sensor] <= x * x + y * y + z * z + w * w < _MOST[sensor]


@kernel
def receive(
    engine: Engine, sensor: int, stamp: float, values: Quaternion, covariance: Matrix
) -> None:
    if engine.used[sensor] == 0.0:
        return
    present, arrivals = engine.present, engine.arrivals
    arrivals.now = max(arrivals.now, present.context.tally.now)
    note(arrivals, sensor, RECEIVED)
    if not is_usable(sensor, values):
        note(arrivals, sensor, INVALID)
    elif not abs(stamp) < LARGEST_STAMP:
        note(arrivals, sensor, BAD_STAMP)
    else:
        if engine.inbox.written[sensor] == 0.0:
            _hear(engine, sensor)
        if covariance[0] > 0.0:
            covariance = _believable(covariance)
        insert(engine.inbox, sensor, int(present.cursors[sensor]), stamp, values, covariance)


@kernel
def _believable(covariance: Matrix) -> Matrix:
    """Zero unless every variance is positive. Correlations that cannot be are dropped."""
    x, y, z = covariance[0], covariance[4], covariance[8]
    if not (y > 0.0 and z > 0.0):
        return ZERO_MATRIX
    if x + y + z < _LARGEST_VARIANCE and is_positive(symmetric_part(covariance)):
        return symmetric_part(covariance)
    x, y, z = min(x, _LARGEST_VARIANCE), min(y, _LARGEST_VARIANCE), min(z, _LARGEST_VARIANCE)
    return (x, 0.0, 0.0, 0.0, y, 0.0, 0.0, 0.0, z)


@kernel
def _hear(engine: Engine, sensor: int) -> None:
    """Keep the table's order, so that the order of arrival does not matter."""
    heard, place = engine.heard, engine.heard_count
    while place > 0 and heard[place - 1] > sensor:
        heard[place] = heard[place - 1]
        place -= 1
    heard[place] = sensor
    engine.heard_count += 1


@kernel
def next_stamp(engine: Engine, start: float, end: float) -> float:
    """The stamp of the next measurement up to `end`, or infinity. Drops those out of reach."""
    present, inbox, settings = engine.present, engine.inbox, engine.settings
    earliest, by_arrival = math.inf, settings.constant_dt > 0.0
    for place in range(engine.heard_count):
        sensor = int(engine.heard[place])
        while not _STANDING[sensor] and present.cursors[sensor] < inbox.written[sensor]:
            stamp = stamp_at(inbox, sensor, _cursor(engine, sensor))
            if by_arrival or (
                start - SAME_STAMP <= stamp <= end + settings.max_delay + _EARLY_MARGIN
            ):
                earliest = min(earliest, stamp)
                break
            note_value(present.context.tally, sensor, LATE if stamp < start else EARLY, stamp - end)
            present.cursors[sensor] += 1.0
            present.taken += 1
    return earliest if earliest <= end + SAME_STAMP or by_arrival else math.inf


@kernel
def _cursor(engine: Engine, sensor: int) -> int:
    """The sensor's cursor, moved past what a full queue has lost."""
    present = engine.present
    lost = int(engine.inbox.written[sensor] - present.cursors[sensor]) - CAPACITY
    if lost > 0:
        tally = present.context.tally
        note(tally, sensor, OVERFLOW)
        tally.counts[sensor * EVENT_COUNT + OVERFLOW] += lost - 1
        present.cursors[sensor] += lost
        present.taken += lost
    return int(present.cursors[sensor])


@kernel
def _take(engine: Engine, sensor: int) -> None:
    present = engine.present
    fetch(engine.inbox, sensor, int(present.cursors[sensor]), present.context.reading)
    present.cursors[sensor] += 1.0
    present.taken += 1


@kernel
def take_standing(engine: Engine, now: float) -> None:
    """A standing reading is never too late, and one stamped by another clock counts from now."""
    present, inbox = engine.present, engine.inbox
    context = present.context
    for place in range(engine.heard_count):
        sensor = int(engine.heard[place])
        while _STANDING[sensor] and present.cursors[sensor] < inbox.written[sensor]:
            stamp = stamp_at(inbox, sensor, _cursor(engine, sensor))
            foreign = abs(stamp - now) > LONGEST_GAP
            if engine.settings.constant_dt > 0.0 or foreign:
                stamp = now
            if stamp > now + SAME_STAMP:
                break
            _take(engine, sensor)
            origin = context.reading.scalar
            if origin == SUPPLIED or not foreign:  # a derived one holds at its own stamp only
                keep_reference(context.references, sensor, stamp, context.reading.vector, origin)
                note(context.tally, sensor, ACCEPTED)


@kernel
def observe(engine: Engine, stamp: float) -> None:
    """Use the measurements stamped `stamp`, with the attitude standing at that time."""
    present, settings = engine.present, engine.settings
    now = stamp if settings.constant_dt == 0.0 else present.clock.stamp
    take_standing(engine, now)
    for place in range(engine.heard_count):
        sensor = int(engine.heard[place])
        if not _STANDING[sensor] and (
            stamp_at(engine.inbox, sensor, int(present.cursors[sensor])) <= stamp + SAME_STAMP
        ):
            _take(engine, sensor)
            present.context.reading.stamp = now
            present.mode.observe(settings, present.context)
    present.mode.fuse(settings, present.context)


def note_lost(engine: Engine, sensor: int, count: int) -> None:
    """Count readings that a full queue lost before they reached the engine."""
    if count and engine.used[sensor]:
        for event in (RECEIVED, OVERFLOW):
            note(engine.arrivals, sensor, event)
            engine.arrivals.counts[sensor * EVENT_COUNT + event] += count - 1


def keep_standing(old: Engine, new: Engine) -> None:
    """Hand the references to a new engine, with those that still wait."""
    new.present.context.references = old.present.context.references
    reading = Reading()
    for sensor in (sensor for sensor, standing in enumerate(_STANDING) if standing):
        for index in range(_cursor(old, sensor), int(old.inbox.written[sensor])):
            fetch(old.inbox, sensor, index, reading)
            values = (*reading.vector, reading.scalar)
            receive(new, sensor, reading.stamp, values, reading.covariance)
