"""The reported estimate: the hypotheses' weighted mean, with a covariance fit for real sensors."""

from mekf_ros.filter.algebra import (
    EYE,
    UP,
    ZERO,
    ZERO_MATRIX,
    Matrix,
    Vector,
    add,
    apply,
    matrix_add,
    matrix_scale,
    outer,
    scale,
    subtract,
)
from mekf_ros.filter.belief import Belief, block, set_attitude
from mekf_ros.filter.dense import read_matrix, read_vector
from mekf_ros.filter.rotations import conjugate, matrix_of, multiply, normalise
from mekf_ros.filter.states import ATTITUDE
from mekf_ros.jit.kernels import kernel
from mekf_ros.modes.robot.contest import odds, pick
from mekf_ros.modes.robot.handover import hidden_by_iron
from mekf_ros.modes.robot.iron import turn_search
from mekf_ros.modes.robot.state import Fusion, has_field, is_confirmed, leader_of, suspicion
from mekf_ros.modes.robot.states import ACCEL_BIAS, GYRO_MATRIX, MAG_DELAY
from mekf_ros.modes.robot.step import Step
from mekf_ros.parameters.numeric import STANDARD_GRAVITY, NumericSettings
from mekf_ros.sensors.fix import strayed


@kernel
def mix_hypotheses(fusion: Fusion, step: Step, settings: NumericSettings, into: Belief) -> Matrix:
    """Set the attitude and bias that the gyro carries on, and return their covariance."""
    contest, leader = fusion.contest, leader_of(fusion).belief
    slip_odds = fusion.model.slip_odds * suspicion(fusion) if settings.recovery else 0.0
    total, mean, bias, covariance, matrix = 0.0, ZERO, ZERO, ZERO_MATRIX, ZERO_MATRIX
    for role in range(3):
        weight, belief = odds(contest, role, slip_odds), pick(contest, role).belief
        x, y, z, w = multiply(belief.attitude, conjugate(leader.attitude))
        apart = scale((x, y, z), 2.0 if w >= 0.0 else -2.0)
        total, mean, bias = total + weight, add(mean, apart, weight), add(bias, belief.bias, weight)
        spread = matrix_add(block(belief, ATTITUDE, ATTITUDE), outer(apart, apart), 1.0)
        covariance = matrix_add(covariance, spread, weight)
        matrix = matrix_add(matrix, read_matrix(belief.appended, GYRO_MATRIX), weight)
    x, y, z = mean = scale(mean, 1.0 / total)
    set_attitude(into, multiply((0.5 * x, 0.5 * y, 0.5 * z, 1.0), leader.attitude))
    into.bias, step.gyro_matrix = scale(bias, 1.0 / total), matrix_scale(matrix, 1.0 / total)
    step.mag_delay = leader.appended[MAG_DELAY]
    if fusion.field.unit > 0.0:
        _, _, z, w = multiply(into.attitude, conjugate(step.end))
        turn_search(fusion.search, matrix_of(normalise((0.0, 0.0, z, w + 1e-100))))
    covariance = matrix_add(matrix_scale(covariance, 1.0 / total), outer(mean, mean), -1.0)
    return admit(fusion, covariance, apply(step.rotation, subtract(step.rate, step.bias)))


@kernel
def inflation(fusion: Fusion) -> float:
    """The reported covariance over the filter's own."""
    return fusion.model.clean_factor + fusion.model.real_factor * suspicion(fusion)


@kernel
def admit(fusion: Fusion, covariance: Matrix, world_rate: Vector) -> Matrix:
    """Add what the filter has no states for: errors that last, latency, and unknown iron."""
    model = fusion.model
    real = suspicion(fusion)
    late = scale(world_rate, model.latency)
    covariance = matrix_scale(covariance, inflation(fusion))
    covariance = matrix_add(covariance, outer(late, late), real)
    learnt = read_vector(leader_of(fusion).belief.appended, ACCEL_BIAS)
    x, y, z = subtract(learnt, fusion.given_accel_bias)
    leaning = (model.accel_doubt / STANDARD_GRAVITY) ** 2 * (x * x + y * y + z * z)
    covariance = matrix_add(covariance, EYE, leaning)
    hidden, field = hidden_by_iron(fusion), fusion.field
    if has_field(fusion) and not is_confirmed(fusion):  # a tilt swings a steep field twice as far
        hidden += 4.0 * leaning + real * field.heading.offset**2
    if field.expected != ZERO and has_field(fusion) and not is_confirmed(fusion):
        hidden += min(strayed(field.held, field.unit, field.expected), 1.0) ** 2
    return matrix_add(covariance, outer(UP, UP), hidden)
