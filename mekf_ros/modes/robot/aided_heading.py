"""The aids that give the aided solution its north: GNSS, the sun and an attitude sensor.

From the first of them on, the magnetometer's north is a state: the declination.
"""

import math

from mekf_ros.filter.algebra import apply, diagonal, matrix_add, outer
from mekf_ros.filter.bank import rank
from mekf_ros.filter.belief import (
    UNKNOWN,
    add_noise,
    add_shared_noise,
    attitude_covariance,
    reset_covariance,
    variance_of,
)
from mekf_ros.filter.gate import FUSE, REJECT, RESET
from mekf_ros.filter.integrity.monitor import ADMITTED, SAFE_TURN, count_against
from mekf_ros.filter.rotations import conjugate, exp, multiply, twist, wrap
from mekf_ros.filter.states import ABSENT, YAW
from mekf_ros.filter.update import fuse
from mekf_ros.jit.kernels import kernel
from mekf_ros.modes.robot.aids import Aids
from mekf_ros.modes.robot.bank import leader_of
from mekf_ros.modes.robot.heading import is_aided
from mekf_ros.modes.robot.hypothesis import HIGH_NOISE, Step, correct, reset_yaw
from mekf_ros.modes.robot.solution import Solution
from mekf_ros.motion.energy import restart_energy
from mekf_ros.motion.velocity import lose_velocity
from mekf_ros.parameters.numeric import NumericSettings
from mekf_ros.sensors.attitude import (
    attitude_error,
    delayed,
    fuse_attitude,
    is_whole,
    judge_attitude,
    shows_yaw,
)
from mekf_ros.sensors.comparisons import turn_to_north
from mekf_ros.sensors.events import FOLLOWED, MISFIT
from mekf_ros.sensors.sun_bearing import bearing_error, judge_sun, linearize_sun
from mekf_ros.sensors.table import SUN
from mekf_ros.sensors.tally import Tally, note, note_value, note_verdict
from mekf_ros.sensors.velocity import is_in_use, is_noisy, look_back
from mekf_ros.sensors.world_velocity import ROUGH_NORTH, course_error

_SHARP, _FOUND, _LOST = 0.04**2, 0.15**2, 0.6**2  # rad² of yaw
_PROVEN = 4.0  # nats against a mirror image, which takes manoeuvres in two directions
_SETTLING = 5.0  # s in which the declination settles
_JUMP_SHOWS = 1.5  # s within which the test of integrity sees one
_WEIGHT = 0.1  # of a log-likelihood in the bank
_MISFIT = 25.0  # times the sun's stated variance, from which users are told
_KEEP_TILT = (1.0, 1.0, 0.0)


@kernel
def _turn_to(solution: Solution, aids: Aids, angle: float, variance: float, now: float) -> None:
    """Turn the leader so far, and the others to it. The field keeps pointing where it did."""
    bank, heading, state = solution.bank, solution.heading, aids.declination
    leading = leader_of(bank).belief.attitude
    for index in range(bank.count):
        belief = bank.members[index].belief
        turn = angle + twist(multiply(leading, conjugate(belief.attitude)))
        reset_yaw(bank.members[index], turn, min(variance_of(belief, YAW), variance))
        if heading.compass.unit > 0.0:
            belief.appended[state] = wrap(belief.appended[state] - angle)
        reset_covariance(belief, state, 1, 0.0 if heading.compass.unit > 0.0 else UNKNOWN)
        add_shared_noise(belief, YAW, state, -1.0, variance)
    heading.compass.declination, heading.aided_at = state, now
    heading.anchored = solution.has_yaw = True


@kernel
def _join(
    solution: Solution, aids: Aids, gap: float, variance: float, overrules: bool, now: float
) -> bool:
    """Take a north that is `gap` from the leader's. False if that contradicts a better one."""
    heading, known = solution.heading, variance_of(leader_of(solution.bank).belief, YAW)
    was_aided = heading.aided_at > -math.inf
    known += 0.0 if was_aided else min(aids.north_variance, aids.declination_variance + _FOUND)
    if heading.anchored and known < _LOST:
        agrees = gap * gap < 9.0 * (known + variance)
        if was_aided and agrees:
            return True
        if is_aided(heading, now) or not (overrules or agrees or abs(gap) < SAFE_TURN):
            return False
        if agrees:
            share = known / (known + variance)
            gap, variance = share * gap, share * variance
    _turn_to(solution, aids, gap, variance, now)
    return True


@kernel
def seek_north(solution: Solution, aids: Aids, step: Step, on_trial: bool) -> None:
    """Unless on trial, GNSS waits to be admitted, or for wheels to give it a course."""
    gnss, belief, now = aids.gnss, leader_of(solution.bank).belief, step.time
    gnss.has_north &= variance_of(belief, YAW) < _LOST
    is_sharp = gnss.has_north and variance_of(belief, YAW) < _SHARP
    gnss.is_proven |= is_sharp and gnss.monitor.handedness >= _PROVEN
    if gnss.count == 0.0 or gnss.has_north or not gnss.passes or is_noisy(gnss):
        return
    gap, variance, admitted = 0.0, math.inf, on_trial or gnss.monitor.status == ADMITTED
    if aids.by_velocity and is_in_use(aids.wheels, now):
        look_back(gnss, aids.track, belief, now)
        gap, variance = course_error(gnss, belief)
        variance += variance_of(belief, aids.wheels.mounting_error)
    by_course = variance <= _FOUND
    if not by_course:
        gap = turn_to_north(gnss.monitor, aids.track.carried, belief.attitude)
        variance = gnss.monitor.turn_variance if admitted else math.inf
    if on_trial and variance > ROUGH_NORTH and aids.reference.has_north:
        gap, variance = 0.0, 0.9 * _LOST  # the compass's, to begin with
    if variance < _LOST and _join(solution, aids, gap, variance, admitted, now):
        gnss.has_north = gnss.was_used = True
        gnss.is_proven |= by_course
        gnss.steadied = gnss.reading[:2] + (0.0,)  # noqa: RUF005


@kernel
def keeps_compass(aids: Aids) -> bool:
    """Whether GNSS gives only the tilt. In gentle motion, its errors may seem to show a north."""
    is_alone = aids.gnss.has_north and not (aids.has_fix or aids.sun.has_north)
    return is_alone and aids.reference.has_north and not aids.gnss.is_proven


@kernel
def free_declination(solution: Solution, step: Step) -> None:
    """While an aid holds the yaw, a field that points elsewhere has new iron or a new north."""
    heading, bank = solution.heading, solution.bank
    state = heading.compass.declination
    if state != ABSENT and heading.heading_gate.witnesses > 0 and is_aided(heading, step.time):
        walk = heading.error**2 * step.delta.span / _SETTLING
        for index in range(bank.count):
            add_noise(bank.members[index].belief, state, 1, walk)


@kernel
def take_sun(
    solution: Solution, aids: Aids, step: Step, settings: NumericSettings, tally: Tally
) -> None:
    sun, bank, now, verdict, nis = aids.sun, solution.bank, step.time, REJECT, 1.0
    gap, variance = bearing_error(sun, leader_of(bank).belief)
    if not sun.has_north:
        sun.has_north = _join(solution, aids, gap, variance + _FOUND, False, now)
    if sun.has_north:
        verdict, nis = judge_sun(sun, leader_of(bank).belief, step.measurement, now)
        verdict = verdict if settings.recovery else FUSE
    if sun.scatter.variance > _MISFIT * settings.sun_variance:
        note_value(tally, SUN, MISFIT, math.sqrt(sun.scatter.variance))
    if verdict == RESET:  # but not against another aid, nor a compass: then the test decides
        count_against(sun.monitor)
        overrules = not aids.reference.has_north or sun.monitor.gap_score > 0.0
        if overrules and not is_aided(solution.heading, now):
            _turn_to(solution, aids, gap, variance + _FOUND, now)
            note(tally, SUN, FOLLOWED)
    if verdict == FUSE:
        solution.heading.aided_at = now
        for index in range(bank.count):
            member = bank.members[index]
            linearize_sun(sun, member.belief, step.measurement)
            innovation = fuse(member.belief, step.measurement, sun.gate.limit, _KEEP_TILT)
            member.log_weight += _WEIGHT * innovation.log_likelihood
            correct(member, step, settings.variant)
        rank(bank, 0.0)
    note_verdict(tally, SUN, verdict == FUSE, sun.count, nis)


@kernel
def take_fix(
    solution: Solution, aids: Aids, step: Step, settings: NumericSettings, tally: Tally
) -> None:
    """The first one overrules: the sensor's world need not face north."""
    sensor, bank, now = aids.tracker, solution.bank, step.time
    belief, levelling = leader_of(bank).belief, solution.levelling
    # Outliers that began with no jump, from a sensor that follows the IMU, are the gyro's errors.
    monitor, unused = aids.tracker_monitor, now - aids.fixed_at
    calm = (monitor.changes.latest - monitor.misfit_at) * monitor.changes.tick
    has_drifted = monitor.score > 0.0 and sensor.gate.witnesses > 0 and _JUMP_SHOWS < unused < calm
    is_first = not aids.has_fix or has_drifted or (is_whole(sensor) and levelling.active)
    sensor.rate = apply(belief.rotation, leader_of(bank).strapdown.rate)
    lateness = outer(sensor.rate, sensor.rate)
    spread = matrix_add(attitude_covariance(belief), lateness, variance_of(belief, sensor.delay))
    spread = diagonal(UNKNOWN) if is_first else spread
    if not judge_attitude(sensor, delayed(sensor, belief), spread, settings, tally, now):
        return
    if sensor.overrules and not is_first:
        count_against(monitor)
    aids.fixed_at = now
    aids.has_fix, sensor.overrules = True, sensor.overrules or is_first
    if shows_yaw(sensor):
        if sensor.overrules:
            gap = twist(exp(attitude_error(sensor, belief.attitude)[0]))
            _turn_to(solution, aids, gap, UNKNOWN, now)
        solution.heading.aided_at = now
    leading = 0.0
    for turn in range(bank.count):
        member = bank.members[(bank.leader + turn) % bank.count]
        likelihood, variant = fuse_attitude(sensor, member.belief, settings.variant)
        leading = likelihood if turn == 0 else leading
        if member.role == HIGH_NOISE:  # a noisy fix would speak for a faulty gyro
            likelihood = min(likelihood, leading)
        member.log_weight += _WEIGHT * likelihood
        correct(member, step, variant)
        if sensor.overrules and is_whole(sensor):
            restart_energy(member.motion.energy, step.tuning)
            lose_velocity(member.motion, member.belief, step.tuning)
    rank(bank, 0.0)
    levelling.active &= not is_whole(sensor)
