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
from mekf_ros.filter.belief import Belief
from mekf_ros.filter.fading import onset, share
from mekf_ros.filter.rotations import Quaternion, conjugate, matrix_of, multiply, normalise
from mekf_ros.jit.kernels import Struct, kernel
from mekf_ros.parameters.robot_tuning import RobotTuning
from mekf_ros.sensors.compass import Compass, FieldSum, white_variance
from mekf_ros.states.imu_delta import ImuDelta
from mekf_ros.states.strapdown import Strapdown, tilt_variance

TURNING = 0.1  # rad/s: only a turn tells iron in the body from a change in the world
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
    mean_rotation: Matrix = EYE  # over those
    taken: Vector = ZERO  # the iron last given to the bank


@kernel
def begin_search(search: IronSearch) -> None:
    search.field = search.iron = search.residual = search.recent = search.taken = ZERO
    search.field_covariance, search.iron_covariance = EYE, EYE
    search.shared_covariance, search.misfit, search.turned_for = ZERO_MATRIX, 0.0, 0.0


@kernel
def turn_search(search: IronSearch, before: Quaternion, after: Quaternion) -> None:
    """Follow the yaw, where the attitude has been corrected."""
    _, _, z, w = multiply(after, conjugate(before))
    turn = matrix_of(normalise((0.0, 0.0, z, w + 1e-100)))
    search.field = apply(turn, search.field)
    search.field_covariance = congruence(turn, search.field_covariance)
    search.shared_covariance = product(turn, search.shared_covariance)
    search.mean_rotation = product(turn, search.mean_rotation)
    search.rotation = product(turn, search.rotation)


@kernel
def search_iron(
    search: IronSearch,
    compass: Compass,
    total: FieldSum,
    delta: ImuDelta,
    belief: Belief,
    strapdown: Strapdown,
    bias_covariance: Matrix,
    tuning: RobotTuning,
) -> None:
    """Take the step's field, in the world of a belief that has yet to be corrected."""
    span, noise = total.span, white_variance(compass)
    search.rotation = rotation = product(strapdown.frame, total.rotation)
    seen = scale(apply(strapdown.frame, total.field), 1.0 / compass.unit)
    if search.recent == ZERO:
        search.field, search.mean_rotation = seen, rotation
    square = dot(search.field, search.field)
    residual = subtract(seen, add(search.field, apply(rotation, search.iron), 1.0))
    weight = share(span, tuning.disturbance_time + span)
    search.residual = blend(search.residual, residual, weight)
    misfit = max(dot(search.residual, search.residual) - 4 * noise * weight, 0.0)
    search.misfit += (misfit - search.misfit) * share(span, tuning.search_memory + span)

    up = row_of(belief.rotation, 2)
    wander = tuning.search_walk * search.misfit * span
    wander += (delta.angle_variance + trace(delta.unseen)) * tuning.search_lasting * square
    reading = scale(total.reading, 1.0 / compass.unit)
    if not _has_turned(search, reading, noise, strapdown.rate, trace(bias_covariance), span):
        wander += 1.0
    drift = tuning.search_drift**2 * (1.0 + strapdown.spin)
    drift += tuning.search_lasting * dot(up, apply(bias_covariance, up))
    sideways = cross(UP, search.field)
    walk = matrix_add(diagonal(wander), outer(sideways, sideways), drift * span)
    search.field_covariance = matrix_add(search.field_covariance, walk, 1.0)
    change = (
        tuning.search_iron_walk * search.misfit * onset(strapdown.spin, TURNING) + 1e-8 * square
    )
    search.iron_covariance = matrix_add(search.iron_covariance, EYE, change * span)

    errors = tuning.search_lasting * (
        misfit + (compass.unevenness * 0.0 + tilt_variance(belief)) * square
    )
    _fuse(search, residual, noise + errors + tuning.search_noise * search.misfit + 2.5e-5 * square)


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
    search.recent = blend(
        search.recent, reading, 1.0 if search.recent == ZERO else share(span, 2.0)
    )
    moved = subtract(reading, search.recent)
    turned = (
        dot(moved, moved) > _SIGNIFICANT * noise and dot(rate, rate) > 3 * bias_variance + 0.02**2
    )
    if turned:
        search.turned_for += span
        change = matrix_add(search.rotation, search.mean_rotation, -1.0)
        weight = share(span, min(search.turned_for, _MEMORY))
        search.mean_rotation = matrix_add(search.mean_rotation, change, weight)
    return turned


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
def shown_iron(search: IronSearch, tuning: RobotTuning) -> tuple[Vector, Matrix]:
    """b as far as the turning has shown it, and its covariance.

    A field that varies with the attitude passes for iron, and that does not average out. The less
    a direction of the body has moved in the world, the more iron along it such an error fakes.
    """
    mean = search.mean_rotation
    moved = matrix_add(EYE, product(transpose(mean), mean), -1.0)
    error = tuning.search_error**2 * dot(search.field, search.field) + 1e-12
    unshown = matrix_scale(inverse(matrix_add(moved, EYE, error)), error)
    iron = add(search.iron, apply(unshown, subtract(search.taken, search.iron)), 1.0)
    return iron, matrix_add(search.iron_covariance, unshown, 1.0)


@kernel
def heading_variance(search: IronSearch, covariance: Matrix) -> float:
    """What a covariance of the iron leaves of the heading's, up to 1 rad²."""
    east = apply(transpose(search.rotation), unit(cross(search.field, UP)))
    level = search.field[0] ** 2 + search.field[1] ** 2 + 1e-12
    return min(dot(east, apply(covariance, east)) / level, 1.0)
