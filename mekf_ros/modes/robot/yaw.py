"""Robot mode's updates from the magnetometer and the sun, and its way back from a lost heading."""

from mekf_ros.filter.algebra import UP, ZERO, ZERO_MATRIX, Vector, add, dot, scale, unit
from mekf_ros.filter.belief import UNKNOWN, forget, mix, propagate, set_attitude, variance_of
from mekf_ros.filter.dense import write_vector
from mekf_ros.filter.rotations import about_z, conjugate, heading_error, matrix_of, multiply, rotate
from mekf_ros.filter.states import ATTITUDE, BIAS, YAW
from mekf_ros.filter.update import retract
from mekf_ros.jit.kernels import kernel
from mekf_ros.modes.robot.dip import fuse_dip
from mekf_ros.modes.robot.field import field_noise, judge_field
from mekf_ros.modes.robot.gravity import tilt_variance, turn_velocity
from mekf_ros.modes.robot.gyro import doubt_gyro
from mekf_ros.modes.robot.heading import Heading, fuse_heading
from mekf_ros.modes.robot.model import ELEVATION, MAG_DELAY, UPDATE_PERIOD
from mekf_ros.modes.robot.state import RobotState, turn_sums
from mekf_ros.parameters.numeric import NumericSettings
from mekf_ros.sensors.events import NEW_FIELD, RESTART
from mekf_ros.sensors.table import GYRO, MAG, SUN
from mekf_ros.sensors.tally import Tally, note, note_verdict

_LOST_YAW = 2.0  # rad²
_LEAST_FLAT = 0.03**2  # a direction this near the vertical has no heading
_LONGEST_PATIENCE = 10.0  # s that a sound source may disagree with the heading
_OTHER_MEMORY = 3.0  # s for which the other source's agreement outweighs it


@kernel
def _flatness(direction: Vector) -> float:
    """The share of a direction's square that is horizontal."""
    return (direction[0] ** 2 + direction[1] ** 2) / max(dot(direction, direction), 1e-300)


@kernel
def update_from_sun(robot: RobotState, settings: NumericSettings, tally: Tally) -> None:
    belief = robot.belief
    reference = rotate(conjugate(settings.output_from_filter), robot.sun_reference)
    write_vector(tally.expected, 3 * SUN, reference)
    flat = _flatness(reference)
    if flat < _LEAST_FLAT:
        note_verdict(tally, SUN, False, robot.sun_samples, 0.0)
        return
    _face_if_lost(robot, robot.sun, heading_error(robot.sun_total, reference))
    variance = (settings.sun_variance / robot.sun_samples + tilt_variance(belief) ** 2) / flat
    _fuse(robot, settings, tally, robot.sun, robot.mag, robot.sun_total, reference, variance)
    note_verdict(tally, SUN, robot.sun.accepted, robot.sun_samples, robot.sun.chi2)


@kernel
def update_from_mag(robot: RobotState, settings: NumericSettings, tally: Tally) -> None:
    belief, field, model = robot.belief, robot.field, robot.model
    if _flatness(field.total) < _LEAST_FLAT:
        note_verdict(tally, MAG, False, field.samples, 0.0)
        return
    span = min(max(robot.time - field.updated_at, UPDATE_PERIOD), 2.0)
    swing = dot(field.delay_slope, field.delay_slope) / dot(field.total, field.total)
    slack = tilt_variance(belief) + swing * variance_of(belief, MAG_DELAY)
    if judge_field(field, model, slack, robot.time):
        note(tally, MAG, NEW_FIELD)
        forget(belief, ELEVATION, 1, 0.0)
        if robot.time - robot.sun.used_at > _OTHER_MEMORY:
            forget(belief, YAW, 1, UNKNOWN)
    reference = unit(
        add(scale(_north(robot, settings), field.reference[1]), UP, field.reference[2])
    )
    write_vector(tally.expected, 3 * MAG, reference)
    noise = field_noise(field, settings.mag_variance)
    if field.disturbed:
        note_verdict(tally, MAG, False, field.samples, field.stray / noise)
        robot.mag.off_for = 0.0
        return

    _face_if_lost(robot, robot.mag, heading_error(field.total, reference))
    noise += model.swing_noise**2 * swing
    fuse_dip(robot, belief, noise)
    (x, y, _), slope = field.total, field.delay_slope
    belief.jacobian[MAG_DELAY] = (slope[0] * y - slope[1] * x) / (x * x + y * y)
    lasting = max(field.stray, 0.0) * model.field_time / span
    variance = noise + lasting + tilt_variance(belief) ** 2
    variance /= max(_flatness(reference), _LEAST_FLAT)
    _fuse(robot, settings, tally, robot.mag, robot.sun, field.total, reference, variance)
    note_verdict(tally, MAG, robot.mag.accepted, field.samples, robot.mag.chi2)


@kernel
def _north(robot: RobotState, settings: NumericSettings) -> Vector:
    """Where the field's horizontal part points: along y, unless the user gave a reference."""
    x, y, _ = rotate(conjugate(settings.output_from_filter), robot.mag_reference)
    north = unit((x, y, 0.0))
    return (0.0, 1.0, 0.0) if north == ZERO else north


@kernel
def _face_if_lost(robot: RobotState, heading: Heading, error: float) -> None:
    """With no heading to go on, turn by the whole error, and the covariance along."""
    belief = robot.belief
    heading.seen = True
    if robot.anchored and variance_of(belief, YAW) < _LOST_YAW:
        return
    robot.anchored = True
    heading.offset = heading.off_for = 0.0
    propagate(belief)
    forget(belief, YAW, 1, UNKNOWN)
    set_attitude(belief, multiply(about_z(error), belief.attitude))
    turn = matrix_of(about_z(error))
    mix(belief, ATTITUDE, turn, BIAS, ZERO_MATRIX)
    turn_velocity(robot.gravity, belief, turn)
    turn_sums(robot, turn)


@kernel
def _fuse(
    robot: RobotState,
    settings: NumericSettings,
    tally: Tally,
    heading: Heading,
    other: Heading,
    seen: Vector,
    reference: Vector,
    variance: float,
) -> None:
    belief, now = robot.belief, robot.time
    fuse_heading(heading, belief, seen, reference, variance, settings.recovery, now)
    retract(belief, settings.variant, True)
    # A large offset may be a disturbance that only turns the field, so it gets longer to pass.
    patience = min(2.0 + 40.0 * abs(heading.offset), _LONGEST_PATIENCE)
    if settings.recovery and heading.off_for > patience and now - other.used_at > _OTHER_MEMORY:
        forget(belief, YAW, 1, UNKNOWN)
        doubt_gyro(belief, robot.restarts, settings, heading.offset, now)
        note(tally, GYRO, RESTART)
