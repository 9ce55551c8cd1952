"""One IMU sample through the estimator. The node, `mekf run` and the studies all come here."""

import math

from mekf_ros.estimator.aiding.alignment import align
from mekf_ros.estimator.aiding.robot.gyro import unscaled
from mekf_ros.estimator.aiding.robot.steps import robot_gap, robot_imu
from mekf_ros.estimator.aiding.window import empty
from mekf_ros.estimator.clock import (
    AFTER_GAP,
    AFTER_JUMP,
    AFTER_LOOP,
    BEHIND,
    FIRST,
    LONGEST_BURST,
    STEP,
    SUSPECT,
    gap_limit,
    tick,
)
from mekf_ros.estimator.log import (
    ACCEL,
    ACCEPTED,
    BAD_STAMP,
    CLOCK_SET,
    FROZEN,
    GAP,
    GYRO,
    INVALID,
    LOOP,
    RECEIVED,
    WRONG_UNIT,
    note,
)
from mekf_ros.estimator.observations import LARGEST_STAMP, next_stamp, observe, take_references
from mekf_ros.estimator.state import Engine, State
from mekf_ros.estimator.tuning import ROBOT, SPACECRAFT, Tuning
from mekf_ros.estimator.units import check_turn
from mekf_ros.filter.algebra import (
    Vector,
    add,
    dot,
    norm,
    scale,
    subtract,
)
from mekf_ros.filter.belief import ATTITUDE, UNKNOWN, advance, forget, propagate
from mekf_ros.jit.kernels import kernel, overwrite

_LARGEST_RATE = 70.0  # rad/s: 4000°/s, the widest range of MEMS gyros
_LARGEST_FORCE = 400.0  # m/s²
_LEAD_IN = 0.5  # s before the first gyro stamp that an observation may lie


@kernel
def process_imu(
    engine: Engine, stamp: float, gyro: Vector, has_gyro: bool, accel: Vector, has_accel: bool
) -> bool:
    """Returns False when the stamps have moved to a new timeline."""
    state, tuning = engine.state, engine.tuning
    clock, log = state.clock, state.log
    if has_accel and tuning.mode != SPACECRAFT:
        _take_force(state, scale(accel, tuning.accel_scale))
    rate = scale(gyro, tuning.gyro_scale)
    if not _is_usable(state, stamp, rate, has_gyro):
        _stand_by(state, tuning, stamp, state.rate)
        return True

    verdict, dt = tick(clock, stamp, tuning.constant_dt)
    if verdict != STEP:
        if verdict == SUSPECT or verdict == BEHIND:  # noqa: SIM109
            if verdict == BEHIND or clock.suspects > 1 or state.in_doubt:
                note(log, GYRO, BAD_STAMP)
            state.in_doubt |= verdict == SUSPECT
            state.suspect_rate, state.has_force = rate, False
            _stand_by(state, tuning, stamp, rate)
            return True
        state.in_doubt = False
        _resume(engine, verdict, stamp - dt)
    elif state.in_doubt:
        state.in_doubt = False
        note(log, GYRO, BAD_STAMP)
    if clock.repeats >= LONGEST_BURST:
        note(log, GYRO, FROZEN)

    note(log, GYRO, ACCEPTED)
    state.unseen_variance = 0.0
    before = state.track.belief.rotation
    lead_in = min(_LEAD_IN, tuning.max_delay) if verdict == FIRST else 0.0
    angle_noise = tuning.angle_noise
    if tuning.mode == ROBOT:
        rate = unscaled(state.track.robot.gyro, state.track.belief, rate)
        angle_noise = max(angle_noise, state.track.robot.gyro.noise)
    _integrate(engine, rate, stamp, dt, lead_in, angle_noise)
    if tuning.mode != SPACECRAFT:
        if state.has_force:
            check_turn(state.turn_check, log, state.force, state.gyro_angle)
        if tuning.mode == ROBOT:
            robot_imu(state, tuning, before, dt)
        elif state.has_force:
            align(engine, before, dt)
        state.has_force = False
    return verdict != AFTER_JUMP and verdict != AFTER_LOOP


@kernel
def _take_force(state: State, force: Vector) -> None:
    note(state.log, ACCEL, RECEIVED)
    if 0.0 < dot(force, force) < _LARGEST_FORCE * _LARGEST_FORCE:
        state.force, state.has_force = force, True
    else:
        note(state.log, ACCEL, INVALID)


@kernel
def _is_usable(state: State, stamp: float, rate: Vector, has_gyro: bool) -> bool:
    if not has_gyro:
        return False
    log, square = state.log, dot(rate, rate)
    note(log, GYRO, RECEIVED)
    if not square < _LARGEST_RATE * _LARGEST_RATE:
        note(log, GYRO, INVALID)
        state.skipped_in_a_row += 1
        if state.skipped_in_a_row > 10 and square < 4000.0 * 4000.0:  # plausible in deg/s
            note(log, GYRO, WRONG_UNIT)
        return False
    state.skipped_in_a_row = 0
    if not abs(stamp) < LARGEST_STAMP:
        note(log, GYRO, BAD_STAMP)
        return False
    return True


@kernel
def _stand_by(state: State, tuning: Tuning, stamp: float, rate: Vector) -> None:
    """Nothing is integrated: have the output admit to what may have happened meanwhile."""
    unseen = stamp - state.clock.stamp
    if state.clock.started and unseen > 0.0 and tuning.constant_dt == 0.0:
        unseen = min(unseen, 1e6)
        missed = norm(subtract(rate, state.track.belief.bias)) * unseen
        state.unseen_variance = min(missed * missed, UNKNOWN)
        if unseen > gap_limit(state.clock):
            state.unseen_variance += _gap_variance(state, tuning, rate, unseen)


@kernel
def _gap_variance(state: State, tuning: Tuning, rate: Vector, gap: float) -> float:
    """Of the turn during a gap that is bridged at `rate`."""
    if gap > tuning.longest_coast:
        return UNKNOWN
    rate_error = 0.5 * norm(subtract(rate, state.rate)) + 0.1 * norm(rate)
    return min(((rate_error + 0.25 * tuning.agility * gap) * gap) ** 2, UNKNOWN)


@kernel
def _resume(engine: Engine, verdict: int, stamp: float) -> None:
    """Pick up at `stamp` after a break in the stamps."""
    state, tuning = engine.state, engine.tuning
    track, log, gap = state.track, state.log, state.clock.gap
    if verdict == AFTER_LOOP:
        note(log, GYRO, LOOP)
        overwrite(track, engine.fresh_track)
    elif verdict == AFTER_JUMP:
        note(log, GYRO, CLOCK_SET)
        _integrate(engine, state.suspect_rate, stamp, state.clock.period, 0.0, tuning.angle_noise)
    elif verdict == AFTER_GAP:
        variance = _gap_variance(state, tuning, state.suspect_rate, gap)
        rate = state.suspect_rate if gap <= tuning.longest_coast else track.belief.bias
        propagate(track.belief)
        _integrate(engine, rate, stamp, gap, 0.0, tuning.angle_noise + variance / gap)
        propagate(track.belief)
        if gap > tuning.longest_coast:
            forget(track.belief, ATTITUDE, 3, UNKNOWN)
        note(log, GYRO, GAP)
        track.restarts.upset_at = track.time
        empty(track.window)
        if tuning.mode == ROBOT:
            robot_gap(track.robot, track.belief)
    if verdict != FIRST:
        note(log, GYRO, ACCEPTED)
        log.skew[GYRO] = gap


@kernel
def _integrate(
    engine: Engine, rate: Vector, end: float, dt: float, lead_in: float, angle_noise: float
) -> None:
    """Turn at `rate` for the `dt` that ends at stamp `end`, stopping at each observation."""
    state = engine.state
    track, belief = state.track, state.track.belief
    belief.angle_noise, belief.bias_noise = angle_noise, engine.tuning.bias_noise
    # In a burst the stamps span more than `dt`; what lies between them is not late.
    start = end - max(dt, state.clock.interval) - lead_in
    state.rate = rate
    state.gyro_angle = add(state.gyro_angle, rate, dt)
    state.log.now += dt
    remaining = dt
    while True:
        stamp = next_stamp(engine, start, end)
        left = 0.0
        if stamp < end and engine.tuning.constant_dt == 0.0:
            left = min(end - stamp, dt + lead_in)
        if left != remaining:
            advance(belief, subtract(rate, belief.bias), remaining - left)
            track.time += remaining - left
            remaining = left
        if stamp == math.inf:
            break
        observe(engine, stamp)
    take_references(engine, end)
    if belief.pending_time > 10.0:
        propagate(belief)
