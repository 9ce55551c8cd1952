"""Which filters run, and their weights.

Each motion model that is awake has a nominal member, and at first one with a wide prior on the
gyro's bias. The leading model also has a high-noise member. Within a model, members are weighed by
their likelihoods. Those would choose the vehicle for any body, so models are weighed by the power
that they leave unexplained.
"""

import math
from dataclasses import dataclass

from mekf_ros.filter.algebra import dot, subtract, trace
from mekf_ros.filter.bank import Bank, rank, remove, spawn
from mekf_ros.filter.belief import add_noise, block, reset_covariance
from mekf_ros.filter.fading import onset
from mekf_ros.filter.states import BIAS
from mekf_ros.jit.kernels import Floats, Parts, buffer, kernel, overwrite, parts
from mekf_ros.modes.robot.hypothesis import HIGH_NOISE, NOMINAL, WIDE_PRIOR, Hypothesis, Step
from mekf_ros.motion.velocity import model_cost, set_motion_prior
from mekf_ros.parameters.declaration import PLATFORMS
from mekf_ros.parameters.numeric import NumericSettings
from mekf_ros.parameters.robot_tuning import FREE, ROTOR, VEHICLE
from mekf_ros.states.strapdown import ACCEL_BIAS, GYRO_MATRIX

MODELS = 3
ANY, NONE = -1, -1
_MODEL_OF = {"wheeled": VEHICLE, "fixed_wing": VEHICLE, "multirotor": ROTOR, "free": FREE}
PLATFORM_MODELS = tuple(_MODEL_OF.get(name, ANY) for name in PLATFORMS)

_ROOM = 2 * MODELS + 1
_AGREED = 1.3  # two priors' squared distance and the wide one's variance, over the narrow one's


@dataclass(slots=True)
class MotionBank(Bank):
    members: Parts[Hypothesis] = parts(Hypothesis, _ROOM)  # type: ignore[assignment]
    room: int = _ROOM
    model_weights: Floats = buffer(MODELS)  # nats behind the leading model
    wakes_at: Floats = buffer(MODELS)
    opened_at: float = 0.0  # when the wide priors began


@kernel
def leader_of(bank: MotionBank) -> Hypothesis:
    return bank.members[bank.leader]


@kernel
def find(bank: MotionBank, model: int, role: int) -> int:
    for index in range(bank.count):
        if bank.members[index].motion.model == model and bank.members[index].role == role:
            return index
    return NONE


@kernel
def _is_allowed(model: int, settings: NumericSettings) -> bool:
    """Anything can be picked up and carried."""
    named = PLATFORM_MODELS[settings.platform]
    return named == ANY or model == named or model == FREE


@kernel
def open_bank(bank: MotionBank, step: Step, settings: NumericSettings, is_first: bool) -> None:
    """Start every model, under both priors, from the leader. If `is_first`, it has the wide one."""
    tuning, named = step.tuning, PLATFORM_MODELS[settings.platform]
    if bank.leader != 0:
        overwrite(bank.members[0], leader_of(bank))
    bank.count, bank.leader, bank.members[0].role, bank.members[0].log_weight = 1, 0, NOMINAL, 0.0
    for model in range(MODELS):
        if _is_allowed(model, settings):
            member = bank.members[0 if model == FREE else spawn(bank, 0, 0.0)]
            set_motion_prior(member.motion, member.belief, tuning, model, step.stationarity.force)
            bank.model_weights[model] = (
                0.0 if named == ANY or model == named else -0.5 * tuning.asleep
            )
            if is_first:
                usual = min(tuning.usual_bias[model] ** 2, settings.initial_bias_variance)
                reset_covariance(member.belief, BIAS, 3, usual)
    reopen_bias(bank, step, settings)


@kernel
def reopen_bias(bank: MotionBank, step: Step, settings: NumericSettings) -> None:
    """Give each model a member whose gyro may have any bias, unless it has one."""
    bank.opened_at, tuning = step.time, step.tuning
    for model in range(MODELS):
        nominal = find(bank, model, NOMINAL)
        if nominal != NONE and find(bank, model, WIDE_PRIOR) == NONE:
            wide = bank.members[spawn(bank, nominal, tuning.wide_handicap)]
            wide.role = WIDE_PRIOR
            reset_covariance(wide.belief, BIAS, 3, settings.initial_bias_variance)
            add_noise(
                wide.belief, ACCEL_BIAS, 3, tuning.wide_accel**2 * settings.accel_bias_variance
            )
            add_noise(wide.belief, GYRO_MATRIX, 9, tuning.wide_matrix**2 * settings.scale_variance)


@kernel
def review_bank(bank: MotionBank, step: Step, settings: NumericSettings, by_motion: bool) -> None:
    """After a step's updates. Models are weighed only if they have been observed, `by_motion`."""
    for model in range(MODELS):
        _decide_prior(bank, model, step)
    if by_motion:
        _weigh_models(bank, step, settings)
    for model in range(MODELS):
        best = _best_of(bank, model, HIGH_NOISE)
        if best != NONE:
            shift = bank.model_weights[model] - bank.members[best].log_weight
            for index in range(bank.count):
                if bank.members[index].motion.model == model:
                    bank.members[index].log_weight += shift
    rank(bank, 0.0)
    if settings.recovery:
        _review_high_noise(bank, step)
    if by_motion:
        _rest_and_wake(bank, step, settings)


@kernel
def _best_of(bank: MotionBank, model: int, last_role: int) -> int:
    best, weight = NONE, -math.inf
    for index in range(bank.count):
        member = bank.members[index]
        if member.motion.model == model and member.role <= last_role:
            if best == NONE or member.log_weight > weight:
                best, weight = index, member.log_weight
    return best


@kernel
def _decide_prior(bank: MotionBank, model: int, step: Step) -> None:
    """The likelier goes on alone, once it has won or both have learnt the same."""
    at = find(bank, model, WIDE_PRIOR)
    if at == NONE:
        return
    other = find(bank, model, NOMINAL)
    wide, narrow, tuning = bank.members[at], bank.members[other], step.tuning
    lead, apart = (
        wide.log_weight - narrow.log_weight,
        subtract(wide.belief.bias, narrow.belief.bias),
    )
    spread = dot(apart, apart) + trace(block(wide.belief, BIAS, BIAS))
    agreed = spread <= _AGREED * trace(block(narrow.belief, BIAS, BIAS))
    if agreed or abs(lead) > tuning.decided or step.time - bank.opened_at > tuning.prior_time:
        wide.role = NOMINAL
        remove(bank, other if lead > 0.0 else at)


@kernel
def _weigh_models(bank: MotionBank, step: Step, settings: NumericSettings) -> None:
    tuning, weights, top = step.tuning, bank.model_weights, -math.inf
    for model in range(MODELS):
        best = _best_of(bank, model, HIGH_NOISE)
        if best != NONE:
            toll = 0.0 if model == PLATFORM_MODELS[settings.platform] else tuning.model_toll[model]
            if model == VEHICLE:  # in full only while the body rocks more than wheels allow
                toll *= onset(step.stationarity.rocking, tuning.rocking)
            cost = tuning.model_rate * (toll + model_cost(bank.members[best].motion, tuning))
            weights[model] -= (cost + weights[model] / tuning.model_memory) * step.delta.span
            top = max(top, weights[model])
    for model in range(MODELS):
        weights[model] -= top


@kernel
def _review_high_noise(bank: MotionBank, step: Step) -> None:
    """Far ahead, it is adopted. Behind, it starts again as a copy of the leading model's best."""
    tuning, model = step.tuning, leader_of(bank).motion.model
    handicap, at = tuning.fault_handicap[model], NONE
    for index in range(bank.count):
        if bank.members[index].role == HIGH_NOISE:
            at = index
    best = _best_of(bank, model, WIDE_PRIOR)
    if at == NONE:
        bank.members[spawn(bank, best, handicap)].role = HIGH_NOISE
        return
    noisy, sound = bank.members[at], bank.members[best]
    lead, role = noisy.log_weight - sound.log_weight, sound.role
    if noisy.motion.model != model or lead < -handicap - 1.0:
        overwrite(noisy, sound)
        noisy.role, noisy.log_weight = HIGH_NOISE, sound.log_weight - handicap
    elif lead > tuning.fault_lead:
        overwrite(sound, noisy)
        sound.role, sound.log_weight = role, noisy.log_weight - tuning.fault_lead


@kernel
def _rest_and_wake(bank: MotionBank, step: Step, settings: NumericSettings) -> None:
    """What a model far behind has learnt is worthless. It sleeps, then starts from the leader."""
    tuning = step.tuning
    for model in range(MODELS):
        if find(bank, model, NOMINAL) != NONE:
            if bank.model_weights[model] < -tuning.asleep:
                bank.wakes_at[model] = step.time + tuning.sleep_time
                for index in range(bank.count - 1, -1, -1):
                    if bank.members[index].motion.model == model:
                        remove(bank, index)
        elif step.time >= bank.wakes_at[model] and _is_allowed(model, settings):
            member = bank.members[spawn(bank, bank.leader, 0.5 * tuning.asleep)]
            member.role, bank.model_weights[model] = NOMINAL, -0.5 * tuning.asleep
            set_motion_prior(member.motion, member.belief, tuning, model, step.stationarity.force)
