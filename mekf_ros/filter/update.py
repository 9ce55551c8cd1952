"""The Kalman update.

Measurements add up in `belief.correction` about one linearisation point until `retract`, which
makes them exactly one stacked update.
"""

import math
from typing import NamedTuple

from mekf_ros.filter.algebra import (
    ZERO,
    Matrix,
    Vector,
    add,
    apply,
    diagonal_of,
    dot,
    product,
    subtract,
    transpose,
)
from mekf_ros.filter.belief import Belief, record_epoch, set_attitude
from mekf_ros.filter.dense import (
    STRIDE,
    accumulate,
    add_to_rows,
    add_update,
    apply_rows,
    clear,
    copy,
    mix_rows,
    project,
    read_vector,
    write_vector,
)
from mekf_ros.filter.measurement import Measurement, begin, set_slope_block
from mekf_ros.filter.rotations import exp, multiply
from mekf_ros.filter.states import ATTITUDE, BIAS, CORE_SIZE
from mekf_ros.filter.tape import COUPLE, UPDATE, open_record
from mekf_ros.filter.variants import carry_covariance, measurement_matrix
from mekf_ros.jit.kernels import kernel

GAUSSIAN = math.inf  # the `loss` that spares no outlier
CORRECT_ALL = ZERO  # the `consider` of an ordinary update


class Innovation(NamedTuple):
    """How a measurement compares with a belief. Rows that are not in use are zero."""

    residual: Vector  # z, less what the corrections so far explain
    predicted: Vector  # the diagonal of H·P·Hᵀ
    nis: float  # the normalised innovation squared: χ², with a degree of freedom for each row
    log_likelihood: float


@kernel
def innovation_of(belief: Belief, measurement: Measurement) -> Innovation:
    """For a gate. The belief stays as it is."""
    residual, predicted = _compare(belief, measurement)
    whiten = _whitening(predicted, measurement.noise, measurement.rows)
    return _innovation(residual, predicted, whiten, measurement.rows, GAUSSIAN)


@kernel
def fuse(belief: Belief, measurement: Measurement, loss: float, consider: Vector) -> Innovation:
    """Update the covariance, and add to `belief.correction`.

    Beyond a NIS of `loss`, a measurement pulls no harder (Huber's loss). `consider` is the share,
    about each of the world's axes, of the update to attitude and bias that is refused (Schmidt's).
    """
    rows, noise = measurement.rows, measurement.noise
    residual, predicted = _compare(belief, measurement)
    whiten = _whitening(predicted, noise, rows)
    innovation = _innovation(residual, predicted, whiten, rows, loss)
    if innovation.nis > loss:
        excess = math.sqrt(innovation.nis / loss) - 1.0
        noise = add(noise, add(noise, innovation.predicted, 1.0), excess)
        whiten = _whitening(predicted, noise, rows)
    white, gain = apply(whiten, residual), measurement.gain
    mix_rows(whiten, measurement.spread, gain, rows, belief.size)
    add_update(belief.covariance, belief.correction, gain, white, -1.0, rows, belief.size)
    if belief.tape.on:
        _record_update(belief, measurement, white, (whiten[0], whiten[4], whiten[8]))
    if consider != CORRECT_ALL:
        _take_back(belief, measurement, white, consider)
    return innovation


@kernel
def _compare(belief: Belief, measurement: Measurement) -> tuple[Vector, Matrix]:
    """The residual that is left, and H·P·Hᵀ. Leaves H·P in `measurement.spread`."""
    h, rows, size = measurement.jacobian, measurement.rows, belief.size
    x, y, z = subtract(measurement.residual, apply_rows(h, belief.correction, rows, size))
    predicted = project(belief.covariance, h, measurement.spread, rows, size)
    return (x, y if rows > 1 else 0.0, z if rows > 2 else 0.0), predicted


@kernel
def _whitening(predicted: Matrix, noise: Vector, rows: int) -> Matrix:
    """The inverse Cholesky factor of S = H·P·Hᵀ + R. Rounding cannot take a pivot below R's."""
    xx, xy, xz, _, yy, yz, _, _, zz = predicted
    first = max(xx, 0.0) + noise[0]
    a, b, c, l10, l20, l21 = 1.0 / math.sqrt(first), 0.0, 0.0, xy / first, xz / first, 0.0
    if rows > 1:
        second = max(yy - l10 * xy, 0.0) + noise[1]
        b, l21 = 1.0 / math.sqrt(second), (yz - l20 * xy) / second
        if rows > 2:
            c = 1.0 / math.sqrt(max(zz - l20 * xz - l21 * l21 * second, 0.0) + noise[2])
    return (a, 0.0, 0.0, -b * l10, b, 0.0, c * (l10 * l21 - l20), -c * l21, c)


@kernel
def _innovation(
    residual: Vector, predicted: Matrix, whiten: Matrix, rows: int, loss: float
) -> Innovation:
    white = apply(whiten, residual)
    nis = dot(white, white)
    cost = nis if nis <= loss else 2.0 * math.sqrt(nis * loss) - loss
    sharpness = whiten[0] * (whiten[4] if rows > 1 else 1.0) * (whiten[8] if rows > 2 else 1.0)
    variances = (predicted[0], predicted[4], predicted[8])
    return Innovation(residual, variances, nis, math.log(sharpness) - 0.5 * cost)


@kernel
def _record_update(belief: Belief, measurement: Measurement, white: Vector, scales: Vector) -> None:
    """As one scalar update after another, which is the same. `scales` are 1/√S of each."""
    words, size = belief.tape.words, belief.size
    for row in range(measurement.rows):
        at = open_record(belief.tape, UPDATE, size, 2 + 2 * size)
        words[at], words[at + 1] = white[row], scales[row]
        copy(words, at + 2, measurement.jacobian, row * STRIDE, size)
        copy(words, at + 2 + size, measurement.gain, row * STRIDE, size)


@kernel
def _take_back(belief: Belief, measurement: Measurement, white: Vector, shares: Vector) -> None:
    """The covariance becomes the Joseph form for the gain that is left.

    To the smoother this is process noise after a full update, which keeps the innovations white.
    """
    belief.tape.held = max(belief.tape.held, shares[2])
    in_world, refused, gain = diagonal_of(shares), measurement.spread, measurement.gain
    in_body = product(transpose(belief.rotation), product(in_world, belief.rotation))
    clear(refused, 3 * STRIDE)
    for at in range(0, measurement.rows * STRIDE, STRIDE):
        write_vector(refused, at + ATTITUDE, apply(in_world, read_vector(gain, at + ATTITUDE)))
        write_vector(refused, at + BIAS, apply(in_body, read_vector(gain, at + BIAS)))
    covariance, rows = belief.covariance, measurement.rows
    add_update(covariance, belief.correction, refused, white, 1.0, rows, CORE_SIZE)


@kernel
def couple(belief: Belief, first: int, transition: Measurement) -> None:
    """A step of the prediction: the errors from `first` on each gain a row of H times the others.

    H must be zero in their own columns.
    """
    h, spread, rows, size = transition.jacobian, transition.spread, transition.rows, belief.size
    corner = project(belief.covariance, h, spread, rows, size)
    add_to_rows(belief.covariance, first, spread, corner, rows, size)
    if belief.tape.on:
        for row in range(rows):
            at = open_record(belief.tape, COUPLE, size, 1 + size)
            belief.tape.words[at] = first + row
            copy(belief.tape.words, at + 1, h, row * STRIDE, size)


@kernel
def fuse_direction(
    belief: Belief,
    measurement: Measurement,
    variant: int,
    measured: Vector,
    reference: Vector,
    variance: float,
) -> None:
    """The paper's plain update: the observation (3) of a unit vector."""
    in_world = apply(belief.rotation, measured)
    begin(measurement, 3, subtract(in_world, reference), (variance, variance, variance))
    set_slope_block(measurement, ATTITUDE, measurement_matrix(variant, in_world, reference))
    fuse(belief, measurement, GAUSSIAN, CORRECT_ALL)


@kernel
def retract(belief: Belief, variant: int, keep_vertical: bool) -> None:
    """Move the state by the correction (31), and clear it."""
    before = belief.rotation
    bias_step = read_vector(belief.correction, BIAS)
    set_attitude(belief, multiply(exp(read_vector(belief.correction, ATTITUDE)), belief.attitude))
    belief.bias = add(belief.bias, bias_step, 1.0)
    carry_covariance(belief, variant, before, bias_step, keep_vertical)
    clear(belief.correction, CORE_SIZE)
    if belief.size > CORE_SIZE:
        accumulate(belief.appended, belief.correction, 1.0, belief.size)
        clear(belief.correction, belief.size)
    if belief.tape.on:
        record_epoch(belief)
