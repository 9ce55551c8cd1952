"""Wheels and GNSS in the aided solution. While either is in use, it replaces the motion model."""

import math

from mekf_ros.filter.algebra import (
    UP,
    ZERO,
    Vector,
    add,
    apply,
    cross,
    dot,
    row_of,
    scale,
    subtract,
    transpose,
)
from mekf_ros.filter.bank import rank, remove
from mekf_ros.filter.belief import Belief, add_noise, add_noise_along
from mekf_ros.filter.dense import write_vector
from mekf_ros.filter.gate import FUSE, REJECT, RESET
from mekf_ros.filter.integrity.monitor import EXCLUDED, count_against
from mekf_ros.filter.measurement import Measurement, begin, set_slope
from mekf_ros.filter.states import ATTITUDE, BIAS, YAW
from mekf_ros.filter.update import CORRECT_ALL, GAUSSIAN, couple, fuse, innovation_of
from mekf_ros.jit.kernels import kernel
from mekf_ros.modes.robot.aids import Aids
from mekf_ros.modes.robot.bank import NONE, find, leader_of, open_bank
from mekf_ros.modes.robot.hypothesis import HIGH_NOISE, NOMINAL, Step
from mekf_ros.modes.robot.solution import Solution, has_heading
from mekf_ros.motion.energy import restart_energy
from mekf_ros.motion.states import VELOCITY
from mekf_ros.parameters.numeric import NumericSettings
from mekf_ros.parameters.robot_tuning import FREE, VEHICLE
from mekf_ros.sensors.body_velocity import (
    is_rolling,
    is_standing,
    linearize_vertical_bias,
    rolling_gap,
    set_wheels_prior,
)
from mekf_ros.sensors.table import BODY_VELOCITY, WORLD_VELOCITY
from mekf_ros.sensors.tally import Tally, note_verdict
from mekf_ros.sensors.velocity import (
    VelocityAid,
    is_in_use,
    is_noisy,
    judge_velocity,
    look_back,
    report_delay,
    report_noise,
)
from mekf_ros.sensors.world_velocity import steady
from mekf_ros.states.level_velocity import LEVEL_VELOCITY, level_velocity, reset_velocity
from mekf_ros.states.strapdown import tilt_variance

_JUMP_TIME = 3.0  # s for which a jump of the only velocity must last to be taken
_COAST = 10.0  # s for which the gyro alone does better than a motion model, at the least
MOST_JUMPS = 3  # in a row; then either the aid or the solution is wrong, and that starts again
_MISLED_TILT, _MISLED_BIAS = 0.15**2, 0.002**2  # rad², (rad/s)²
_MISLED_TIME = 10.0  # s of motion that it takes
_RATE_GATE, _RATE_TIME = 4.0, 0.5  # a yaw rate with this χ² for so many s overrules the bias
_WEIGHT = 0.4  # of a log-likelihood in the bank: successive errors are not independent


@kernel
def choose_model(solution: Solution, aids: Aids, step: Step, settings: NumericSettings) -> None:
    """After a step. With no reading in use, the gyro coasts while it is the surer."""
    wheels, gnss, bank = aids.wheels, aids.gnss, solution.bank
    if aids.by_velocity:
        aids.aided_bias = leader_of(bank).belief.bias
        unaided = aids.reference.variances[0] + aids.reference.variances[1]
        lapsed = step.time - max(wheels.used_at, gnss.used_at, aids.guided_since) > _COAST
        if lapsed and tilt_variance(leader_of(bank).belief) > unaided:
            hand_back(solution, aids, step, settings)
        return
    by_wheels = wheels.count > 0.0 and wheels.passes and is_rolling(wheels)
    if not (
        step.has_force
        and (by_wheels or (gnss.count > 0.0 and gnss.has_north and not is_noisy(gnss)))
    ):
        return
    aids.by_velocity, aids.guided_since, model = True, step.time, leader_of(bank).motion.model
    model = VEHICLE if by_wheels and find(bank, VEHICLE, NOMINAL) != NONE else model
    for index in range(bank.count - 1, -1, -1):
        if bank.members[index].motion.model != model:
            remove(bank, index)
    for index in range(bank.count):
        member = bank.members[index]
        member.motion.model = FREE
        reset_velocity(member.belief, scale(level_velocity(member.belief), -1.0))
        _doubt_model(member.belief, aids)
    bank.model_weights[FREE] = 0.0
    rank(bank, 0.0)


@kernel
def _doubt_model(belief: Belief, aids: Aids) -> None:
    """The motion model may have taken accelerations for tilt and for biases."""
    share, up = min(aids.unguided / _MISLED_TIME, 1.0) ** 2, row_of(belief.rotation, 2)
    suspect = subtract(belief.bias, aids.aided_bias)
    suspect = suspect if aids.gnss.has_north else add(suspect, up, -dot(suspect, up))
    belief.bias, square = subtract(belief.bias, suspect), dot(suspect, suspect)
    add_noise(belief, ATTITUDE, 2, share * (_MISLED_TILT + _MISLED_TIME**2 * square))
    for axis in range(3 if aids.gnss.has_north else 2):
        add_noise_along(belief, BIAS, row_of(belief.rotation, axis), share * _MISLED_BIAS + square)


@kernel
def hand_back(solution: Solution, aids: Aids, step: Step, settings: NumericSettings) -> None:
    """The motion models start again, a vehicle's from the velocity that the aid has left."""
    bank, leader = solution.bank, leader_of(solution.bank)
    velocity = apply(transpose(leader.belief.rotation), level_velocity(leader.belief))
    restart_energy(leader.motion.energy, step.tuning)
    open_bank(bank, step, settings, False)
    for index in range(bank.count):
        if bank.members[index].motion.model == VEHICLE:
            write_vector(bank.members[index].belief.appended, VELOCITY, velocity)
    aids.by_velocity = False


@kernel
def shift_velocity(solution: Solution, pivot: Vector, transition: Measurement) -> None:
    """Count it from `pivot`, so that a correction of yaw turns only the rest.

    At speed, turning the whole of it would leave errors of second order that GNSS can see.
    """
    begin(transition, 2, ZERO, ZERO)
    set_slope(transition, 0, YAW, -pivot[1])
    set_slope(transition, 1, YAW, pivot[0])
    for index in range(solution.bank.count):
        belief = solution.bank.members[index].belief
        couple(belief, LEVEL_VELOCITY, transition)
        turned = scale(cross(UP, pivot), belief.correction[YAW])
        for axis in range(2):
            belief.appended[LEVEL_VELOCITY + axis] -= pivot[axis]
            belief.correction[LEVEL_VELOCITY + axis] += turned[axis]


@kernel
def fuse_velocities(
    solution: Solution, aids: Aids, step: Step, settings: NumericSettings, tally: Tally
) -> None:
    wheels, gnss, bank, now = aids.wheels, aids.gnss, solution.bank, step.time
    if aids.by_velocity and gnss.count > 0.0 and gnss.has_north and gnss.passes:
        verdict = _judge(solution, aids, gnss, is_in_use(wheels, now), step, tally, WORLD_VELOCITY)
        steady(gnss, leader_of(bank).belief)
        if verdict == FUSE:
            _fuse(solution, gnss, step, False)
            solution.heading.aided_at = now
        gnss.has_north = verdict != RESET  # against the wheels, it may be the yaw that is wrong
    if wheels.count == 0.0 or not wheels.passes:
        return
    if aids.by_velocity:
        verdict = _judge(solution, aids, wheels, is_in_use(gnss, now), step, tally, BODY_VELOCITY)
        if verdict == FUSE:
            _fuse(solution, wheels, step, not has_heading(solution, now))
        for index in range(bank.count if verdict == RESET else 0):
            set_wheels_prior(wheels, bank.members[index].belief)
    if wheels.reads_turn:
        _fuse_yaw_rate(solution, aids, step, settings)


@kernel
def _judge(
    solution: Solution,
    aids: Aids,
    aid: VelocityAid,
    is_opposed: bool,
    step: Step,
    tally: Tally,
    sensor: int,
) -> int:
    """By the leader. A lasting jump is taken, unless the other aid holds the velocity: RESET."""
    bank, now, was_rejected = solution.bank, step.time, aid.verdict == REJECT
    leader = leader_of(bank).belief
    look_back(aid, aids.track, leader, now)
    patience = _COAST if is_opposed else _JUMP_TIME
    innovation = judge_velocity(aid, leader, step.measurement, patience, now)
    is_first = max(aids.wheels.used_at, aids.gnss.used_at) <= aids.guided_since
    jumps = aid.verdict == RESET and not is_opposed
    if jumps or (is_first and not is_noisy(aid)):
        for index in range(bank.count):
            belief = bank.members[index].belief
            aid.linearize(belief, step.measurement)
            reset_velocity(belief, aid.residual)
        aid.verdict, aid.scatter.residual = FUSE, ZERO
        if jumps:
            aids.jumps = aids.jumps + 1 if now - aids.jumped_at < 2.0 * _JUMP_TIME else 1
            aids.jumped_at = now
            if aids.jumps >= MOST_JUMPS:
                count_against(aid.monitor)
    elif aid.verdict == FUSE and was_rejected and not is_opposed:  # what is left is still no tilt
        for index in range(bank.count):
            add_noise(
                bank.members[index].belief, LEVEL_VELOCITY, 2, dot(aid.residual, aid.residual)
            )
    note_verdict(tally, sensor, aid.verdict == FUSE, aid.count, 0.5 * innovation.nis)
    report_delay(aid, leader, sensor, tally)
    aid.judged_at = now
    return aid.verdict


@kernel
def _fuse(solution: Solution, aid: VelocityAid, step: Step, is_blind: bool) -> None:
    """Without a heading it may speak against a faulty gyro, but not for it: slip would."""
    bank, measurement, leading = solution.bank, step.measurement, 0.0
    for turn in range(bank.count):
        member = bank.members[(bank.leader + turn) % bank.count]
        aid.linearize(member.belief, measurement)
        blind = 1.0 if is_blind else 0.0
        likelihood = fuse(
            member.belief, measurement, aid.gate.limit, (0.0, 0.0, blind)
        ).log_likelihood
        leading = likelihood if turn == 0 else leading
        if member.role == HIGH_NOISE and is_blind:
            likelihood = min(likelihood, leading)
        member.log_weight += _WEIGHT * likelihood
    aid.used_at, aid.was_used = step.time, True


@kernel
def _fuse_yaw_rate(solution: Solution, aids: Aids, step: Step, settings: NumericSettings) -> None:
    """At a standstill a steady rate is bias, even one that has changed.

    On the move the wheels' error lasts. So they tell the bias only where it is less sure than that,
    and overrule it only before any standstill, and only towards the given one.
    """
    wheels, bank, measurement, seen = (
        aids.wheels,
        solution.bank,
        step.measurement,
        step.stationarity,
    )
    gate, leader, stands = wheels.turn_gate, leader_of(bank).belief, is_standing(wheels)
    up, (bias, lasting) = row_of(leader.rotation, 2), rolling_gap(wheels)
    given = dot(up, settings.initial_bias)
    largest = 0.0 if wheels.has_stood else abs(dot(up, leader.bias) - given)
    if stands:
        bias, lasting, largest = dot(up, step.delta.rate), 0.0, step.tuning.largest_bias
    if lasting == math.inf or (stands and seen.moving > 0.5):
        return
    variance = lasting + step.tuning.rest_noise**2 + stands * seen.rate_variance
    linearize_vertical_bias(leader, bias, variance, measurement)
    gate.limit, gate.patience, gate.passing_since = _RATE_GATE * (1 + stands), _RATE_TIME, -math.inf
    verdict = gate.judge(innovation_of(leader, measurement), step.time)
    if verdict == REJECT or (verdict == RESET and abs(bias - given) > largest):
        return
    for index in range(bank.count):
        member, belief = bank.members[index], bank.members[index].belief
        linearize_vertical_bias(belief, bias, variance, measurement)
        if verdict == RESET:
            add_noise_along(belief, BIAS, up, measurement.residual[0] ** 2)
        if innovation_of(belief, measurement).predicted[0] > lasting:
            likelihood = fuse(belief, measurement, GAUSSIAN, CORRECT_ALL).log_likelihood
            member.log_weight += stands * _WEIGHT * likelihood
    wheels.was_used, wheels.has_stood = True, wheels.has_stood or stands


@kernel
def count_unjudged(aids: Aids, tally: Tally) -> None:
    """A reading that waits counts as accepted, unless something is known against it."""
    _count(aids.wheels, BODY_VELOCITY, aids.reference.time, tally)
    _count(aids.gnss, WORLD_VELOCITY, aids.reference.time, tally)


@kernel
def _count(aid: VelocityAid, sensor: int, now: float, tally: Tally) -> None:
    if aid.count > 0.0:
        report_noise(aid, sensor, tally)
    if aid.count > 0.0 and aid.judged_at != now:
        is_sound = aid.monitor.status != EXCLUDED and not is_noisy(aid)
        note_verdict(tally, sensor, is_sound, aid.count, 0.0)
