"""A robot's attitude and its IMU's errors: their priors, and their prediction over a step.

The rate is ω = (I − S)·(ω̃ − β), so δα gains −∫R̂ dt·(δβ + δS·ω). The force is f = f̃ − bₐ.
"""

from dataclasses import dataclass

from mekf_ros.filter.algebra import (
    EYE,
    ZERO,
    ZERO_MATRIX,
    Matrix,
    Vector,
    add,
    apply,
    dot,
    matrix_add,
    matrix_scale,
    product,
    scale,
    subtract,
)
from mekf_ros.filter.belief import Belief, add_noise, set_attitude, variance_of
from mekf_ros.filter.dense import read_matrix, read_vector, write_matrix, write_vector
from mekf_ros.filter.measurement import Measurement, begin, set_slope_block
from mekf_ros.filter.rotations import conjugate, exp, matrix_of, multiply
from mekf_ros.filter.states import ATTITUDE, BIAS, CORE_SIZE
from mekf_ros.filter.update import couple
from mekf_ros.jit.kernels import Struct, kernel
from mekf_ros.states.gyro_matrix import set_attitude_slopes
from mekf_ros.states.imu_delta import ImuDelta

GYRO_MATRIX = CORE_SIZE  # S
ACCEL_BIAS = GYRO_MATRIX + 9  # bₐ
IMU_SIZE = ACCEL_BIAS + 3
MOTION_SIZE = IMU_SIZE + 9  # with the states of a motion model, which come next


@dataclass(slots=True)
class Strapdown(Struct):
    """The step at hand, as one belief sees it."""

    before: Matrix = EYE  # its rotation at the start
    frame: Matrix = EYE  # its world from the frame of the sums
    turned: Matrix = ZERO_MATRIX  # ∫R̂ dt
    rate: Vector = ZERO  # the mean, without bias
    spin: float = 0.0  # the mean square of that
    impulse: Vector = ZERO  # ∫R̂·f dt, gravity included


@kernel
def set_imu_prior(
    belief: Belief, matrix: Matrix, matrix_variance: float, bias: Vector, bias_variance: float
) -> None:
    """Append S and bₐ to a belief of attitude and gyro bias."""
    belief.size = IMU_SIZE
    write_matrix(belief.appended, GYRO_MATRIX, matrix)
    add_noise(belief, GYRO_MATRIX, 9, matrix_variance)
    write_vector(belief.appended, ACCEL_BIAS, bias)
    add_noise(belief, ACCEL_BIAS, 3, bias_variance)


@kernel
def predict_attitude(
    strapdown: Strapdown, belief: Belief, delta: ImuDelta, transition: Measurement
) -> None:
    """Follow the carrier's turn, with this belief's own errors of the gyro. Adds no noise."""
    strapdown.rate = rate = subtract(delta.rate, belief.bias)
    strapdown.spin = delta.rate_variance + dot(rate, rate)
    matrix = matrix_add(read_matrix(belief.appended, GYRO_MATRIX), delta.gyro_matrix, -1.0)
    excess = add(subtract(belief.bias, delta.bias), apply(matrix, rate), 1.0)
    half = exp(scale(apply(delta.turned, excess), -0.5))
    midway = multiply(multiply(belief.attitude, conjugate(delta.start)), half)
    strapdown.before, strapdown.frame = belief.rotation, matrix_of(midway)
    strapdown.turned = turned = product(strapdown.frame, delta.turned)
    by_bias = apply(turned, read_vector(belief.appended, ACCEL_BIAS))
    strapdown.impulse = subtract(apply(strapdown.frame, delta.impulse), by_bias)
    set_attitude(belief, multiply(multiply(midway, half), delta.end))

    begin(transition, 3, ZERO, ZERO)
    set_slope_block(transition, BIAS, matrix_scale(turned, -1.0))
    set_attitude_slopes(transition, GYRO_MATRIX, turned, rate)
    couple(belief, ATTITUDE, transition)


@kernel
def walk_imu_errors(
    belief: Belief, variances: tuple[float, float], by_prior: float, by_learnt: float
) -> None:
    """S and bₐ walk by shares of their prior `variances`, and of their own squares.

    The larger an error that has been learnt, the less it is likely to be all.
    """
    values = belief.appended
    scales = (values[GYRO_MATRIX], values[GYRO_MATRIX + 4], values[GYRO_MATRIX + 8])
    bias = read_vector(values, ACCEL_BIAS)
    add_noise(belief, GYRO_MATRIX, 9, by_prior * variances[0] + by_learnt * dot(scales, scales))
    add_noise(belief, ACCEL_BIAS, 3, by_prior * variances[1] + by_learnt * dot(bias, bias))


@kernel
def tilt_variance(belief: Belief) -> float:
    """About both level axes together."""
    return variance_of(belief, ATTITUDE) + variance_of(belief, ATTITUDE + 1)
