"""GNSS: the velocity of an antenna, east and north. Its upward part is not used.

It can be fused only once north is roughly known. That comes from the integrity test, which turns
the IMU's changes of velocity onto the receiver's, or from the course that wheels give.
"""

import math
from dataclasses import dataclass

from mekf_ros.filter.algebra import (
    EYE,
    ZERO,
    Matrix,
    Vector,
    add,
    apply,
    congruence,
    dot,
    norm,
    product,
    subtract,
)
from mekf_ros.filter.belief import Belief, variance_of
from mekf_ros.filter.measurement import Measurement, set_slope
from mekf_ros.filter.rotations import about_z, heading_error, matrix_of
from mekf_ros.filter.states import YAW
from mekf_ros.jit.kernels import kernel
from mekf_ros.sensors.context import Context
from mekf_ros.sensors.velocity import (
    VelocityAid,
    is_noisy,
    linearize_shared,
    noise_of,
    point_velocity,
    set_velocity_noise,
    velocity_variance,
)
from mekf_ros.states.level_velocity import LEVEL_VELOCITY, level_velocity

ENU_FROM_FRAME = (  # by `world_velocity_frame`
    EYE,
    (0.0, -1.0, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 1.0),
    (0.0, 1.0, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0, -1.0),
)
GNSS_SCALE = 0.01  # σ
_SLACK = 3.0  # σ
ROUGH_NORTH = 0.45**2  # rad²


@kernel
def read_world_velocity(
    context: Context, stddev: float, turn: float, frame: int = 0
) -> tuple[Vector, Matrix, float]:
    """The reading at hand and its covariance, turned about the vertical; and its least variance."""
    noise = noise_of(context.reading.covariance, stddev)
    rotation = product(matrix_of(about_z(turn)), ENU_FROM_FRAME[frame])
    least = min(noise[0], noise[4])
    return apply(rotation, context.reading.vector), congruence(rotation, noise), least


@dataclass(slots=True)
class Gnss(VelocityAid):
    lasting: float = 4.0
    has_north: bool = False  # whether the aided solution has been turned to it
    is_proven: bool = False  # whether that north may replace a compass's
    steadied: Vector = ZERO  # the velocity by which the yaw shows

    @kernel
    def linearize(self, belief: Belief, out: Measurement) -> None:
        rotation = product(belief.rotation, self.turn)
        point, lift = point_velocity(self, belief, rotation)
        read, acceleration = (
            (self.reading[0], self.reading[1], 0.0),
            apply(belief.rotation, self.force),
        )
        linearize_shared(self, belief, rotation, read, point, lift, acceleration, out)
        east, north, _ = add(self.steadied, subtract(point, level_velocity(belief)), 1.0)
        set_slope(out, 0, YAW, -north)
        set_slope(out, 1, YAW, east)
        set_velocity_noise(self, self.stated, out)


@kernel
def steady(gnss: Gnss, belief: Belief) -> None:
    """Follow the velocity with a dead band: in H, the receiver's errors would pass for motion."""
    pull = subtract(level_velocity(belief), gnss.steadied)
    slack = _SLACK * math.sqrt(velocity_variance(gnss))
    gnss.steadied = add(gnss.steadied, pull, max(1.0 - slack / max(norm(pull), 1e-9), 0.0))


@kernel
def may_try_north(gnss: Gnss, has_compass: bool) -> bool:
    monitor = gnss.monitor
    is_sound = gnss.count > 0.0 and gnss.passes and not is_noisy(gnss) and monitor.score >= 0.0
    return is_sound and (has_compass or monitor.turn_variance < ROUGH_NORTH)


@kernel
def course_error(gnss: Gnss, belief: Belief) -> tuple[float, float]:
    """The turn that lays the velocity which wheels have given on the reading, and its variance."""
    point = point_velocity(gnss, belief, product(belief.rotation, gnss.turn))[0]
    east, north, _ = apply(belief.rotation, gnss.force)
    noise = (
        gnss.variance
        + variance_of(belief, LEVEL_VELOCITY)
        + variance_of(belief, LEVEL_VELOCITY + 1)
    )
    noise += variance_of(belief, gnss.delay) * (east * east + north * north)
    noise += variance_of(belief, gnss.lever_arm) * dot(gnss.rate, gnss.rate)
    speed = min(math.hypot(point[0], point[1]), math.hypot(gnss.reading[0], gnss.reading[1]))
    return heading_error(point, gnss.reading), noise / max(speed * speed, 1e-12)
