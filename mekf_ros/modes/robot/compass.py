"""Decides what becomes of a step's magnetic field: whether it is used, and when it starts anew."""

import math

from mekf_ros.filter.algebra import (
    ZERO,
    Vector,
    add,
    apply,
    blend,
    norm,
    scale,
    subtract,
)
from mekf_ros.filter.belief import UNKNOWN, reset_covariance
from mekf_ros.filter.dense import write_vector
from mekf_ros.filter.rotations import heading_error
from mekf_ros.filter.states import YAW
from mekf_ros.jit.kernels import kernel
from mekf_ros.modes.robot.contest import pick
from mekf_ros.modes.robot.field import (
    DISTURBED,
    field_square,
    local_parts,
    measure_field,
    seen_field,
    take_reference,
)
from mekf_ros.modes.robot.handover import follow_search
from mekf_ros.modes.robot.heading import FACED, PATIENCE, has_bearing, watch
from mekf_ros.modes.robot.hypothesis import face, present_frame
from mekf_ros.modes.robot.iron import begin_search
from mekf_ros.modes.robot.model import UPDATE_PERIOD, onset, share
from mekf_ros.modes.robot.state import Fusion, is_confirmed, is_lost, leader_of
from mekf_ros.modes.robot.states import FIELD, IRON, MAG_DELAY, ROBOT_SIZE
from mekf_ros.modes.robot.step import Step
from mekf_ros.parameters.numeric import NumericSettings
from mekf_ros.sensors.events import NEW_FIELD, RESTART
from mekf_ros.sensors.fix import strayed
from mekf_ros.sensors.mag_faults import (
    check_mounting,
    is_false_turn,
    is_repeat,
    restart_mounting_check,
)
from mekf_ros.sensors.table import GYRO, MAG
from mekf_ros.sensors.tally import Tally, note, note_verdict

_DELAY = 0.02  # s: the prior of the magnetometer's delay
_FIRST_ERROR = 0.3  # of H and V from one reading, seen through a rough tilt
_ABSURD_LARGE, _ABSURD_SMALL = 5.0, 0.02  # of the field's size: a corrupt word, or a magnet
_LONGEST_PATIENCE = 40.0  # s for which the gyro holds the heading against a changed field
_EARNED = 6.0  # s of that patience for each second that the old field has held
_HOMECOMING = 2.0  # s, when the field has become more like the one that a fix gives
_UPSET_MEMORY = 3.0  # s


@kernel
def admit_field(fusion: Fusion, step: Step, settings: NumericSettings, tally: Tally) -> bool:
    """Whether the step has a field that says something."""
    field, belief = fusion.field, leader_of(fusion).belief
    if (
        settings.hard_iron != fusion.given_iron
        or settings.mag_correction != fusion.given_correction
    ):
        fusion.given_iron, fusion.given_correction = settings.hard_iron, settings.mag_correction
        field.unit = 0.0
        restart_mounting_check(fusion.mounting)
    rate = subtract(step.rate, step.bias)
    fusion.mounting.turn = add(fusion.mounting.turn, rate, step.span)
    if step.fields == 0.0:
        return False
    span, fusion.heard_at = fusion.time - fusion.heard_at, fusion.time
    field.span = min(max(span, UPDATE_PERIOD), 1.0)
    reading = step.reading
    if is_repeat(fusion.stuck, tally, step.field_changed, reading, rate, field.span, step.fields):
        return False
    if field.unit > 0.0 and _is_absurd(fusion, norm(seen_field(belief, step, field))):
        note_verdict(tally, MAG, False, step.fields, 1e3)
        return False
    steady = fusion.unrest.stirred < 0.5
    noise = math.sqrt(field.noise) * field.unit
    fusion.false_turn = is_false_turn(fusion.stuck, reading, noise, rate, field.span, steady)
    if not check_mounting(fusion.mounting, settings, tally, reading, scale(rate, step.span)):
        note_verdict(tally, MAG, False, step.fields, 1e3)
        if field.unit > 0.0 and not is_confirmed(fusion):
            for role in range(3):
                reset_covariance(pick(fusion.contest, role).belief, YAW, 1, UNKNOWN)
        field.unit = 0.0
        return False
    return True


@kernel
def _is_absurd(fusion: Fusion, size: float) -> bool:
    """If it stays so, the field that it is measured against was the absurd one."""
    square = field_square(leader_of(fusion).belief)
    absurd = not _ABSURD_SMALL**2 * square < size * size < _ABSURD_LARGE**2 * square
    fusion.absurd_for = fusion.absurd_for + fusion.field.span if absurd else 0.0
    if fusion.absurd_for > min(_EARNED * fusion.sound_for + 0.5, _LONGEST_PATIENCE):
        fusion.field.unit, fusion.absurd_for, fusion.anchored = 0.0, 0.0, False
        return False
    return absurd


@kernel
def needs_start(fusion: Fusion) -> bool:
    return is_lost(fusion) or fusion.field.unit == 0.0 or fusion.levelling.moved


@kernel
def start_field(fusion: Fusion, step: Step, settings: NumericSettings, tally: Tally) -> None:
    """Take the reference from this step, and the heading too if there is none."""
    field = fusion.field
    anew = field.unit == 0.0 or fusion.levelling.moved or not fusion.anchored
    if field.unit == 0.0:
        _first_field(fusion, norm(step.field), settings)
    leader = leader_of(fusion)
    seen = apply(present_frame(leader, step), seen_field(leader.belief, step, field))
    usable = has_bearing(seen)
    lost = is_lost(fusion)
    for role in range(3):
        hypothesis = pick(fusion.contest, role)
        seen = apply(present_frame(hypothesis, step), seen_field(hypothesis.belief, step, field))
        if anew:
            take_reference(hypothesis.belief, seen, _FIRST_ERROR)
            field.held = local_parts(seen)
        if lost and usable:
            face(hypothesis, heading_error(seen, field.heading.reference), FACED)
    if usable:
        fusion.anchored, field.heading.used_at = True, fusion.time
    field.last = fusion.search.recent = ZERO
    field.heading.offset = field.heading.off_for = 0.0
    if anew:
        field.steps, fusion.levelling.moved = 0.0, fusion.levelling.active
        shaken = onset(fusion.unrest.rate_variance, 0.03)
        field.unevenness = max(field.unevenness, fusion.model.uneven**2 * shaken)
    note_verdict(tally, MAG, usable, step.fields, 1.0)


@kernel
def _first_field(fusion: Fusion, size: float, settings: NumericSettings) -> None:
    field, learnt = fusion.field, 1.0 if settings.learn_mag_bias else 0.0
    field.unit, field.noise, field.hidden = max(size, 1e-30), 1e-4, learnt
    field.unevenness = field.upset = fusion.sound_for = 0.0
    begin_search(fusion.search)
    for role in range(3):
        belief = pick(fusion.contest, role).belief
        belief.size = max(belief.size, ROBOT_SIZE)
        reset_covariance(belief, IRON, 3, learnt * fusion.model.iron_prior**2)
        write_vector(belief.appended, IRON, ZERO)
        reset_covariance(belief, MAG_DELAY, 1, _DELAY**2)
        belief.appended[MAG_DELAY] = 0.0


@kernel
def review_field(fusion: Fusion, step: Step, settings: NumericSettings, tally: Tally) -> None:
    """After the field has been fused: look for iron, and adopt a heading that keeps disagreeing."""
    field, heading, span = fusion.field, fusion.field.heading, fusion.field.span
    heading.used_at = fusion.time
    measure_field(field, leader_of(fusion).belief, step, fusion.unrest)
    if settings.learn_mag_bias:
        follow_search(fusion, step)
    watch(heading, span)
    if heading.off_for == 0.0:
        field.upset *= 1.0 - share(span, _UPSET_MEMORY)
    field.upset = max(field.upset, field.departure)
    if not heading.off and field.departure < (0.5 * DISTURBED) ** 2:
        field.held = blend(field.held, field.near, share(span, _UPSET_MEMORY))
    changed = norm(subtract(field.near, field.held)) > DISTURBED * norm(field.held)
    field.changed = changed
    sound = heading.off_for == 0.0 and field.departure < DISTURBED**2
    fusion.sound_for += span if sound and not changed else 0.0
    # A field that is only somewhat off still counts, for less.
    used = heading.off_for < 1.0 and field.departure < 4.0 * DISTURBED**2
    note_verdict(tally, MAG, used, step.fields, heading.error**2 / heading.variance)

    # With its size and dip as they were, the field is right and the gyro has missed a turn.
    patience = PATIENCE + (_EARNED * fusion.sound_for if changed else 0.0)
    if changed and strayed(field.near, field.unit, field.expected) < 0.5 * strayed(
        field.held, field.unit, field.expected
    ):
        patience = _HOMECOMING
    overdue = heading.off_for > min(patience, _LONGEST_PATIENCE)
    if overdue and settings.recovery and not is_confirmed(fusion):
        for role in range(3):
            face(pick(fusion.contest, role), heading.offset, FACED)
        if fusion.contest.opening and not changed:
            fusion.contest.doubting.score += fusion.model.lost_heading
        heading.offset = heading.off_for = field.upset = fusion.sound_for = 0.0
        field.held = field.near
        note(tally, MAG if changed else GYRO, NEW_FIELD if changed else RESTART)


@kernel
def expected_field(fusion: Fusion) -> Vector:
    values, (x, y, _) = leader_of(fusion).belief.appended, fusion.field.heading.reference
    return (x * values[FIELD], y * values[FIELD], values[FIELD + 1])
