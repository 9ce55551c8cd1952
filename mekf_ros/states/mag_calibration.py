"""A magnetometer's offset b and matrix M, against a known field B: m = (I + M)·Rᵀ·B + b.

Readings are in fields: in units of the strength that B had when it was first used.
"""

from dataclasses import dataclass

from mekf_ros.filter.algebra import EYE, Matrix, Vector, add, diagonal, matrix_add, trace
from mekf_ros.filter.belief import Belief, add_noise, reset_covariance, variance_of
from mekf_ros.filter.dense import STRIDE, read_matrix, read_vector, write_matrix, write_vector
from mekf_ros.filter.states import states
from mekf_ros.jit.kernels import Struct, kernel
from mekf_ros.states.matrix_prior import reset_matrix

_GAIN = 0.15  # σ, common to the three axes
_SCALE = 0.04  # σ of each axis's own
_MOUNTING = 0.01  # rad
_OFFSET, _REOPENED_OFFSET = 0.6, 0.1  # σ


@dataclass(slots=True)
class MagCalibration(Struct):
    offset: int = states(3)
    matrix: int = states(9)


@kernel
def mag_offset(block: MagCalibration, belief: Belief) -> Vector:
    return read_vector(belief.appended, block.offset)


@kernel
def mag_matrix(block: MagCalibration, belief: Belief) -> Matrix:
    """I + M."""
    return matrix_add(EYE, read_matrix(belief.appended, block.matrix), 1.0)


@kernel
def reset_calibration(
    block: MagCalibration, belief: Belief, offset: Vector, is_learnt: bool
) -> None:
    reset_covariance(belief, block.offset, 3, _OFFSET**2 * is_learnt)
    write_vector(belief.appended, block.offset, offset)
    _reset_shape(block, belief, 0.0)


@kernel
def reopen_calibration(block: MagCalibration, belief: Belief) -> None:
    """For one that may have been learnt from a wrong attitude, and would hold that in place."""
    if variance_of(belief, block.matrix) > 0.0:
        _reset_shape(block, belief, trace(read_matrix(belief.appended, block.matrix)) / 3)
    add_offset_noise(block, belief, _REOPENED_OFFSET**2)


@kernel
def _reset_shape(block: MagCalibration, belief: Belief, gain_error: float) -> None:
    reset_matrix(belief, block.matrix, _SCALE, _MOUNTING)
    write_matrix(belief.appended, block.matrix, diagonal(gain_error))
    add_gain_noise(block, belief, _GAIN**2)


@kernel
def shift_offset(block: MagCalibration, belief: Belief, step: Vector, variance: float) -> None:
    if variance_of(belief, block.offset) > 0.0:
        write_vector(belief.appended, block.offset, add(mag_offset(block, belief), step, 1.0))
        add_noise(belief, block.offset, 3, variance)


@kernel
def add_offset_noise(block: MagCalibration, belief: Belief, variance: float) -> None:
    """Unless the offset is not to be learnt."""
    if variance_of(belief, block.offset) > 0.0:
        add_noise(belief, block.offset, 3, variance)


@kernel
def add_gain_noise(block: MagCalibration, belief: Belief, variance: float) -> None:
    """One noise, shared by the diagonal of M."""
    for i in range(block.matrix, block.matrix + 9, 4):
        for j in range(block.matrix, block.matrix + 9, 4):
            belief.covariance[i * STRIDE + j] += variance
