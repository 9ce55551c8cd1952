"""The search for gross hard iron: a linear filter beside the bank, with no start to get wrong.

In a frame that only gyro and gravity carry, R·m = h + R·b, where the field h is free to wander in
yaw. A wide prior on the bank's own iron would instead lock on to a wrong heading, and would take
every uneven field for iron.
"""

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
from mekf_ros.filter.belief import Belief, block
from mekf_ros.filter.fading import onset, share
from mekf_ros.filter.rotations import Quaternion, conjugate, matrix_of, multiply, normalise
from mekf_ros.filter.states import BIAS
from mekf_ros.jit.kernels import Struct, kernel
from mekf_ros.parameters.robot_tuning import RobotTuning
from mekf_ros.sensors.compass import Compass, FieldSum, white_variance
from mekf_ros.states.imu_delta import ImuDelta
from mekf_ros.states.strapdown import Strapdown, tilt_variance

_TURNING, _SLOWEST_TURN = 0.1, 0.02  # rad/s: only a turn tells iron from a change in the world
_SIGNIFICANT = 15  # χ² of a change in the reading
_MEMORY = 30.0  # s of turning


@dataclass(slots=True)
class IronSearch(Struct):
    field: Vector = ZERO  # h
    iron: Vector = ZERO  # b
    field_covariance: Matrix = EYE
    shared_covariance: Matrix = ZERO_MATRIX  # of h with b
    iron_covariance: Matrix = EYE
    residual: Vector = ZERO  # smoothed
    misfit: float = 0.0  # its mean square, beyond the noise
    rotation: Matrix = EYE  # R, over the latest readings
    recent: Vector = ZERO  # m, low-passed; zero at the start
    turned_for: float = 0.0  # s
    centre: Vector = ZERO  # the mean of m over those
    spread: Matrix = ZERO_MATRIX  # and its covariance
    taken: Vector = ZERO  # the iron last given to the bank


@kernel
def begin_search(search: IronSearch) -> None:
    search.field = search.iron = search.residual = search.recent = search.taken = ZERO
    search.field_covariance, search.iron_covariance = EYE, EYE
    search.shared_covariance = search.spread = ZERO_MATRIX
    search.misfit = search.turned_for = 0.0


@kernel
def turn_search(search: IronSearch, before: Quaternion, after: Quaternion) -> None:
    """Follow the yaw, where the attitude has been corrected."""
    _, _, z, w = multiply(after, conjugate(before))
    turn = matrix_of(normalise((0.0, 0.0, z, w + 1e-100)))
    search.field = apply(turn, search.field)
    search.field_covariance = congruence(turn, search.field_covariance)
    search.shared_covariance = product(turn, search.shared_covariance)
    search.rotation = product(turn, search.rotation)


@kernel
def search_iron(
    search: IronSearch,
    compass: Compass,
    total: FieldSum,
    delta: ImuDelta,
    belief: Belief,
    strapdown: Strapdown,
    tuning: RobotTuning,
) -> None:
    """Take the step's field, in the world of a belief that has yet to be corrected."""
    span, noise = total.span, white_variance(compass)
    search.rotation = rotation = product(strapdown.frame, total.rotation)
    seen = scale(apply(strapdown.frame, total.field), 1.0 / compass.unit)
    if search.recent == ZERO:
        search.field = seen
    residual = subtract(seen, add(search.field, apply(rotation, search.iron), 1.0))
    weight = share(span, tuning.disturbance_time + span)
    search.residual = blend(search.residual, residual, weight)
    misfit = max(dot(search.residual, search.residual) - 4 * noise * weight, 0.0)
    search.misfit += (misfit - search.misfit) * share(span, 1.0)

    square, bias_covariance = dot(search.field, search.field), block(belief, BIAS, BIAS)
    walk = tuning.search_walk * search.misfit * span
    wander = walk + tuning.overconfidence * (delta.angle_variance + trace(delta.unseen)) * square
    reading = scale(total.reading, 1.0 / compass.unit)
    if not _has_turned(search, reading, noise, strapdown.rate, trace(bias_covariance), span):
        wander += 1.0
    up, sideways = row_of(belief.rotation, 2), cross(UP, search.field)
    drift = tuning.overconfidence * dot(up, apply(bias_covariance, up)) * span
    field_walk = matrix_add(diagonal(wander), outer(sideways, sideways), drift)
    search.field_covariance = matrix_add(search.field_covariance, field_walk, 1.0)
    iron_walk = walk * onset(strapdown.spin, _TURNING) + 1e-8 * square * span
    search.iron_covariance = matrix_add(search.iron_covariance, EYE, iron_walk)

    errors = misfit + (tilt_variance(belief) + tuning.least_spread**2) * square
    errors = tuning.overconfidence * errors + tuning.search_noise * search.misfit
    _fuse(search, residual, noise + errors)


@kernel
def _has_turned(
    search: IronSearch,
    reading: Vector,
    noise: float,
    rate: Vector,
    bias_variance: float,
    span: float,
) -> bool:
    """Only if both sensors say so: b = m would explain any turn that the gyro makes up."""
    weight = 1.0 if search.recent == ZERO else share(span, 2.0)
    search.recent = blend(search.recent, reading, weight)
    moved = subtract(reading, search.recent)
    by_gyro = dot(rate, rate) > _SLOWEST_TURN**2 + 3 * bias_variance
    if not (by_gyro and dot(moved, moved) > _SIGNIFICANT * noise):
        return False
    search.turned_for += span
    away, weight = subtract(reading, search.centre), share(span, min(search.turned_for, _MEMORY))
    search.centre = add(search.centre, away, weight)
    search.spread = matrix_scale(matrix_add(search.spread, outer(away, away), weight), 1.0 - weight)
    return True


@kernel
def _fuse(search: IronSearch, residual: Vector, noise: float) -> None:
    """The Kalman update for H = [I, R], in 3x3 blocks."""
    shared, back = search.shared_covariance, transpose(search.rotation)
    of_field = matrix_add(search.field_covariance, product(shared, back), 1.0)  # P·Hᵀ
    of_iron = matrix_add(transpose(shared), product(search.iron_covariance, back), 1.0)
    total = matrix_add(matrix_add(of_field, product(search.rotation, of_iron), 1.0), EYE, noise)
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
def shown_iron(search: IronSearch, noise: float, tuning: RobotTuning) -> tuple[Vector, Matrix]:
    """b along the axes in which the readings have varied, and its covariance.

    Along others it would fit errors of the tilt. Nor is it ever better known than the field's
    errors that follow the turning, which do not average out.
    """
    square = dot(search.field, search.field) + 1e-12
    spread = matrix_add(search.spread, EYE, -noise)
    spread = matrix_scale(spread, 1.0 / (tuning.least_spread**2 * square + 2.0 * noise))
    shown = product(spread, spread)
    unshown = inverse(matrix_add(EYE, product(shown, shown), 1.0))  # 0 or 1 on each axis, softly
    iron = add(search.iron, apply(unshown, subtract(search.taken, search.iron)), 1.0)
    return iron, matrix_add(search.iron_covariance, EYE, tuning.search_error**2 * square)


@kernel
def heading_variance(search: IronSearch, covariance: Matrix) -> float:
    """What a covariance of the iron leaves of the heading's, up to 1 rad²."""
    east = apply(transpose(search.rotation), unit(cross(search.field, UP)))
    level = search.field[0] ** 2 + search.field[1] ** 2 + 1e-12
    return min(dot(east, apply(covariance, east)) / level, 1.0)
