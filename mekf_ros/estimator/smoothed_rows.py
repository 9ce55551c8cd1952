"""From the smoothed epochs, where the filter updated, to an estimate at every IMU row.

Between two epochs the gyro carries the attitude, and what is left to close is spread evenly.
Before the first after a start, it carries it backwards. Elsewhere the filter's estimate stays.
"""

import math

from mekf_ros.estimator.row_loop import ANGLE, ELAPSED, FRAME, UNSEEN, vector_at
from mekf_ros.filter.adjoint import (
    ANGLE_NOISE,
    BIAS_VARIANCE,
    COVARIANCE,
    GYRO_BIAS,
    QUATERNION,
    TIME,
)
from mekf_ros.filter.algebra import (
    EYE,
    ZERO,
    Matrix,
    Vector,
    add,
    blend,
    congruence,
    diagonal_of,
    is_positive,
    matrix_add,
    matrix_scale,
    scale,
    subtract,
    trace,
)
from mekf_ros.filter.rotations import (
    IDENTITY,
    Quaternion,
    conjugate,
    exp,
    logarithm,
    matrix_of,
    multiply,
    nearer_sign,
    normalise,
)
from mekf_ros.jit.kernels import Array, kernel
from mekf_ros.modes.mode import Mode

_SAME_TIME = 1e-7  # s


@kernel
def _quaternion(values: Array, row: int, first: int) -> Quaternion:
    x, y, z = vector_at(values, row, first)
    return (x, y, z, float(values[row, first + 3]))


@kernel
def _covariance(epochs: Array, row: int) -> Matrix:
    first, second = vector_at(epochs, row, COVARIANCE), vector_at(epochs, row, COVARIANCE + 3)
    return first + second + vector_at(epochs, row, COVARIANCE + 6)


@kernel
def carry(steps: Array, epochs: Array, carried: Array) -> None:
    """Integrate the gyro alone, and turn each epoch's attitude into an offset from that."""
    attitude, epoch, last = IDENTITY, 0, len(epochs) - 1
    before, angle = float(steps[0, ELAPSED]), vector_at(steps, 0, ANGLE)
    for row in range(len(steps)):
        now, reached = float(steps[row, ELAPSED]), vector_at(steps, row, ANGLE)
        bias = vector_at(epochs, min(epoch, last), GYRO_BIAS) if last >= 0 else ZERO
        turn = add(subtract(reached, angle), bias, before - now)
        while epoch <= last and epochs[epoch, TIME] <= now + _SAME_TIME:
            share = (float(epochs[epoch, TIME]) - before) / (now - before) if now > before else 0.0
            there = multiply(attitude, exp(scale(turn, share)))
            offset = multiply(_quaternion(epochs, epoch, QUATERNION), conjugate(there))
            for i in range(4):
                epochs[epoch, QUATERNION + i] = offset[i]
            epoch += 1
        attitude, before, angle = normalise(multiply(attitude, exp(turn))), now, reached
        for i in range(4):
            carried[row, i] = attitude[i]


@kernel
def fill(
    mode: Mode,
    steps: Array,
    carried: Array,
    epochs: Array,
    reach: Array,
    outputs: tuple[Array, ...],
) -> None:
    """Put smoothed estimates in place of the filter's `outputs`.

    `reach` is the time back to which each epoch holds, or NaN where it joins the one before.
    """
    orientations, biases, covariances, _ = outputs
    epoch, closed, closing, last = 0, -1, ZERO, IDENTITY
    for row in range(len(steps)):
        now = float(steps[row, ELAPSED])
        while epoch < len(epochs) and epochs[epoch, TIME] < now - _SAME_TIME:
            epoch += 1
        orientation = _quaternion(orientations, row, 0)
        if epoch < len(epochs) and not now <= reach[epoch] + _SAME_TIME:
            ahead = max(float(epochs[epoch, TIME]) - now, 0.0)
            offset, bias = (
                _quaternion(epochs, epoch, QUATERNION),
                vector_at(epochs, epoch, GYRO_BIAS),
            )
            covariance, joined = _covariance(epochs, epoch), math.isnan(reach[epoch])
            walk = float(epochs[epoch, ANGLE_NOISE])
            if not joined:
                drift = 2.0 * float(epochs[epoch, BIAS_VARIANCE]) * ahead
                covariance = matrix_add(covariance, EYE, (walk + drift) * ahead)
            elif ahead > _SAME_TIME:
                if closed != epoch:
                    earlier = _quaternion(epochs, epoch - 1, QUATERNION)
                    closed, closing = epoch, logarithm(multiply(earlier, conjugate(offset)))
                span = float(epochs[epoch, TIME] - epochs[epoch - 1, TIME])
                share = ahead / span
                offset = multiply(exp(scale(closing, share)), offset)
                bias = blend(bias, vector_at(epochs, epoch - 1, GYRO_BIAS), share)
                covariance = _between(
                    covariance, _covariance(epochs, epoch - 1), share, walk * span
                )
            attitude = multiply(offset, _quaternion(carried, row, 0))
            covariance = mode.admitted(covariance, attitude, _rate(steps, row, bias))
            frame = _quaternion(steps, row, FRAME)
            if frame != IDENTITY:
                attitude = multiply(frame, attitude)
                covariance = congruence(matrix_of(frame), covariance)
            covariance = matrix_add(covariance, EYE, float(steps[row, UNSEEN]))
            filtered = covariances[row, 0] + covariances[row, 4] + covariances[row, 8]
            if is_positive(covariance) and (joined or trace(covariance) < filtered):
                orientation = attitude
                for i in range(3):
                    biases[row, i] = bias[i]
                for i in range(9):
                    covariances[row, i] = covariance[i]
        last = nearer_sign(orientation, last)
        for i in range(4):
            orientations[row, i] = last[i]


@kernel
def _between(later: Matrix, earlier: Matrix, share: float, walk: float) -> Matrix:
    """Where the gyro's `walk` over the span exceeds what its ends allow for, it is a bridge."""
    ends = matrix_add(later, earlier, 1.0)
    bridge = (max(walk - ends[0], 0.0), max(walk - ends[4], 0.0), max(walk - ends[8], 0.0))
    blended = matrix_add(matrix_scale(later, 1.0 - share), earlier, share)
    return matrix_add(blended, diagonal_of(bridge), share * (1.0 - share))


@kernel
def _rate(steps: Array, row: int, bias: Vector) -> Vector:
    dt = float(steps[row, ELAPSED] - steps[max(row - 1, 0), ELAPSED])
    if dt <= 0.0:
        return ZERO
    turn = subtract(vector_at(steps, row, ANGLE), vector_at(steps, row - 1, ANGLE))
    return subtract(scale(turn, 1.0 / dt), bias)
