"""What a source hands to the update: z = H·δx + noise, with up to three rows."""

from dataclasses import dataclass

from mekf_ros.filter.algebra import ZERO, Matrix, Vector, apply, decorrelate
from mekf_ros.filter.dense import STRIDE, clear, copy, mix_rows
from mekf_ros.jit.kernels import Floats, Struct, buffer, kernel


@dataclass(slots=True)
class Measurement(Struct):
    rows: int = 0
    residual: Vector = ZERO  # z: what was measured, less what the belief predicts
    jacobian: Floats = buffer(3 * STRIDE)  # H
    noise: Vector = ZERO  # the diagonal of R, which must be positive
    # Room for the update's own work.
    spread: Floats = buffer(3 * STRIDE)
    gain: Floats = buffer(3 * STRIDE)


@kernel
def begin(measurement: Measurement, rows: int, residual: Vector, noise: Vector) -> None:
    """Set z and R, and clear H. What lies beyond `rows` in either is ignored."""
    clear(measurement.jacobian, 3 * STRIDE)
    measurement.rows, measurement.residual, measurement.noise = rows, residual, noise


@kernel
def set_slope(measurement: Measurement, row: int, state: int, slope: float) -> None:
    measurement.jacobian[row * STRIDE + state] = slope


@kernel
def set_slopes(measurement: Measurement, row: int, start: int, slopes: Vector) -> None:
    """Of one row, by three states."""
    h, at = measurement.jacobian, row * STRIDE + start
    h[at], h[at + 1], h[at + 2] = slopes


@kernel
def set_slope_block(measurement: Measurement, start: int, slopes: Matrix) -> None:
    """Of every row in use, by three states."""
    h = measurement.jacobian
    for row in range(measurement.rows):
        at, first = row * STRIDE + start, 3 * row
        h[at], h[at + 1], h[at + 2] = slopes[first], slopes[first + 1], slopes[first + 2]


@kernel
def set_correlated_noise(measurement: Measurement, noise: Matrix) -> None:
    """Once z and H are set: combine the rows so that a full R becomes diagonal."""
    unwind, measurement.noise = decorrelate(noise)
    measurement.residual = apply(unwind, measurement.residual)
    rows = measurement.rows
    mix_rows(unwind, measurement.jacobian, measurement.gain, rows, STRIDE)
    copy(measurement.jacobian, 0, measurement.gain, 0, rows * STRIDE)
