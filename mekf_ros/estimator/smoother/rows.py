"""From the smoothed epochs, where the filter updated, to an estimate at every IMU row.

Between two epochs the gyro carries the attitude, and what is left to close is spread evenly.
Where the filter had yet to find the attitude, or the heading, the gyro carries it backwards from
where it had. Elsewhere the filter's estimate stays.
"""

import math

from mekf_ros.estimator.heading import judge_heading
from mekf_ros.estimator.output import resting_force
from mekf_ros.estimator.relative import yaw_cancelling, yaw_part
from mekf_ros.estimator.row_loop import (
    ANGLE,
    BRIDGED,
    ELAPSED,
    FRAME,
    NORTH,
    UNSEEN,
    put_row,
    quaternion_at,
    vector_at,
)
from mekf_ros.estimator.smoother.epochs import (
    SAME_TIME,
    UNSURE,
    Cursor,
    interpolated,
    step_back,
    with_anchor_heading,
)
from mekf_ros.filter.adjoint import TIME
from mekf_ros.filter.algebra import (
    EYE,
    ZERO,
    Vector,
    add,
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
    conjugate,
    matrix_of,
    multiply,
    nearer_sign,
    rotate,
)
from mekf_ros.jit.kernels import Array, kernel
from mekf_ros.modes.mode import Mode
from mekf_ros.parameters.numeric import NumericSettings

_NEW_IRON = 0.15  # of the field: a greater difference is a change, not learning


@kernel
def fill(
    mode: Mode,
    settings: NumericSettings,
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
    orientations, biases, covariances, irons, relatives, known, accelerations, _ = outputs
    at_rest, threshold = resting_force(settings), settings.heading_threshold
    last, north_later, cursor.epoch = IDENTITY, False, len(epochs)
    cursor.iron = vector_at(irons, len(steps) - 1, 0)
    for row in range(len(steps) - 1, -1, -1):
        now, bridged = float(steps[row, ELAPSED]), float(steps[row, BRIDGED])
        while cursor.epoch > 0 and epochs[cursor.epoch - 1, TIME] >= now - SAME_TIME:
            step_back(cursor, epochs, reach, float(steps[min(row + 1, len(steps) - 1), BRIDGED]))
        epoch, orientation = cursor.epoch, quaternion_at(orientations, row, 0)
        filtered = spread = covariances[row, 0] + covariances[row, 4] + covariances[row, 8]
        yaw_variance = float(covariances[row, 8])
        if epoch == len(epochs) or now <= reach[epoch] + SAME_TIME:
            cursor.anchor = -1
        else:
            joined = math.isnan(reach[epoch])
            offset, bias, covariance = interpolated(cursor, epochs, joined, now, bridged)
            if cursor.anchor >= 0:
                offset, covariance = with_anchor_heading(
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
                force = add(vector_at(accelerations, row, 0), at_rest, 1.0)
                force = rotate(multiply(attitude, conjugate(orientation)), force)
                put_row(accelerations, row, subtract(force, at_rest))
                put_row(biases, row, bias)
                put_row(covariances, row, covariance)
                orientation, spread = attitude, trace(covariance)
        # Where the filter did not know its yaw, a north that it found later has been carried back.
        north_later |= steps[row, NORTH] > 0.0
        has_north = steps[row, NORTH] > 0.0 or (north_later and yaw_variance > threshold**2)
        judge_heading(cursor.heading, has_north, float(covariances[row, 8]), threshold, now)
        known[row] |= cursor.heading.known
        iron = vector_at(irons, row, 0)
        if (
            filtered < UNSURE * spread
            and norm(subtract(iron, cursor.iron)) > _NEW_IRON * field_size
        ):
            cursor.iron = iron
        put_row(irons, row, cursor.iron)
        last = nearer_sign(orientation, last)
        put_row(orientations, row, last)
    _fill_relative(steps, carried, orientations, relatives)


@kernel
def _fill_relative(steps: Array, carried: Array, orientations: Array, relatives: Array) -> None:
    """The smoothed tilt, with a yaw that follows the gyro less its smoothed bias."""
    first = quaternion_at(orientations, 0, 0)
    relative, gyro = multiply(yaw_cancelling(first), first), IDENTITY
    for row in range(len(steps)):
        before, orientation = gyro, quaternion_at(orientations, row, 0)
        gyro = multiply(quaternion_at(steps, row, FRAME), quaternion_at(carried, row, 0))
        if row > 0:
            turned = multiply(relative, multiply(conjugate(before), gyro))
            offset = yaw_part(multiply(turned, conjugate(orientation)))
            relative = nearer_sign(multiply(offset, orientation), relative)
        put_row(relatives, row, relative)


@kernel
def _rate(steps: Array, row: int, bias: Vector) -> Vector:
    dt = float(steps[row, ELAPSED] - steps[max(row - 1, 0), ELAPSED])
    if dt <= 0.0:
        return ZERO
    turn = subtract(vector_at(steps, row, ANGLE), vector_at(steps, row - 1, ANGLE))
    return subtract(scale(turn, 1.0 / dt), bias)
