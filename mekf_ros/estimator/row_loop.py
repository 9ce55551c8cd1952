"""The loops over whole arrays: the entry points that numba compiles."""

import math

from mekf_ros.estimator.clock import LONGEST_REPLAY, SAME_STAMP
from mekf_ros.estimator.engine import Engine
from mekf_ros.estimator.intake import ABSENT, ImuStep, take_imu
from mekf_ros.estimator.observations import receive
from mekf_ros.estimator.output import has_north, is_heading_known, report, resting_force, whole_iron
from mekf_ros.estimator.relative import relative_orientation
from mekf_ros.estimator.soundness import process_soundly
from mekf_ros.filter.algebra import ZERO_MATRIX, Matrix, Vector, subtract
from mekf_ros.filter.rotations import Quaternion, rotate
from mekf_ros.jit.kernels import Array, kernel
from mekf_ros.sensors.events import EVENT_COUNT, LOOP, RESTART, UNSOUND
from mekf_ros.sensors.table import GYRO
from mekf_ros.sensors.tally import EXCLUDED, Tally

# A reading is a row of: the IMU row that it goes in before, its stamp, four values, and
# perhaps the nine of a covariance.
ROW, STAMP, VALUES, STATED, WIDEST = 0, 1, 2, 6, 15
# A step is a row of: the seconds of data so far, the integral of the rate, the output's world
# from the filter's, the variances of a turn unseen and of all gaps so far, and 1 if there is north.
ELAPSED, ANGLE, FRAME, UNSEEN, BRIDGED, NORTH, STEP_WIDTH = 0, 1, 4, 8, 9, 10, 11


@kernel
def schedule(imu_stamps: Array, stamps: Array, rows: Array, max_delay: float) -> None:
    """Move each late observation back in `rows`, to before the IMU row that covers its stamp.

    That gives what the live estimator has at its fusion horizon.
    """
    for i in range(len(stamps)):
        arrival, stamp = int(rows[i]), float(stamps[i]) - SAME_STAMP
        following = float(imu_stamps[arrival]) if arrival < len(imu_stamps) else math.inf
        strays = 0  # one wild stamp on the way is stepped over
        for row in range(arrival - 1, max(arrival - LONGEST_REPLAY, -1), -1):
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
def quaternion_at(values: Array, row: int, first: int) -> Quaternion:
    x, y, z = vector_at(values, row, first)
    return (x, y, z, float(values[row, first + 3]))


@kernel
def matrix_at(values: Array, row: int, first: int) -> Matrix:
    top, middle = vector_at(values, row, first), vector_at(values, row, first + 3)
    return top + middle + vector_at(values, row, first + 6)


@kernel
def put_row(target: Array, row: int, values: tuple[float, ...]) -> None:
    for i in range(len(values)):
        target[row, i] = values[i]


@kernel
def _is_sample(vector: Vector) -> bool:
    x, y, z = vector
    return x == x or y == y or z == z


@kernel
def _restarts(tally: Tally) -> float:
    counts, gyro = tally.counts, GYRO * EVENT_COUNT
    return counts[gyro + RESTART] + counts[gyro + UNSOUND] + counts[gyro + LOOP]


@kernel
def _marks(engine: Engine, restarts_before: float) -> int:
    """See `Estimates.marks`."""
    tally, inbox = engine.context.tally, engine.inbox
    marks = 1 << GYRO if _restarts(tally) > restarts_before else 0
    for place in range(inbox.heard_count):
        if tally.status[int(inbox.heard[place])] == EXCLUDED:
            marks |= 1 << int(inbox.heard[place])
    return marks


@kernel
def run(
    engine: Engine,
    step: ImuStep,
    stamps: Array,
    gyro: Array,
    accel: Array,
    readings: Array,
    queues: Array,
    outputs: tuple[Array, ...],
    steps: Array,
) -> None:
    """Filter every row. `accel` may be empty, and so may `steps`, which the smoother needs.

    Each row of `queues` is a sensor, and the start and end of its `readings`. `outputs` are the
    arrays of `Estimates`, and `step` is room to work in.
    """
    orientations, biases, covariances, irons, relatives, known, accelerations, marks = outputs
    settings, intake, tally = engine.settings, engine.intake, engine.context.tally
    cursors, at_rest = queues[:, 1].copy(), resting_force(settings)
    for row in range(len(stamps)):
        for queue in range(len(queues)):
            at = int(cursors[queue])
            while at < queues[queue, 2] and readings[at, ROW] <= row:
                values = quaternion_at(readings, at, VALUES)
                if _is_sample((values[0], values[1], values[2])):
                    stated = ZERO_MATRIX
                    if readings.shape[1] > STATED:
                        stated = matrix_at(readings, at, STATED)
                    sensor, stamp = int(queues[queue, 0]), float(readings[at, STAMP])
                    receive(engine, sensor, stamp, values, stated)
                at += 1
            cursors[queue] = at
        stamp, rate, restarts = float(stamps[row]), vector_at(gyro, row, 0), _restarts(tally)
        force = vector_at(accel, row, 0) if len(accel) else ABSENT
        has_rate, has_force = _is_sample(rate), _is_sample(force)
        if take_imu(intake, settings, engine.mode, step, stamp, rate, has_rate, force, has_force):
            process_soundly(engine, step)

        orientation, bias, covariance = report(engine)
        put_row(orientations, row, orientation)
        put_row(biases, row, bias)
        put_row(covariances, row, covariance)
        put_row(irons, row, whole_iron(settings, engine.mode.learnt_iron()))
        put_row(relatives, row, relative_orientation(engine.relative, orientation))
        force = rotate(orientation, subtract(step.force, engine.mode.accel_bias()))
        put_row(accelerations, row, subtract(force, at_rest))
        known[row], marks[row] = is_heading_known(engine), _marks(engine, restarts)
        if len(steps):
            frame = engine.mode.output_from_filter(settings)
            put_row(steps, row, (tally.now,) + engine.context.gyro.angle + frame)  # noqa: RUF005
            steps[row, UNSEEN], steps[row, NORTH] = intake.unseen_variance, has_north(engine)
            steps[row, BRIDGED] = engine.bridged_variance
