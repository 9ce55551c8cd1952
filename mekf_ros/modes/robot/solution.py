"""A bank of filters with its compass: one whole answer, and what a step does to it.

There is one way back from a wrong state, and it is the start: `restart` levels on the mean force,
takes the heading from the field, and opens the bank again.
"""

from dataclasses import dataclass

from mekf_ros.filter.algebra import (
    Vector,
    dot,
    subtract,
)
from mekf_ros.filter.belief import add_noise, reset_covariance, set_attitude
from mekf_ros.filter.dense import write_vector
from mekf_ros.filter.fading import onset
from mekf_ros.filter.gate import FUSE, REJECT, RESET
from mekf_ros.filter.rotations import multiply
from mekf_ros.filter.states import ATTITUDE, YAW
from mekf_ros.jit.kernels import Struct, kernel, part
from mekf_ros.modes.robot.bank import (
    MotionBank,
    leader_of,
    open_bank,
    reopen_priors,
    review_bank,
)
from mekf_ros.modes.robot.heading import (
    Heading,
    drop_field,
    has_field,
    is_aided,
    judge_field,
    review_iron,
    start_field,
)
from mekf_ros.modes.robot.hypothesis import (
    Step,
    correct,
    fuse_field,
    fuse_motion,
    fuse_zero_rate,
    predict,
)
from mekf_ros.motion.energy import restart_energy
from mekf_ros.motion.velocity import set_motion_prior
from mekf_ros.parameters.numeric import NumericSettings
from mekf_ros.sensors.events import RESTART
from mekf_ros.sensors.table import GYRO, MAG
from mekf_ros.sensors.tally import Tally, note, note_verdict
from mekf_ros.sensors.zero_rate import contradicts_bias
from mekf_ros.starts.iron_search import turn_search
from mekf_ros.starts.levelling import Levelling, begin_levelling, is_tilt_lost, level, with_zero_yaw
from mekf_ros.states.strapdown import ACCEL_BIAS, set_imu_prior, tilt_variance

LOST_TILT = 1.0  # rad², both axes together: beyond the reach of a linear update


@dataclass(slots=True)
class Solution(Struct):
    bank: MotionBank = part(MotionBank)
    levelling: Levelling = part(Levelling)
    heading: Heading = part(Heading)
    has_yaw: bool = False  # until then it is kept at zero
    has_tracked: bool = False  # whether a levelling has ever ended
    field_verdict: int = REJECT  # of the step at hand


@kernel
def prepare_solution(solution: Solution, step: Step, settings: NumericSettings) -> None:
    """Its first member has been given the attitude and the gyro's bias."""
    member = solution.bank.members[0]
    set_imu_prior(
        member.belief,
        settings.initial_gyro_errors,
        settings.scale_variance,
        settings.initial_accel_bias,
        settings.accel_bias_variance,
    )
    restart_energy(member.motion.energy, step.tuning)
    solution.has_yaw = solution.heading.anchored = not settings.automatic
    if tilt_variance(member.belief) > LOST_TILT:
        begin_levelling(solution.levelling)
    open_bank(solution.bank, step, settings, True)


@kernel
def has_heading(solution: Solution, now: float) -> bool:
    return has_field(solution.heading, now) or is_aided(solution.heading, now)


@kernel
def predict_solution(
    solution: Solution, step: Step, settings: NumericSettings, tally: Tally, error_walk: float
) -> None:
    """Carry every member through the step, and judge its field."""
    bank, heading = solution.bank, solution.heading
    for index in range(bank.count):
        predict(bank.members[index], step, settings, error_walk)
    heading.predicted, solution.field_verdict = leader_of(bank).belief.attitude, REJECT
    if step.field_failed:
        drop_field(heading, bank, step.time)
    if step.has_field and not solution.levelling.active:
        solution.field_verdict = judge_field(heading, bank, step, settings, tally)


@kernel
def fuse_sensors(
    solution: Solution, step: Step, settings: NumericSettings, by_motion: bool, may_rest: bool
) -> None:
    """The motion model, the zero rate and the field, in every member."""
    bank, guided = solution.bank, has_heading(solution, step.time)
    for index in range(bank.count):
        member = bank.members[index]
        if by_motion:
            fuse_motion(member, step, guided)
        if may_rest and step.has_force:
            fuse_zero_rate(member, step, settings, guided)
        if solution.field_verdict == FUSE:
            fuse_field(member, solution.heading.compass, step)


@kernel
def conclude_step(
    solution: Solution, step: Step, settings: NumericSettings, tally: Tally, by_motion: bool
) -> None:
    """Correct the members and weigh them. Then start again whatever is lost."""
    bank, heading = solution.bank, solution.heading
    impulse = leader_of(bank).strapdown.impulse
    for index in range(bank.count):
        correct(bank.members[index], step, settings.variant)
    if solution.levelling.active and step.has_force:
        _level(solution, step, settings, impulse)
        if step.has_field:
            solution.field_verdict = RESET
            if not solution.has_tracked:  # H and V were seen through a rougher tilt
                heading.compass.unit = 0.0
    solution.has_tracked |= not solution.levelling.active
    review_bank(bank, step, settings, by_motion, has_heading(solution, step.time))

    if solution.field_verdict == RESET:
        start_field(heading, bank, step, settings)
        note_verdict(tally, MAG, has_field(heading, step.time), step.field.count, 1.0)
    if heading.compass.unit > 0.0 and settings.learn_mag_bias:
        turn_search(heading.search, heading.predicted, leader_of(bank).belief.attitude)
        if step.has_field and heading.search.turned_for > 0.0:
            review_iron(heading, bank, step)

    if step.interrupted and tilt_variance(leader_of(bank).belief) > LOST_TILT:
        restart(solution, step, settings)
    elif settings.recovery and by_motion:
        _check_state(solution, step, settings, tally, impulse)


@kernel
def _check_state(
    solution: Solution, step: Step, settings: NumericSettings, tally: Tally, impulse: Vector
) -> None:
    """Against the force; and where no heading would show it, the bias against a rest."""
    belief = leader_of(solution.bank).belief
    rate = subtract(step.stationarity.rate, belief.bias)
    moving = max(step.stationarity.moving, onset(dot(rate, rate), step.tuning.tremor))
    if is_tilt_lost(solution.levelling, impulse, step.delta.span, moving, step.tuning):
        # The accelerometer's bias has taken up part of the error.
        write_vector(belief.appended, ACCEL_BIAS, settings.initial_accel_bias)
        reset_covariance(belief, ACCEL_BIAS, 3, settings.accel_bias_variance)
        restart(solution, step, settings)
        note(tally, GYRO, RESTART)
    elif not has_heading(solution, step.time) and contradicts_bias(
        step.stationarity, belief, step.tuning
    ):
        reopen_priors(solution.bank, step, settings, True)


@kernel
def restart(solution: Solution, step: Step, settings: NumericSettings) -> None:
    begin_levelling(solution.levelling)
    belief = leader_of(solution.bank).belief
    reset_covariance(belief, ATTITUDE, 2, 1.0)
    add_noise(belief, YAW, 1, step.tuning.first_tilt**2)
    open_bank(solution.bank, step, settings, False)


@kernel
def _level(solution: Solution, step: Step, settings: NumericSettings, impulse: Vector) -> None:
    """Give every member the tilt of the mean force so far."""
    bank, tuning = solution.bank, step.tuning
    turn = level(solution.levelling, impulse, step.delta.span, tuning)
    for index in range(bank.count):
        member = bank.members[index]
        attitude = multiply(turn, member.belief.attitude)
        if not solution.has_yaw:
            attitude = with_zero_yaw(attitude, settings.world_from_filter)
        set_attitude(member.belief, attitude)
        reset_covariance(member.belief, ATTITUDE, 2, tuning.first_tilt**2)
        restart_energy(member.motion.energy, tuning, step.stationarity.moving)
        model, force = member.motion.model, step.stationarity.force
        set_motion_prior(member.motion, member.belief, tuning, model, force)
    solution.has_yaw = True


@kernel
def update_unaided(solution: Solution, step: Step, settings: NumericSettings, tally: Tally) -> None:
    by_motion = step.has_force and not solution.levelling.active
    predict_solution(solution, step, settings, tally, 1.0)
    fuse_sensors(solution, step, settings, by_motion, True)
    conclude_step(solution, step, settings, tally, by_motion)
