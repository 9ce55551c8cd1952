"""The IMU's level velocity v, while wheels or GNSS stand in for the motion model.

    v = Rz(δψ)·(v̂ + δv)        v̇ = R·(f − bₐ), level part

Its error turns with that of the yaw, δψ. So wheels alone cannot seem to show the heading.
"""

from mekf_ros.filter.algebra import ZERO, Vector, dot, matrix_scale
from mekf_ros.filter.belief import Belief, add_noise, reset_covariance
from mekf_ros.filter.measurement import Measurement, begin, set_slope, set_slope_block
from mekf_ros.filter.states import ATTITUDE, YAW
from mekf_ros.filter.update import couple
from mekf_ros.jit.kernels import kernel
from mekf_ros.states.imu_delta import ImuDelta
from mekf_ros.states.strapdown import ACCEL_BIAS, IMU_SIZE, Strapdown

LEVEL_VELOCITY = IMU_SIZE  # in the place of the motion model's residual

_UNKNOWN_SPEED = 10.0**2  # m²/s²
# The noise of the integrated force, in m/s/√s: the least, and for each m/s² of acceleration.
_FORCE_NOISE, _ACCELERATION_NOISE = 0.03, 0.02
_ALIASING = 4.0  # times the noise that the vibration would be if it were white


@kernel
def level_velocity(belief: Belief) -> Vector:
    return (belief.appended[LEVEL_VELOCITY], belief.appended[LEVEL_VELOCITY + 1], 0.0)


@kernel
def reset_velocity(belief: Belief, change: Vector) -> None:
    """Move it, and forget how well it was known."""
    reset_covariance(belief, LEVEL_VELOCITY, 2, _UNKNOWN_SPEED)
    belief.appended[LEVEL_VELOCITY] += change[0]
    belief.appended[LEVEL_VELOCITY + 1] += change[1]


@kernel
def _begin_turning(belief: Belief, sign: float, transition: Measurement) -> None:
    east, north, _ = level_velocity(belief)
    begin(transition, 2, ZERO, ZERO)
    set_slope(transition, 0, YAW, -sign * north)
    set_slope(transition, 1, YAW, sign * east)


@kernel
def hold_velocity(belief: Belief, transition: Measurement) -> None:
    """Before the attitude's prediction: put δv in the true world, where no gyro error turns it."""
    _begin_turning(belief, 1.0, transition)
    couple(belief, LEVEL_VELOCITY, transition)


@kernel
def predict_level_velocity(
    belief: Belief, strapdown: Strapdown, delta: ImuDelta, transition: Measurement
) -> None:
    """After it: undo `hold_velocity`, and add the step's force."""
    east, north, up = strapdown.impulse
    _begin_turning(belief, -1.0, transition)
    set_slope(transition, 0, ATTITUDE + 1, up)
    set_slope(transition, 1, ATTITUDE, -up)
    set_slope_block(transition, ACCEL_BIAS, matrix_scale(strapdown.turned, -1.0))
    couple(belief, LEVEL_VELOCITY, transition)
    belief.appended[LEVEL_VELOCITY] += east
    belief.appended[LEVEL_VELOCITY + 1] += north

    span = delta.span
    vibration = delta.force_square / delta.covered - dot(delta.impulse, delta.impulse) / span**2
    density = _FORCE_NOISE**2 + _ALIASING * max(vibration, 0.0) * delta.covered / delta.forces
    density += (east * east + north * north) * (_ACCELERATION_NOISE / span) ** 2
    add_noise(belief, LEVEL_VELOCITY, 2, density * span)
