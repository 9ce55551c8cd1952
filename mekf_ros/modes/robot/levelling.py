"""Finds the tilt from nothing: the mean specific force, in a frame that the gyro carries.

It hands over to the filter once the body's shaking has averaged out. Any sooner, the filter
would take its own error for motion, and mend it through the bias.
"""

from mekf_ros.filter.algebra import UP, ZERO, Vector, add, apply, dot, norm, scale
from mekf_ros.filter.belief import UNKNOWN, forget, propagate, set_attitude, variance_of
from mekf_ros.filter.rotations import (
    Quaternion,
    conjugate,
    level_from,
    matrix_of,
    multiply,
    rotate,
    shortest_turn,
)
from mekf_ros.filter.states import ATTITUDE, BIAS, YAW
from mekf_ros.jit.kernels import kernel
from mekf_ros.modes.robot.gravity import clear_force, forget_velocity
from mekf_ros.modes.robot.lean import clear_lean
from mekf_ros.modes.robot.model import ELEVATION
from mekf_ros.modes.robot.state import RobotState, turn_sums
from mekf_ros.parameters.numeric import STANDARD_GRAVITY, NumericSettings
from mekf_ros.sensors.accel import has_gravity

LOST_TILT = 0.4  # rad², both axes together: worse than one reading gives
_ONE_READING = 0.3**2  # rad² on each axis, on a body that may be moving
_SHORTEST, _LONGEST = 0.29, 3.0  # s
_SHAKE_TIME = 0.35  # s for which a shake pushes one way
_SHARP = 0.015**2  # rad²
_YOUNG_FIELD = 4.0  # s


@kernel
def level(robot: RobotState, settings: NumericSettings, force: Vector) -> bool:
    """Begin with one reading, if it has gravity in it."""
    belief = robot.belief
    if not has_gravity(norm(force) / STANDARD_GRAVITY):
        return False
    if robot.anchored or robot.found:
        begin_levelling(robot, shortest_turn(apply(belief.rotation, force), UP))
    else:  # yaw starts at zero, in the user's world frame
        z_axis = scale(force, rotate(settings.world_from_filter, UP)[2])
        attitude = multiply(conjugate(settings.world_from_filter), level_from(z_axis))
        begin_levelling(robot, multiply(attitude, conjugate(belief.attitude)))
    return True


@kernel
def begin_levelling(robot: RobotState, turn: Quaternion) -> None:
    levelling = robot.levelling
    levelling.active = True
    levelling.time = levelling.square = levelling.size = 0.0
    _jump(robot, turn, _ONE_READING)


@kernel
def keep_levelling(robot: RobotState, force: Vector, span: float) -> None:
    """Take in the mean `force` over `span`, in the world frame."""
    levelling, gravity = robot.levelling, robot.gravity
    total = add(scale(UP, levelling.size), force, span)
    levelling.time += span
    levelling.square += dot(force, force) * span
    levelling.size, time = norm(total), levelling.time
    shaking = max(levelling.square / time - (levelling.size / time) ** 2, 0.0)
    gravity.sway, gravity.surge, gravity.sway_time = shaking * _SHAKE_TIME**2, 0.0, time
    blur = gravity.sway / (STANDARD_GRAVITY * time) ** 2
    levelling.active = time < _SHORTEST or (blur > _SHARP and time < _LONGEST)
    drift = 0.25 * variance_of(robot.belief, BIAS) * time * time
    variance = blur + drift + _ONE_READING * (_SHORTEST / time) ** 2
    _jump(robot, shortest_turn(total, UP), min(variance, 2.0 * _ONE_READING))


@kernel
def _jump(robot: RobotState, turn: Quaternion, variance: float) -> None:
    belief = robot.belief
    propagate(belief)
    set_attitude(belief, multiply(turn, belief.attitude))
    turn_sums(robot, matrix_of(turn))
    forget(belief, ATTITUDE, 2, variance)
    forget(belief, ELEVATION, 1, 0.0)
    clear_force(robot.gravity)
    clear_lean(robot.lean)
    robot.gravity.age, robot.gravity.stirred = 0.0, robot.levelling.time > 1.5 * _SHORTEST
    forget_velocity(robot.gravity, belief)
    # Heading and dip so far were seen through a wrong tilt.
    if robot.field.confirmed_for < _YOUNG_FIELD:
        robot.field.reference = ZERO
    if robot.time - max(robot.mag.used_at, robot.sun.used_at) < _YOUNG_FIELD:
        forget(belief, YAW, 1, UNKNOWN)
