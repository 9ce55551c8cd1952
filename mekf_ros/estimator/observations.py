"""Checks sun, field and reference vectors in, and hands them on when their stamps come up."""

import math

from mekf_ros.estimator.aiding.directions import offer, update
from mekf_ros.estimator.aiding.robot.steps import robot_mag, robot_sun
from mekf_ros.estimator.clock import LONGEST_GAP, SAME_STAMP
from mekf_ros.estimator.inbox import CAPACITY, Inbox, insert, stamp_at, vector_at
from mekf_ros.estimator.log import (
    ACCEPTED,
    BAD_STAMP,
    EARLY,
    EVENTS,
    INVALID,
    LATE,
    MAG,
    MAG_REFERENCE,
    NO_REFERENCE,
    OVERFLOW,
    RECEIVED,
    SUN,
    note,
)
from mekf_ros.estimator.reference import Reference, reference_at, set_reference
from mekf_ros.estimator.state import Engine
from mekf_ros.estimator.tuning import ALIGNMENT, ROBOT
from mekf_ros.estimator.units import check_turn
from mekf_ros.filter.algebra import ZERO, Vector, apply, dot, subtract
from mekf_ros.jit.kernels import kernel

LARGEST_STAMP = 1e12  # s
_EARLY_MARGIN = 5.0  # s that an observation may be early, beyond max_delay


@kernel
def is_direction(vector: Vector) -> bool:
    """In any unit from tesla to picotesla or sensor counts. False for NaN."""
    return 1e-24 < dot(vector, vector) < 1e24


@kernel
def receive(engine: Engine, sensor: int, stamp: float, vector: Vector) -> None:
    tuning, state, arrivals = engine.tuning, engine.state, engine.arrivals
    if tuning.mode == ALIGNMENT or (not tuning.use_mag and sensor in (MAG, MAG_REFERENCE)):
        return
    arrivals.now = max(arrivals.now, state.log.now)
    note(arrivals, sensor, RECEIVED)
    if not is_direction(vector):
        note(arrivals, sensor, INVALID)
    elif not abs(stamp) < LARGEST_STAMP:
        note(arrivals, sensor, BAD_STAMP)
    elif sensor == MAG:
        field = apply(tuning.mag_correction, subtract(vector, tuning.hard_iron))
        if is_direction(field):
            insert(engine.mag, state.mag_read, stamp, field)
        else:
            note(arrivals, sensor, INVALID)
    elif sensor == SUN:
        insert(engine.sun, state.sun_read, stamp, apply(tuning.sun_correction, vector))
    elif sensor == MAG_REFERENCE:
        insert(engine.mag_reference, state.mag_reference_read, stamp, vector)
    else:
        insert(engine.sun_reference, state.sun_reference_read, stamp, vector)


@kernel
def next_stamp(engine: Engine, start: float, end: float) -> float:
    """The stamp of the next measurement up to `end`, or infinity. Drops those out of reach."""
    state = engine.state
    stamp = math.inf
    if state.mag_read < engine.mag.written:
        state.mag_read = _skip_unusable(engine, engine.mag, state.mag_read, start, end)
        stamp = stamp_at(engine.mag, state.mag_read)
    if state.sun_read < engine.sun.written:
        state.sun_read = _skip_unusable(engine, engine.sun, state.sun_read, start, end)
        stamp = min(stamp, stamp_at(engine.sun, state.sun_read))
    return stamp if stamp <= end + SAME_STAMP or engine.tuning.constant_dt > 0.0 else math.inf


@kernel
def _skip_unusable(engine: Engine, inbox: Inbox, cursor: int, start: float, end: float) -> int:
    log, tuning = engine.state.log, engine.tuning
    cursor = _skip_overwritten(engine, inbox, cursor)
    while cursor < inbox.written and tuning.constant_dt == 0.0:
        stamp = stamp_at(inbox, cursor)
        if start - SAME_STAMP <= stamp <= end + tuning.max_delay + _EARLY_MARGIN:
            break
        note(log, inbox.sensor, LATE if stamp < start else EARLY)
        log.skew[inbox.sensor] = stamp - end
        cursor += 1
    return cursor


@kernel
def _skip_overwritten(engine: Engine, inbox: Inbox, cursor: int) -> int:
    lost = inbox.written - CAPACITY - cursor
    if lost <= 0:
        return cursor
    note(engine.state.log, inbox.sensor, OVERFLOW)
    engine.state.log.counts[inbox.sensor * EVENTS + OVERFLOW] += lost - 1
    return cursor + lost


@kernel
def take_references(engine: Engine, stamp: float) -> None:
    state = engine.state
    if state.mag_reference_read < engine.mag_reference.written:
        state.mag_reference_read = _take_reference(
            engine, engine.mag_reference, state.mag_reference_read, state.mag_reference, stamp
        )
    if state.sun_reference_read < engine.sun_reference.written:
        state.sun_reference_read = _take_reference(
            engine, engine.sun_reference, state.sun_reference_read, state.sun_reference, stamp
        )


@kernel
def _take_reference(
    engine: Engine, inbox: Inbox, cursor: int, reference: Reference, now: float
) -> int:
    """A reference is never too late, and one stamped by another clock counts from now."""
    cursor = _skip_overwritten(engine, inbox, cursor)
    while cursor < inbox.written:
        stamp = stamp_at(inbox, cursor)
        if engine.tuning.constant_dt > 0.0 or abs(stamp - now) > LONGEST_GAP:
            stamp = now
        if stamp > now + SAME_STAMP:
            break
        set_reference(reference, stamp, vector_at(inbox, cursor))
        note(engine.state.log, inbox.sensor, ACCEPTED)
        cursor += 1
    return cursor


@kernel
def observe(engine: Engine, stamp: float) -> None:
    """Use the measurements stamped `stamp`, with the attitude standing at that time."""
    state, tuning = engine.state, engine.tuning
    track, log = state.track, state.log
    reference_stamp = stamp if tuning.constant_dt == 0.0 else state.clock.stamp
    take_references(engine, reference_stamp)
    if stamp_at(engine.sun, state.sun_read) <= stamp + SAME_STAMP:
        sun = vector_at(engine.sun, state.sun_read)
        state.sun_read += 1
        reference = reference_at(state.sun_reference, reference_stamp, tuning.sun_variance**0.5)
        if reference == ZERO:
            note(log, SUN, NO_REFERENCE)
        elif tuning.mode == ROBOT:
            robot_sun(state, sun, reference)
        else:
            check_turn(state.turn_check, log, sun, state.gyro_angle)
            offer(track.sun, sun, reference, tuning.sun_variance, track.time)
    if stamp_at(engine.mag, state.mag_read) <= stamp + SAME_STAMP:
        field = vector_at(engine.mag, state.mag_read)
        state.mag_read += 1
        check_turn(state.mag_turn_check, log, field, state.gyro_angle)
        if tuning.mode == ROBOT:
            robot_mag(state, field)
            return
        reference = reference_at(state.mag_reference, reference_stamp, tuning.mag_variance**0.5)
        if reference == ZERO:
            note(log, MAG, NO_REFERENCE)
        else:
            offer(track.mag, field, reference, tuning.mag_variance, track.time)
    if track.sun.due or track.mag.due:
        update(track, tuning, log, track.sun, track.mag)
