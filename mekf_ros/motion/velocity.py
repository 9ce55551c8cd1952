"""Tilt from specific force, on a body that moves: what the three motion models share.

As in (38), force is integrated in the world frame, where an error of tilt grows as a velocity:

    ṙ = R·(f − bₐ) + g − d(R·u)/dt

Each model observes r, with a noise that follows the size of the motion.
"""

import math

from mekf_ros.filter.algebra import (
    UP,
    ZERO,
    Matrix,
    Vector,
    add,
    apply,
    congruence,
    diagonal,
    matrix_add,
    matrix_scale,
    product,
    scale,
    subtract,
    transpose,
)
from mekf_ros.filter.belief import (
    Belief,
    add_noise,
    add_noise_block,
    rescale,
    reset_covariance,
)
from mekf_ros.filter.dense import read_vector, write_vector
from mekf_ros.filter.measurement import (
    Measurement,
    begin,
    set_correlated_noise,
    set_slope,
    set_slope_block,
)
from mekf_ros.filter.rotations import about_z, exp, matrix_of, rotate
from mekf_ros.filter.states import ATTITUDE
from mekf_ros.filter.update import couple
from mekf_ros.jit.kernels import kernel
from mekf_ros.motion.energy import level_covariance, measure_energy, tip_energy, turn_energy
from mekf_ros.motion.free import linearize_free
from mekf_ros.motion.rotor import (
    bound_rotor,
    drag_lag,
    linearize_rotor,
    measure_drag,
    set_rotor_prior,
)
from mekf_ros.motion.states import LEVER_ARM, RESIDUAL, VELOCITY, Motion
from mekf_ros.motion.vehicle import linearize_vehicle, vehicle_walk
from mekf_ros.parameters.numeric import STANDARD_GRAVITY
from mekf_ros.parameters.robot_tuning import FREE, ROTOR, VEHICLE, RobotTuning
from mekf_ros.states.imu_delta import ImuDelta
from mekf_ros.states.strapdown import ACCEL_BIAS, MOTION_SIZE, Strapdown


@kernel
def set_motion_prior(
    motion: Motion, belief: Belief, tuning: RobotTuning, model: int, mean_force: Vector
) -> None:
    """Give a belief a model, with nothing yet learnt about it."""
    motion.model, motion.airspeed, belief.size = model, ZERO, max(belief.size, MOTION_SIZE)
    reset_covariance(belief, RESIDUAL, MOTION_SIZE - RESIDUAL, 0.0)
    for state in range(RESIDUAL, MOTION_SIZE):
        belief.appended[state] = 0.0
    add_noise(belief, RESIDUAL, 3 if model == VEHICLE else 2, tuning.first_residual**2)
    add_noise(belief, VELOCITY, 3, tuning.first_speed[model] ** 2)
    if model != VEHICLE:
        add_noise(belief, LEVER_ARM, 3, tuning.lever_arm**2)
    if model == ROTOR:
        set_rotor_prior(belief, tuning, mean_force)


@kernel
def lose_velocity(motion: Motion, belief: Belief, tuning: RobotTuning) -> None:
    """After a gap in the force."""
    motion.airspeed = ZERO
    reset_covariance(
        belief, RESIDUAL, 3 if motion.model == VEHICLE else 2, tuning.first_residual**2
    )


@kernel
def predict_velocity(
    model: int,
    belief: Belief,
    strapdown: Strapdown,
    span: float,
    tuning: RobotTuning,
    transition: Measurement,
) -> Vector:
    """Advance r and u, with no noise. Returns what r has gained."""
    values, rows = belief.appended, 3 if model == VEHICLE else 2
    gained = add(strapdown.impulse, UP, -STANDARD_GRAVITY * span)
    begin(transition, rows, ZERO, ZERO)
    # Gravity, not the measured force: an error in yaw must not seem to move the velocity.
    set_slope(transition, 0, ATTITUDE + 1, STANDARD_GRAVITY * span)
    set_slope(transition, 1, ATTITUDE, -STANDARD_GRAVITY * span)
    set_slope_block(transition, ACCEL_BIAS, matrix_scale(strapdown.turned, -1.0))
    kept = 1.0 - span / tuning.speed_memory
    if model != ROTOR:
        by_velocity = matrix_add(strapdown.before, belief.rotation, -kept)
        gained = add(gained, apply(by_velocity, read_vector(values, VELOCITY)), 1.0)
        set_slope_block(transition, VELOCITY, by_velocity)
    couple(belief, RESIDUAL, transition)
    if model != ROTOR:
        rescale(belief, VELOCITY, 3, kept)
        write_vector(values, VELOCITY, scale(read_vector(values, VELOCITY), kept))
    for axis in range(rows):
        values[RESIDUAL + axis] += gained[axis]
    return gained


@kernel
def linearize_velocity(
    motion: Motion,
    belief: Belief,
    strapdown: Strapdown,
    delta: ImuDelta,
    tuning: RobotTuning,
    gained: Vector,
    out: Measurement,
) -> None:
    """Write the model's observation of r. What it leaves of `gained` sets R, and u's walk."""
    energy, span = motion.energy, delta.span
    if motion.model == FREE:
        explained = linearize_free(belief, strapdown, delta, out)
        measure_energy(energy, tuning, subtract(gained, explained), span, 0.0)
        _walk(belief, diagonal(0.5 * energy.slow), tuning.speed_walk[FREE] * span)
    elif motion.model == VEHICLE:
        linearize_vehicle(belief, out)
        turn_energy(energy, apply(strapdown.turned, strapdown.rate)[2])  # it turns with the body
        measure_energy(energy, tuning, gained, span, 0.0)
        _walk(belief, vehicle_walk(belief, energy, tuning), tuning.speed_walk[VEHICLE] * span)
    else:
        drag = measure_drag(belief, strapdown, delta, tuning)
        linearize_rotor(belief, strapdown, drag, out)
        if motion.airspeed != ZERO:
            gained = subtract(gained, subtract(drag.airspeed, motion.airspeed))
        measure_energy(energy, tuning, gained, span, drag_lag(belief, tuning))

    gain, least = tuning.correlation_time / span, tuning.velocity_noise**2 / span
    if motion.model == VEHICLE:
        floor = (least, 0.0, 0.0, 0.0, least, 0.0, 0.0, 0.0, tuning.climb_noise**2 / span)
        shape = level_covariance(energy.fast, energy.fast_axis)
        set_correlated_noise(out, matrix_add(floor, shape, gain))
    else:
        variance = least + 0.5 * gain * energy.fast
        out.noise = (variance, variance, 0.0)


@kernel
def _walk(belief: Belief, shape: Matrix, factor: float) -> None:
    """u walks by this covariance in the world, and r by the opposite, as v does not jump."""
    walk, rotation = matrix_scale(shape, factor), belief.rotation
    add_noise_block(belief, VELOCITY, VELOCITY, congruence(transpose(rotation), walk))
    add_noise_block(belief, RESIDUAL, VELOCITY, matrix_scale(product(walk, rotation), -1.0))
    add_noise_block(belief, RESIDUAL, RESIDUAL, walk)


@kernel
def follow_correction(
    motion: Motion,
    belief: Belief,
    strapdown: Strapdown,
    delta: ImuDelta,
    tuning: RobotTuning,
    correction: Vector,
) -> None:
    """After the attitude has been corrected. What that changes is no motion."""
    tip_energy(motion.energy, correction)
    if motion.model == ROTOR:
        bound_rotor(belief, tuning)
        tipped = matrix_of(exp((correction[0], correction[1], 0.0)))
        strapdown.turned = product(tipped, strapdown.turned)
        motion.airspeed = measure_drag(belief, strapdown, delta, tuning).airspeed


@kernel
def turn_motion(motion: Motion, belief: Belief, angle: float) -> None:
    """Follow a change of yaw, or gravity would seem to show it."""
    turn = about_z(angle)
    turn_energy(motion.energy, angle)
    motion.airspeed = rotate(turn, motion.airspeed)
    write_vector(belief.appended, RESIDUAL, rotate(turn, read_vector(belief.appended, RESIDUAL)))


@kernel
def model_cost(motion: Motion, tuning: RobotTuning) -> float:
    """Half the log-determinant of the power that a model leaves unexplained.

    Only a vehicle's motion keeps a direction in the body, and gains by that.
    """
    energy, oval = motion.energy, 0.0
    if motion.model == VEHICLE:
        oval = 0.5 * (1.0 - tuning.roundness) * abs(energy.compared_axis)
    power = 0.5 * energy.compared + tuning.velocity_noise**2 / tuning.slow_time
    return 0.5 * math.log(power * power - oval * oval)
