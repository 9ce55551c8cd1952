"""The IMU's level velocity v, as two states.

    v = p + Rz(δψ)·(ê + δe)        ė = R·(f − bₐ), level part

The pivot p follows GNSS, and is zero without it. The state e turns with every correction of yaw.
So only a change of p shows the yaw error δψ: wheels alone, or a steady course, cannot seem to.
"""

from dataclasses import dataclass

from mekf_ros.filter.algebra import UP, ZERO, Matrix, Vector, add, cross, row_of, scale
from mekf_ros.filter.belief import Belief, add_noise
from mekf_ros.filter.dense import write_vector
from mekf_ros.filter.scalar_update import couple
from mekf_ros.filter.states import ATTITUDE, YAW, states
from mekf_ros.jit.kernels import Struct, kernel

UNKNOWN_SPEED = 1e4  # m²/s²

# The noise of the integrated force, in m/s/√s: the least, and for each m/s² of acceleration.
_FORCE_NOISE = 0.03
_ACCELERATION_NOISE = 0.02
_ALIASING = 4.0  # times the noise that the vibration would be if it were white


@dataclass(slots=True)
class Velocity(Struct):
    level: int = states(2)  # e
    pivot: Vector = ZERO


@kernel
def relative_velocity(velocity: Velocity, belief: Belief) -> Vector:
    return (belief.appended[velocity.level], belief.appended[velocity.level + 1], 0.0)


@kernel
def tie_to_yaw(velocity: Velocity, belief: Belief, sign: float) -> None:
    """With +1, put δe in the true world, where the gyro's errors leave it alone; −1 undoes that."""
    swung = cross(UP, relative_velocity(velocity, belief))
    for axis in range(2):
        belief.jacobian[YAW] = sign * swung[axis]
        couple(belief, velocity.level + axis)


@kernel
def accelerate(
    velocity: Velocity, belief: Belief, gained: Vector, accel_bias: int, turned: Matrix
) -> None:
    """Add ∫R̂·(f − b̂ₐ) dt. `turned` is ∫R̂ dt, and `accel_bias` the offset of those states."""
    for axis in range(2):
        belief.jacobian[ATTITUDE + 1 - axis] = (1 - 2 * axis) * gained[2]
        write_vector(belief.jacobian, accel_bias, scale(row_of(turned, axis), -1.0))
        couple(belief, velocity.level + axis)
        belief.appended[velocity.level + axis] += gained[axis]


@kernel
def add_force_noise(
    velocity: Velocity, belief: Belief, gained: Vector, shaking: float, span: float
) -> None:
    """`shaking` is the variance of the force within the step, times the sample period."""
    acceleration = (gained[0] ** 2 + gained[1] ** 2) / (span * span)
    noise = _FORCE_NOISE**2 + _ACCELERATION_NOISE**2 * acceleration + _ALIASING * shaking
    add_noise(belief, velocity.level, 2, noise * span)


@kernel
def shift_pivot(velocity: Velocity, belief: Belief, shift: Vector) -> None:
    """Keep v as it is while the pivot moves."""
    swung = cross(UP, shift)
    for axis in range(2):
        belief.jacobian[YAW] = swung[axis]
        couple(belief, velocity.level + axis)
        belief.appended[velocity.level + axis] -= shift[axis]


@kernel
def earlier_velocity(
    velocity: Velocity, belief: Belief, gained: Vector, direction: Vector, lift: float
) -> float:
    """ê along a level direction, before the force added `gained`; and its row of H.

    `lift` is the upward part of what it is compared with, which an error of tilt would level.
    """
    belief.jacobian[velocity.level], belief.jacobian[velocity.level + 1] = direction[:2]
    write_vector(belief.jacobian, ATTITUDE, scale(cross(UP, direction), -gained[2] - lift))
    east, north, _ = add(relative_velocity(velocity, belief), gained, -1.0)
    return east * direction[0] + north * direction[1]
