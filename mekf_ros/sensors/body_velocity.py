"""Wheels, or a Doppler log: the velocity y of a point of the vehicle, in its own axes.

With y turned into the IMU's axes by `vehicle_mounting`, the level parts of these are equal:

    v(t − τ) = R(t − τ)·((1 + k)·y + μ × y − ω × l)

The scale error k, mounting error μ, lever arm l and delay τ are states. Drivers give the mean
over a window that ends at the stamp, so v is the mean over the last 2τ.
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
    matrix_add,
    matrix_scale,
    norm,
    outer,
    product,
    row_of,
    scale,
    transpose,
)
from mekf_ros.filter.belief import Belief, reset_covariance
from mekf_ros.filter.dense import read_vector, write_vector
from mekf_ros.filter.rotations import IDENTITY, Quaternion, exp, matrix_of, rotate
from mekf_ros.filter.scalar_update import fuse, project
from mekf_ros.filter.states import YAW, states
from mekf_ros.jit.kernels import kernel
from mekf_ros.parameters.numeric import NumericSettings
from mekf_ros.sensors.context import Context
from mekf_ros.sensors.events import TURNED_BACK, WRONG_SCALE
from mekf_ros.sensors.table import BODY_VELOCITY
from mekf_ros.sensors.tally import Tally, note_value
from mekf_ros.sensors.velocity.aid import Aid, noise_of
from mekf_ros.sensors.velocity.match import compare
from mekf_ros.sensors.velocity.state import Velocity, earlier_velocity
from mekf_ros.sensors.velocity.track import Moment, Track, force_sum_at

_SCALE_STDDEV, _FOUND_SCALE = 0.05, 0.12
_MOUNTING_STDDEV = 0.08  # rad
_LEVER_STDDEV = 1.0  # m
_DELAY_STDDEV = 0.2  # s
_EARLIEST = -0.1  # s
_SMEAR = 0.12  # s of its own change by which a reading may err: no driver is that exact window
_UNCALIBRATED = 0.1**2  # m²/s²: the noise of a reading to which none of those is applied
_SURE = 0.25**2  # rad²
_GROSS_ANGLE, _GROSS_GAIN = 0.3, 1.6  # beyond what the states can learn
_WIDEST_GAIN = 10.0
_SETTLING = 2.5  # s: while a change of speed lasts, a delay looks like a gain
_FELT_KEPT = 0.93  # from one step to the next
_UPRIGHT = 0.7  # cos 45°


@kernel
def read_body_velocity(settings: NumericSettings, context: Context) -> tuple[Vector, Matrix, float]:
    """The reading at hand and its covariance in the IMU's axes, and its least variance."""
    noise = noise_of(context.reading.covariance, settings.body_velocity_stddev)
    mounting = matrix_of(settings.vehicle_mounting)
    least = min(noise[0], noise[4], noise[8])
    reading = scale(context.reading.vector, settings.body_velocity_scale)
    return apply(mounting, reading), congruence(mounting, noise), least


@dataclass(slots=True)
class BodyVelocity(Aid):
    scale_error: int = states(1)
    mounting_error: int = states(3)
    sensor: int = BODY_VELOCITY
    mounting: Quaternion = IDENTITY  # the parameter, when `repair` was found
    repair: Matrix = EYE  # of a mounting or a scale that is grossly wrong
    verified_at: float = math.inf  # when the IMU bore the direction out
    felt: float = 0.0  # m/s²: the recent peak of the change of speed, by the IMU
    rescaled: bool = False
    fitted_at: float = 0.0  # when nothing gross last showed

    @kernel
    def noise_in_world(self, moment: Moment) -> Matrix:
        smear = scale(self.slope, _SMEAR)
        return congruence(moment.rotation, matrix_add(self.stated, outer(smear, smear), 1.0))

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
        row[self.delay] = -dot(self.slope, axis)  # the IMU's would be mostly vibration
        row[self.scale_error] = -dot(self.steadied, axis)
        write_vector(row, self.mounting_error, cross(axis, self.steadied))
        write_vector(row, self.lever_arm, cross(axis, moment.rate))
        return dot(measured, direction) - dot(velocity.pivot, direction) - expected


@kernel
def forget_wheels(wheels: BodyVelocity, belief: Belief, widening: float) -> None:
    """Give the states their priors, with the mounting's variance this much wider."""
    reset_covariance(belief, wheels.delay, 1, _DELAY_STDDEV**2)
    reset_covariance(belief, wheels.lever_arm, 3, _LEVER_STDDEV**2)
    reset_covariance(
        belief, wheels.scale_error, 1, (_FOUND_SCALE if wheels.rescaled else _SCALE_STDDEV) ** 2
    )
    reset_covariance(belief, wheels.mounting_error, 3, widening * _MOUNTING_STDDEV**2)
    for state in range(wheels.delay, wheels.mounting_error + 3):
        belief.appended[state] = 0.0


@kernel
def bound_delay(wheels: BodyVelocity, belief: Belief) -> None:
    """Slip can look like wheels that are early, which they can be only by the IMU's own delay."""
    if belief.appended[wheels.delay] + belief.correction[wheels.delay] < _EARLIEST:
        belief.jacobian[wheels.delay] = 1.0
        innovation, predicted = project(belief, _EARLIEST - belief.appended[wheels.delay])
        fuse(belief, innovation, 2.0 * predicted + 1e-12)


@kernel
def heed_force(wheels: BodyVelocity, moment: Moment) -> None:
    """A change of speed that the IMU has not lately felt is slip, and no delay may excuse it."""
    east, north, _ = add(
        moment.force, apply(moment.rotation, cross(moment.rate, wheels.reading)), -1.0
    )
    wheels.felt = max(math.hypot(east, north), _FELT_KEPT * wheels.felt)
    wheels.slope = scale(wheels.slope, min(wheels.felt / max(norm(wheels.slope), 1e-9), 1.0))


@kernel
def is_plausible(wheels: BodyVelocity, moment: Moment, now: float) -> bool:
    """False while the mounting has the vehicle on its side, or driving straight up.

    The manoeuvre that shows the true mounting is a poor time to begin, with no delay learnt yet.
    """
    up, reading = row_of(moment.rotation, 2), wheels.reading
    if (
        now < wheels.verified_at + 2.0 * _SETTLING
        and dot(rotate(wheels.mounting, UP), up) < _UPRIGHT
    ):
        return False
    return dot(up, reading) ** 2 < 0.8 * dot(reading, reading) + 4.0 * wheels.variance


@kernel
def repair_mounting(
    wheels: BodyVelocity, track: Track, moment: Moment, tally: Tally, now: float
) -> bool:
    """Compare the step's reading with the IMU. Returns whether `repair` had to change."""
    match, frame = wheels.match, moment.world_from_carried
    carried = apply(transpose(frame), apply(moment.rotation, wheels.reading))
    variance = max(wheels.variance, _UNCALIBRATED)
    compare(match, force_sum_at(track, moment), carried, (frame, frame), variance, now - wheels.age)
    sure, gain = match.variance < _SURE, 1.0
    if _GROSS_GAIN < max(match.least_gain, 1.0 / match.most_gain) < _WIDEST_GAIN:
        gain = math.sqrt(match.least_gain * match.most_gain)
    turned = abs(match.angle) > _GROSS_ANGLE + 3.0 * math.sqrt(match.variance)
    if not (sure and (turned or gain != 1.0)):
        if sure and abs(match.angle) < _GROSS_ANGLE:
            wheels.verified_at = min(wheels.verified_at, now)
        wheels.fitted_at = now
    if now - wheels.fitted_at < _SETTLING or not sure:
        return False
    if turned:
        note_value(tally, BODY_VELOCITY, TURNED_BACK, math.degrees(match.angle))
    if gain != 1.0:
        note_value(tally, BODY_VELOCITY, WRONG_SCALE, 1.0 / gain)
    wheels.rescaled = gain != 1.0
    back = matrix_of(exp(scale(row_of(moment.rotation, 2), -match.angle)))
    wheels.repair, wheels.verified_at = matrix_scale(product(back, wheels.repair), gain), now
    return True
