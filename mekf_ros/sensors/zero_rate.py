"""The gyro's bias, read directly: a body's rate is zero on average, and at rest exactly.

So ω̃ − β = 0 is an observation, whose noise grows with every sign of a turn. About the vertical a
robot may curve one way for long, so there only a rate that has been steady counts.
"""

import math
from dataclasses import dataclass

from mekf_ros.filter.algebra import (
    ZERO,
    Vector,
    apply,
    blend,
    cross,
    dot,
    norm,
    row_of,
    subtract,
    unit,
)
from mekf_ros.filter.belief import Belief, block, variance_of
from mekf_ros.filter.fading import onset, share
from mekf_ros.filter.measurement import Measurement, begin, set_slope_block
from mekf_ros.filter.states import BIAS
from mekf_ros.jit.kernels import Struct, kernel
from mekf_ros.parameters.robot_tuning import RobotTuning
from mekf_ros.states.imu_delta import ImuDelta

_NEGLIGIBLE = 30_000  # noise over the bias's variance, at which an update is not worth its time


@dataclass(slots=True)
class Stationarity(Struct):
    """How the IMU's readings vary, in its own axes: the same for every filter."""

    age: float = 0.0
    rate: Vector = ZERO  # the recent mean, bias included
    rate_variance: float = 0.0  # of a step's rate about that, on each axis
    moving: float = 0.0  # 0 for a steady rate, 1 for one that varies beyond its noise
    course_rate: float = 0.0  # the mean about the vertical, over the time of a curve
    course_variance: float = 0.0  # of the recent mean about that
    curving: float = 0.0  # the variance of the rate that a curve may have
    # Over the last second.
    force: Vector = ZERO
    rocking: float = 0.0  # the mean square rate about level axes
    angle_noise: float = 0.0  # σv², as measured


@kernel
def measure_stationarity(seen: Stationarity, delta: ImuDelta, tuning: RobotTuning) -> None:
    span = delta.span
    seen.age += span
    second = share(span, min(seen.age, 1.0))
    seen.angle_noise += (delta.angle_variance / span - seen.angle_noise) * second
    if delta.forces > 0.0:
        seen.force = blend(seen.force, delta.force, second)
    up = unit(seen.force)
    tipping = cross(delta.rate, up)
    seen.rocking += (dot(tipping, tipping) - seen.rocking) * second

    recent = share(span, min(seen.age, tuning.rate_memory))
    seen.rate = blend(seen.rate, delta.rate, recent)
    change = subtract(delta.rate, seen.rate)
    seen.rate_variance += (dot(change, change) / 3 - seen.rate_variance) * recent
    seen.moving = onset(seen.rate_variance, tuning.tremor)

    lasting, vertical = share(span, min(seen.age, tuning.curve_time)), dot(seen.rate, up)
    seen.course_rate += (vertical - seen.course_rate) * lasting
    seen.course_variance += ((vertical - seen.course_rate) ** 2 - seen.course_variance) * lasting
    # In its first seconds a course has yet to prove steady. A body at rest is in no curve.
    unsteady = seen.course_variance / tuning.steady_course**2 + (2.0 / seen.age) ** 2
    shaken = onset(max(seen.rate_variance - 3 * tuning.rest_noise**2, 0.0), tuning.tremor)
    seen.curving = shaken * tuning.steady_course**2 * unsteady * (1.0 + unsteady * unsteady)


@kernel
def linearize_zero_rate(
    seen: Stationarity,
    belief: Belief,
    rate: Vector,
    span: float,
    tuning: RobotTuning,
    rows: int,
    out: Measurement,
) -> bool:
    """About the world's level axes, and with three `rows` the vertical. False if it says nothing.

    `rate` is the step's, less the belief's bias.
    """
    known, chi2, scatter = 0.0, 0.0, tuning.rest_noise**2 + seen.rate_variance
    for axis in range(3):
        variance = variance_of(belief, BIAS + axis)
        known, chi2 = known + variance, chi2 + rate[axis] ** 2 / (variance + scatter)
    turning = seen.moving * (seen.rate_variance + dot(rate, rate)) * tuning.turn_time / span
    surprise = 1.0 + chi2 * chi2
    level = (tuning.rest_noise**2 + turning) * surprise
    if level > _NEGLIGIBLE * known:
        return False
    vertical = level + seen.curving * tuning.curve_time / span * surprise
    begin(out, rows, apply(belief.rotation, rate), (level, level, vertical))
    set_slope_block(out, BIAS, belief.rotation)
    return True


@kernel
def may_be_bias(seen: Stationarity, belief: Belief, given: Vector, tuning: RobotTuning) -> bool:
    """Whether a gyro could read this rate about the vertical at rest, as made or as calibrated."""
    up = row_of(belief.rotation, 2)
    vertical = dot(up, seen.rate)
    return min(abs(vertical), abs(vertical - dot(up, given))) < tuning.largest_bias


@kernel
def rest_likelihood(seen: Stationarity, belief: Belief, rate: Vector, tuning: RobotTuning) -> float:
    """The log-likelihood of a steady rate about the vertical: as rest, or one of all turns."""
    up = row_of(belief.rotation, 2)
    variance = dot(up, apply(block(belief, BIAS, BIAS), up))
    variance += tuning.rest_noise**2 + seen.rate_variance
    density = math.exp(-0.5 * dot(up, rate) ** 2 / variance) / math.sqrt(variance)
    return (1.0 - seen.moving) * math.log1p(density)  # turns spread over 1 rad/s or so


@kernel
def contradicts_bias(seen: Stationarity, belief: Belief, tuning: RobotTuning) -> bool:
    """Whether a steady reading is far likelier as a gyro's bias than the one believed."""
    return seen.moving < 0.5 and norm(belief.bias) > 2.0 * (norm(seen.rate) + tuning.usual_bias[0])
