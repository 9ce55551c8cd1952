"""The ways to widen what a belief has learnt of the sensors."""

from mekf_ros.filter.algebra import EYE, matrix_add, matrix_scale, outer, row_of
from mekf_ros.filter.belief import Belief, add_noise, add_noise_block, variance_of
from mekf_ros.filter.states import ATTITUDE, BIAS
from mekf_ros.jit.kernels import kernel
from mekf_ros.modes.robot.states import ACCEL_BIAS, GYRO_MATRIX
from mekf_ros.parameters.numeric import STANDARD_GRAVITY


@kernel
def widen_bias(belief: Belief, variance: float, has_heading: bool) -> None:
    """Without a heading, a step in the vertical bias cannot be told from a turn, and is none."""
    up = row_of(belief.rotation, 2)
    axes = matrix_add(EYE, outer(up, up), 0.0 if has_heading else -1.0)
    add_noise_block(belief, BIAS, BIAS, matrix_scale(axes, variance))


@kernel
def reopen(belief: Belief, scale_variance: float, accel_bias_variance: float) -> None:
    """Raise the variances of the gyro's scales and of the accelerometer's bias to these."""
    for axis in range(3):
        _raise(belief, GYRO_MATRIX + 4 * axis, scale_variance)
        _raise(belief, ACCEL_BIAS + axis, accel_bias_variance)
    for axis in range(2):  # the tilt was found with that bias
        _raise(belief, ATTITUDE + axis, accel_bias_variance / STANDARD_GRAVITY**2)


@kernel
def _raise(belief: Belief, state: int, variance: float) -> None:
    add_noise(belief, state, 1, max(variance - variance_of(belief, state), 0.0))
