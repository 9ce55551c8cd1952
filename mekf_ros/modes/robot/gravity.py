"""Tilt from specific force, on a body that moves.

As in (38), force is integrated in the world frame, where bounded motion cancels and a tilt error
grows as a horizontal velocity. That velocity is a state, observed to be zero with a noise that
follows its own recent size: a shaken or braking body is believed less, and the gyro more.
"""

import math
from dataclasses import dataclass

from mekf_ros.filter.algebra import (
    UP,
    ZERO,
    ZERO_MATRIX,
    Matrix,
    Vector,
    add,
    apply,
    blend,
    dot,
    norm,
    row_of,
    scale,
    subtract,
    transpose,
)
from mekf_ros.filter.belief import Belief, block, forget, mix, variance_of, widen
from mekf_ros.filter.dense import read_vector, write_vector
from mekf_ros.filter.states import ATTITUDE, BIAS
from mekf_ros.filter.update import couple, fuse, project, withhold
from mekf_ros.jit.kernels import Struct, kernel
from mekf_ros.modes.robot.model import ACCEL_BIAS, ACCEL_LAG, VELOCITY, Model
from mekf_ros.parameters.numeric import STANDARD_GRAVITY

_LOOSE_BIAS = math.radians(0.1) ** 2
_LEAST_SWAY = 0.004  # m/s
_ACCEL_NOISE = 1e-3  # m/s/√s
_SMOOTHING = 0.6  # s
_ONSET = 0.2  # weight of the present velocity, so that a start or stop counts at once
_STILL_FORCE = 0.06  # m/s²
_EARLY_SWAY, _EARLY_TIME = 0.8, 5.0  # m/s, s


@dataclass
class Gravity(Struct):
    # Since the last update, in the world frame.
    impulse: Vector = ZERO
    lag_slope: Vector = ZERO
    covered: float = 0.0
    samples: float = 0.0
    sway: float = 0.0  # mean square velocity
    sway_time: float = 0.0
    slow: Vector = ZERO  # the velocity, smoothed
    surge: float = 0.0  # the mean square of that
    # Since levelling.
    age: float = 0.0
    first_force: Vector = ZERO  # in the sensor frame
    stirred: bool = False


@kernel
def add_force(gravity: Gravity, belief: Belief, before: Matrix, force: Vector, dt: float) -> None:
    """`before` is the rotation at the start of the step."""
    force = subtract(force, read_vector(belief.appended, ACCEL_BIAS))
    at_stamp = apply(belief.rotation, force)
    gravity.impulse = add(gravity.impulse, at_stamp, dt)
    gravity.lag_slope = add(gravity.lag_slope, subtract(apply(before, force), at_stamp), dt)
    gravity.covered += dt
    gravity.samples += 1.0


@kernel
def fuse_gravity(
    gravity: Gravity, belief: Belief, model: Model, turned: Matrix, span: float
) -> float:
    """Advance the velocity over `span`, and observe it. Returns the χ² of one axis."""
    values, stretch = belief.appended, span / gravity.covered
    values[ACCEL_LAG] = min(max(values[ACCEL_LAG], 0.0), 0.5)
    for axis in range(2):
        belief.jacobian[ACCEL_LAG] = slope = gravity.lag_slope[axis] * stretch
        values[VELOCITY + axis] += gravity.impulse[axis] * stretch + slope * values[ACCEL_LAG]
        # Gravity, not the measured force: an error in yaw must not seem to move the velocity.
        belief.jacobian[ATTITUDE + 1 - axis] = (1.0 - 2.0 * axis) * STANDARD_GRAVITY * span
        write_vector(belief.jacobian, ACCEL_BIAS, scale(row_of(turned, axis), -1.0))
        couple(belief, VELOCITY + axis)
    noise = _measure_motion(gravity, belief, model, span)
    noise += _early_doubt(gravity, model, turned, span)

    # On a body that stays nearly level, what gravity seems to say of the vertical bias is noise.
    vertical = row_of(belief.rotation, 2)
    blind = dot(vertical, apply(block(belief, BIAS, BIAS), vertical)) > _LOOSE_BIAS
    chi2 = 0.0
    for axis in range(2):
        belief.jacobian[VELOCITY + axis] = 1.0
        innovation, predicted = project(belief, -values[VELOCITY + axis])
        fuse(belief, innovation, predicted + noise)
        if blind:
            withhold(belief, innovation, predicted + noise, UP)
        chi2 += 0.5 * innovation * innovation / (predicted + noise)
    return chi2


@kernel
def _measure_motion(gravity: Gravity, belief: Belief, model: Model, span: float) -> float:
    """Widen the velocity by its surge, and return the variance of observing it as zero."""
    velocity = (belief.appended[VELOCITY], belief.appended[VELOCITY + 1], 0.0)
    gravity.slow = blend(gravity.slow, velocity, min(span / _SMOOTHING, 1.0))
    gravity.sway_time = min(gravity.sway_time + span, max(model.sway_memory, span))
    share, square = span / gravity.sway_time, dot(velocity, velocity)
    gravity.sway += (square - gravity.sway) * share
    gravity.surge += (dot(gravity.slow, gravity.slow) - gravity.surge) * share
    sway = _LEAST_SWAY**2 + gravity.sway + _ONSET * square
    wander = gravity.surge**2 / sway / model.cruise_time + _ACCEL_NOISE**2
    widen(belief, VELOCITY, 2, wander * span)
    return (sway + gravity.surge) * model.sway_time / span


@kernel
def _early_doubt(gravity: Gravity, model: Model, turned: Matrix, span: float) -> float:
    """More noise just after levelling, unless the body is still.

    While the bias is loose, a smooth acceleration passes for a drift and leaves no velocity.
    """
    force = apply(transpose(turned), scale(gravity.impulse, 1.0 / (gravity.covered * span)))
    if gravity.age == 0.0:
        gravity.first_force = force
    gravity.age += span
    gravity.stirred |= norm(subtract(force, gravity.first_force)) > _STILL_FORCE
    if not gravity.stirred:
        return 0.0
    return (_EARLY_SWAY * math.exp(-gravity.age / _EARLY_TIME)) ** 2 * model.sway_time / span


@kernel
def turn_velocity(gravity: Gravity, belief: Belief, turn: Matrix) -> None:
    """Follow a turn about z, which leaves the state after the velocity as it is."""
    mix(belief, VELOCITY, turn, BIAS, ZERO_MATRIX)
    write_vector(belief.appended, VELOCITY, apply(turn, read_vector(belief.appended, VELOCITY)))
    gravity.slow = apply(turn, gravity.slow)


@kernel
def tilt_variance(belief: Belief) -> float:
    return variance_of(belief, ATTITUDE) + variance_of(belief, ATTITUDE + 1)


@kernel
def clear_force(gravity: Gravity) -> None:
    gravity.impulse, gravity.lag_slope, gravity.covered, gravity.samples = ZERO, ZERO, 0.0, 0.0


@kernel
def forget_velocity(gravity: Gravity, belief: Belief) -> None:
    belief.appended[VELOCITY] = belief.appended[VELOCITY + 1] = 0.0
    forget(belief, VELOCITY, 2, 0.1 + gravity.sway)
    gravity.slow = ZERO
