"""Wheels, or a Doppler log: the velocity y of a point of the vehicle, in its own axes.

With y turned into the IMU's axes by `vehicle_mounting`, the level parts of these are equal:

    v(t − τ) = R(t − τ)·((1 + k)·y + μ × y − ω × l)

The scale error k, mounting error μ, lever arm l and delay τ are states.
"""

import math
from dataclasses import dataclass

from mekf_ros.filter.algebra import (
    EYE,
    UP,
    Matrix,
    Vector,
    add,
    apply,
    congruence,
    cross,
    dot,
    matrix_scale,
    product,
    row_of,
    scale,
    transpose,
)
from mekf_ros.filter.belief import Belief, forget
from mekf_ros.filter.dense import read_vector, write_vector
from mekf_ros.filter.rotations import IDENTITY, Quaternion, exp, matrix_of
from mekf_ros.filter.states import YAW, states
from mekf_ros.jit.kernels import kernel
from mekf_ros.parameters.numeric import NumericSettings
from mekf_ros.sensors.context import Context
from mekf_ros.sensors.events import MISMOUNTED, WRONG_SCALE
from mekf_ros.sensors.table import BODY_VELOCITY
from mekf_ros.sensors.tally import Tally, note_value
from mekf_ros.sensors.velocity.aid import Aid, noise_of
from mekf_ros.sensors.velocity.match import compare, restart
from mekf_ros.sensors.velocity.state import Velocity, earlier_velocity
from mekf_ros.sensors.velocity.track import Moment, Track, force_sum_at

_SCALE_STDDEV = 0.05
_MOUNTING_STDDEV = 0.08  # rad
_LEVER_STDDEV = 1.0  # m
_DELAY_STDDEV = 0.05  # s
_UNCALIBRATED = 0.1**2  # m²/s²: the noise of a reading to which none of those is applied
_SURE = 0.25**2  # rad²
_GROSS_ANGLE, _GROSS_GAIN = 0.3, 1.6  # beyond what the states can learn
_WIDEST_GAIN = 10.0


@kernel
def read_body_velocity(settings: NumericSettings, context: Context) -> tuple[Vector, Matrix, float]:
    """The reading at hand and its covariance in the IMU's axes, and its least variance."""
    noise = noise_of(context.reading.covariance, settings.body_velocity_stddev)
    mounting = matrix_of(settings.vehicle_mounting)
    least = min(noise[0], noise[4], noise[8])
    return apply(mounting, context.reading.vector), congruence(mounting, noise), least


@dataclass
class BodyVelocity(Aid):
    scale_error: int = states(1)
    mounting_error: int = states(3)
    sensor: int = BODY_VELOCITY
    mounting: Quaternion = IDENTITY  # the parameter, when `repair` was found
    repair: Matrix = EYE  # of a mounting or a scale that is grossly wrong

    @kernel
    def noise_in_world(self, moment: Moment) -> Matrix:
        return congruence(moment.rotation, self.stated)

    @kernel
    def residual(
        self, velocity: Velocity, belief: Belief, moment: Moment, direction: Vector
    ) -> float:
        values, row, reading = belief.appended, belief.jacobian, self.reading
        in_body = scale(reading, 1.0 + values[self.scale_error])
        in_body = add(in_body, cross(read_vector(values, self.mounting_error), reading), 1.0)
        in_body = add(in_body, cross(moment.rate, read_vector(values, self.lever_arm)), -1.0)
        measured = apply(moment.rotation, in_body)
        expected = earlier_velocity(velocity, belief, moment.gained, direction, measured[2])

        axis = apply(transpose(moment.rotation), direction)
        row[YAW] = -dot(cross(UP, velocity.pivot), direction)
        row[self.delay] = -dot(moment.force, direction) + dot(cross(moment.rate, in_body), axis)
        row[self.scale_error] = -dot(self.steadied, axis)
        write_vector(row, self.mounting_error, cross(axis, self.steadied))
        write_vector(row, self.lever_arm, cross(axis, moment.rate))
        return dot(measured, direction) - dot(velocity.pivot, direction) - expected


@kernel
def forget_wheels(wheels: BodyVelocity, belief: Belief, widening: float) -> None:
    """Give the states their priors, with the variances of scale and mounting this much wider."""
    forget(belief, wheels.delay, 1, _DELAY_STDDEV**2)
    forget(belief, wheels.lever_arm, 3, _LEVER_STDDEV**2)
    forget(belief, wheels.scale_error, 1, widening * _SCALE_STDDEV**2)
    forget(belief, wheels.mounting_error, 3, widening * _MOUNTING_STDDEV**2)
    for state in range(wheels.delay, wheels.mounting_error + 3):
        belief.appended[state] = 0.0


@kernel
def is_level(wheels: BodyVelocity, moment: Moment) -> bool:
    """False for a reading that points mostly up or down, as under a mounting that is wrong."""
    rise = dot(row_of(moment.rotation, 2), wheels.reading)
    return rise * rise < 0.8 * dot(wheels.reading, wheels.reading) + 4.0 * wheels.variance


@kernel
def repair_mounting(
    wheels: BodyVelocity, track: Track, moment: Moment, tally: Tally, now: float
) -> bool:
    """Compare the step's reading with the IMU. Returns whether `repair` had to change."""
    match, frame = wheels.match, moment.world_from_carried
    carried = apply(transpose(frame), apply(moment.rotation, wheels.reading))
    variance = max(wheels.variance, _UNCALIBRATED)
    compare(match, force_sum_at(track, moment), carried, (frame, frame), variance, now - wheels.age)
    if match.variance > _SURE:
        return False
    gain = 1.0
    if _GROSS_GAIN < match.least_gain < _WIDEST_GAIN:
        gain = match.least_gain
    elif _GROSS_GAIN < 1.0 / match.most_gain < _WIDEST_GAIN:
        gain = match.most_gain
    turned = abs(match.angle) > _GROSS_ANGLE + 3.0 * math.sqrt(match.variance)
    if turned:
        note_value(tally, BODY_VELOCITY, MISMOUNTED, math.degrees(match.angle))
    if gain != 1.0:
        note_value(tally, BODY_VELOCITY, WRONG_SCALE, 1.0 / gain)
    elif not turned:
        return False
    back = matrix_of(exp(scale(row_of(moment.rotation, 2), -match.angle)))
    wheels.repair = matrix_scale(product(back, wheels.repair), gain)
    restart(match)
    return True
