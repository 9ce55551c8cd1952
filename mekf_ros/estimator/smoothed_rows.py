"""From the smoothed epochs, where the filter updated, to an estimate at every IMU row.

Between two epochs the gyro carries the attitude, and what is left to close is spread evenly.
Where the filter had yet to find the attitude, or the heading, the gyro carries it backwards from
where it had. Elsewhere the filter's estimate stays.
"""

import math
from dataclasses import dataclass

from mekf_ros.estimator.row_loop import ANGLE, BRIDGED, ELAPSED, FRAME, UNSEEN, vector_at
from mekf_ros.filter.adjoint import (
    ANGLE_NOISE,
    BIAS_VARIANCE,
    COVARIANCE,
    GYRO_BIAS,
    QUATERNION,
    REFACED,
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
    norm,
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
from mekf_ros.jit.kernels import Array, Struct, kernel
from mekf_ros.modes.mode import Mode

_SAME_TIME = 1e-7  # s
_UNSURE = 4.0  # times a smoothed variance: a filter with more had yet to learn
_YAW_WALK = 1e-3**2  # rad²/s, of a MEMS gyro in motion
_NEW_IRON = 0.15  # of the field: a greater difference is a change, not learning


@dataclass
class Cursor(Struct):
    """The way back through the epochs."""

    epoch: int = 0  # the first at or after the row
    bridged: float = 0.0  # BRIDGED at that epoch
    closing: Vector = ZERO  # the turn from its offset to that of the epoch before
    anchor: int = -1  # the epoch whose heading is being carried back, if any
    anchor_bridged: float = 0.0
    iron: Vector = ZERO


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
    cursor: Cursor,
    steps: Array,
    carried: Array,
    epochs: Array,
    reach: Array,
    field_size: float,
    outputs: tuple[Array, ...],
) -> None:
    """Put smoothed estimates in place of the filter's `outputs`, from the last row to the first.

    `reach` is the time back to which each epoch holds, or NaN where it joins the one before.
    """
    orientations, biases, covariances, irons = outputs
    last, cursor.epoch = IDENTITY, len(epochs)
    cursor.iron = vector_at(irons, len(steps) - 1, 0)
    for row in range(len(steps) - 1, -1, -1):
        now, bridged = float(steps[row, ELAPSED]), float(steps[row, BRIDGED])
        while cursor.epoch > 0 and epochs[cursor.epoch - 1, TIME] >= now - _SAME_TIME:
            _step_back(cursor, epochs, reach, float(steps[min(row + 1, len(steps) - 1), BRIDGED]))
        epoch, orientation = cursor.epoch, _quaternion(orientations, row, 0)
        filtered = spread = covariances[row, 0] + covariances[row, 4] + covariances[row, 8]
        if epoch == len(epochs) or now <= reach[epoch] + _SAME_TIME:
            cursor.anchor = -1
        else:
            joined = math.isnan(reach[epoch])
            offset, bias, covariance = _interpolated(cursor, epochs, joined, now, bridged)
            if cursor.anchor >= 0:
                yaw_variance = float(covariances[row, 8])
                offset, covariance = _faced(
                    cursor, epochs, now, bridged, yaw_variance, offset, covariance
                )
            attitude = multiply(offset, _quaternion(carried, row, 0))
            covariance = mode.admitted(covariance, attitude, _rate(steps, row, bias))
            frame = _quaternion(steps, row, FRAME)
            if frame != IDENTITY:
                attitude = multiply(frame, attitude)
                covariance = congruence(matrix_of(frame), covariance)
            covariance = matrix_add(covariance, EYE, float(steps[row, UNSEEN]))
            if is_positive(covariance) and (joined or trace(covariance) < filtered):
                orientation, spread = attitude, trace(covariance)
                for i in range(3):
                    biases[row, i] = bias[i]
                for i in range(9):
                    covariances[row, i] = covariance[i]
        iron = vector_at(irons, row, 0)
        if (
            filtered < _UNSURE * spread
            and norm(subtract(iron, cursor.iron)) > _NEW_IRON * field_size
        ):
            cursor.iron = iron
        irons[row, 0], irons[row, 1], irons[row, 2] = cursor.iron
        last = nearer_sign(orientation, last)
        for i in range(4):
            orientations[row, i] = last[i]


@kernel
def _step_back(cursor: Cursor, epochs: Array, reach: Array, bridged: float) -> None:
    cursor.epoch, cursor.bridged = cursor.epoch - 1, bridged
    epoch = cursor.epoch
    if math.isnan(reach[epoch]):
        own, earlier = (
            _quaternion(epochs, epoch, QUATERNION),
            _quaternion(epochs, epoch - 1, QUATERNION),
        )
        cursor.closing = logarithm(multiply(earlier, conjugate(own)))
        if epochs[epoch, REFACED] > 0.0 and cursor.anchor < 0:
            cursor.anchor, cursor.anchor_bridged = epoch, bridged


@kernel
def _interpolated(
    cursor: Cursor, epochs: Array, joined: bool, now: float, bridged: float
) -> tuple[Quaternion, Vector, Matrix]:
    """The offset, bias and covariance at a time up to the cursor's epoch."""
    epoch = cursor.epoch
    ahead = float(epochs[epoch, TIME]) - now
    offset, bias = _quaternion(epochs, epoch, QUATERNION), vector_at(epochs, epoch, GYRO_BIAS)
    covariance = _covariance(epochs, epoch)
    if ahead <= _SAME_TIME:
        return offset, bias, covariance
    if not joined:
        drift = _drift(epochs, epoch, ahead, 0.0) + cursor.bridged - bridged
        return offset, bias, matrix_add(covariance, EYE, drift)
    span = float(epochs[epoch, TIME] - epochs[epoch - 1, TIME])
    share, walk = ahead / span, float(epochs[epoch, ANGLE_NOISE]) * span
    return (
        multiply(exp(scale(cursor.closing, share)), offset),
        blend(bias, vector_at(epochs, epoch - 1, GYRO_BIAS), share),
        _between(covariance, _covariance(epochs, epoch - 1), share, walk),
    )


@kernel
def _drift(epochs: Array, epoch: int, time: float, walk: float) -> float:
    """The variance of carrying an epoch's attitude so far back. The 2 covers the correlation."""
    walk += float(epochs[epoch, ANGLE_NOISE])
    return (walk + 2.0 * float(epochs[epoch, BIAS_VARIANCE]) * time) * time


@kernel
def _faced(
    cursor: Cursor,
    epochs: Array,
    now: float,
    bridged: float,
    filtered: float,
    offset: Quaternion,
    covariance: Matrix,
) -> tuple[Quaternion, Matrix]:
    """Take the anchor's heading, for as long as the filter's yaw variance was far greater."""
    anchor = cursor.anchor
    variance = float(epochs[anchor, COVARIANCE + 8]) + cursor.anchor_bridged - bridged
    variance += _drift(epochs, anchor, float(epochs[anchor, TIME]) - now, _YAW_WALK)
    if filtered < _UNSURE * variance and now < epochs[anchor - 1, TIME] - _SAME_TIME:
        cursor.anchor = -1
        return offset, covariance
    _, _, z, w = multiply(_quaternion(epochs, anchor, QUATERNION), conjugate(offset))
    turn = normalise((0.0, 0.0, z, w + 1e-100))
    xx, xy, _, _, yy, _, _, _, _ = congruence(matrix_of(turn), covariance)
    return multiply(turn, offset), (xx, xy, 0.0, xy, yy, 0.0, 0.0, 0.0, variance)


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
