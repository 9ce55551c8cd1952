"""The magnetometer: R·(m − b) = (0, H, V), with hard iron b and the field's own parts H and V.

Its reading is late by a learnt delay. A disturbance has no preferred direction, so how far H and
V depart, and how unevenly they run, also tells of the sideways error that cannot be seen.
"""

import math
from dataclasses import dataclass

from mekf_ros.filter.algebra import (
    UP,
    ZERO,
    Matrix,
    Vector,
    add,
    apply,
    blend,
    cross,
    dot,
    scale,
    subtract,
    transpose,
)
from mekf_ros.filter.belief import Belief, add_noise, reset_covariance
from mekf_ros.filter.dense import read_vector, write_vector
from mekf_ros.filter.rotations import about_z, heading_error, rotate
from mekf_ros.filter.scalar_update import fuse, project
from mekf_ros.filter.states import ABSENT, ATTITUDE, YAW
from mekf_ros.jit.kernels import Struct, kernel, part
from mekf_ros.modes.robot.gravity import tilt_variance
from mekf_ros.modes.robot.heading import Heading
from mekf_ros.modes.robot.hypothesis import Hypothesis
from mekf_ros.modes.robot.model import UPDATE_PERIOD, Model, onset, share
from mekf_ros.modes.robot.states import FIELD, IRON, MAG_DELAY
from mekf_ros.modes.robot.step import Step
from mekf_ros.modes.robot.unrest import Unrest
from mekf_ros.parameters.numeric import NumericSettings

TURNING = 0.1  # rad/s: only a turn tells iron in the body from a change in the world
DISTURBED = 0.1  # of the field's size
_ROOM = 0.02  # of the field's size: as uneven as an ordinary room
_LEAST_ERROR = 0.005  # of the field's size
_NEAR, _FAR = 0.4, 5.0  # s: unevenness is what lies between these two means
_RISE, _FALL = 3.0, 12.0  # s
_HELD = 10.0  # times the noise, while the gyro holds the heading against a changed field
_TILT_REACH = 4.0  # a departure within 2σ of the tilt is no sign that the field has changed
_NOISE_STEPS = 50.0


@dataclass(slots=True)
class Field(Struct):
    """Values count in `unit`; departures and unevenness are squared shares of the field's size."""

    declination: int = ABSENT  # the state, once GNSS has been heard
    north: Vector = ZERO  # of the reference
    expected: Vector = ZERO  # (0, H, V) in tesla, once a fix has given them
    unit: float = 0.0  # zero until the first reading
    heading: Heading = part(Heading)
    span: float = UPDATE_PERIOD  # since the step before that had a reading
    noise: float = 1e-4  # variance of a step's mean, on each axis
    steps: float = 0.0
    last: Vector = ZERO  # as (0, H, V)
    near: Vector = ZERO
    far: Vector = ZERO
    unevenness: float = 0.0
    departure: float = 0.0  # of H and V from the leading hypothesis's
    upset: float = 0.0  # the largest departure since the heading last agreed
    held: Vector = ZERO  # H and V at that time
    changed: bool = False  # whether they are others now
    hidden: float = 1.0  # rad² of heading that unknown iron may hide


@kernel
def field_square(belief: Belief) -> float:
    return max(belief.appended[FIELD] ** 2 + belief.appended[FIELD + 1] ** 2, 1e-4)


@kernel
def seen_field(belief: Belief, step: Step, field: Field) -> Vector:
    """The step's mean field in the frame of its sums, with this belief's delay and iron."""
    late = belief.appended[MAG_DELAY] - step.mag_delay
    raw = scale(add(step.field, step.swing, -late), 1.0 / field.unit)
    return subtract(raw, apply(step.facing, read_vector(belief.appended, IRON)))


@kernel
def local_parts(seen: Vector) -> Vector:
    return (0.0, math.hypot(seen[0], seen[1]), seen[2])


@kernel
def take_reference(belief: Belief, seen: Vector, error: float) -> None:
    """Take H and V anew, good to the share `error`."""
    reset_covariance(belief, FIELD, 2, error * error * dot(seen, seen))
    _, belief.appended[FIELD], belief.appended[FIELD + 1] = local_parts(seen)


@kernel
def measure_field(field: Field, belief: Belief, step: Step, unrest: Unrest) -> None:
    """Follow the noise, and the unevenness beyond it. A body that has not moved has seen none."""
    local, span = local_parts(seen_field(belief, step, field)), field.span
    if field.last == ZERO:
        field.near = field.far = local
    else:
        jump = subtract(local, field.last)
        field.steps += 1.0
        noise = min(0.25 * dot(jump, jump), 9.0 * field.noise) + 1e-9
        field.noise += (noise - field.noise) / min(field.steps, _NOISE_STEPS)
    age, field.last = field.steps * span, local
    field.near = blend(field.near, local, share(span, min(age, _NEAR)))
    field.far = blend(field.far, local, share(span, min(age, _FAR)))
    if not unrest.has_moved:
        field.far = field.near
    swell = subtract(field.near, field.far)
    excess = dot(swell, swell) - 4.0 * field.noise * share(span, _NEAR)
    uneven = min(max(excess, 0.0) / field_square(belief), DISTURBED**2)
    memory = _RISE if uneven > field.unevenness else min(age + 1.0, _FALL) / (2.0 - unrest.stirred)
    field.unevenness += (uneven - field.unevenness) * share(span, memory)


@kernel
def field_row(belief: Belief, step: Step, frame: Matrix, axis: Vector, expected: Vector) -> None:
    """Write the slopes of the seen field along `axis`, but for H and V. `frame` turns the sums."""
    summed_axis = apply(transpose(frame), axis)
    write_vector(belief.jacobian, ATTITUDE, cross(axis, expected))
    write_vector(belief.jacobian, IRON, apply(transpose(step.facing), summed_axis))
    belief.jacobian[MAG_DELAY] = dot(summed_axis, step.swing)


@kernel
def fuse_field(
    hypothesis: Hypothesis,
    step: Step,
    field: Field,
    model: Model,
    settings: NumericSettings,
    leads: bool,
) -> float:
    """Fuse heading, H and V. Returns the heading's log-likelihood, discounted in a disturbance."""
    belief, north, span = hypothesis.belief, field.heading.reference, field.span
    if field.declination != ABSENT:
        north = rotate(about_z(-belief.appended[field.declination]), north)
    seen = apply(hypothesis.frame, seen_field(belief, step, field))
    square, local = field_square(belief), local_parts(seen)
    flat, vertical = belief.appended[FIELD], belief.appended[FIELD + 1]
    lever, error = max(min(flat, local[1]), 0.01), heading_error(seen, north)
    residual = (error * lever, local[1] - flat, local[2] - vertical)
    noise = max(field.noise, settings.mag_variance * square / step.fields)
    sideways = max(residual[0] ** 2 - 4.0 * noise, 0.0)
    departure = max(residual[1] ** 2 + residual[2] ** 2 - 4.0 * noise, 0.0)

    turning = onset(hypothesis.spin, TURNING) if settings.learn_mag_bias else 0.0
    unexplained = max(departure - _TILT_REACH * tilt_variance(belief) * square, 0.0)
    add_noise(belief, IRON, 3, model.iron_walk * unexplained * turning * span)
    add_noise(belief, FIELD, 2, model.field_walk * unexplained * span)
    _doubt_north(hypothesis, field, model, departure / square)
    lasting = _LEAST_ERROR**2 + model.field_error**2 * onset(field.unevenness**2, model.uneven**2)
    lasting += model.unknown_iron_noise * field.hidden * onset(hypothesis.spin, 2.0 * TURNING)
    disputed = sideways * (_HELD if field.changed and field.heading.off_for > 1.0 else 1.0)
    lasting = lasting * square + model.departure_noise * departure + model.heading_noise * disputed
    noise_and_errors = noise + lasting * UPDATE_PERIOD / span

    axes, expected = (cross(north, UP), north, UP), add(scale(north, lever), UP, vertical)
    likelihood = 0.0
    for index in range(3):
        field_row(belief, step, hypothesis.frame, axes[index], expected)
        belief.jacobian[MAG_DELAY] /= field.unit
        if index > 0:
            belief.jacobian[FIELD + index - 1] = 1.0
        elif field.declination != ABSENT:
            belief.jacobian[field.declination] = lever
        innovation, predicted = project(belief, residual[index])
        variance = predicted + noise_and_errors
        if index > 0:
            variance += model.dip_error**2 * square
        else:
            likelihood = -0.5 * (math.log(variance) + innovation * innovation / variance)
            if leads:
                field.heading.error, field.heading.variance = error, (predicted + noise) / lever**2
                field.departure = departure / square
        fuse(belief, innovation, variance)
    return likelihood * (1.0 - onset(field.unevenness + field.upset, _ROOM))


@kernel
def _doubt_north(hypothesis: Hypothesis, field: Field, model: Model, departure: float) -> None:
    """Where the field proves uneven, the heading so far was taken from one patch of it."""
    uneven = min(field.unevenness, _ROOM**2)
    variance = model.north_walk * uneven * hypothesis.moving * field.span
    if uneven > hypothesis.allowed_unevenness and departure + field.upset < 9.0 * _ROOM**2:
        variance += model.north_error * (uneven - hypothesis.allowed_unevenness)
        hypothesis.allowed_unevenness = uneven
    add_noise(hypothesis.belief, YAW, 1, variance)
