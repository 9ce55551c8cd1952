"""Robot mode's update from the IMU alone."""

import math

from mekf_ros.filter.algebra import UP, angle_between, norm, product, scale, transpose
from mekf_ros.filter.belief import propagate, variance_of, widen
from mekf_ros.filter.rotations import shortest_turn
from mekf_ros.filter.states import YAW
from mekf_ros.filter.update import retract
from mekf_ros.jit.kernels import kernel
from mekf_ros.modes.robot.gravity import clear_force, fuse_gravity, tilt_variance
from mekf_ros.modes.robot.gyro import doubt_gyro, propagate_gyro
from mekf_ros.modes.robot.lean import is_tilt_wrong
from mekf_ros.modes.robot.levelling import begin_levelling, keep_levelling
from mekf_ros.modes.robot.rest import fuse_rest
from mekf_ros.modes.robot.state import RobotState, turn_sums
from mekf_ros.parameters.numeric import STANDARD_GRAVITY, NumericSettings
from mekf_ros.sensors.accel import check_gravity
from mekf_ros.sensors.context import Context
from mekf_ros.sensors.events import RESTART
from mekf_ros.sensors.table import ACCEL, GYRO
from mekf_ros.sensors.tally import note, note_vectors, note_verdict

_ROUGH_TILT = math.radians(8.0) ** 2
_UNCHECKED_DRIFT = 6e-4  # rad/√s: real gyros drift more in yaw than their noise accounts for
_HEADING_MEMORY = 5.0  # s for which a heading source counts as present


@kernel
def update_tilt(robot: RobotState, settings: NumericSettings, context: Context) -> None:
    """Propagate the covariance, fuse gravity and rest, and level anew if the tilt is wrong."""
    tally = context.tally
    belief, gravity = robot.belief, robot.gravity
    span, before, turned = robot.span, belief.rotation, belief.pending_rotation
    robot.span = 0.0
    propagate(belief)
    rate = propagate_gyro(robot.gyro, belief, robot.model, turned, span)
    has_heading = robot.time - max(robot.mag.used_at, robot.sun.used_at) < _HEADING_MEMORY
    if not has_heading:
        widen(belief, YAW, 1, _UNCHECKED_DRIFT**2 * span)
    if gravity.covered > 0.0:
        force = scale(gravity.impulse, 1.0 / gravity.covered)
        note_vectors(tally, ACCEL, context.accel.force, UP)
        if not check_gravity(context.accel, tally, norm(force) / STANDARD_GRAVITY, span):
            note_verdict(tally, ACCEL, False, gravity.samples, 0.0)
        elif robot.levelling.active:
            note_verdict(tally, ACCEL, True, gravity.samples, 1.0)
            keep_levelling(robot, force, span)
        elif is_tilt_wrong(robot.lean, force, tilt_variance(belief), span) and settings.recovery:
            error = angle_between(robot.lean.force, UP)
            begin_levelling(robot, shortest_turn(robot.lean.force, UP))
            widen(belief, YAW, 1, error * error)
            doubt_gyro(belief, robot.restarts, settings, error, robot.time)
            note(tally, GYRO, RESTART)
        else:
            yaw_variance = variance_of(belief, YAW)
            chi2 = fuse_gravity(gravity, belief, robot.model, turned, span)
            if not has_heading:  # what gravity shows of yaw rests on the gyro's model alone
                widen(belief, YAW, 1, max(yaw_variance - variance_of(belief, YAW), 0.0))
            note_verdict(tally, ACCEL, True, gravity.samples, chi2)
            fuse_rest(robot.rest, belief, rate, force, span, has_heading)
            retract(belief, settings.variant, True)
            turn_sums(robot, product(belief.rotation, transpose(before)))
    clear_force(gravity)
    robot.searching = robot.levelling.active or tilt_variance(belief) > _ROUGH_TILT
    robot.found |= not robot.searching
