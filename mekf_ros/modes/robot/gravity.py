"""Tilt from specific force, on a body that moves.

As in (38), force is integrated in the world frame, where a tilt error grows as a velocity. Most of
a real velocity is fixed in the body, as u, which explains the force in a turn. What is left,

    ṙ = R·(f − b) − d(R·u)/dt, horizontally,

stays near a sway w that comes and goes. So r − w is observed to be zero.
"""

import math

from mekf_ros.filter.algebra import (
    UP,
    Vector,
    apply,
    diagonal,
    dot,
    matrix_add,
    matrix_scale,
    outer,
    product,
    row_of,
    scale,
    subtract,
    symmetric_part,
    transpose,
)
from mekf_ros.filter.belief import (
    Belief,
    add_noise,
    add_noise_block,
    rescale,
    reset_covariance,
    variance_of,
)
from mekf_ros.filter.dense import read_vector, write_vector
from mekf_ros.filter.scalar_update import couple, fuse, project, withhold
from mekf_ros.filter.states import ATTITUDE
from mekf_ros.jit.kernels import kernel
from mekf_ros.modes.robot.hypothesis import Hypothesis
from mekf_ros.modes.robot.model import Model
from mekf_ros.modes.robot.pace import measure_pace, measure_push
from mekf_ros.modes.robot.states import ACCEL_BIAS, BODY_VELOCITY, RESIDUAL, SWAY
from mekf_ros.modes.robot.step import Step
from mekf_ros.modes.robot.unrest import Unrest
from mekf_ros.parameters.numeric import STANDARD_GRAVITY

_LEAST_NOISE, _MOST_NOISE = 1e-3**2, 1e-2**2  # (m/s)²/s, of a MEMS accelerometer
_LEAST_JOLT = 1.6e-3**2  # (m/s)²·s: the tremor of a body at rest
_CREEPING = 3.0**2  # (m/s)²: a slower u has no direction to speak of
_FIRST_RESIDUAL = 1.0  # (m/s)²
_TAILS = 10.0  # degrees of freedom: a sudden jolt must not decide the contest


@kernel
def tilt_variance(belief: Belief) -> float:
    return variance_of(belief, ATTITUDE) + variance_of(belief, ATTITUDE + 1)


@kernel
def advance_velocity(hypothesis: Hypothesis, step: Step) -> Vector:
    """Advance r over the step. Returns its mean rate of change."""
    belief, values = hypothesis.belief, hypothesis.belief.appended
    swung = matrix_add(belief.rotation, hypothesis.before, -1.0)
    change = apply(hypothesis.frame, step.impulse)
    change = subtract(change, apply(hypothesis.turned, read_vector(values, ACCEL_BIAS)))
    change = subtract(change, apply(swung, read_vector(values, BODY_VELOCITY)))
    for axis in range(2):
        values[RESIDUAL + axis] += change[axis]
        # Gravity, not the measured force: an error in yaw must not seem to move the velocity.
        belief.jacobian[ATTITUDE + 1 - axis] = (1.0 - 2.0 * axis) * STANDARD_GRAVITY * step.span
        write_vector(belief.jacobian, ACCEL_BIAS, scale(row_of(hypothesis.turned, axis), -1.0))
        write_vector(belief.jacobian, BODY_VELOCITY, scale(row_of(swung, axis), -1.0))
        couple(belief, RESIDUAL + axis)
    return (change[0] / step.span, change[1] / step.span, 0.0)


@kernel
def predict_velocity(
    hypothesis: Hypothesis, step: Step, unrest: Unrest, model: Model, blame: float, push: float
) -> None:
    """Advance r and w, and widen them and u by the size of the motion, or by a known `push`."""
    belief, pace, span = hypothesis.belief, hypothesis.pace, step.span
    measure_pace(pace, model, advance_velocity(hypothesis, step), span)
    turn = apply(hypothesis.turned, hypothesis.rate)
    measure_push(pace, turn, blame, tilt_variance(belief), span)
    pace.push = max(pace.push, push)

    kept = math.exp(-span / model.sway_time)
    rescale(belief, SWAY, 2, kept)
    belief.appended[SWAY] *= kept
    belief.appended[SWAY + 1] *= kept
    add_noise(belief, SWAY, 2, (1.0 - kept * kept) * model.sway_size * pace.surge.energy)
    noise = _LEAST_NOISE + min(0.5 * unrest.force_variance * span, _MOST_NOISE)
    add_noise(belief, RESIDUAL, 2, (noise + model.push_residual * pace.push**2) * span)

    learnt = read_vector(belief.appended, ACCEL_BIAS)  # the larger, the less it is likely to be all
    add_noise(
        belief, ACCEL_BIAS, 3, model.accel_walk**2 * dot(learnt, learnt) * hypothesis.moving * span
    )

    # What u gains, r loses.
    u = read_vector(belief.appended, BODY_VELOCITY)
    along = model.forward_walk / (dot(u, u) + _CREEPING)
    walk = matrix_add(diagonal(model.side_walk), outer(u, u), along)
    walk = matrix_scale(walk, (pace.surge.energy + model.push_walk * pace.push**2) * span)
    level = belief.rotation[:6] + (0.0, 0.0, 0.0)  # noqa: RUF005
    shared = product(level, walk)
    add_noise_block(belief, BODY_VELOCITY, BODY_VELOCITY, walk)
    add_noise_block(belief, RESIDUAL, BODY_VELOCITY, matrix_scale(shared, -1.0))
    add_noise_block(belief, RESIDUAL, RESIDUAL, symmetric_part(product(shared, transpose(level))))


@kernel
def fuse_velocity(
    hypothesis: Hypothesis, model: Model, span: float, held: float
) -> tuple[float, float]:
    """Observe r − w = 0. Returns the log-likelihood, and the χ² of one axis.

    The share `held` of what that does to yaw and to the vertical bias is taken back.
    """
    belief, values = hypothesis.belief, hypothesis.belief.appended
    noise = (_LEAST_JOLT + model.jolt_noise * hypothesis.pace.jolt.energy) / span
    likelihood = chi2 = 0.0
    for axis in range(2):
        belief.jacobian[RESIDUAL + axis], belief.jacobian[SWAY + axis] = 1.0, -1.0
        innovation, variance = project(belief, values[SWAY + axis] - values[RESIDUAL + axis])
        variance += noise
        fuse(belief, innovation, variance)
        if held > 0.0:
            withhold(belief, innovation, variance, scale(UP, held))
        square = innovation * innovation / variance
        likelihood -= 0.5 * (math.log(variance) + (_TAILS + 1.0) * math.log1p(square / _TAILS))
        chi2 += 0.5 * square
    return likelihood, chi2


@kernel
def forget_velocity(hypothesis: Hypothesis, model: Model) -> None:
    belief = hypothesis.belief
    reset_covariance(belief, RESIDUAL, 2, _FIRST_RESIDUAL)
    reset_covariance(belief, SWAY, 2, model.sway_size * hypothesis.pace.surge.energy)
    for state in (RESIDUAL, RESIDUAL + 1, SWAY, SWAY + 1):
        belief.appended[state] = 0.0
