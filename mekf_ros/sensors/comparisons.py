"""What the test of integrity compares, for each kind of aid.

Before each comparison, bring an `Inertial` to the reading's time.
"""

import math
from dataclasses import dataclass

from mekf_ros.filter.algebra import (
    EYE,
    UP,
    ZERO,
    Matrix,
    Vector,
    add,
    apply,
    blend,
    cross,
    dot,
    matrix_add,
    outer,
    product,
    row_of,
    scale,
    subtract,
    transpose,
    unit,
)
from mekf_ros.filter.integrity.changes import TICK, WINDOW, add_sample
from mekf_ros.filter.integrity.fit import finds_fault
from mekf_ros.filter.integrity.monitor import (
    EXCLUDED,
    Monitor,
    add_gap,
    compare_north,
    run_tests,
    shows_fault,
)
from mekf_ros.filter.rotations import (
    IDENTITY,
    Quaternion,
    about_z,
    conjugate,
    exp,
    logarithm,
    matrix_of,
    multiply,
    normalise,
    rotate,
    shortest_turn,
    twist,
    wrap,
)
from mekf_ros.jit.kernels import Struct, kernel, overwrite
from mekf_ros.parameters.numeric import STANDARD_GRAVITY
from mekf_ros.sensors.attitude import Attitude, attitude_error, is_whole, stated_variance
from mekf_ros.sensors.events import (
    CONTRADICTS,
    EVENT_COUNT,
    LAGGING,
    MIRRORED,
    SCALED,
    TURNED,
    UNRELATED,
    UNRESPONSIVE,
)
from mekf_ros.sensors.tally import Diagnosis, Tally, note

ORBIT_TICK = 10.0 * TICK
_ARM = (0.7, 0.7, 0.35)  # m: about as far as a velocity's sensor is from the IMU
_GRAVITY_LEAK = 4.4  # m/s of change for each rad of tilt, which stands in for the gyro's bias
_JITTER = 0.01  # s by which a sound stamp may be off
_SURE = 0.15**2  # rad²: a reference as good as this knows where a direction points
_ADVICE_TICKS = 150  # of exclusion, after which the fit is quoted
_UNRESPONSIVE = 0.4  # of the felt changes, the most that a frozen aid reads
_WORLD_SHARE = 0.03  # of each reading in the mean of the aid's world


@dataclass(slots=True)
class Inertial(Struct):
    """What the IMU shows at one time."""

    time: float = 0.0
    carried: Quaternion = IDENTITY  # a frame that the gyro alone carries, from the IMU
    rate: Vector = ZERO  # without the bias
    bias: Vector = ZERO  # that was taken out of both
    force_sum: Vector = ZERO  # ∫f dt in that frame; for velocities only
    angle_noise: float = 0.0  # σv²
    # The reference: a filter that the aid has never reached.
    attitude: Quaternion = IDENTITY
    variances: Vector = ZERO  # about the world's axes
    has_north: bool = False  # whether its yaw counts from where the aid's should


@kernel
def _reference_variances(inertial: Inertial) -> Vector:
    x, y, z = inertial.variances
    return (x + 1e-12, y, z if inertial.has_north else math.inf)


@kernel
def _follow_world(monitor: Monitor, world: Matrix) -> None:
    monitor.world = matrix_add(monitor.world, matrix_add(world, monitor.world, -1.0), _WORLD_SHARE)


@dataclass(slots=True)
class AttitudeMonitor(Monitor):
    """Both sides are running sums of small turns in the IMU's axes. The mirror is the inverse.

    The gyro's bias is put back: it cancels, and the changes of its estimate would not.
    """

    share: float = 0.05
    last: Quaternion = IDENTITY  # the fix, completed by the reference
    last_carried: Quaternion = IDENTITY
    felt: Vector = ZERO
    read: Vector = ZERO
    mirrored: Vector = ZERO

    def __post_init__(self) -> None:
        self.changes.resolution = 0.003
        self.correlations.earliest, self.correlations.latest = -0.2, 0.2


@kernel
def compare_attitude(monitor: AttitudeMonitor, inertial: Inertial, sensor: Attitude) -> bool:
    """After `read_attitude`. Returns whether a test was due."""
    changes, fix, last = monitor.changes, sensor.measured, monitor.last
    changes.stated_variance = stated_variance(sensor)
    changes.drift_variance = 12.0 * inertial.angle_noise * WINDOW * changes.tick
    tested = run_tests(monitor, inertial.time)
    turn = multiply(conjugate(monitor.last_carried), inertial.carried)
    interval, monitor.time = inertial.time - monitor.time, inertial.time
    turn = exp(add(logarithm(turn), inertial.bias, interval))
    if is_whole(sensor):
        felt, read = logarithm(turn), logarithm(multiply(conjugate(last), fix))
        mirrored = logarithm(multiply(last, conjugate(fix)))
    else:  # only the turns about the measured axes count
        fix = multiply(exp(attitude_error(sensor, inertial.attitude)[0]), inertial.attitude)
        to_body, felt = conjugate(fix), ZERO
        for axis in range(3):
            along = rotate(to_body, row_of(sensor.axes, axis))
            felt = add(felt, along, sensor.kept[axis] * dot(along, logarithm(turn)))
        read = add(felt, rotate(to_body, attitude_error(sensor, multiply(last, turn))[0]), 1.0)
        mirrored = scale(read, -1.0)
    monitor.last, monitor.last_carried = fix, inertial.carried
    if changes.last_time > -math.inf:
        monitor.felt, monitor.read = add(monitor.felt, felt, 1.0), add(monitor.read, read, 1.0)
        monitor.mirrored = add(monitor.mirrored, mirrored, 1.0)

    world = multiply(fix, conjugate(inertial.attitude))
    east, north, up = rotate(world, UP)
    lean = math.acos(min(max(up, -1.0), 1.0)) / max(math.hypot(east, north), 1e-9)
    gap = (-north * lean, east * lean, twist(world))
    add_gap(monitor, inertial.time, gap, _reference_variances(inertial))
    if monitor.status == EXCLUDED:
        fix = multiply(fix, monitor.fit.rotation) if monitor.fit.turned else fix
        _follow_world(monitor, matrix_of(multiply(fix, conjugate(inertial.attitude))))
    slack = scale(inertial.rate, _JITTER)
    add_sample(changes, inertial.time, monitor.felt, monitor.read, monitor.mirrored, slack)
    return tested


@dataclass(slots=True)
class DirectionMonitor(Monitor):
    """Both sides are a unit vector in the IMU's axes. The mirror is its opposite."""

    direction: Vector = ZERO  # where it points, in the carried frame

    def __post_init__(self) -> None:
        self.changes.resolution = 0.02
        self.correlations.earliest, self.correlations.latest = -1.0, 1.0


@kernel
def compare_direction(
    monitor: DirectionMonitor, inertial: Inertial, read: Vector, in_world: Vector, variance: float
) -> bool:
    """Of unit vectors; `in_world` is zero if unknown. Returns whether a test was due."""
    changes, (x, y, z) = monitor.changes, _reference_variances(inertial)
    changes.stated_variance = variance
    tested = run_tests(monitor, inertial.time)
    seen = read
    if in_world != ZERO:
        gap = subtract(rotate(inertial.attitude, read), in_world)
        add_gap(monitor, inertial.time, gap, (y + z, x + z, x + y))
        if x + y + z < _SURE:
            seen = rotate(conjugate(inertial.attitude), in_world)
    # Slowly, so that the gyro alone gives the changes.
    share = min((inertial.time - changes.last_time) / (3.0 * WINDOW * changes.tick), 1.0)
    monitor.direction = blend(monitor.direction, rotate(inertial.carried, seen), share)
    felt = rotate(conjugate(inertial.carried), unit(monitor.direction))
    add_sample(changes, inertial.time, felt, read, scale(read, -1.0), ZERO)
    return tested


@dataclass(slots=True)
class VelocityMonitor(Monitor):
    """The IMU's side is its integrated force. Only the level parts are compared."""

    level: Quaternion = IDENTITY  # a level frame from the carried one, whose yaw the gyro keeps
    gravity_sum: Vector = ZERO  # as `force_sum`, of the reference's gravity

    def __post_init__(self) -> None:
        self.changes.resolution, self.changes.rows, self.changes.skips_steps = 0.1, 2, True
        self.correlations.earliest, self.correlations.latest = -1.0, 7.0  # the filter learns these


@kernel
def _add_velocity(
    monitor: VelocityMonitor, inertial: Inertial, read: Vector, mirrored: Vector, variance: float
) -> bool:
    changes, tilt = monitor.changes, max(inertial.variances[0], inertial.variances[1])
    changes.stated_variance, changes.drift_variance = variance, _GRAVITY_LEAK**2 * tilt
    tested = run_tests(monitor, inertial.time)
    # Where the reference's vertical drifts in the carried frame, the gyro's bias is off.
    up = rotate(multiply(inertial.carried, conjugate(inertial.attitude)), UP)
    if changes.last_time > -math.inf:
        monitor.gravity_sum = add(
            monitor.gravity_sum, up, STANDARD_GRAVITY * (inertial.time - monitor.time)
        )
    monitor.time = inertial.time
    slack = add(monitor.gravity_sum, rotate(inertial.carried, cross(inertial.rate, _ARM)), 1.0)
    add_sample(changes, inertial.time, inertial.force_sum, read, mirrored, slack)
    return tested


@kernel
def compare_body_velocity(
    monitor: VelocityMonitor, inertial: Inertial, read: Vector, left: Vector, variance: float
) -> bool:
    """The reading and the vehicle's y axis, in the IMU's axes. Returns whether a test was due."""
    changes, carried = monitor.changes, matrix_of(inertial.carried)
    monitor.world = matrix_of(inertial.attitude)
    up = monitor.correlations.normal = row_of(monitor.world, 2)
    changes.felt_axes = product(matrix_add(EYE, outer(up, up), -1.0), transpose(carried))
    changes.read_axes, mirrored = changes.felt_axes, add(read, left, -2.0 * dot(read, left))
    return _add_velocity(
        monitor, inertial, apply(carried, read), apply(carried, mirrored), variance
    )


@kernel
def compare_world_velocity(
    monitor: VelocityMonitor, inertial: Inertial, read: Vector, variance: float
) -> bool:
    """East, north and up. The mirror swaps the first two. Returns whether a test was due."""
    monitor.correlations.normal, monitor.correlations.free_turn = UP, True
    from_world = multiply(monitor.level, multiply(inertial.carried, conjugate(inertial.attitude)))
    monitor.level = normalise(multiply(shortest_turn(rotate(from_world, UP), UP), monitor.level))
    monitor.changes.felt_axes = matrix_of(monitor.level)[:6] + ZERO
    monitor.changes.read_axes = EYE[:6] + ZERO
    monitor.conflicts = False
    if inertial.has_north:
        yaw, fit = twist(from_world), monitor.fit
        compare_north(monitor, wrap(monitor.turn + yaw), inertial.variances[2])
        monitor.world = matrix_of(
            about_z(yaw + (twist(fit.rotation) if fit.holds else monitor.turn))
        )
    return _add_velocity(monitor, inertial, read, (read[1], read[0], 0.0), variance)


@kernel
def turn_to_north(monitor: VelocityMonitor, carried: Quaternion, attitude: Quaternion) -> float:
    """The turn about z that makes `attitude` agree with the changes of a world velocity."""
    level_from_world = multiply(monitor.level, multiply(carried, conjugate(attitude)))
    return wrap(monitor.turn + twist(level_from_world))


@kernel
def _is_unresponsive(monitor: Monitor) -> bool:
    fit = monitor.fit
    return max(monitor.response, fit.gain**2) < _UNRESPONSIVE and not fit.holds


@kernel
def _is_apart(monitor: Monitor) -> bool:
    follows = monitor.score >= 0.0 or finds_fault(monitor.fit)
    return monitor.conflicts or (monitor.gap_score < 0.0 and follows and not monitor.has_met)


@kernel
def is_explained(monitor: Monitor) -> bool:
    return finds_fault(monitor.fit) or _is_unresponsive(monitor) or _is_apart(monitor)


@kernel
def diagnose(monitor: Monitor, has_north: bool, diagnosis: Diagnosis) -> None:
    overwrite(diagnosis.fit, monitor.fit)
    diagnosis.unresponsive, diagnosis.apart = _is_unresponsive(monitor), _is_apart(monitor)
    diagnosis.world, diagnosis.has_north, diagnosis.used = monitor.world, has_north, False


@kernel
def report(monitor: Monitor, inertial: Inertial, tally: Tally, sensor: int) -> None:
    """After a test: tell the status, and why an aid is excluded."""
    tally.status[sensor] = monitor.status
    if monitor.status == EXCLUDED:
        waited = monitor.changes.latest - monitor.status_since >= _ADVICE_TICKS
        is_first = monitor.diagnosed_at <= monitor.status_since
        if waited and shows_fault(monitor) and (is_first or is_explained(monitor)):
            diagnose(monitor, inertial.has_north, tally.diagnoses[sensor])
            monitor.diagnosed_at = monitor.changes.latest
        if monitor.diagnosed_at > monitor.status_since:
            note_diagnosis(tally, sensor)
        else:
            note(tally, sensor, CONTRADICTS)


@kernel
def note_diagnosis(tally: Tally, sensor: int) -> None:
    """It takes the place of any earlier one."""
    diagnosis = tally.diagnoses[sensor]
    fit, event = diagnosis.fit, UNRELATED
    if diagnosis.unresponsive:
        event = UNRESPONSIVE
    elif fit.mirrored or fit.late:
        event = MIRRORED if fit.mirrored else LAGGING
    elif fit.turned or fit.scaled or diagnosis.apart:
        event = SCALED if fit.scaled else TURNED
    for earlier in range(CONTRADICTS, UNRELATED + 1):
        tally.counts[sensor * EVENT_COUNT + earlier] = 0.0
    note(tally, sensor, event)
