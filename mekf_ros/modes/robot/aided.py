"""The aided solution: a copy of the unaided one, which also fuses the aids that pass their test.

When one that it has fused is excluded, it is dropped, for that aid's harm is in every state. The
unaided solution is then reported, until an aid in good standing starts a new copy.

GNSS, and wheels that were mended, must first be admitted. With no other aid they are meanwhile on
trial: fused in a solution that is not reported, so as not to lose the manoeuvre that admits them.
"""

import math
from dataclasses import dataclass

from mekf_ros.filter.algebra import UP, angle_between, row_of, scale
from mekf_ros.filter.belief import UNKNOWN, add_noise, variance_of
from mekf_ros.filter.integrity.monitor import ADMITTED, EXCLUDED
from mekf_ros.filter.rotations import Quaternion, conjugate, multiply, rotate, twist
from mekf_ros.filter.states import YAW
from mekf_ros.jit.kernels import Struct, kernel, overwrite, part
from mekf_ros.modes.robot.aided_heading import (
    free_declination,
    keeps_compass,
    seek_north,
    take_fix,
    take_sun,
)
from mekf_ros.modes.robot.aided_velocity import (
    MOST_JUMPS,
    choose_model,
    count_unjudged,
    fuse_velocities,
    hand_back,
    shift_velocity,
)
from mekf_ros.modes.robot.aids import FIX_DELAY, Aids, is_sun_usable
from mekf_ros.modes.robot.bank import leader_of
from mekf_ros.modes.robot.hypothesis import Step, reset_yaw
from mekf_ros.modes.robot.solution import Solution, conclude_step, fuse_sensors, predict_solution
from mekf_ros.parameters.numeric import NumericSettings
from mekf_ros.sensors.body_velocity import Wheels, is_rolling, is_turning, set_wheels_prior
from mekf_ros.sensors.comparisons import turn_to_north
from mekf_ros.sensors.events import EVENT_COUNT, RESTART
from mekf_ros.sensors.table import ATTITUDE_FIX, GYRO, SUN
from mekf_ros.sensors.tally import Tally, note_verdict
from mekf_ros.sensors.velocity import set_calibration_prior
from mekf_ros.sensors.world_velocity import GNSS_SCALE, ROUGH_NORTH, may_try_north
from mekf_ros.starts.iron_search import turn_search
from mekf_ros.states.level_velocity import hold_velocity, predict_level_velocity

_WRONG_TILT = 0.2  # rad: a compass that is levelled so badly shows no north
_GUIDED_WALK = 0.15  # of the IMU's errors: the rest stands in for those of the motion models


@dataclass(slots=True)
class Aided(Struct):
    solution: Solution = part(Solution)
    tally: Tally = part(Tally)  # nobody reads it: the unaided solution speaks for the IMU
    running: bool = False
    reported: bool = False
    # After an aid that was the only north, the unaided yaw is reported with this turn.
    turn: float = 0.0
    lost_north: bool = False
    restarts: float = 0.0  # as told to users
    restarted_at: float = -math.inf


@kernel
def update_aided(
    aided: Aided, aids: Aids, unaided: Solution, step: Step, settings: NumericSettings, tally: Tally
) -> None:
    """After the unaided solution's update and the aids' tests."""
    solution = aided.solution
    aids.wheels.passes &= not (aided.reported and aids.wheels.on_trial)
    aids.gnss.passes &= not (aided.reported and aids.gnss.monitor.conflicts)
    if unaided.heading.anchored:
        aided.turn, aided.lost_north = 0.0, False
    if aided.running:
        _step(aided, aids, step, settings, tally)
        if _has_fused_a_fault(aids) or not (aided.reported or _is_on_trial(solution, aids)):
            _fall_back(aided, aids, unaided)
    gnss = aids.gnss
    is_admitted = gnss.count > 0.0 and gnss.monitor.status == ADMITTED
    if not aided.running and (is_admitted or _has_news(aids) or _may_try(aids)):
        _start(aided, aids, unaided)
    aided.reported |= is_admitted or _has_news(aids)
    count_unjudged(aids, tally)
    before = leader_of(solution.bank).belief.attitude
    if aids.tracker.count > 0.0:
        if aids.tracker_monitor.status != EXCLUDED:
            take_fix(solution, aids, step, settings, tally)
        else:
            note_verdict(tally, ATTITUDE_FIX, False, aids.tracker.count, math.inf)
    if aids.sun.count > 0.0:
        if is_sun_usable(aids) and not solution.levelling.active:
            take_sun(solution, aids, step, settings, tally)
        else:
            note_verdict(tally, SUN, is_sun_usable(aids), aids.sun.count, 1.0)
    if aided.running and not solution.levelling.active:
        seek_north(solution, aids, step, not aided.reported)
        choose_model(solution, aids, step, settings)
    if aided.reported and gnss.has_north and gnss.monitor.handedness > 0.0:
        up = row_of(leader_of(solution.bank).belief.rotation, 2)
        if angle_between(rotate(aids.reference.attitude, up), UP) > _WRONG_TILT:
            aids.misled_at = step.time
    if aided.running and solution.heading.compass.unit > 0.0:
        turn_search(solution.heading.search, before, leader_of(solution.bank).belief.attitude)
    _hide_restart(aided, tally)


@kernel
def _hide_restart(aided: Aided, tally: Tally) -> None:
    """A restart of the unaided solution is no news while the other is reported."""
    slot = GYRO * EVENT_COUNT + RESTART
    if aided.reported:
        tally.counts[slot], tally.latest[slot] = aided.restarts, aided.restarted_at
    aided.restarts, aided.restarted_at = tally.counts[slot], tally.latest[slot]


@kernel
def reported_turn(aided: Aided, aids: Aids, attitude: Quaternion) -> float:
    """About the vertical, from the solution that is reported to the output."""
    if not aided.reported:
        return aided.turn
    return (
        twist(multiply(aids.reference.attitude, conjugate(attitude)))
        if keeps_compass(aids)
        else 0.0
    )


@kernel
def _step(aided: Aided, aids: Aids, step: Step, settings: NumericSettings, tally: Tally) -> None:
    solution, members = aided.solution, aided.solution.bank.members
    if aids.by_velocity and not step.has_force:
        hand_back(solution, aids, step, settings)
    guided = solution.bank.count if aids.by_velocity else 0
    for index in range(guided):
        hold_velocity(members[index].belief, step.measurement)
    predict_solution(solution, step, settings, aided.tally, _GUIDED_WALK if guided else 1.0)
    for index in range(guided):
        member = members[index]
        predict_level_velocity(member.belief, member.strapdown, step.delta, step.measurement)
    fuse_velocities(solution, aids, step, settings, tally)
    free_declination(solution, step)
    by_motion = step.has_force and not (aids.by_velocity or solution.levelling.active)
    fuse_sensors(solution, step, settings, by_motion, not is_turning(aids.wheels, step.time))
    pivots = aids.by_velocity and aids.gnss.has_north
    if pivots:
        shift_velocity(solution, aids.gnss.steadied, step.measurement)
    conclude_step(solution, step, settings, aided.tally, by_motion)
    aids.by_velocity &= not solution.levelling.active
    if pivots and aids.by_velocity:
        shift_velocity(solution, scale(aids.gnss.steadied, -1.0), step.measurement)


@kernel
def _has_news(aids: Aids) -> bool:
    """From any aid but GNSS."""
    wheels = aids.wheels
    return (
        (_has_wheels(wheels) and not wheels.on_trial)
        or (aids.tracker.count > 0.0 and aids.tracker_monitor.status != EXCLUDED)
        or (aids.sun.count > 0.0 and is_sun_usable(aids))
    )


@kernel
def _has_wheels(wheels: Wheels) -> bool:
    return wheels.count > 0.0 and wheels.passes and (wheels.reads_turn or is_rolling(wheels))


@kernel
def _may_try(aids: Aids) -> bool:
    return _has_wheels(aids.wheels) or may_try_north(aids.gnss, aids.reference.has_north)


@kernel
def _is_on_trial(solution: Solution, aids: Aids) -> bool:
    """Whether a solution that is not reported may go on: GNSS must keep to the north it has."""
    monitor, attitude = aids.gnss.monitor, leader_of(solution.bank).belief.attitude
    if not aids.gnss.has_north:
        return True
    gap = turn_to_north(monitor, aids.track.carried, attitude)
    strays = 4.0 * monitor.turn_variance < min(gap * gap, 4.0 * ROUGH_NORTH)
    return monitor.score > -1.0 and not (strays or _has_news(aids))


@kernel
def _start(aided: Aided, aids: Aids, unaided: Solution) -> None:
    overwrite(aided.solution, unaided)
    aided.running, bank = True, aided.solution.bank
    aids.aided_bias = aids.bias
    for index in range(bank.count):
        belief = bank.members[index].belief
        belief.size = aids.size
        set_wheels_prior(aids.wheels, belief)
        set_calibration_prior(aids.gnss, belief, GNSS_SCALE)
        add_noise(belief, aids.tracker.delay, 1, FIX_DELAY**2)
        if aided.turn != 0.0:
            reset_yaw(bank.members[index], aided.turn, variance_of(belief, YAW))


@kernel
def _has_fused_a_fault(aids: Aids) -> bool:
    return (
        aids.jumps >= MOST_JUMPS
        or (aids.wheels.was_used and not aids.wheels.passes)
        or (aids.gnss.was_used and not aids.gnss.passes)
        or (aids.has_fix and aids.tracker_monitor.status == EXCLUDED)
        or (aids.sun.has_north and aids.sun.monitor.status == EXCLUDED)
    )


@kernel
def _fall_back(aided: Aided, aids: Aids, unaided: Solution) -> None:
    """Where an aid was the only north, the yaw goes on from where it is, but is unknown."""
    gave_north = aided.reported and aided.solution.heading.aided_at > -math.inf
    if gave_north and not unaided.heading.anchored:
        attitude = leader_of(aided.solution.bank).belief.attitude
        aided.turn = twist(multiply(attitude, conjugate(aids.reference.attitude)))
        aided.lost_north = True
    aided.running = aided.reported = False
    aids.jumps, aids.gnss.is_proven = 0, False
    aids.by_velocity = aids.gnss.has_north = aids.sun.has_north = False
    aids.has_fix = aids.wheels.was_used = aids.gnss.was_used = False


@kernel
def pending_variance(aided: Aided, aids: Aids, reported: Solution) -> float:
    """Of the yaw, while it should count from an aid's north and does not."""
    if aided.reported and keeps_compass(aids):
        return aids.reference.variances[2]
    if reported.heading.aided_at > -math.inf or not (aided.lost_north or aids.gnss.time > 0.0):
        return 0.0
    return aids.declination_variance if reported.heading.anchored else UNKNOWN
