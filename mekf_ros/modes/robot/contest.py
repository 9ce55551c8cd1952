"""Three filters that explain the same samples, weighed by how well they predict them.

The trusting one takes the sensors to be as good as most. The doubting one widens their
calibration: at first it is the wide bias prior, and later a fresh copy with either the gyro's bias
or its scale and the accelerometer's bias reopened. The slipping one is a copy whose gyro loses
angle as it turns. A challenger that pulls ahead takes over; one that falls behind is copied anew.
"""

import math
from dataclasses import dataclass

from mekf_ros.filter.algebra import (
    ZERO,
    apply,
    dot,
    outer,
    scale,
    subtract,
    trace,
)
from mekf_ros.filter.belief import add_noise, add_noise_block, block
from mekf_ros.filter.states import ATTITUDE, BIAS
from mekf_ros.jit.kernels import Struct, kernel, overwrite, part
from mekf_ros.modes.robot.doubts import reopen, widen_bias
from mekf_ros.modes.robot.hypothesis import Hypothesis
from mekf_ros.modes.robot.model import Model, onset
from mekf_ros.modes.robot.states import GYRO_MATRIX
from mekf_ros.modes.robot.step import Step
from mekf_ros.modes.robot.unrest import MOVED, Unrest
from mekf_ros.parameters.numeric import NumericSettings

TRUSTING, DOUBTING, SLIPPING = range(3)

_DECIDED = 20.0  # nats between the two priors
_AGREED = 1.3  # their squared distance and the wide one's variance, over the narrow one's
_DOUBT_SLACK = 0.8  # handicaps that a wide prior may lose before it pays off
_DOUBT_TIME = 15.0  # s in which it must begin to
_PUSHED = 0.6  # m/s²: an acceleration, since few accelerometers have so large a bias
_LURCH_TIME = 0.1  # s for which a false rate may have lasted
_SLIP_SLACK = 1.0  # nats


@dataclass(slots=True)
class Contest(Struct):
    trusting: Hypothesis = part(Hypothesis)
    doubting: Hypothesis = part(Hypothesis)
    slipping: Hypothesis = part(Hypothesis)
    opening: bool = True  # whether the two bias priors still compete
    doubts_bias: bool = True
    began_still: bool = False
    doubted_for: float = 0.0


@kernel
def pick(contest: Contest, role: int) -> Hypothesis:
    if role == TRUSTING:
        return contest.trusting
    return contest.doubting if role == DOUBTING else contest.slipping


@kernel
def leading_role(contest: Contest) -> int:
    """The better of the two priors; later, always the trusting one."""
    ahead = contest.opening and contest.doubting.score > contest.trusting.score
    return DOUBTING if ahead else TRUSTING


@kernel
def add_doubt(
    contest: Contest, role: int, model: Model, step: Step, unrest: Unrest, has_heading: bool
) -> None:
    """The process noise that sets a challenger apart."""
    hypothesis, span = pick(contest, role), step.span
    if role == SLIPPING:
        # Lost and mistimed samples tell where the rate jumps, and other errors in any turn.
        # Those would win on a multirotor, whose force stays fixed in the body as it rocks.
        smooth = hypothesis.spin / model.slip_rate**2 * (1.0 - onset(unrest.rocking, model.rocking))
        share = min((unrest.jerk / model.slip_jerk**2) ** 2 + smooth, 1.0)
        add_noise(hypothesis.belief, ATTITUDE, 3, model.slip_noise**2 * share * span)
        if step.lurch != ZERO:
            angle = apply(hypothesis.belief.rotation, scale(step.lurch, _LURCH_TIME))
            add_noise_block(hypothesis.belief, ATTITUDE, ATTITUDE, outer(angle, angle))
    elif role == DOUBTING and contest.doubts_bias and not contest.opening:
        widen_bias(hypothesis.belief, model.doubt_walk**2 * span, has_heading)


@kernel
def judge(
    contest: Contest,
    model: Model,
    settings: NumericSettings,
    span: float,
    unrest: Unrest,
    has_heading: bool,
) -> None:
    contest.doubted_for += span
    if contest.slipping.pace.push > _PUSHED and not contest.opening:
        # No turn accounts for the lean. A challenger would win by taking it for a tilt.
        _renew_doubting(contest, model, settings, unrest.stirred > 0.5, has_heading)
        _renew_slipping(contest, model, contest.trusting)
    lead = contest.doubting.score - contest.trusting.score
    if contest.opening:
        renew = abs(lead) > _DECIDED or _priors_agree(contest)
        won = renew and lead > 0.0
    else:
        ahead = lead > (model.bias_lead if contest.doubts_bias else model.calibration_lead)
        # At rest a loose bias predicts better by soaking up the gyro's noise, and is no news.
        won = ahead and settings.recovery and (not contest.doubts_bias or _biases_differ(contest))
        renew = ahead or _is_spent(contest, model, lead / model.doubt_handicap, unrest)
    if won:
        overwrite(contest.trusting, contest.doubting)
        _renew_slipping(contest, model, contest.trusting)
    if renew:
        _renew_doubting(contest, model, settings, unrest.stirred > 0.5, has_heading)
    _judge_slipping(contest, model, settings, has_heading)
    best = max(contest.trusting.score, contest.doubting.score, contest.slipping.score)
    for role in range(3):
        pick(contest, role).score -= best


@kernel
def _is_spent(contest: Contest, model: Model, lead: float, unrest: Unrest) -> bool:
    """`lead` counts in handicaps, and so began at −1."""
    if contest.began_still:
        if unrest.stirred > MOVED:
            return True
    elif contest.doubts_bias and contest.doubted_for > model.bias_time:
        return lead < -0.3
    return lead < (-0.95 if contest.doubted_for > _DOUBT_TIME else -1.0 - _DOUBT_SLACK)


@kernel
def _biases_differ(contest: Contest) -> bool:
    apart = subtract(contest.trusting.belief.bias, contest.doubting.belief.bias)
    return dot(apart, apart) > 3.0 * trace(block(contest.doubting.belief, BIAS, BIAS))


@kernel
def _priors_agree(contest: Contest) -> bool:
    narrow, wide = contest.trusting.belief, contest.doubting.belief
    apart = subtract(narrow.bias, wide.bias)
    spread = dot(apart, apart) + trace(block(wide, BIAS, BIAS))
    return spread <= _AGREED * trace(block(narrow, BIAS, BIAS))


@kernel
def _renew_doubting(
    contest: Contest, model: Model, settings: NumericSettings, stirred: bool, has_heading: bool
) -> None:
    """Each doubt has its turn: together, either would take the blame for the other."""
    overwrite(contest.doubting, contest.trusting)
    contest.doubting.score -= model.doubt_handicap
    contest.opening, contest.doubted_for, contest.began_still = False, 0.0, not stirred
    contest.doubts_bias = settings.bias_noise > 0.0 and not (stirred and contest.doubts_bias)
    if contest.doubts_bias:
        widen_bias(contest.doubting.belief, model.doubt_bias**2, has_heading)
    else:
        reopen(
            contest.doubting.belief,
            model.doubt_scale**2 * settings.scale_variance,
            model.doubt_accel_bias**2 * settings.accel_bias_variance,
        )


@kernel
def _renew_slipping(contest: Contest, model: Model, source: Hypothesis) -> None:
    overwrite(contest.slipping, source)
    contest.slipping.score -= model.slip_handicap


@kernel
def _judge_slipping(
    contest: Contest, model: Model, settings: NumericSettings, has_heading: bool
) -> None:
    role = leading_role(contest)
    leader = pick(contest, role)
    lead = contest.slipping.score - leader.score
    if lead < -model.slip_handicap - _SLIP_SLACK or not settings.recovery:
        _renew_slipping(contest, model, leader)
    elif lead > model.slip_lead:
        overwrite(leader, contest.slipping)
        leader.score -= model.slip_lead
        pick(contest, TRUSTING + DOUBTING - role).score += lead - model.slip_lead
        for axis in range(3):  # the cause may be a wrong scale or bias
            variance = model.slip_scale**2 * settings.scale_variance
            add_noise(leader.belief, GYRO_MATRIX + 4 * axis, 1, variance)
        if settings.bias_noise > 0.0 and has_heading:
            widen_bias(leader.belief, model.slip_bias**2, has_heading)


@kernel
def odds(contest: Contest, role: int, slip_odds: float) -> float:
    """A hypothesis's weight in the output. A later doubt has none: the field alone can steer it."""
    likelihood = math.exp(max(pick(contest, role).score, -100.0))
    if role == SLIPPING:
        return slip_odds * likelihood
    return likelihood if role == TRUSTING or contest.opening else 0.0
