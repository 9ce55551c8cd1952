"""A multirotor. The force f⊥ across its thrust axis n is drag, which shows its airspeed.

    r = −R·f⊥/k,   f⊥ = f − (f·n)·n,   in level flight and a steady wind

The drag coefficient k, the axis n and the IMU's lever arm are states.
"""

import math
from typing import NamedTuple

from mekf_ros.filter.algebra import (
    EYE,
    ZERO,
    Matrix,
    Vector,
    add,
    apply,
    dot,
    matrix_add,
    matrix_scale,
    outer,
    product,
    scale,
    skew,
    subtract,
    unit,
)
from mekf_ros.filter.belief import Belief, add_noise, add_noise_block
from mekf_ros.filter.dense import read_vector, write_vector
from mekf_ros.filter.measurement import Measurement, begin, set_slope, set_slope_block
from mekf_ros.jit.kernels import kernel
from mekf_ros.motion.states import DRAG, LEVER_ARM, RESIDUAL, THRUST_AXIS
from mekf_ros.parameters.robot_tuning import RobotTuning
from mekf_ros.states.imu_delta import ImuDelta
from mekf_ros.states.strapdown import ACCEL_BIAS, Strapdown

_WIDEST_DRAG = 3  # σ: beyond, the update has left its linear range


class Drag(NamedTuple):
    airspeed: Vector  # level, at the end of the step
    by_force: Matrix  # the slopes of that by the force in the IMU's axes
    thrust: float
    swing: Matrix  # times the lever arm, the force that turning adds


@kernel
def set_rotor_prior(belief: Belief, tuning: RobotTuning, mean_force: Vector) -> None:
    axis = unit(mean_force)
    write_vector(belief.appended, THRUST_AXIS, axis)
    across = matrix_add(EYE, outer(axis, axis), -1.0)
    add_noise_block(belief, THRUST_AXIS, THRUST_AXIS, matrix_scale(across, tuning.thrust_axis**2))
    add_noise(belief, DRAG, 1, tuning.drag_spread**2)


@kernel
def drag_lag(belief: Belief, tuning: RobotTuning) -> float:
    """1/k, in s."""
    return math.exp(-belief.appended[DRAG]) / tuning.drag


@kernel
def measure_drag(
    belief: Belief, strapdown: Strapdown, delta: ImuDelta, tuning: RobotTuning
) -> Drag:
    values, rate, per_second = belief.appended, strapdown.rate, 1.0 / delta.span
    swing = skew(scale(subtract(delta.last_rate, delta.first_rate), per_second))
    swing = matrix_add(matrix_add(swing, outer(rate, rate), 1.0), EYE, -dot(rate, rate))
    force = subtract(delta.force, read_vector(values, ACCEL_BIAS))
    force = subtract(force, apply(swing, read_vector(values, LEVER_ARM)))
    axis = read_vector(values, THRUST_AXIS)
    thrust = dot(force, axis)

    # The level velocity whose part across the axis is −f⊥/k.
    east, north, up = scale(apply(strapdown.turned, axis), per_second)
    gain, up = -drag_lag(belief, tuning) * per_second, max(up, 0.5)
    levelling = (gain, 0.0, -gain * east / up, 0.0, gain, -gain * north / up, 0.0, 0.0, 0.0)
    by_force = product(levelling, strapdown.turned)
    airspeed = add(apply(by_force, add(force, axis, -thrust)), strapdown.impulse, 0.5)
    return Drag((airspeed[0], airspeed[1], 0.0), by_force, thrust, swing)


@kernel
def linearize_rotor(belief: Belief, strapdown: Strapdown, drag: Drag, out: Measurement) -> None:
    """Write z and H."""
    residual = read_vector(belief.appended, RESIDUAL)
    begin(out, 2, subtract(drag.airspeed, residual), ZERO)
    set_slope_block(out, RESIDUAL, EYE)
    set_slope_block(out, ACCEL_BIAS, drag.by_force)
    set_slope_block(out, THRUST_AXIS, matrix_scale(drag.by_force, drag.thrust))
    set_slope_block(out, LEVER_ARM, product(drag.by_force, drag.swing))
    for axis in range(2):  # as predicted, not as measured: noise must not shrink 1/k
        set_slope(out, axis, DRAG, residual[axis] - 0.5 * strapdown.impulse[axis])


@kernel
def bound_rotor(belief: Belief, tuning: RobotTuning) -> None:
    values, widest = belief.appended, _WIDEST_DRAG * tuning.drag_spread
    write_vector(values, THRUST_AXIS, unit(read_vector(values, THRUST_AXIS)))
    values[DRAG] = min(max(values[DRAG], -widest), widest)
