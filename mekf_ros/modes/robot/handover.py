"""Hands the main filter the iron that the search has found, once that is significant."""

from mekf_ros.filter.algebra import (
    EYE,
    ZERO,
    Vector,
    add,
    apply,
    dot,
    inverse,
    matrix_add,
    matrix_scale,
    norm,
    scale,
    subtract,
    trace,
)
from mekf_ros.filter.belief import add_noise_block, reset_covariance, variance_of
from mekf_ros.filter.dense import read_vector, write_vector
from mekf_ros.filter.rotations import heading_error
from mekf_ros.filter.states import YAW
from mekf_ros.jit.kernels import kernel
from mekf_ros.modes.robot.contest import pick
from mekf_ros.modes.robot.field import TURNING, local_parts, take_reference
from mekf_ros.modes.robot.hypothesis import face, present_frame
from mekf_ros.modes.robot.iron import hidden_heading, search_iron, shown_iron
from mekf_ros.modes.robot.state import Fusion, is_confirmed, leader_of
from mekf_ros.modes.robot.states import IRON
from mekf_ros.modes.robot.step import Step

_CALIBRATED = 0.05**2  # rad² of heading that a calibration leaves
_FOUND_ERROR = 0.04  # of the reference and the heading that go with a found iron
_TURNED = 1.0  # s of turning, before which the search has seen nothing
_SAME = 0.2  # of the field: a jump this near an iron was its arrival
_WIDEST = 0.3**2  # of the field's square: the main filter's iron must stay linear
_OVERCONFIDENCE = 3.0  # of the search, whose errors are not independent
_DISPUTED = 0.1  # the chance that the search is right where it differs insignificantly


@kernel
def follow_search(fusion: Fusion, step: Step) -> None:
    search, field, model, contest = fusion.search, fusion.field, fusion.model, fusion.contest
    loosest = contest.doubting if contest.opening else contest.trusting
    search_iron(search, step, field, model, loosest)
    if search.turned_for < _TURNED and loosest.spin < TURNING**2:
        reading = scale(step.reading, 1.0 / field.unit)
        search.first = reading if search.first == ZERO else search.first
        search.jump = subtract(reading, search.first)
    iron = shown_iron(search, field.noise)
    seen = add(search.field, apply(step.facing, subtract(search.iron, iron)), 1.0)
    field.hidden = hidden_heading(search, step.facing, seen)

    floor = model.search_floor**2 * max(dot(seen, seen), 0.01)
    weight = inverse(matrix_add(search.iron_covariance, EYE, floor))
    change = subtract(iron, read_vector(leader_of(fusion).belief.appended, IRON))
    # Most magnetometers have little iron. Once this one has shown some, less proof will do.
    gate = model.follow_gate if search.following else model.search_gate
    if dot(change, apply(weight, change)) > gate:
        # If the search has not moved, the main filter took a disturbance for iron.
        change = subtract(iron, search.taken)
        news = dot(change, apply(weight, change)) > 0.5 * gate
        # Iron that was seen to arrive has not spoilt the heading from before it.
        arrived = norm(subtract(iron, search.jump)) < min(_SAME, 0.6 * norm(iron))
        _hand_over(fusion, step, iron, seen, news and not (arrived or is_confirmed(fusion)))
        if news:
            search.taken, field.held = iron, local_parts(seen)
            search.following = not arrived

    x, y, _ = apply(
        step.facing, subtract(search.iron, read_vector(leader_of(fusion).belief.appended, IRON))
    )
    disputed = (x * x + y * y) / (search.field[0] ** 2 + search.field[1] ** 2 + 1e-12)
    fusion.iron_variance = min(field.hidden + _DISPUTED * disputed, 1.0)


@kernel
def hidden_by_iron(fusion: Fusion) -> float:
    """What to add to the reported yaw's variance. A calibration is believed until a turn."""
    if fusion.field.unit == 0.0 or is_confirmed(fusion):
        return 0.0
    if fusion.search.turned_for < _TURNED:
        return min(fusion.field.hidden, 1.0 if fusion.given_iron == ZERO else _CALIBRATED)
    return fusion.iron_variance


@kernel
def _hand_over(fusion: Fusion, step: Step, iron: Vector, seen: Vector, turns: bool) -> None:
    field, covariance = fusion.field, fusion.search.iron_covariance
    square, hidden = max(dot(seen, seen), 0.01), _OVERCONFIDENCE * field.hidden
    factor = min(_OVERCONFIDENCE, _WIDEST * square / trace(covariance))
    for role in range(3):
        hypothesis = pick(fusion.contest, role)
        belief, own = hypothesis.belief, apply(present_frame(hypothesis, step), seen)
        reset_covariance(belief, IRON, 3, fusion.model.found_iron**2 * square)
        write_vector(belief.appended, IRON, iron)
        add_noise_block(belief, IRON, IRON, matrix_scale(covariance, factor))
        take_reference(belief, own, _FOUND_ERROR)
        if turns:  # but hardly, if the new heading is less sure than it is different
            error = heading_error(own, field.heading.reference)
            angle = error**3 / (error * error + hidden + 1e-12)
            face(hypothesis, angle, variance_of(belief, YAW) + _FOUND_ERROR**2 + field.hidden)
    field.last = ZERO
    if turns:
        field.heading.error = field.heading.offset = field.heading.off_for = 0.0
