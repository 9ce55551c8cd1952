"""The loops over whole arrays: the entry points that numba compiles."""

import math

from mekf_ros.estimator.clock import LONGEST_REWIND, SAME_STAMP
from mekf_ros.estimator.core import process_imu
from mekf_ros.estimator.log import MAG
from mekf_ros.estimator.observations import receive
from mekf_ros.estimator.output import report
from mekf_ros.estimator.samples import Array
from mekf_ros.estimator.state import Engine
from mekf_ros.filter.algebra import Vector
from mekf_ros.jit.kernels import kernel

Queue = tuple[Array, Array, Array]  # stamps, vectors, and the IMU row that each goes in before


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
def _row(values: Array, index: int) -> tuple[Vector, bool]:
    """A row, and whether it is a sample."""
    x, y, z = float(values[index, 0]), float(values[index, 1]), float(values[index, 2])
    return (x, y, z), x == x or y == y or z == z


@kernel
def run(
    engine: Engine,
    stamps: Array,
    gyro: Array,
    accel: Array,
    queues: tuple[Queue, Queue, Queue, Queue],
    orientations: Array,
    biases: Array,
    covariances: Array,
) -> None:
    """Filter every row. `accel` may be empty; `queues` are in the order of the log's sensors."""
    cursors = [0, 0, 0, 0]
    for row in range(len(stamps)):
        for source in range(4):
            times, vectors, rows = queues[source]
            cursor = cursors[source]
            while cursor < len(rows) and rows[cursor] <= row:
                vector, present = _row(vectors, cursor)
                if present:
                    receive(engine, MAG + source, float(times[cursor]), vector)
                cursor += 1
            cursors[source] = cursor
        rate, has_gyro = _row(gyro, row)
        force, has_accel = _row(accel, row) if len(accel) else (rate, False)
        process_imu(engine, float(stamps[row]), rate, has_gyro, force, has_accel)
        orientation, covariance = report(engine)
        bias = engine.state.track.belief.bias
        for i in range(4):
            orientations[row, i] = orientation[i]
        for i in range(3):
            biases[row, i] = bias[i]
        for i in range(9):
            covariances[row, i] = covariance[i]
