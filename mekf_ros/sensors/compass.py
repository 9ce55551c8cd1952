"""The magnetometer on a robot: R·(m − τ·ω × m − b) = (0, H, V).

The hard iron b, the delay τ and the field's own horizontal and vertical parts H and V are states.
A disturbance has no preferred direction, so how far H and V depart also tells of the sideways
error, which cannot be seen.
"""

import math
from dataclasses import dataclass

from mekf_ros.filter.algebra import (
    ZERO,
    ZERO_MATRIX,
    Matrix,
    Vector,
    add,
    apply,
    blend,
    cross,
    dot,
    matrix_add,
    matrix_scale,
    product,
    scale,
    skew,
    subtract,
)
from mekf_ros.filter.belief import Belief, add_noise, reset_covariance
from mekf_ros.filter.dense import read_vector, write_vector
from mekf_ros.filter.fading import onset, share
from mekf_ros.filter.measurement import Measurement, begin, set_slope, set_slope_block
from mekf_ros.filter.noise import WhiteNoise
from mekf_ros.filter.rotations import about_z, heading_error, rotate
from mekf_ros.filter.states import ABSENT, ATTITUDE
from mekf_ros.jit.kernels import Struct, kernel, part
from mekf_ros.parameters.robot_tuning import RobotTuning
from mekf_ros.states.strapdown import MOTION_SIZE

FIELD = MOTION_SIZE  # H and V
IRON = FIELD + 2
MAG_DELAY = IRON + 3
COMPASS_SIZE = MAG_DELAY + 1

NORTH: Vector = (0.0, 1.0, 0.0)
_LEAST_LEVEL = 0.01  # of the field: a smaller H has no direction


@dataclass(slots=True)
class FieldSum(Struct):
    """The readings of one step, in the frame of its `ImuDelta`. `close_sum` makes them means."""

    delay: float = 0.0  # that has been taken out of them
    count: float = 0.0
    field: Vector = ZERO  # R·m
    swing: Vector = ZERO  # R·(ω × m)
    rotation: Matrix = ZERO_MATRIX  # R
    reading: Vector = ZERO  # m
    changed: bool = False  # whether any reading differed from the one before
    last: Vector = ZERO
    span: float = 0.0  # s since the last step that had any


@dataclass(slots=True)
class Compass(Struct):
    """Fields count in `unit`, the size of the first reading."""

    unit: float = 0.0  # zero until then
    north: Vector = NORTH  # magnetic, in the filter's world
    declination: int = ABSENT  # the state by which that turns east, once an aid can show it
    noise: WhiteNoise = part(WhiteNoise)
    least_noise: float = 0.0  # the variance that mag_stddev gives a step's mean
    usual: Vector = ZERO  # (0, H, V): the mean over `field_memory`
    usual_for: float = 0.0  # s in that mean
    unevenness: float = 0.0  # the mean squared departure of H and V, over the squared strength


@kernel
def add_field(total: FieldSum, rotation: Matrix, reading: Vector, rate: Vector) -> None:
    """Carry a reading forward by the delay, to second order, and add it."""
    swing = cross(rate, reading)
    swing = add(swing, cross(rate, swing), -0.5 * total.delay)
    total.field = add(total.field, apply(rotation, add(reading, swing, -total.delay)), 1.0)
    total.swing = add(total.swing, apply(rotation, swing), 1.0)
    total.rotation = matrix_add(total.rotation, rotation, 1.0)
    total.reading = add(total.reading, reading, 1.0)
    total.count += 1.0
    total.changed |= reading != total.last
    total.last = reading


@kernel
def close_sum(total: FieldSum) -> None:
    weight = 1.0 / total.count
    total.field, total.swing = scale(total.field, weight), scale(total.swing, weight)
    total.rotation = matrix_scale(total.rotation, weight)
    total.reading = scale(total.reading, weight)


@kernel
def begin_sum(total: FieldSum, delay: float) -> None:
    total.field = total.swing = total.reading = ZERO
    total.rotation, total.count, total.changed, total.delay = ZERO_MATRIX, 0.0, False, delay


@kernel
def set_compass_prior(belief: Belief, tuning: RobotTuning, learns_iron: bool) -> None:
    belief.size = max(belief.size, COMPASS_SIZE)
    reset_covariance(belief, IRON, 3, tuning.iron**2 if learns_iron else 0.0)
    write_vector(belief.appended, IRON, ZERO)
    reset_covariance(belief, MAG_DELAY, 1, tuning.field_delay**2)
    belief.appended[MAG_DELAY] = 0.0


@kernel
def seen_field(compass: Compass, total: FieldSum, belief: Belief, frame: Matrix) -> Vector:
    """The step's field, less this belief's delay and iron. `frame` is its world from the sum's."""
    late = belief.appended[MAG_DELAY] - total.delay
    field = scale(add(total.field, total.swing, -late), 1.0 / compass.unit)
    return apply(frame, subtract(field, apply(total.rotation, read_vector(belief.appended, IRON))))


@kernel
def local_parts(field: Vector) -> Vector:
    """(0, H, V)."""
    return (0.0, math.hypot(field[0], field[1]), field[2])


@kernel
def expected_parts(belief: Belief) -> Vector:
    return (0.0, belief.appended[FIELD], belief.appended[FIELD + 1])


@kernel
def strength_square(belief: Belief) -> float:
    return max(belief.appended[FIELD] ** 2 + belief.appended[FIELD + 1] ** 2, _LEAST_LEVEL**2)


@kernel
def has_bearing(direction: Vector) -> bool:
    return direction[0] ** 2 + direction[1] ** 2 > _LEAST_LEVEL**2 * dot(direction, direction)


@kernel
def reset_field(belief: Belief, seen: Vector, error: float) -> None:
    """Take H and V anew, good to the share `error`."""
    reset_covariance(belief, FIELD, 2, error * error * dot(seen, seen))
    _, belief.appended[FIELD], belief.appended[FIELD + 1] = local_parts(seen)


@kernel
def compass_error(compass: Compass, belief: Belief, seen: Vector) -> float:
    """The turn about the vertical that brings the field over magnetic north."""
    north = compass.north
    if compass.declination != ABSENT:
        north = rotate(about_z(-belief.appended[compass.declination]), north)
    return heading_error(seen, north)


@kernel
def white_variance(compass: Compass) -> float:
    return max(compass.noise.variance, compass.least_noise)


@kernel
def learn_unevenness(
    compass: Compass, belief: Belief, departure: Vector, span: float, tuning: RobotTuning
) -> None:
    """From a departure of H and V that has passed the gate. White noise is no part of it."""
    excess = (dot(departure, departure) - 4 * white_variance(compass)) / strength_square(belief)
    change = min(excess, tuning.disturbed**2) - compass.unevenness
    compass.unevenness = max(compass.unevenness + change * share(span, tuning.slow_memory), 0.0)
    compass.usual_for = min(compass.usual_for + span, tuning.field_memory)
    compass.usual = blend(compass.usual, expected_parts(belief), share(span, compass.usual_for))


@kernel
def linearize_field(
    compass: Compass,
    total: FieldSum,
    belief: Belief,
    frame: Matrix,
    tuning: RobotTuning,
    out: Measurement,
) -> None:
    """Rows of the heading, H and V. The heading's is the angle times H, so it holds at any size."""
    seen = seen_field(compass, total, belief, frame)
    _, level, vertical = local_parts(seen)
    x, y = seen[0] / (level + 1e-12), seen[1] / (level + 1e-12)
    axes = (y, -x, 0.0, x, y, 0.0, 0.0, 0.0, 1.0)
    _, expected_level, expected_vertical = expected_parts(belief)
    arm = max(min(expected_level, level), _LEAST_LEVEL)
    heading = compass_error(compass, belief, seen) * arm
    residual = (heading, level - expected_level, vertical - expected_vertical)

    uneven = onset(compass.unevenness, tuning.uneven)
    density = (tuning.clean_noise**2 + uneven * tuning.uneven_noise**2) * strength_square(belief)
    density += tuning.disturbance_time * dot(residual, residual)
    variance = white_variance(compass) + density / total.span
    begin(out, 3, residual, (variance, variance, variance))
    from_sum = product(axes, frame)
    set_slope_block(out, ATTITUDE, product(axes, skew((x * arm, y * arm, expected_vertical))))
    set_slope_block(out, IRON, product(from_sum, total.rotation))
    by_delay = scale(apply(from_sum, total.swing), 1.0 / compass.unit)
    for row in range(3):
        set_slope(out, row, MAG_DELAY, by_delay[row])
    set_slope(out, 1, FIELD, 1.0)
    set_slope(out, 2, FIELD + 1, 1.0)
    if compass.declination != ABSENT:
        set_slope(out, 0, compass.declination, arm)


@kernel
def walk_field(belief: Belief, residual: Vector, span: float, tuning: RobotTuning) -> None:
    """H and V walk as they depart."""
    add_noise(belief, FIELD, 2, tuning.field_walk * (residual[1] ** 2 + residual[2] ** 2) * span)
