"""What robot mode does with each sample: add it to a sum, and update ten times a second."""

from mekf_ros.estimator.aiding.robot.field import add_field, clear_field
from mekf_ros.estimator.aiding.robot.gravity import (
    add_force,
    clear_force,
    forget_velocity,
    tilt_variance,
)
from mekf_ros.estimator.aiding.robot.gyro import add_rate, clear_gyro, read_errors
from mekf_ros.estimator.aiding.robot.levelling import LOST_TILT, level
from mekf_ros.estimator.aiding.robot.model import UPDATE_PERIOD
from mekf_ros.estimator.aiding.robot.state import Robot
from mekf_ros.estimator.aiding.robot.tilt import update_tilt
from mekf_ros.estimator.aiding.robot.yaw import update_from_mag, update_from_sun
from mekf_ros.estimator.log import MAG, SUN
from mekf_ros.estimator.state import State
from mekf_ros.estimator.tuning import Tuning
from mekf_ros.filter.algebra import ZERO, Matrix, Vector, add, apply, subtract, unit
from mekf_ros.filter.belief import Belief, write_vector
from mekf_ros.jit.kernels import kernel


@kernel
def robot_mag(state: State, reading: Vector) -> None:
    robot, belief = state.track.robot, state.track.belief
    add_field(robot.field, belief, reading, subtract(state.rate, belief.bias))
    write_vector(state.log.measured, 3 * MAG, reading)
    robot.mag_reference = state.mag_reference.direction
    robot.hurry |= not robot.mag.seen


@kernel
def robot_sun(state: State, reading: Vector, reference: Vector) -> None:
    robot = state.track.robot
    robot.sun_total = add(robot.sun_total, apply(state.track.belief.rotation, unit(reading)), 1.0)
    robot.sun_samples += 1.0
    write_vector(state.log.measured, 3 * SUN, reading)
    robot.sun_reference = reference
    robot.hurry |= not robot.sun.seen


@kernel
def robot_imu(state: State, tuning: Tuning, before: Matrix, dt: float) -> None:
    """`before` is the rotation at the start of this step."""
    track = state.track
    robot, belief = track.robot, track.belief
    add_rate(robot.gyro, state.rate, dt)
    robot.span += dt
    if state.has_force and not (
        tilt_variance(belief) > LOST_TILT
        and not robot.levelling.active
        and level(track, tuning, state.force)
    ):
        add_force(robot.gravity, belief, before, state.force, dt)
    if robot.span > 0.99 * UPDATE_PERIOD:
        update_tilt(state, tuning)
    elif not robot.hurry:
        return
    if tilt_variance(belief) <= LOST_TILT:
        if robot.sun_samples > 0.0:
            update_from_sun(track, tuning, state.log)
        if robot.field.samples > 0.0:
            update_from_mag(track, tuning, state.log)
    read_errors(robot.gyro, belief)
    _clear_headings(robot)


@kernel
def robot_gap(robot: Robot, belief: Belief) -> None:
    """Drop the sums that span a gap."""
    robot.span, robot.gyro.seen = 0.0, 0
    clear_gyro(robot.gyro)
    clear_force(robot.gravity)
    forget_velocity(robot.gravity, belief)
    _clear_headings(robot)


@kernel
def _clear_headings(robot: Robot) -> None:
    robot.sun_total, robot.sun_samples, robot.hurry = ZERO, 0.0, False
    clear_field(robot.field)
