"""The bias, read directly: a rate that is steady and close to the bias is taken to be zero.

That holds at rest, and less surely in straight travel, so it is an observation whose noise grows
with every sign of a turn.
"""

import math

from mekf_ros.filter.algebra import apply, congruence, dot, norm, row_of, subtract, trace
from mekf_ros.filter.belief import block
from mekf_ros.filter.dense import write_vector
from mekf_ros.filter.scalar_update import fuse, project
from mekf_ros.filter.states import BIAS
from mekf_ros.jit.kernels import kernel
from mekf_ros.modes.robot.hypothesis import Hypothesis
from mekf_ros.modes.robot.model import UPDATE_PERIOD, Model
from mekf_ros.modes.robot.unrest import Unrest
from mekf_ros.parameters.numeric import NumericSettings

LARGEST_BIAS = math.radians(5.4)  # the worst of MEMS data sheets; a faster steady rate is a turn
_PINNED = 3e-4**2  # (rad/s)²: a vertical bias this well known tells rest from a slow turn
_SMOOTHED = 0.3  # of a step's variance, this much is left in the smoothed rate
_TURN = 6.0  # the χ² beyond which a rest is all but ruled out
_HOPELESS = 3e4  # noise over variance, at which an update is not worth its time
_GROSS_BIAS = math.radians(1.5)  # few gyros have more


@kernel
def fuse_rest(
    hypothesis: Hypothesis,
    unrest: Unrest,
    model: Model,
    settings: NumericSettings,
    span: float,
    has_heading: bool,
    rolling: bool,
) -> float:
    """Returns the log-likelihood a second of a steady rate about the vertical, as rest or turn."""
    belief, rotation = hypothesis.belief, hypothesis.belief.rotation
    vertical, given = apply(rotation, unrest.rate)[2], apply(rotation, settings.initial_bias)[2]
    if not has_heading and min(abs(vertical), abs(vertical - given)) > LARGEST_BIAS:
        return 0.0
    rate = apply(rotation, hypothesis.rate)
    smooth = apply(rotation, subtract(unrest.rate, belief.bias))
    known = congruence(rotation, block(belief, BIAS, BIAS))
    scatter = model.rest_noise**2 + unrest.rate_variance
    drift = model.rest_drift**2 + _SMOOTHED * unrest.rate_variance
    chi2 = 0.0
    for axis in range(3):
        chi2 += rate[axis] ** 2 / (known[4 * axis] + scatter)
        chi2 += _SMOOTHED * smooth[axis] ** 2 / (known[4 * axis] + drift)

    # Noise is new at each step, but a slight turn lasts for a second or so.
    stirred = unrest.stirred
    noise = (scatter + stirred * dot(rate, rate)) * (_SMOOTHED * UPDATE_PERIOD + stirred) / span
    noise *= 1.0 + (chi2 / model.rest_width) ** 2 + (chi2 / _TURN) ** 4
    if noise < _HOPELESS * trace(known):
        # On a vehicle that is known to move, a slow tipping is the next hill.
        for axis in range(2 if rolling else 0, 2 if has_heading and known[8] > _PINNED else 3):
            write_vector(belief.jacobian, BIAS, row_of(rotation, axis))
            innovation, variance = project(belief, rate[axis])
            fuse(belief, innovation, variance + noise)
    if has_heading:
        return 0.0
    spread = known[8] + scatter  # against turns, which spread over 1 rad/s or so
    return (1.0 - stirred) * math.log1p(math.exp(-0.5 * rate[2] ** 2 / spread) / math.sqrt(spread))


@kernel
def cancels_bias(hypothesis: Hypothesis, unrest: Unrest, settings: NumericSettings) -> bool:
    """Whether a steady rate undoes a gross learnt bias. Few turns do, so that bias was the turn."""
    learnt = norm(subtract(hypothesis.belief.bias, settings.initial_bias))
    steady = norm(subtract(unrest.rate, settings.initial_bias))
    stale = norm(hypothesis.belief.bias) > _GROSS_BIAS > 2.0 * norm(unrest.rate)
    return unrest.stirred < 0.5 and (stale or learnt > max(_GROSS_BIAS, 2.0 * steady))
