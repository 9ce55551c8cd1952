"""Checks aiding readings in, and hands them to the mode when their stamps come up."""

import math

from mekf_ros.estimator.clock import LARGEST_STAMP, LONGEST_GAP, SAME_STAMP
from mekf_ros.estimator.engine import Engine
from mekf_ros.estimator.inbox import insert, skip, take
from mekf_ros.filter.algebra import ZERO_MATRIX, Matrix, diagonal_of, is_positive, symmetric_part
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
from mekf_ros.sensors.gyro import LARGEST_RATE
from mekf_ros.sensors.reference import SUPPLIED, keep_reference
from mekf_ros.sensors.table import ATTITUDE_FIX, BODY_VELOCITY, FIX, SENSORS, WORLD_VELOCITY
from mekf_ros.sensors.tally import note, note_value

_EARLY_MARGIN = 5.0  # s that an observation may be early, beyond max_delay
_LEAST = tuple(sensor.sizes[0] ** 2 for sensor in SENSORS)
_MOST = tuple(sensor.sizes[1] ** 2 for sensor in SENSORS)
_STANDING = tuple(sensor.standing for sensor in SENSORS)
_LARGEST_VARIANCE = 1e30
# The fourth value of a reading that has three.
PADDING = tuple(math.nan if sensor.optional else 0.0 for sensor in SENSORS)


@kernel
def is_usable(sensor: int, values: Quaternion) -> bool:
    """False for NaN."""
    x, y, z, w = values
    if sensor == FIX and not is_place((x, y, z)):
        return False
    square = x * x + y * y + z * z + (w * w if sensor == ATTITUDE_FIX else 0.0)
    return _LEAST[sensor] <= square < _MOST[sensor]


@kernel
def receive(
    engine: Engine, sensor: int, stamp: float, values: Quaternion, covariance: Matrix
) -> None:
    if engine.used[sensor] == 0.0:
        return
    tally, (x, y, z, w) = engine.intake.tally, values
    if sensor == WORLD_VELOCITY and math.isnan(x) and math.isnan(y):
        # A parked NMEA receiver has no course. That is no reading, but nor is it silence.
        tally.latest[sensor * EVENT_COUNT + RECEIVED] = tally.now
        return
    note(tally, sensor, RECEIVED)
    if not is_usable(sensor, values):
        note(tally, sensor, INVALID)
    elif not abs(stamp) < LARGEST_STAMP:
        note(tally, sensor, BAD_STAMP)
    else:
        if sensor == BODY_VELOCITY and not abs(w) < LARGEST_RATE:
            values = (x, y, z, math.nan)
        if covariance != ZERO_MATRIX:
            covariance = _believable(sensor, covariance)
        if insert(engine.inbox, sensor, stamp, values, covariance):
            note(tally, sensor, OVERFLOW)


@kernel
def _believable(sensor: int, covariance: Matrix) -> Matrix:
    """A variance that is not positive is not stated, and zero. An attitude needs all three.

    Correlations that cannot be are dropped.
    """
    x, y, z = _stated(covariance[0]), _stated(covariance[4]), _stated(covariance[8])
    if min(x, y, z) == 0.0:
        return ZERO_MATRIX if sensor == ATTITUDE_FIX else diagonal_of((x, y, z))
    if x + y + z < _LARGEST_VARIANCE and is_positive(symmetric_part(covariance)):
        return symmetric_part(covariance)
    return diagonal_of((x, y, z))


@kernel
def _stated(variance: float) -> float:
    return min(variance, _LARGEST_VARIANCE) if variance > 0.0 else 0.0


@kernel
def next_stamp(engine: Engine, start: float, end: float) -> float:
    """The stamp of the next measurement, or infinity. Drops those out of reach of this step."""
    inbox, settings, heads = engine.inbox, engine.settings, engine.inbox.heads
    earliest, present = math.inf, max(end, engine.intake.clock.stamp)
    for place in range(inbox.heard_count):
        sensor = int(inbox.heard[place])
        while heads[sensor] < math.inf and not _STANDING[sensor]:
            stamp = heads[sensor]
            if settings.constant_dt > 0.0 or (
                start - SAME_STAMP <= stamp <= present + settings.max_delay + _EARLY_MARGIN
            ):
                earliest = min(earliest, stamp)
                break
            event = LATE if stamp < start else EARLY
            note_value(engine.context.tally, sensor, event, stamp - present)
            skip(inbox, sensor)
    return earliest


@kernel
def take_standing(engine: Engine, now: float) -> float:
    """Take those up to `now`, and return the stamp of the next.

    A standing reading is never too late, and one stamped by another clock counts from now.
    """
    inbox, context, earliest = engine.inbox, engine.context, math.inf
    for place in range(inbox.heard_count):
        sensor = int(inbox.heard[place])
        while _STANDING[sensor] and inbox.heads[sensor] < math.inf:
            stamp = inbox.heads[sensor]
            foreign = abs(stamp - now) > LONGEST_GAP
            if engine.settings.constant_dt > 0.0 or foreign:
                stamp = now
            if stamp > now + SAME_STAMP:
                earliest = min(earliest, stamp)
                break
            take(inbox, sensor, context.reading)
            origin = context.reading.scalar
            if origin == SUPPLIED or not foreign:  # a derived one holds at its own stamp only
                keep_reference(context.references, sensor, stamp, context.reading.vector, origin)
                note(context.tally, sensor, ACCEPTED)
    return earliest


@kernel
def observe(engine: Engine, stamp: float, now: float) -> None:
    """Use the measurements stamped `stamp`, with the attitude standing at their time, `now`."""
    inbox, settings, context = engine.inbox, engine.settings, engine.context
    take_standing(engine, now)
    for place in range(inbox.heard_count):
        sensor = int(inbox.heard[place])
        if inbox.heads[sensor] <= stamp + SAME_STAMP and not _STANDING[sensor]:
            take(inbox, sensor, context.reading)
            context.reading.stamp = now
            engine.mode.observe(settings, context)
    engine.mode.fuse(settings, context)


def note_lost(engine: Engine, sensor: int, count: int) -> None:
    """Count readings that a full queue lost before they reached the engine."""
    tally = engine.intake.tally
    if count and engine.used[sensor]:
        for event in (RECEIVED, OVERFLOW):
            note(tally, sensor, event)
            tally.counts[sensor * EVENT_COUNT + event] += count - 1


def keep_standing(old: Engine, new: Engine) -> None:
    """Hand the references to a new engine, with those that still wait."""
    new.context.references, reading = old.context.references, Reading()
    for sensor, standing in enumerate(_STANDING):
        while standing and old.inbox.heads[sensor] < math.inf:
            take(old.inbox, sensor, reading)
            values = (*reading.vector, reading.scalar)
            receive(new, sensor, reading.stamp, values, reading.covariance)
