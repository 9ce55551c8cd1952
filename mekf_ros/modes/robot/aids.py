"""A robot's aids: their readings, and the test of each against the unaided solution."""

import math
from dataclasses import dataclass

from mekf_ros.filter.algebra import (
    ZERO,
    ZERO_MATRIX,
    Vector,
    add,
    apply,
    blend,
    dot,
    norm,
    subtract,
    transpose,
    unit,
)
from mekf_ros.filter.bank import mixture
from mekf_ros.filter.belief import Belief
from mekf_ros.filter.integrity.changes import TICK, WINDOW, interrupt
from mekf_ros.filter.integrity.monitor import (
    ADMITTED,
    EXCLUDED,
    Monitor,
    forget_fit,
    is_north,
    misfits,
)
from mekf_ros.filter.rotations import about_z, conjugate, exp, multiply, rotate
from mekf_ros.filter.states import lay_out, states
from mekf_ros.jit.kernels import Struct, kernel, overwrite, part
from mekf_ros.modes.robot.bank import leader_of
from mekf_ros.modes.robot.heading import PRESENT_FOR, north_variance
from mekf_ros.modes.robot.hypothesis import HIGH_NOISE, Step
from mekf_ros.modes.robot.solution import Solution
from mekf_ros.parameters.numeric import NumericSettings
from mekf_ros.sensors.attitude import Attitude, average_attitude, gather_attitude, read_attitude
from mekf_ros.sensors.body_velocity import (
    Wheels,
    check_yaw_rate,
    read_body_velocity,
    review_wheels,
)
from mekf_ros.sensors.comparisons import (
    AttitudeMonitor,
    Inertial,
    compare_attitude,
    compare_direction,
    compare_world_velocity,
    report,
    turn_to_north,
)
from mekf_ros.sensors.compass import COMPASS_SIZE, has_bearing
from mekf_ros.sensors.context import Context
from mekf_ros.sensors.fix import KNOWN_DECLINATION, UNKNOWN_DECLINATION
from mekf_ros.sensors.sun import read_sun
from mekf_ros.sensors.sun_bearing import SunBearing, add_sun
from mekf_ros.sensors.table import ATTITUDE_FIX, BODY_VELOCITY, SUN, WORLD_VELOCITY
from mekf_ros.sensors.tally import Tally, note_vectors, note_verdict
from mekf_ros.sensors.velocity import VelocityAid, add_reading, close_readings
from mekf_ros.sensors.world_velocity import Gnss, read_world_velocity
from mekf_ros.states.track import Track, extend, recall

FIX_DELAY = 0.03  # s: σ of an attitude sensor's
_SUN_TICK = 2.0 * TICK  # a direction hardly bends within less, as a vehicle turns
_MISLED = 0.04  # rad: σ of the tilt that a lasting acceleration hides from the reference
_LASTING_TURN = 0.05  # rad/s
_RECOVERY = 20.0  # s for which the reference stays wrong, once it is


@dataclass(slots=True)
class Aids(Struct):
    declination: int = states(1)  # by which the field's north is east of an aid's
    size: int = 0  # of a belief that holds the aids' states
    heard: bool = False  # until then nothing here runs
    wheels: Wheels = part(Wheels)
    gnss: Gnss = part(Gnss)
    sun: SunBearing = part(SunBearing)
    tracker: Attitude = part(Attitude)
    tracker_monitor: AttitudeMonitor = part(AttitudeMonitor)
    # What they are tested against.
    track: Track = part(Track)
    bias: Vector = ZERO  # of the gyro, in that
    fault_noise: float = 0.0  # σv² beyond its white noise, lately
    unguided: float = 0.0  # s of motion so far, in which the reference may have been misled
    imu_blamed_at: float = -math.inf
    misled_at: float = -math.inf  # when GNSS last showed its tilt wrong, and so its compass
    reference: Inertial = part(Inertial)  # at the step's end
    earlier: Inertial = part(Inertial)  # at a velocity's stamp
    north_variance: float = 0.0  # that the reference's yaw has beyond its covariance
    declination_variance: float = 0.0  # which is part of that
    # Their part in the aided solution.
    has_fix: bool = False  # whether it has fused an attitude sensor
    fixed_at: float = -math.inf
    by_velocity: bool = False  # whether wheels or GNSS stand in for the motion model
    guided_since: float = 0.0
    aided_bias: Vector = ZERO  # of the gyro, when they last did; no motion model has misled it
    jumped_at: float = -math.inf  # when its velocity last took a jump
    jumps: int = 0  # in a row

    def __post_init__(self) -> None:
        self.sun.monitor.changes.tick = _SUN_TICK
        lags = self.tracker_monitor.correlations  # the filter learns so much
        lags.latest = 2.0 * FIX_DELAY / TICK
        lags.earliest = -lags.latest
        self.size = lay_out(self, self.wheels, self.gnss, self.tracker, start=COMPASS_SIZE)


@kernel
def take_reading(
    aids: Aids, step: Step, carrier: Belief, settings: NumericSettings, context: Context
) -> bool:
    """Keep the reading at hand. Returns whether it is the first to give an attitude or a yaw."""
    sensor, now, aids.heard = context.reading.sensor, step.time + step.delta.span, True
    if sensor == ATTITUDE_FIX:
        read_attitude(aids.tracker, settings, context.reading, settings.output_from_filter)
        if aids.tracker.kept != ZERO:
            gather_attitude(aids.tracker, carrier.attitude)
        return aids.tracker.count > 0.0 and aids.tracker_monitor.changes.last_time == -math.inf
    if sensor == SUN:
        sun, reference = read_sun(settings, context)
        if reference != ZERO:
            reference = rotate(conjugate(settings.output_from_filter), reference)
            add_sun(aids.sun, carrier.rotation, sun, reference)
            note_vectors(context.tally, SUN, sun, reference)
        return aids.sun.count > 0.0 and aids.sun.monitor.changes.last_time == -math.inf
    if sensor == BODY_VELOCITY:
        reading, noise, variance = read_body_velocity(settings, context)
        aids.wheels.yaw_rate = context.reading.scalar
        usable = add_reading(aids.wheels, reading, noise, variance, now)
    else:
        stddev, frame = settings.world_velocity_stddev, settings.world_velocity_frame
        reading, noise, variance = read_world_velocity(
            context, stddev, settings.true_north_turn, frame
        )
        usable = add_reading(aids.gnss, reading, noise, variance, now)
    if not usable:
        note_verdict(context.tally, sensor, False, 1.0, 0.0)
    return False


@kernel
def check_aids(
    aids: Aids, unaided: Solution, step: Step, settings: NumericSettings, tally: Tally
) -> None:
    """After the unaided solution's update: close the step's readings, and test each."""
    _follow_reference(aids, unaided, step, settings)
    aids.unguided += step.stationarity.moving * step.delta.span
    _excuse_aids(aids, step)
    wheels, gnss, reference = aids.wheels, aids.gnss, aids.reference
    if wheels.count > 0.0:
        review_wheels(wheels, _at_stamp(aids, wheels), settings, tally)
        check_yaw_rate(wheels, reference, step.delta, settings)
    if gnss.count > 0.0:
        if compare_world_velocity(gnss.monitor, _at_stamp(aids, gnss), gnss.reading, gnss.variance):
            report(gnss.monitor, reference, tally, WORLD_VELOCITY)
        gnss.passes = gnss.monitor.status != EXCLUDED
    if aids.sun.count > 0.0 or aids.tracker.count > 0.0:
        _test_directions(aids, step, settings, tally)


@kernel
def _follow_reference(aids: Aids, unaided: Solution, step: Step, settings: NumericSettings) -> None:
    """Carry the track with a bias that no faulty aid has spoilt, whatever the carrier had."""
    delta, reference, heading = step.delta, aids.reference, unaided.heading
    reference.attitude, bias, covariance = mixture(unaided.bank)
    bias = _follow_bias(aids, bias, step, settings.initial_bias)
    start, excess = conjugate(delta.start), apply(delta.turned, subtract(delta.bias, bias))
    turn = multiply(start, multiply(exp(excess), delta.end))
    extend(aids.track, turn, subtract(delta.rate, bias), rotate(start, delta.impulse), delta.span)

    is_true = settings.declination_given or heading.site_field != ZERO or heading.supplied
    declination = KNOWN_DECLINATION if is_true else UNKNOWN_DECLINATION
    aids.declination_variance = declination if heading.compass.unit > 0.0 else 0.0
    aids.north_variance = north_variance(heading, unaided.bank, step, settings)
    aids.north_variance += aids.declination_variance
    reference.time, reference.carried = step.time, aids.track.carried
    reference.rate = subtract(delta.last_rate, bias)
    reference.has_north = heading.anchored and step.time - aids.misled_at > _RECOVERY
    reference.variances = (covariance[0], covariance[4], covariance[8] + aids.north_variance)
    reference.bias, leader = bias, leader_of(unaided.bank)
    # A gyro that the unaided solution finds faulty, as where rotors shake it, is a poor judge.
    fault = step.tuning.gyro_fault**2 * leader.strapdown.spin * (leader.role == HIGH_NOISE)
    aids.fault_noise += (fault - aids.fault_noise) * delta.span / (3.0 * WINDOW * TICK)
    white = max(settings.angle_noise, step.stationarity.angle_noise)
    reference.angle_noise = white + aids.fault_noise


@kernel
def _follow_bias(aids: Aids, bias: Vector, step: Step, given: Vector) -> Vector:
    """In a lasting turn the unaided solution may take the acceleration for a bias, so hold it.

    If the aided one needs less of a bias, take that: a faulty aid would need more.
    """
    seen, is_first = step.stationarity, aids.track.steps == 0
    turning = seen.course_rate - dot(aids.bias, unit(seen.force))
    pace = 1.0 / (1.0 + (turning / _LASTING_TURN) ** 4)
    aids.bias = blend(aids.bias, bias, 1.0 if is_first else min(pace * step.delta.span, 1.0))
    is_less = norm(subtract(aids.aided_bias, given)) < norm(subtract(aids.bias, given))
    aids.bias = aids.aided_bias if aids.by_velocity and is_less else aids.bias
    return aids.bias


@kernel
def _at_stamp(aids: Aids, aid: VelocityAid) -> Inertial:
    close_readings(aid)
    now, then = aids.reference, aids.earlier
    then.carried, then.rate, then.force_sum = recall(aids.track, now.time - aid.time)
    then.attitude = multiply(now.attitude, multiply(conjugate(now.carried), then.carried))
    then.time, then.variances, then.has_north = aid.time, now.variances, now.has_north
    return then


@kernel
def _excuse_aids(aids: Aids, step: Step) -> None:
    """No evidence counts across a flaw of the IMU, nor while all admitted aids misfit at once."""
    wheels, gnss = aids.wheels.monitor, aids.gnss.monitor
    tracker, sun = aids.tracker_monitor, aids.sun.monitor
    votes = add(add(_vote(wheels), _vote(gnss), 1.0), add(_vote(tracker), _vote(sun), 1.0), 1.0)
    if 1.0 < votes[0] == votes[1]:
        aids.imu_blamed_at = step.time
    blamed = step.time - aids.imu_blamed_at < _RECOVERY
    flawed = step.interrupted or step.delta.unseen != ZERO_MATRIX
    _excuse(wheels, flawed or step.delta.forces == 0.0, blamed)
    _excuse(gnss, flawed or step.delta.forces == 0.0, blamed)
    _excuse(tracker, flawed, blamed)
    _excuse(sun, flawed, blamed)


@kernel
def _vote(monitor: Monitor) -> Vector:
    """Whether it is admitted, and whether it also misfits."""
    return (1.0, 1.0 * misfits(monitor), 0.0) if monitor.status == ADMITTED else ZERO


@kernel
def _excuse(monitor: Monitor, flawed: bool, blamed: bool) -> None:
    monitor.excused = blamed
    if flawed:
        interrupt(monitor.changes)
        forget_fit(monitor)


@kernel
def _test_directions(aids: Aids, step: Step, settings: NumericSettings, tally: Tally) -> None:
    """GNSS gives north to both. A compass does not to an attitude sensor: its world is its own."""
    overwrite(aids.earlier, aids.reference)
    sun, now, turned, gnss = aids.sun, aids.reference, aids.earlier, aids.gnss.monitor
    by_gnss = is_north(gnss) and now.time - gnss.time < PRESENT_FOR
    if by_gnss:
        turn = about_z(turn_to_north(gnss, now.carried, now.attitude))
        turned.attitude, turned.has_north = multiply(turn, now.attitude), True
        turned.variances = (now.variances[0], now.variances[1], gnss.turn_variance)
    x, y, z = turned.variances
    misled = step.stationarity.moving * _MISLED**2
    turned.variances = (x + misled, y + misled, z)
    if sun.count > 0.0:
        sun.reading = unit(apply(transpose(step.delta.rotation), sun.reading))
        sun.variance = settings.sun_variance / sun.count
        if compare_direction(sun.monitor, turned, sun.reading, sun.reference, sun.variance):
            report(sun.monitor, turned, tally, SUN)
    if aids.tracker.count > 0.0:
        turned.has_north = by_gnss
        average_attitude(aids.tracker, step.delta.end)
        if compare_attitude(aids.tracker_monitor, turned, aids.tracker):
            report(aids.tracker_monitor, turned, tally, ATTITUDE_FIX)


@kernel
def is_sun_usable(aids: Aids) -> bool:
    return aids.sun.monitor.status != EXCLUDED and has_bearing(aids.sun.reference)


@kernel
def forget_readings(aids: Aids) -> None:
    aids.wheels.count = aids.gnss.count = aids.sun.count = aids.tracker.count = 0.0
