"""One step through every hypothesis."""

from mekf_ros.filter.algebra import UP, ZERO, norm
from mekf_ros.filter.belief import UNKNOWN, add_noise, reset_covariance
from mekf_ros.filter.dense import read_vector, write_vector
from mekf_ros.filter.states import ATTITUDE, BIAS, YAW
from mekf_ros.jit.kernels import kernel
from mekf_ros.modes.robot.aiding import fuse_aids, open_step, predict_aided
from mekf_ros.modes.robot.compass import (
    admit_field,
    expected_field,
    needs_start,
    review_field,
    start_field,
)
from mekf_ros.modes.robot.contest import DOUBTING, SLIPPING, add_doubt, judge, leading_role, pick
from mekf_ros.modes.robot.field import fuse_field
from mekf_ros.modes.robot.gravity import fuse_velocity, predict_velocity
from mekf_ros.modes.robot.heading import FACED, has_bearing
from mekf_ros.modes.robot.hypothesis import add_gyro_noise, carry, correct
from mekf_ros.modes.robot.levelling import (
    begin_levelling,
    is_overturned,
    level,
    take_level,
)
from mekf_ros.modes.robot.rest import cancels_bias, fuse_rest
from mekf_ros.modes.robot.state import Fusion, has_heading, is_lost, leader_of, suspicion
from mekf_ros.modes.robot.states import ACCEL_BIAS
from mekf_ros.modes.robot.step import Step
from mekf_ros.modes.robot.sunlight import fuse_sun, review_sun
from mekf_ros.modes.robot.unrest import measure_unrest
from mekf_ros.modes.robot.vehicle import fuse_standstill, is_standing, review_aids
from mekf_ros.parameters.numeric import STANDARD_GRAVITY, NumericSettings
from mekf_ros.sensors.accel import check_gravity, has_gravity
from mekf_ros.sensors.context import Context
from mekf_ros.sensors.events import RESTART
from mekf_ros.sensors.table import ACCEL, GYRO, MAG
from mekf_ros.sensors.tally import note, note_vectors, note_verdict
from mekf_ros.sensors.velocity.state import tie_to_yaw

_SLIP_BLAME = 1.5  # to the slipping hypothesis, all of a turn may be false, and then some
_WIDE_HELD = 0.85  # a gross vertical bias must be found by gravity, if by nothing else
_REST_WEIGHT = 4.0  # independent looks a second at a steady rate
_FALSE_ANGLE = 0.3**2  # rad²
_WRECKED = 0.05**2  # rad²: a jump of some 8 rad/s at 50 Hz
_CANCELLED_TIME = 2.0  # s


@kernel
def update(fusion: Fusion, step: Step, settings: NumericSettings, context: Context) -> None:
    contest, tally, levelling = fusion.contest, context.tally, fusion.levelling
    fusion.time += step.span
    measure_unrest(fusion.unrest, step)
    has_force = _admit_force(fusion, step, settings, context)
    level_known = not (levelling.active or levelling.lost)
    field_due = admit_field(fusion, step, settings, tally) and (level_known or has_force)
    sun_due = step.suns > 0.0 and has_bearing(fusion.sun.reference)
    uses_field = field_due and not needs_start(fusion)
    uses_sun = sun_due and level_known and not is_lost(fusion)

    leading, guided, leader_heading = leading_role(contest), has_heading(fusion), 0.0
    flawed = suspicion(fusion)
    aiding = fusion.aiding
    if aiding.active:
        open_step(aiding, fusion.time)
    for place in range(3):
        role = (leading + place) % 3
        hypothesis, model, leads = pick(contest, role), fusion.model, role == leading
        if aiding.active:
            tie_to_yaw(aiding.velocity, hypothesis.belief, 1.0)
        carry(hypothesis, step)
        add_gyro_noise(hypothesis, step, fusion.unrest, model, settings, flawed)
        add_doubt(contest, role, model, step, fusion.unrest, guided)
        if aiding.active:
            predict_aided(aiding, hypothesis, step, model, leads, level_known)
        if not level_known:
            continue
        if has_force:
            chi2 = _fuse_imu(fusion, role, step, settings, guided)
            if leads:
                note_verdict(tally, ACCEL, True, step.forces, chi2)
        if aiding.active:
            fuse_aids(
                aiding, hypothesis, tally, fusion.time, _held(role, guided), leads, role == SLIPPING
            )
        heading = 0.0
        if uses_sun:
            heading += fuse_sun(hypothesis, step, fusion.sun, model, settings.sun_variance, leads)
        if uses_field:
            heading += fuse_field(hypothesis, step, fusion.field, model, settings, leads)
        # A heading may speak against a slipping gyro, but not for it: a bad field would.
        leader_heading = heading if leads else leader_heading
        heading = min(heading, leader_heading) if role == SLIPPING else heading
        hypothesis.score += model.heading_weight * heading
        correct(hypothesis, settings.variant)

    if has_force and not level_known:
        _level(fusion, step, settings)
        note_verdict(tally, ACCEL, True, step.forces, 1.0)
    if aiding.active and level_known:
        review_aids(fusion, settings, tally, step.span)
    if step.suns > 0.0:
        review_sun(fusion, step, settings, tally, uses_sun)
    if uses_field:
        review_field(fusion, step, settings, tally)
    elif field_due:
        start_field(fusion, step, settings, tally)
    if field_due:
        write_vector(tally.expected, 3 * MAG, expected_field(fusion))
    _mend_bias(fusion, step, settings, guided)
    judge(contest, fusion.model, settings, step.span, fusion.unrest, guided)


@kernel
def _admit_force(fusion: Fusion, step: Step, settings: NumericSettings, context: Context) -> bool:
    """Whether the step's force has gravity in it. If the tilt is lost, levelling begins."""
    if step.forces == 0.0:
        return False
    levelling, tally = fusion.levelling, context.tally
    note_vectors(tally, ACCEL, context.accel.force, UP)
    size = norm(step.impulse) / (STANDARD_GRAVITY * step.span)
    # A lurch so rough leaves more doubt than a linear update can mend.
    if step.lurch != ZERO and step.roughness > _WRECKED and settings.recovery:
        levelling.lost = True
        note(tally, GYRO, RESTART)
    lost = levelling.lost
    if not check_gravity(context.accel, tally, size, step.span) or (lost and not has_gravity(size)):
        note_verdict(tally, ACCEL, False, step.forces, 0.0)
        return False
    if levelling.active:
        return True
    if lost:
        begin_levelling(levelling)
    elif is_overturned(levelling, step) and settings.recovery:
        begin_levelling(levelling)
        note(tally, GYRO, RESTART)
        for role in range(3):
            add_noise(pick(fusion.contest, role).belief, YAW, 1, FACED)
    return True


@kernel
def _fuse_imu(
    fusion: Fusion, role: int, step: Step, settings: NumericSettings, guided: bool
) -> float:
    """Gravity and rest. Returns gravity's χ²."""
    hypothesis, model, unrest = pick(fusion.contest, role), fusion.model, fusion.unrest
    chi2 = 0.0
    if not fusion.aiding.guiding:
        blame = _SLIP_BLAME if role == SLIPPING else model.blame
        predict_velocity(hypothesis, step, unrest, model, blame, fusion.aiding.push)
        likelihood, chi2 = fuse_velocity(hypothesis, model, step.span, _held(role, guided))
        hypothesis.score += model.velocity_weight * likelihood
    if is_standing(fusion):
        fuse_standstill(fusion, hypothesis)
    likelihood = fuse_rest(
        hypothesis, unrest, model, settings, step.span, guided, fusion.aiding.rolling
    )
    if fusion.contest.opening:
        hypothesis.score += _REST_WEIGHT * step.span * likelihood
    return chi2


@kernel
def _held(role: int, guided: bool) -> float:
    """With no heading source, what a velocity seems to show of yaw rests on the gyro's model."""
    return 0.0 if guided else _WIDE_HELD if role == DOUBTING else 1.0


@kernel
def _level(fusion: Fusion, step: Step, settings: NumericSettings) -> None:
    """A heading that was seen through the old tilt is taken anew."""
    levelling = fusion.levelling
    bias = read_vector(leader_of(fusion).belief.appended, ACCEL_BIAS)
    fresh = not (fusion.anchored or levelling.done)
    turn = level(levelling, step, bias, fusion.model, settings, fresh)
    for role in range(3):
        hypothesis = pick(fusion.contest, role)
        take_level(hypothesis, levelling, fusion.model, turn)
        if has_heading(fusion):
            reset_covariance(hypothesis.belief, YAW, 1, UNKNOWN)


@kernel
def _mend_bias(fusion: Fusion, step: Step, settings: NumericSettings, guided: bool) -> None:
    cancels = not guided and cancels_bias(leader_of(fusion), fusion.unrest, settings)
    fusion.cancelled_for = fusion.cancelled_for + step.span if cancels else 0.0
    false_turn, fusion.false_turn = fusion.false_turn, False
    if (false_turn or fusion.cancelled_for > _CANCELLED_TIME) and settings.recovery:
        fusion.cancelled_for = 0.0
        for role in range(3):
            belief = pick(fusion.contest, role).belief
            reset_covariance(belief, BIAS, 3, settings.initial_bias_variance)
            if false_turn:
                add_noise(belief, ATTITUDE, 3, _FALSE_ANGLE)
                reset_covariance(belief, ACCEL_BIAS, 3, settings.accel_bias_variance)
                write_vector(belief.appended, ACCEL_BIAS, settings.initial_accel_bias)
