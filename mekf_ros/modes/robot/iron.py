"""The search for gross hard iron: a linear filter beside the main one, with no start to get wrong.

In a frame that only gyro and gravity carry, R·m = h + R·b, where h is free to wander in yaw. A
wide prior on the main filter's own iron would instead lock on to a wrong heading, and would take
every uneven field for iron.
"""

import math
from dataclasses import dataclass

from mekf_ros.filter.algebra import (
    EYE,
    UP,
    ZERO,
    ZERO_MATRIX,
    Matrix,
    Vector,
    add,
    apply,
    blend,
    congruence,
    cross,
    diagonal,
    dot,
    inverse,
    matrix_add,
    matrix_scale,
    outer,
    product,
    row_of,
    scale,
    subtract,
    symmetric_part,
    trace,
    transpose,
    unit,
)
from mekf_ros.filter.belief import block
from mekf_ros.filter.states import BIAS
from mekf_ros.jit.kernels import Struct, kernel
from mekf_ros.modes.robot.field import TURNING, Field
from mekf_ros.modes.robot.gravity import tilt_variance
from mekf_ros.modes.robot.hypothesis import Hypothesis
from mekf_ros.modes.robot.model import Model, onset, share
from mekf_ros.modes.robot.step import Step

_YAW_WALK = 0.003  # rad/√s, at rest and for each rad/s
_LEAST_TURN = 0.02  # rad/s
_LEAST_ERROR = 0.005  # of the field's size
_LEAST_SPREAD = 0.003  # of the field's size: along an axis that varied less, b is not shown
_SPREAD_MEMORY = 30.0  # s of turning
_LASTING = 3.0  # steps for which an error counts again


@dataclass(slots=True)
class Search(Struct):
    field: Vector = ZERO  # h
    iron: Vector = ZERO  # b
    field_covariance: Matrix = EYE
    shared_covariance: Matrix = ZERO_MATRIX  # of h with b
    iron_covariance: Matrix = EYE
    residual: Vector = ZERO  # smoothed
    misfit: float = 0.0  # its mean square, beyond the noise
    # The readings, in the IMU's axes.
    recent: Vector = ZERO
    turned_for: float = 0.0
    centre: Vector = ZERO
    spread: Matrix = ZERO_MATRIX
    first: Vector = ZERO  # at rest
    jump: Vector = ZERO  # from that, before any turn
    following: bool = False  # whether the heading depends on what it has found
    taken: Vector = ZERO  # the iron last handed to the main filter


@kernel
def begin_search(search: Search) -> None:
    search.field = search.iron = search.residual = search.recent = search.taken = ZERO
    search.field_covariance, search.iron_covariance = diagonal(100.0), EYE
    search.shared_covariance = search.spread = ZERO_MATRIX
    search.first = search.jump = ZERO
    search.misfit, search.turned_for, search.following = 0.0, 0.0, False


@kernel
def turn_search(search: Search, turn: Matrix) -> None:
    """Follow a correction of the yaw."""
    search.field = apply(turn, search.field)
    search.field_covariance = congruence(turn, search.field_covariance)
    search.shared_covariance = product(turn, search.shared_covariance)


@kernel
def search_iron(
    search: Search, step: Step, field: Field, model: Model, loosest: Hypothesis
) -> None:
    """Take in the step's mean field. `loosest` is the hypothesis least sure of the gyro's bias."""
    span, seen = field.span, scale(step.field, 1.0 / field.unit)
    square = max(dot(search.field, search.field), 0.01)
    residual = subtract(seen, add(search.field, apply(step.facing, search.iron), 1.0))
    misfit = 0.0
    if search.recent != ZERO:
        weight = share(span, 0.4)
        search.residual = blend(search.residual, residual, weight)
        misfit = max(dot(search.residual, search.residual) - 4.0 * field.noise * weight, 0.0)
        search.misfit += (misfit - search.misfit) * share(span, 0.9)

    bias_covariance, up = block(loosest.belief, BIAS, BIAS), row_of(step.rotation, 2)
    wander = model.search_field_walk * search.misfit * span
    wander += (step.roughness + trace(step.slip)) * _LASTING * square
    if not _has_turned(search, step, field, loosest.rate, trace(bias_covariance)):
        wander += 1.0
    yaw = _YAW_WALK**2 * (1.0 + loosest.spin) + _LASTING * dot(up, apply(bias_covariance, up))
    sideways = cross(UP, search.field)
    noise = matrix_add(diagonal(wander), outer(sideways, sideways), yaw * span)
    search.field_covariance = matrix_add(search.field_covariance, noise, 1.0)
    walk = model.search_iron_walk * search.misfit * onset(loosest.spin, TURNING) + 1e-8 * square
    search.iron_covariance = matrix_add(search.iron_covariance, EYE, walk * span)

    errors = misfit + (field.unevenness + tilt_variance(loosest.belief)) * square
    errors = _LEAST_ERROR**2 * square + _LASTING * errors + model.search_noise * search.misfit
    _fuse(search, step.facing, residual, field.noise + errors)


@kernel
def _has_turned(
    search: Search, step: Step, field: Field, rate: Vector, bias_variance: float
) -> bool:
    """Only if both sensors say so: b = m would explain any turn that the gyro makes up."""
    reading = scale(step.reading, 1.0 / field.unit)
    fresh = search.recent == ZERO
    search.recent = blend(search.recent, reading, 1.0 if fresh else share(field.span, 1.9))
    moved = subtract(reading, search.recent)
    turned = dot(moved, moved) > 15.0 * field.noise
    turned &= dot(rate, rate) > _LEAST_TURN**2 + 3.0 * bias_variance
    if turned or fresh:
        weight = share(field.span, min(search.turned_for, _SPREAD_MEMORY))
        search.turned_for += field.span
        away = subtract(reading, search.centre)
        search.centre = add(search.centre, away, weight)
        spread = matrix_add(search.spread, outer(away, away), weight)
        search.spread = matrix_scale(spread, 1.0 - weight)
    return turned


@kernel
def _fuse(search: Search, facing: Matrix, residual: Vector, noise: float) -> None:
    """The Kalman update for H = [I, R]."""
    shared, back = search.shared_covariance, transpose(facing)
    of_field = matrix_add(search.field_covariance, product(shared, back), 1.0)  # P·Hᵀ
    of_iron = matrix_add(transpose(shared), product(search.iron_covariance, back), 1.0)
    total = matrix_add(matrix_add(of_field, product(facing, of_iron), 1.0), EYE, noise)
    weight = inverse(symmetric_part(total))
    field_gain, iron_gain = product(of_field, weight), product(of_iron, weight)
    search.field = add(search.field, apply(field_gain, residual), 1.0)
    search.iron = add(search.iron, apply(iron_gain, residual), 1.0)
    search.field_covariance = symmetric_part(
        matrix_add(search.field_covariance, product(field_gain, transpose(of_field)), -1.0)
    )
    search.shared_covariance = matrix_add(shared, product(field_gain, transpose(of_iron)), -1.0)
    search.iron_covariance = symmetric_part(
        matrix_add(search.iron_covariance, product(iron_gain, transpose(of_iron)), -1.0)
    )


@kernel
def shown_iron(search: Search, noise: float) -> Vector:
    """b, along the axes in which the readings have varied. Along others, it fits tilt errors."""
    least = _LEAST_SPREAD**2 * max(dot(search.field, search.field), 0.01) + noise
    spread = matrix_add(search.spread, EYE, -noise)
    square = product(spread, spread)
    shown = product(square, inverse(matrix_add(square, EYE, least * least)))
    return add(search.taken, apply(shown, subtract(search.iron, search.taken)), 1.0)


@kernel
def hidden_heading(search: Search, facing: Matrix, seen: Vector) -> float:
    """The variance of the heading of the field `seen`, from that of b."""
    east = apply(transpose(facing), unit(cross(seen, UP)))
    flat = math.hypot(seen[0], seen[1]) + 1e-9
    return min(dot(east, apply(search.iron_covariance, east)) / (flat * flat), 1.0)
