"""Checks each IMU sample as it arrives, and makes a step for the filter of it.

The intake always works at the present, while the filter may run behind: see `horizon.py`.
"""

import math
from dataclasses import dataclass

from mekf_ros.estimator.clock import (
    AFTER_GAP,
    AFTER_STALL,
    BEHIND,
    FIRST,
    LARGEST_STAMP,
    LONGEST_BURST,
    STEP,
    SUSPECT,
    Clock,
    gap_limit,
    tick,
)
from mekf_ros.filter.algebra import ZERO, Vector, blend, norm, scale, subtract
from mekf_ros.filter.belief import UNKNOWN
from mekf_ros.jit.kernels import Struct, kernel, part
from mekf_ros.modes.mode import Mode
from mekf_ros.parameters.numeric import NumericSettings
from mekf_ros.sensors.accel import AccelIntake, is_accel_turn, take_force
from mekf_ros.sensors.events import BAD_STAMP, FROZEN
from mekf_ros.sensors.gyro import GyroIntake, check_rate
from mekf_ros.sensors.gyro_sampling import (
    INSTANT,
    PointSamples,
    is_same_instant,
    mean_rate,
    restart_at,
)
from mekf_ros.sensors.table import GYRO
from mekf_ros.sensors.tally import Tally, note

ABSENT: Vector = (math.nan, math.nan, math.nan)


@dataclass(slots=True)
class ImuStep(Struct):
    """One IMU sample in SI units, and the time that it covers."""

    verdict: int = SUSPECT  # of the clock
    stamp: float = 0.0
    dt: float = 0.0
    interval: float = 0.0  # that the stamps span: in a burst, more than `dt`
    reading: Vector = ABSENT  # of the gyro
    rate: Vector = ZERO  # the mean over `dt`
    force: Vector = ABSENT
    # After a break in the stamps, the bridge from the last step to this one.
    jump: float = 0.0  # of the stamps
    bridge_dt: float = 0.0
    bridge_rate: Vector = ZERO
    bridge_variance: float = 0.0  # of its turn


@dataclass(slots=True)
class Intake(Struct):
    tally: Tally = part(Tally)  # of what arrives, from every sensor
    clock: Clock = part(Clock)
    gyro: GyroIntake = part(GyroIntake)
    points: PointSamples = part(PointSamples)  # for `gyro_sampling: instant`
    accel: AccelIntake = part(AccelIntake)
    uses_accel: bool = False
    unconfirmed: bool = False  # whether a sample waits for the next to confirm its stamp
    unconfirmed_rate: Vector = ZERO
    unseen_variance: float = 0.0  # of the turn since the last stamp believed


@kernel
def take_imu(
    intake: Intake,
    settings: NumericSettings,
    mode: Mode,
    step: ImuStep,
    stamp: float,
    gyro: Vector,
    has_gyro: bool,
    accel: Vector,
    has_accel: bool,
) -> bool:
    """Fill in `step`, and return whether the filter is to take it."""
    clock, tally, forces = intake.clock, intake.tally, intake.accel
    if has_accel:
        has_gyro = has_gyro and not is_accel_turn(forces, gyro, accel)
        if intake.uses_accel:
            take_force(forces, settings, tally, accel)
    step.force = forces.force if forces.due else ABSENT
    rate = gyro if settings.gyro_scale == 1.0 else scale(gyro, settings.gyro_scale)
    usable = has_gyro and check_rate(intake.gyro, tally, rate)
    step.reading = rate if usable else ABSENT
    if usable and not abs(stamp) < LARGEST_STAMP:
        note(tally, GYRO, BAD_STAMP)
        usable = False
    if not usable:
        _stand_by(intake, settings, mode, stamp, intake.gyro.rate)
        return False

    instant = settings.gyro_sampling == INSTANT
    if instant and is_same_instant(
        intake.points,
        rate,
        stamp == clock.stamp and clock.period > 0.0 and settings.constant_dt == 0.0,
    ):
        verdict, dt = STEP, 0.0
    else:
        verdict, dt = tick(clock, stamp, settings.constant_dt)
    forces.due = False
    if verdict != STEP:
        if verdict == SUSPECT or verdict == BEHIND:  # noqa: SIM109
            if verdict == BEHIND or clock.suspects > 1 or intake.unconfirmed:
                note(tally, GYRO, BAD_STAMP)
            intake.unconfirmed |= verdict == SUSPECT
            intake.unconfirmed_rate = rate
            _stand_by(intake, settings, mode, stamp, rate)
            return False
        _bridge(intake, mode, step, verdict, instant)
    elif intake.unconfirmed:
        intake.unconfirmed = False
        note(tally, GYRO, BAD_STAMP)
    if clock.repeats >= LONGEST_BURST:
        note(tally, GYRO, FROZEN)

    step.verdict, step.stamp, step.dt, step.interval = verdict, stamp, dt, clock.interval
    step.rate = intake.gyro.rate = mean_rate(intake.points, rate, dt) if instant else rate
    intake.unseen_variance = 0.0
    tally.now += dt
    return True


@kernel
def _bridge(intake: Intake, mode: Mode, step: ImuStep, verdict: int, instant: bool) -> None:
    """The sample that waited for confirmation covers the break."""
    clock = intake.clock
    # A gap may also show only later, as a lag, and then none has waited.
    rate = intake.unconfirmed_rate if intake.unconfirmed else step.reading
    step.jump, step.bridge_rate, step.bridge_variance = clock.gap, rate, 0.0
    if verdict == AFTER_GAP:
        step.bridge_dt, step.bridge_variance = (
            clock.gap,
            _gap_variance(intake, mode, rate, clock.gap),
        )
        if instant:
            step.bridge_rate = blend(intake.points.rate, rate, 0.5)
    elif verdict == AFTER_STALL:
        step.bridge_dt = clock.gap
    else:
        step.bridge_dt = 0.0 if verdict == FIRST else clock.period
    intake.tally.now += step.bridge_dt
    intake.unconfirmed = False
    restart_at(intake.points, rate)


@kernel
def _stand_by(
    intake: Intake, settings: NumericSettings, mode: Mode, stamp: float, rate: Vector
) -> None:
    """Nothing is integrated: have the output admit to what may have happened meanwhile."""
    unseen = stamp - intake.clock.stamp
    if intake.clock.started and unseen > 0.0 and settings.constant_dt == 0.0:
        unseen = min(unseen, 1e6)
        missed = norm(subtract(rate, mode.belief.bias)) * unseen
        intake.unseen_variance = min(UNKNOWN, missed * missed)
        if unseen > gap_limit(intake.clock):
            intake.unseen_variance += _gap_variance(intake, mode, rate, unseen)


@kernel
def _gap_variance(intake: Intake, mode: Mode, rate: Vector, gap: float) -> float:
    """Of the turn during a gap that is bridged at `rate`."""
    if gap > mode.longest_coast:
        return UNKNOWN
    rate_error = 0.5 * norm(subtract(rate, intake.gyro.rate)) + 0.1 * norm(rate)
    stddev = (rate_error + 0.25 * mode.agility * gap) * gap
    return min(UNKNOWN, stddev * stddev)
