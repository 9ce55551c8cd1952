"""The smoothed epochs, as offsets from an attitude that the gyro alone carries."""

import math
from dataclasses import dataclass

from mekf_ros.estimator.heading import HeadingGate
from mekf_ros.estimator.relative import yaw_part
from mekf_ros.estimator.row_loop import ANGLE, ELAPSED, matrix_at, put_row, quaternion_at, vector_at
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
    matrix_add,
    matrix_scale,
    scale,
    subtract,
)
from mekf_ros.filter.rotations import (
    IDENTITY,
    Quaternion,
    conjugate,
    exp,
    logarithm,
    matrix_of,
    multiply,
    normalise,
)
from mekf_ros.jit.kernels import Array, Struct, kernel, part

SAME_TIME = 1e-7  # s
UNSURE = 4.0  # times a smoothed variance: a filter with more had yet to learn
_YAW_WALK = 1e-3**2  # rad²/s, of a MEMS gyro in motion


@dataclass(slots=True)
class Cursor(Struct):
    """The way back through the epochs."""

    epoch: int = 0  # the first at or after the row
    bridged: float = 0.0  # BRIDGED at that epoch
    closing: Vector = ZERO  # the turn from its offset to that of the epoch before
    anchor: int = -1  # the epoch whose heading is being carried back, if any
    anchor_bridged: float = 0.0
    iron: Vector = ZERO
    heading: HeadingGate = part(HeadingGate)


@kernel
def carry(steps: Array, epochs: Array, carried: Array) -> None:
    """Integrate the gyro alone, and turn each epoch's attitude into an offset from that."""
    attitude, epoch, last = IDENTITY, 0, len(epochs) - 1
    before, angle = float(steps[0, ELAPSED]), vector_at(steps, 0, ANGLE)
    for row in range(len(steps)):
        now, reached = float(steps[row, ELAPSED]), vector_at(steps, row, ANGLE)
        bias = vector_at(epochs, min(epoch, last), GYRO_BIAS) if last >= 0 else ZERO
        turn = add(subtract(reached, angle), bias, before - now)
        while epoch <= last and epochs[epoch, TIME] <= now + SAME_TIME:
            share = (float(epochs[epoch, TIME]) - before) / (now - before) if now > before else 0.0
            there = multiply(attitude, exp(scale(turn, share)))
            offset = multiply(quaternion_at(epochs, epoch, QUATERNION), conjugate(there))
            for i in range(4):
                epochs[epoch, QUATERNION + i] = offset[i]
            epoch += 1
        attitude, before, angle = normalise(multiply(attitude, exp(turn))), now, reached
        put_row(carried, row, attitude)


@kernel
def step_back(cursor: Cursor, epochs: Array, reach: Array, bridged: float) -> None:
    cursor.epoch, cursor.bridged = cursor.epoch - 1, bridged
    epoch = cursor.epoch
    if math.isnan(reach[epoch]):
        own, earlier = (
            quaternion_at(epochs, epoch, QUATERNION),
            quaternion_at(epochs, epoch - 1, QUATERNION),
        )
        cursor.closing = logarithm(multiply(earlier, conjugate(own)))
        if epochs[epoch, REFACED] > 0.0 and cursor.anchor < 0:
            cursor.anchor, cursor.anchor_bridged = epoch, bridged


@kernel
def interpolated(
    cursor: Cursor, epochs: Array, joined: bool, now: float, bridged: float
) -> tuple[Quaternion, Vector, Matrix]:
    """The offset, bias and covariance at a time up to the cursor's epoch."""
    epoch = cursor.epoch
    ahead = float(epochs[epoch, TIME]) - now
    offset, bias = quaternion_at(epochs, epoch, QUATERNION), vector_at(epochs, epoch, GYRO_BIAS)
    covariance = matrix_at(epochs, epoch, COVARIANCE)
    if ahead <= SAME_TIME:
        return offset, bias, covariance
    if not joined:
        drift = _drift(epochs, epoch, ahead, 0.0) + cursor.bridged - bridged
        return offset, bias, matrix_add(covariance, EYE, drift)
    span = float(epochs[epoch, TIME] - epochs[epoch - 1, TIME])
    share, walk = ahead / span, float(epochs[epoch, ANGLE_NOISE]) * span
    return (
        multiply(exp(scale(cursor.closing, share)), offset),
        blend(bias, vector_at(epochs, epoch - 1, GYRO_BIAS), share),
        _between(covariance, matrix_at(epochs, epoch - 1, COVARIANCE), share, walk),
    )


@kernel
def _drift(epochs: Array, epoch: int, time: float, walk: float) -> float:
    """The variance of carrying an epoch's attitude so far back. The 2 covers the correlation."""
    walk += float(epochs[epoch, ANGLE_NOISE])
    return (walk + 2.0 * float(epochs[epoch, BIAS_VARIANCE]) * time) * time


@kernel
def with_anchor_heading(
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
    if filtered < UNSURE * variance and now < epochs[anchor - 1, TIME] - SAME_TIME:
        cursor.anchor = -1
        return offset, covariance
    turn = yaw_part(multiply(quaternion_at(epochs, anchor, QUATERNION), conjugate(offset)))
    xx, xy, _, _, yy, _, _, _, _ = congruence(matrix_of(turn), covariance)
    return multiply(turn, offset), (xx, xy, 0.0, xy, yy, 0.0, 0.0, 0.0, variance)


@kernel
def _between(later: Matrix, earlier: Matrix, share: float, walk: float) -> Matrix:
    """Where the gyro's `walk` over the span exceeds what its ends allow for, it is a bridge."""
    ends = matrix_add(later, earlier, 1.0)
    bridge = (max(walk - ends[0], 0.0), max(walk - ends[4], 0.0), max(walk - ends[8], 0.0))
    blended = matrix_add(matrix_scale(later, 1.0 - share), earlier, share)
    return matrix_add(blended, diagonal_of(bridge), share * (1.0 - share))
