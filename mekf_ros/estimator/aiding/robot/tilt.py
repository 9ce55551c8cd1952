"""Robot mode's update from the IMU alone."""

import math

from mekf_ros.estimator.aiding.robot.gravity import (
    clear_force,
    fuse_gravity,
    tilt_variance,
)
from mekf_ros.estimator.aiding.robot.gyro import doubt_gyro, propagate_gyro
from mekf_ros.estimator.aiding.robot.lean import is_tilt_wrong
from mekf_ros.estimator.aiding.robot.levelling import begin_levelling, keep_levelling
from mekf_ros.estimator.aiding.robot.rest import fuse_rest
from mekf_ros.estimator.aiding.robot.state import turn_sums
from mekf_ros.estimator.log import ACCEL, GYRO, RESTART, note, note_vectors, note_verdict
from mekf_ros.estimator.state import State
from mekf_ros.estimator.tuning import STANDARD_GRAVITY, Tuning
from mekf_ros.estimator.units import check_gravity
from mekf_ros.filter.algebra import (
    UP,
    angle_between,
    norm,
    product,
    scale,
    transpose,
)
from mekf_ros.filter.belief import YAW, propagate, variance_of, widen
from mekf_ros.filter.rotations import (
    shortest_turn,
)
from mekf_ros.filter.update import retract
from mekf_ros.jit.kernels import kernel

_ROUGH_TILT = math.radians(8.0) ** 2
_UNCHECKED_DRIFT = 6e-4  # rad/√s: real gyros drift more in yaw than their noise accounts for
_HEADING_MEMORY = 5.0  # s for which a heading source counts as present


@kernel
def update_tilt(state: State, tuning: Tuning) -> None:
    """Propagate the covariance, fuse gravity and rest, and level anew if the tilt is wrong."""
    track, log = state.track, state.log
    robot, belief, gravity = track.robot, track.belief, track.robot.gravity
    span, before, turned = robot.span, belief.rotation, belief.pending_rotation
    robot.span = 0.0
    propagate(belief)
    rate = propagate_gyro(robot.gyro, belief, tuning.model, turned, span)
    has_heading = track.time - max(robot.mag.used_at, robot.sun.used_at) < _HEADING_MEMORY
    if not has_heading:
        widen(belief, YAW, 1, _UNCHECKED_DRIFT**2 * span)
    if gravity.covered > 0.0:
        force = scale(gravity.impulse, 1.0 / gravity.covered)
        note_vectors(log, ACCEL, state.force, UP)
        if not check_gravity(state.gravity_check, log, norm(force) / STANDARD_GRAVITY, span):
            note_verdict(log, ACCEL, False, gravity.samples, 0.0)
        elif robot.levelling.active:
            note_verdict(log, ACCEL, True, gravity.samples, 1.0)
            keep_levelling(track, force, span)
        elif is_tilt_wrong(robot.lean, force, tilt_variance(belief), span) and tuning.recovery:
            error = angle_between(robot.lean.force, UP)
            begin_levelling(track, shortest_turn(robot.lean.force, UP))
            widen(belief, YAW, 1, error * error)
            doubt_gyro(belief, track.restarts, tuning, error, track.time)
            note(log, GYRO, RESTART)
        else:
            yaw_variance = variance_of(belief, YAW)
            chi2 = fuse_gravity(gravity, belief, tuning.model, turned, span)
            if not has_heading:  # what gravity shows of yaw rests on the gyro's model alone
                widen(belief, YAW, 1, max(yaw_variance - variance_of(belief, YAW), 0.0))
            note_verdict(log, ACCEL, True, gravity.samples, chi2)
            fuse_rest(robot.rest, belief, rate, force, span, has_heading)
            retract(belief, tuning.variant, True)
            turn_sums(robot, product(belief.rotation, transpose(before)))
    clear_force(gravity)
    track.searching = robot.levelling.active or tilt_variance(belief) > _ROUGH_TILT
    track.found |= not track.searching
