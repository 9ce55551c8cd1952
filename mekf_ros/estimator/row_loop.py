"""The loops over whole arrays: the entry points that numba compiles."""

import math

from mekf_ros.estimator.clock import LONGEST_REWIND, SAME_STAMP
from mekf_ros.estimator.engine import Engine
from mekf_ros.estimator.observations import receive
from mekf_ros.estimator.output import report, whole_iron
from mekf_ros.estimator.samples import Array
from mekf_ros.estimator.soundness import process_soundly
from mekf_ros.filter.algebra import ZERO_MATRIX, Vector
from mekf_ros.jit.kernels import kernel

# A reading is a row of: the IMU row that it goes in before, its stamp, four values, and
# perhaps the nine of a covariance.
ROW, STAMP, VALUES, STATED, WIDEST = 0, 1, 2, 6, 15
# A step is a row of: the seconds of data so far, the integral of the rate, the output's world
# from the filter's, and the variances of a turn unseen and of all gaps so far.
ELAPSED, ANGLE, FRAME, UNSEEN, BRIDGED, STEP_WIDTH = 0, 1, 4, 8, 9, 10


@kernel
def schedule(imu_stamps: Array, stamps: Array, rows: Array, max_delay: float) -> None:
    """Move each late observation back in `rows`, to before the IMU row that covers its stamp.

    That gives what the live estimator gets by rewinding.
    """
    for i in range(len(stamps)):
        arrival, stamp = int(rows[i]), float(stamps[i]) - SAME_STAMP
        following = float(imu_stamps[arrival]) if arrival < len(imu_stamps) else math.inf
        strays = 0  # one wild stamp on the way is stepped over
        for row in range(arrival - 1, max(arrival - LONGEST_REWIND, -1), -1):
            imu_stamp = float(imu_stamps[row])
            if -1.0 < imu_stamp - stamp < 0.0:
                break
            shared = imu_stamp == following or (row > 0 and imu_stamp == imu_stamps[row - 1])
            if 0.0 <= imu_stamp - stamp <= max_delay + 2.0 * SAME_STAMP and not shared:
                rows[i], strays = row, 0
            elif strays == 0:
                strays = 1
            else:
                break
            following = imu_stamp


@kernel
def vector_at(values: Array, row: int, first: int) -> Vector:
    return (float(values[row, first]), float(values[row, first + 1]), float(values[row, first + 2]))


@kernel
def _is_sample(vector: Vector) -> bool:
    x, y, z = vector
    return x == x or y == y or z == z


@kernel
def run(
    engine: Engine,
    stamps: Array,
    gyro: Array,
    accel: Array,
    readings: Array,
    queues: Array,
    outputs: tuple[Array, ...],
    steps: Array,
) -> None:
    """Filter every row. `accel` may be empty, and so may `steps`, which the smoother needs.

    Each row of `queues` is a sensor, and the start and end of its `readings`.
    """
    orientations, biases, covariances, irons = outputs
    cursors = queues[:, 1].copy()
    for row in range(len(stamps)):
        for queue in range(len(queues)):
            at = int(cursors[queue])
            while at < queues[queue, 2] and readings[at, ROW] <= row:
                x, y, z = vector = vector_at(readings, at, VALUES)
                covariance = ZERO_MATRIX
                if readings.shape[1] > STATED:
                    covariance = (
                        vector_at(readings, at, STATED)
                        + vector_at(readings, at, STATED + 3)
                        + vector_at(readings, at, STATED + 6)
                    )
                if _is_sample(vector):
                    stamp, w = float(readings[at, STAMP]), float(readings[at, VALUES + 3])
                    receive(engine, int(queues[queue, 0]), stamp, (x, y, z, w), covariance)
                at += 1
            cursors[queue] = at
        rate = vector_at(gyro, row, 0)
        force = vector_at(accel, row, 0) if len(accel) else (math.nan, math.nan, math.nan)
        stamp = float(stamps[row])
        process_soundly(engine, stamp, rate, _is_sample(rate), force, _is_sample(force))
        orientation, bias, covariance = report(engine)
        iron = whole_iron(engine.settings, engine.present.mode.learnt_iron())
        for i in range(4):
            orientations[row, i] = orientation[i]
        for i in range(3):
            biases[row, i], irons[row, i] = bias[i], iron[i]
        for i in range(9):
            covariances[row, i] = covariance[i]
        if len(steps):
            present = engine.present
            frame = present.mode.output_from_filter(engine.settings)
            step = (present.context.tally.now,) + present.context.gyro.angle + frame  # noqa: RUF005
            for i in range(UNSEEN):
                steps[row, i] = step[i]
            steps[row, UNSEEN] = present.unseen_variance
            steps[row, BRIDGED] = present.bridged_variance
