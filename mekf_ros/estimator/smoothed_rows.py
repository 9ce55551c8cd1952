"""From the smoothed epochs, where the filter updated, to an estimate at every IMU row.

Between two epochs the gyro carries the attitude, and what is left to close is spread evenly.
Where the filter had yet to find the attitude, or the heading, the gyro carries it backwards from
where it had. Elsewhere the filter's estimate stays.
"""

import math

from mekf_ros.estimator.epochs import (
    SAME_TIME,
    UNSURE,
    Cursor,
    faced,
    interpolated,
    quaternion_at,
    step_back,
)
from mekf_ros.estimator.row_loop import ANGLE, BRIDGED, ELAPSED, FRAME, UNSEEN, vector_at
from mekf_ros.filter.adjoint import (
    TIME,
)
from mekf_ros.filter.algebra import (
    EYE,
    ZERO,
    Vector,
    congruence,
    is_positive,
    matrix_add,
    norm,
    scale,
    subtract,
    trace,
)
from mekf_ros.filter.rotations import (
    IDENTITY,
    matrix_of,
    multiply,
    nearer_sign,
)
from mekf_ros.jit.kernels import Array, kernel
from mekf_ros.modes.mode import Mode

_NEW_IRON = 0.15  # of the field: a greater difference is a change, not learning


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
        while cursor.epoch > 0 and epochs[cursor.epoch - 1, TIME] >= now - SAME_TIME:
            step_back(cursor, epochs, reach, float(steps[min(row + 1, len(steps) - 1), BRIDGED]))
        epoch, orientation = cursor.epoch, quaternion_at(orientations, row, 0)
        filtered = spread = covariances[row, 0] + covariances[row, 4] + covariances[row, 8]
        if epoch == len(epochs) or now <= reach[epoch] + SAME_TIME:
            cursor.anchor = -1
        else:
            joined = math.isnan(reach[epoch])
            offset, bias, covariance = interpolated(cursor, epochs, joined, now, bridged)
            if cursor.anchor >= 0:
                yaw_variance = float(covariances[row, 8])
                offset, covariance = faced(
                    cursor, epochs, now, bridged, yaw_variance, offset, covariance
                )
            attitude = multiply(offset, quaternion_at(carried, row, 0))
            covariance = mode.admitted(covariance, attitude, _rate(steps, row, bias))
            frame = quaternion_at(steps, row, FRAME)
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
            filtered < UNSURE * spread
            and norm(subtract(iron, cursor.iron)) > _NEW_IRON * field_size
        ):
            cursor.iron = iron
        irons[row, 0], irons[row, 1], irons[row, 2] = cursor.iron
        last = nearer_sign(orientation, last)
        for i in range(4):
            orientations[row, i] = last[i]


@kernel
def _rate(steps: Array, row: int, bias: Vector) -> Vector:
    dt = float(steps[row, ELAPSED] - steps[max(row - 1, 0), ELAPSED])
    if dt <= 0.0:
        return ZERO
    turn = subtract(vector_at(steps, row, ANGLE), vector_at(steps, row - 1, ANGLE))
    return subtract(scale(turn, 1.0 / dt), bias)
