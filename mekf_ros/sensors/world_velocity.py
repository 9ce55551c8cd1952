"""GNSS: the velocity y of an antenna, east and north. Its upward part is not used.

    y(t) = v(t − τ) + R(t − τ)·(ω × l)

The lever arm l and the delay τ are states. So is the declination D, by which a magnetometer's
heading differs from the one that GNSS shows.
"""

import math
from dataclasses import dataclass

from mekf_ros.filter.algebra import (
    EYE,
    Matrix,
    Vector,
    apply,
    congruence,
    cross,
    dot,
    product,
    subtract,
    transpose,
)
from mekf_ros.filter.belief import Belief, add_noise, variance_of, widen_along
from mekf_ros.filter.dense import read_vector, write_vector
from mekf_ros.filter.rotations import about_z, matrix_of
from mekf_ros.filter.scalar_update import fuse, project
from mekf_ros.filter.states import YAW, states
from mekf_ros.jit.kernels import kernel
from mekf_ros.sensors.context import Context
from mekf_ros.sensors.table import WORLD_VELOCITY
from mekf_ros.sensors.velocity.aid import Aid, noise_of
from mekf_ros.sensors.velocity.match import compare
from mekf_ros.sensors.velocity.state import Velocity, earlier_velocity, relative_velocity
from mekf_ros.sensors.velocity.track import Moment, Track, force_sum_at

ENU_FROM_FRAME = (  # by `world_velocity_frame`
    EYE,
    (0.0, -1.0, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 1.0),
    (0.0, 1.0, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0, -1.0),
)
_LEVER_STDDEV = 1.0  # m
_DELAY_STDDEV = 0.15  # s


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
class WorldVelocity(Aid):
    declination: int = states(1)  # beyond the one given or looked up; east is positive
    sensor: int = WORLD_VELOCITY
    north_found: bool = False

    @kernel
    def residual(
        self, velocity: Velocity, belief: Belief, moment: Moment, direction: Vector
    ) -> float:
        axis = apply(transpose(moment.rotation), direction)
        swing = cross(moment.rate, read_vector(belief.appended, self.lever_arm))
        lift = -apply(moment.rotation, swing)[2]
        expected = earlier_velocity(velocity, belief, moment.gained, direction, lift)
        expected += dot(swing, axis)
        whirl = dot(cross(moment.rate, swing), axis)
        belief.jacobian[self.delay] = -dot(moment.force, direction) - whirl
        write_vector(belief.jacobian, self.lever_arm, cross(axis, moment.rate))
        return dot(subtract(self.reading, velocity.pivot), direction) - expected


@kernel
def expect_gnss(gnss: WorldVelocity, belief: Belief) -> None:
    add_noise(belief, gnss.delay, 1, _DELAY_STDDEV**2)
    add_noise(belief, gnss.lever_arm, 3, _LEVER_STDDEV**2)


@kernel
def doubt_north(gnss: WorldVelocity, belief: Belief, variance: float, has_field: bool) -> None:
    """Widen the yaw. The heading that a magnetometer shows stays as well known as it was."""
    belief.jacobian[YAW] = 1.0
    if has_field:
        belief.jacobian[gnss.declination] = -1.0
    widen_along(belief, variance)


@kernel
def seek_north(
    gnss: WorldVelocity, track: Track, moment: Moment, now: float
) -> tuple[float, float]:
    """The yaw error that the changes of velocity show, and its variance."""
    match, frames = gnss.match, (moment.world_from_carried, EYE)
    compare(match, force_sum_at(track, moment), gnss.reading, frames, gnss.variance, now - gnss.age)
    if not gnss.north_found:
        gnss.learnt = match.noise
    return match.angle, match.variance


@kernel
def course_error(
    gnss: WorldVelocity, velocity: Velocity, belief: Belief, moment: Moment
) -> tuple[float, float]:
    """The same from one reading, where wheels give the velocity that it is compared with."""
    own, (east, north, _) = (
        subtract(relative_velocity(velocity, belief), moment.gained),
        gnss.reading,
    )
    noise = gnss.variance + variance_of(belief, velocity.level)
    noise += variance_of(belief, velocity.level + 1)
    noise += _DELAY_STDDEV**2 * (moment.force[0] ** 2 + moment.force[1] ** 2)
    noise += _LEVER_STDDEV**2 * dot(moment.rate, moment.rate)
    square = min(own[0] ** 2 + own[1] ** 2, east * east + north * north)
    angle = math.atan2(own[0] * north - own[1] * east, own[0] * east + own[1] * north)
    return angle, noise / max(square, 1e-12)


@kernel
def fuse_north(
    gnss: WorldVelocity, belief: Belief, error: float, variance: float, has_field: bool
) -> None:
    """Fuse a yaw error of any size. One that the belief cannot explain first widens it."""
    if error * error > 4.0 * (variance_of(belief, YAW) + variance):
        doubt_north(gnss, belief, 10.0 * error * error, has_field)
    belief.jacobian[YAW] = 1.0
    innovation, predicted = project(belief, error)
    fuse(belief, innovation, predicted + variance)
