"""One IMU step through the filter. The node, `mekf run` and the studies all come here."""

import math

from mekf_ros.estimator.clock import (
    AFTER_GAP,
    AFTER_LOOP,
    AFTER_STALL,
    FIRST,
    SAME_STAMP,
    STEP,
)
from mekf_ros.estimator.engine import Engine
from mekf_ros.estimator.intake import ImuStep
from mekf_ros.estimator.observations import next_stamp, observe, take_standing
from mekf_ros.estimator.relative import absorb_correction, output_attitude, resume_from
from mekf_ros.filter.algebra import Vector
from mekf_ros.filter.belief import UNKNOWN
from mekf_ros.filter.rotations import Quaternion, conjugate, multiply
from mekf_ros.filter.tape import FRESH_START, NOW, ORIGIN, record_break
from mekf_ros.jit.kernels import kernel, overwrite
from mekf_ros.sensors.events import ACCEPTED, CLOCK_SET, GAP, LOOP
from mekf_ros.sensors.table import GYRO
from mekf_ros.sensors.tally import note, note_value

_LEAD_IN = 0.5  # s before the first gyro stamp that an observation may lie


@kernel
def process_step(engine: Engine, step: ImuStep) -> None:
    mode, context, force = engine.mode, engine.context, step.force
    context.points.rate = step.reading
    context.accel.due = force[0] == force[0]
    if context.accel.due:
        context.accel.force = force
    lead_in = 0.0 if step.verdict == STEP else _resume(engine, step)
    note(context.tally, GYRO, ACCEPTED)
    _integrate(engine, step, step.rate, step.stamp, step.dt, lead_in, 0.0)
    before = mode.belief.attitude
    mode.end_step(engine.settings, context, step.dt)
    if mode.belief.attitude != before:
        _corrected(engine, before)


@kernel
def _corrected(engine: Engine, before: Quaternion) -> None:
    absorb_correction(engine.relative, engine.mode, engine.settings, engine.context, before)


@kernel
def _resume(engine: Engine, step: ImuStep) -> float:
    """Cross the break in the stamps before `step`. Returns how far back it takes observations."""
    mode, tally, verdict = engine.mode, engine.context.tally, step.verdict
    engine.inbox.next_due = -math.inf
    if verdict == FIRST:
        _corrected(engine, mode.belief.attitude)
        return min(_LEAD_IN, engine.settings.max_delay)
    if verdict == AFTER_GAP:
        known = mode.estimate()[2][8]
        _cross_gap(engine, step, step.jump > mode.longest_coast, step.bridge_variance)
        engine.relative.walk_variance += max(0.0, mode.estimate()[2][8] - known)
        note_value(tally, GYRO, GAP, step.jump)
    elif verdict == AFTER_LOOP and not mode.outlives_loops:
        note_value(tally, GYRO, LOOP, step.jump)
        if mode.keeps_calibration:
            _cross_gap(engine, step, True, UNKNOWN)
        else:
            renew_mode(engine)
            tally.now += step.bridge_dt
    else:
        if verdict != AFTER_STALL:
            note_value(tally, GYRO, CLOCK_SET, step.jump)
            mode.before_jump(step.jump)
            engine.bridged_variance += UNKNOWN if verdict == AFTER_LOOP else 0.0
        _integrate(engine, step, step.bridge_rate, step.stamp - step.dt, step.bridge_dt, 0.0, 0.0)
    note(tally, GYRO, ACCEPTED)
    return 0.0


@kernel
def _cross_gap(engine: Engine, step: ImuStep, lost: bool, variance: float) -> None:
    """`variance` is that of the turn. If the attitude is `lost`, no turn is integrated."""
    mode, dt = engine.mode, step.bridge_dt
    rate = mode.belief.bias if lost else step.bridge_rate
    engine.bridged_variance += variance
    mode.before_gap()
    _integrate(engine, step, rate, step.stamp - step.dt, dt, 0.0, variance / max(dt, SAME_STAMP))
    before = mode.belief.attitude
    mode.after_gap(lost)
    if mode.belief.attitude != before:
        _corrected(engine, before)


@kernel
def _integrate(
    engine: Engine,
    step: ImuStep,
    rate: Vector,
    end: float,
    dt: float,
    lead_in: float,
    extra_noise: float,
) -> None:
    """Turn at `rate` for the `dt` that ends at stamp `end`, stopping at each observation."""
    mode, context, settings, inbox = engine.mode, engine.context, engine.settings, engine.inbox
    gyro, tally = context.gyro, context.tally
    gyro.rate = rate
    mode.begin_step(settings, context, extra_noise)
    rate, angle = gyro.rate, gyro.angle
    gyro.angle = (angle[0] + rate[0] * dt, angle[1] + rate[1] * dt, angle[2] + rate[2] * dt)
    tally.now += dt
    remaining = dt
    while inbox.next_due <= end + SAME_STAMP:
        stamp = next_stamp(engine, end - max(dt, step.interval) - lead_in, end)
        by_arrival = settings.constant_dt > 0.0
        if stamp == math.inf or (stamp > end + SAME_STAMP and not by_arrival):
            inbox.next_due = min(stamp, take_standing(engine, end))
            break
        left = min(end - stamp, dt + lead_in) if stamp < end and not by_arrival else 0.0
        if left != remaining:
            mode.advance(rate, remaining - left)
            remaining = left
        engine.tape.words[NOW] = tally.now - remaining
        before = mode.belief.attitude
        observe(engine, stamp, end if by_arrival else stamp)
        if mode.belief.attitude != before:
            _corrected(engine, before)
    if remaining != 0.0:
        mode.advance(rate, remaining)
    engine.tape.words[NOW] = tally.now


@kernel
def renew_mode(engine: Engine) -> None:
    """Discard the estimate. On the smoother's tape, the new beliefs follow the old leader."""
    tape, settings = engine.tape, engine.settings
    if tape.on:
        tape.head = engine.mode.leader().tape.head
        record_break(tape, FRESH_START)
        tape.words[ORIGIN] = tape.head
        engine.bridged_variance += UNKNOWN
    last = x, y, z, w = output_attitude(engine.mode, settings, engine.mode.belief.attitude)
    if not 0.99 < x * x + y * y + z * z + w * w < 1.01:
        last = multiply(engine.orientation, conjugate(engine.ahead))
    overwrite(engine.mode, engine.fresh_mode)
    resume_from(engine.relative, engine.mode, settings, multiply(engine.relative.from_output, last))
