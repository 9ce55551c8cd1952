"""One IMU sample through the estimator. The node, `mekf run` and the studies all come here."""

import math

from mekf_ros.estimator.clock import (
    AFTER_GAP,
    AFTER_JUMP,
    AFTER_LOOP,
    AFTER_STALL,
    BEHIND,
    FIRST,
    LARGEST_STAMP,
    LONGEST_BURST,
    STEP,
    SUSPECT,
    gap_limit,
    tick,
)
from mekf_ros.estimator.engine import Engine, Present, renew_mode
from mekf_ros.estimator.observations import next_stamp, observe, take_standing
from mekf_ros.filter.algebra import Vector, add, blend, norm, scale, subtract
from mekf_ros.filter.belief import UNKNOWN
from mekf_ros.filter.tape import NOW
from mekf_ros.jit.kernels import kernel
from mekf_ros.parameters.numeric import NumericSettings
from mekf_ros.sensors.accel import is_accel_turn, take_force
from mekf_ros.sensors.events import ACCEPTED, BAD_STAMP, CLOCK_SET, FROZEN, GAP, LOOP
from mekf_ros.sensors.gyro import check_rate
from mekf_ros.sensors.gyro_sampling import INSTANT, is_same_instant, mean_rate, restart_at
from mekf_ros.sensors.table import ACCEL, GYRO
from mekf_ros.sensors.tally import note, note_value

_LEAD_IN = 0.5  # s before the first gyro stamp that an observation may lie


@kernel
def process_imu(
    engine: Engine, stamp: float, gyro: Vector, has_gyro: bool, accel: Vector, has_accel: bool
) -> bool:
    """Returns False when the stamps have moved to a new timeline."""
    present, settings = engine.present, engine.settings
    clock, context = present.clock, present.context
    tally = context.tally
    if has_accel and has_gyro and is_accel_turn(context.accel, gyro, accel):
        has_gyro = False
    if has_accel and engine.used[ACCEL] != 0.0:
        take_force(context.accel, settings, tally, accel)
    rate = scale(gyro, settings.gyro_scale)
    usable = has_gyro and check_rate(context.gyro, tally, rate)
    if usable and not abs(stamp) < LARGEST_STAMP:
        note(tally, GYRO, BAD_STAMP)
        usable = False
    if not usable:
        _stand_by(present, settings, stamp, context.gyro.rate)
        return True

    instant = settings.gyro_sampling == INSTANT
    same_stamp = stamp == clock.stamp and clock.period > 0.0 and settings.constant_dt == 0.0
    if instant and is_same_instant(context.points, rate, same_stamp):
        verdict, dt = STEP, 0.0
    else:
        verdict, dt = tick(clock, stamp, settings.constant_dt)
    if verdict != STEP:
        if verdict == SUSPECT or verdict == BEHIND:  # noqa: SIM109
            if verdict == BEHIND or clock.suspects > 1 or present.in_doubt:
                note(tally, GYRO, BAD_STAMP)
            present.in_doubt |= verdict == SUSPECT
            present.suspect_rate, context.accel.due = rate, False
            _stand_by(present, settings, stamp, rate)
            return True
        if not present.in_doubt:  # a gap that showed only later, as a lag
            present.suspect_rate = rate
        present.in_doubt = False
        _resume(engine, verdict, stamp - dt)
        restart_at(context.points, present.suspect_rate)
    elif present.in_doubt:
        present.in_doubt = False
        note(tally, GYRO, BAD_STAMP)
    if clock.repeats >= LONGEST_BURST:
        note(tally, GYRO, FROZEN)

    note(tally, GYRO, ACCEPTED)
    present.unseen_variance = 0.0
    lead_in = min(_LEAD_IN, settings.max_delay) if verdict == FIRST else 0.0
    if instant:
        rate = mean_rate(context.points, rate, dt)
    _integrate(engine, rate, stamp, dt, lead_in, 0.0)
    present.mode.end_step(settings, context, dt)
    context.accel.due = False
    return verdict != AFTER_JUMP and verdict != AFTER_LOOP


@kernel
def _stand_by(present: Present, settings: NumericSettings, stamp: float, rate: Vector) -> None:
    """Nothing is integrated: have the output admit to what may have happened meanwhile."""
    unseen = stamp - present.clock.stamp
    if present.clock.started and unseen > 0.0 and settings.constant_dt == 0.0:
        unseen = min(unseen, 1e6)
        missed = norm(subtract(rate, present.mode.belief.bias)) * unseen
        present.unseen_variance = min(missed * missed, UNKNOWN)
        if unseen > gap_limit(present.clock):
            present.unseen_variance += _gap_variance(present, rate, unseen)


@kernel
def _gap_variance(present: Present, rate: Vector, gap: float) -> float:
    """Of the turn during a gap that is bridged at `rate`."""
    if gap > present.mode.longest_coast:
        return UNKNOWN
    rate_error = 0.5 * norm(subtract(rate, present.context.gyro.rate)) + 0.1 * norm(rate)
    return min(((rate_error + 0.25 * present.mode.agility * gap) * gap) ** 2, UNKNOWN)


@kernel
def _resume(engine: Engine, verdict: int, stamp: float) -> None:
    """Pick up at `stamp` after a break in the stamps."""
    present = engine.present
    mode, tally, gap = present.mode, present.context.tally, present.clock.gap
    if verdict == AFTER_LOOP and not mode.outlives_loops:
        note_value(tally, GYRO, LOOP, gap)
        renew_mode(engine)
    elif verdict != FIRST and verdict != AFTER_GAP:
        if verdict != AFTER_STALL:
            note_value(tally, GYRO, CLOCK_SET, gap)
            mode.before_jump(gap)
            present.bridged_variance += UNKNOWN if verdict == AFTER_LOOP else 0.0
        step = gap if verdict == AFTER_STALL else present.clock.period
        _integrate(engine, present.suspect_rate, stamp, step, 0.0, 0.0)
    elif verdict == AFTER_GAP:
        variance, lost = _gap_variance(present, present.suspect_rate, gap), gap > mode.longest_coast
        rate = mode.belief.bias if lost else present.suspect_rate
        if engine.settings.gyro_sampling == INSTANT and not lost:
            rate = blend(present.context.points.rate, rate, 0.5)
        present.bridged_variance += variance
        mode.before_gap()
        _integrate(engine, rate, stamp, gap, 0.0, variance / gap)
        mode.after_gap(lost)
        note_value(tally, GYRO, GAP, gap)
    if verdict != FIRST:
        note(tally, GYRO, ACCEPTED)


@kernel
def _integrate(
    engine: Engine, rate: Vector, end: float, dt: float, lead_in: float, doubt: float
) -> None:
    """Turn at `rate` for the `dt` that ends at stamp `end`, stopping at each observation."""
    present, inbox = engine.present, engine.inbox
    mode, context = present.mode, present.context
    context.gyro.rate = rate
    mode.begin_step(engine.settings, context, doubt)
    rate = context.gyro.rate
    context.gyro.angle = add(context.gyro.angle, rate, dt)
    context.tally.now += dt
    remaining = dt
    while present.taken < inbox.total:
        # In a burst the stamps span more than `dt`; what lies between them is not late.
        stamp = next_stamp(engine, end - max(dt, present.clock.interval) - lead_in, end)
        if stamp == math.inf:
            take_standing(engine, end)
            break
        left = 0.0
        if stamp < end and engine.settings.constant_dt == 0.0:
            left = min(end - stamp, dt + lead_in)
        if left != remaining:
            mode.advance(rate, remaining - left)
            remaining = left
        engine.tape.words[NOW] = context.tally.now - remaining
        observe(engine, stamp)
    if remaining != 0.0:
        mode.advance(rate, remaining)
    engine.tape.words[NOW] = context.tally.now
