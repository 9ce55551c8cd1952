"""The prior of a sensor's errors of scale and axes: a matrix of nine states, row by row."""

from mekf_ros.filter.algebra import ZERO_MATRIX
from mekf_ros.filter.belief import Belief, add_noise, add_shared_noise, reset_covariance
from mekf_ros.filter.dense import write_matrix
from mekf_ros.jit.kernels import kernel


@kernel
def reset_matrix(belief: Belief, start: int, scale: float, mounting: float) -> None:
    reset_covariance(belief, start, 9, 0.0)
    write_matrix(belief.appended, start, ZERO_MATRIX)
    add_matrix_noise(belief, start, scale, mounting)


@kernel
def add_matrix_noise(belief: Belief, start: int, scale: float, mounting: float) -> None:
    """The σ of each axis's scale and of the skew between two, and of the turn of all three."""
    for row in range(3):
        add_noise(belief, start + 4 * row, 1, scale**2)
        for column in range(row):
            below, above = start + 3 * row + column, start + 3 * column + row
            add_shared_noise(belief, below, above, 1.0, (0.5 * scale) ** 2)
            add_shared_noise(belief, below, above, -1.0, mounting**2)
