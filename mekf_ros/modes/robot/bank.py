"""Which filters run, and their weights.

Each motion model that is awake has a nominal member, and at first one with a wide prior on the
gyro's bias. The leading model also has a high-noise member. Within a model, members are weighed by
their likelihoods. Those would choose the vehicle for any body, so models are weighed by the power
that they leave unexplained, and by how well they fit the field.
"""

import math
from dataclasses import dataclass

from mekf_ros.filter.algebra import (
    EYE,
    dot,
    matrix_add,
    matrix_scale,
    outer,
    row_of,
    subtract,
    trace,
)
from mekf_ros.filter.bank import Bank, rank, remove, spawn
from mekf_ros.filter.belief import add_noise, add_noise_block, block, reset_covariance
from mekf_ros.filter.fading import onset
from mekf_ros.filter.rotations import conjugate, multiply, twist
from mekf_ros.filter.states import BIAS
from mekf_ros.jit.kernels import Floats, Parts, buffer, kernel, overwrite, parts
from mekf_ros.modes.robot.hypothesis import (
    HIGH_NOISE,
    NOMINAL,
    SLIGHT_TURN,
    WIDE_PRIOR,
    Hypothesis,
    Step,
    turn_yaw,
)
from mekf_ros.motion.velocity import model_cost, set_motion_prior
from mekf_ros.parameters.declaration import PLATFORMS
from mekf_ros.parameters.numeric import NumericSettings
from mekf_ros.parameters.robot_tuning import FREE, ROTOR, VEHICLE
from mekf_ros.states.strapdown import ACCEL_BIAS, GYRO_MATRIX

MODELS = 3
ANY, NONE = -1, -1
_MODEL_OF = {"wheeled": VEHICLE, "fixed_wing": VEHICLE, "multirotor": ROTOR, "free": FREE}
PLATFORM_MODELS = tuple(_MODEL_OF.get(name, ANY) for name in PLATFORMS)

_ROOM = 2 * MODELS + 2
_AGREED = 1.3  # two priors' squared distance and the wide one's variance, over the narrow one's


@dataclass(slots=True)
class MotionBank(Bank):
    members: Parts[Hypothesis] = parts(Hypothesis, _ROOM)  # type: ignore[assignment]
    room: int = _ROOM
    model_weights: Floats = buffer(MODELS)  # nats ahead of the leading model
    wakes_at: Floats = buffer(MODELS)
    opened_at: float = 0.0  # when the wide priors began


@kernel
def leader_of(bank: MotionBank) -> Hypothesis:
    return bank.members[bank.leader]


@kernel
def find(bank: MotionBank, model: int, role: int) -> int:
    for index in range(bank.count):
        member = bank.members[index]
        if member.role == role and member.motion.model == model:
            return index
    return NONE


@kernel
def _best_of(bank: MotionBank, model: int, last_role: int) -> int:
    """The likeliest of a model's members, of the roles up to this one."""
    best, weight = NONE, -math.inf
    for index in range(bank.count):
        member = bank.members[index]
        is_candidate = member.motion.model == model and member.role <= last_role
        if is_candidate and (best == NONE or member.log_weight > weight):
            best, weight = index, member.log_weight
    return best


@kernel
def _is_allowed(model: int, settings: NumericSettings) -> bool:
    """Anything can be picked up and carried."""
    named = PLATFORM_MODELS[settings.platform]
    return named == ANY or model in (named, FREE)


@kernel
def open_bank(bank: MotionBank, step: Step, settings: NumericSettings, is_first: bool) -> None:
    """Start every model from the leader, under both priors.

    If it `is_first`, the leader has the wide one; else what it has learnt is the narrow one.
    """
    tuning, named = step.tuning, PLATFORM_MODELS[settings.platform]
    if bank.leader != 0:
        overwrite(bank.members[0], leader_of(bank))
    bank.count, bank.leader, bank.members[0].role, bank.members[0].log_weight = 1, 0, NOMINAL, 0.0
    for model in range(MODELS):
        if _is_allowed(model, settings):
            member = bank.members[0 if model == FREE else spawn(bank, 0, 0.0)]
            set_motion_prior(member.motion, member.belief, tuning, model, step.stationarity.force)
            bank.model_weights[model] = 0.0 if named in (ANY, model) else -0.5 * tuning.asleep
            if is_first:
                usual = min(tuning.usual_bias[model] ** 2, settings.initial_bias_variance)
                reset_covariance(member.belief, BIAS, 3, usual)
    reopen_priors(bank, step, settings, True)


@kernel
def reopen_priors(
    bank: MotionBank, step: Step, settings: NumericSettings, vertically: bool
) -> None:
    """Give each model a member whose IMU is uncalibrated, unless it has one."""
    tuning = step.tuning
    for model in range(MODELS):
        nominal = find(bank, model, NOMINAL)
        if nominal == NONE or find(bank, model, WIDE_PRIOR) != NONE or bank.count == bank.room:
            continue
        wide = bank.members[spawn(bank, nominal, tuning.wide_handicap)]
        wide.role, bank.opened_at, belief = WIDE_PRIOR, step.time, wide.belief
        up = row_of(belief.rotation, 2)
        axes = matrix_add(EYE, outer(up, up), 0.0 if vertically else -1.0)
        add_noise_block(belief, BIAS, BIAS, matrix_scale(axes, settings.initial_bias_variance))
        add_noise(belief, ACCEL_BIAS, 3, tuning.uncalibrated**2 * settings.accel_bias_variance)
        add_noise(belief, GYRO_MATRIX, 9, tuning.wide_matrix**2 * settings.scale_variance)


@kernel
def review_bank(
    bank: MotionBank, step: Step, settings: NumericSettings, by_motion: bool, has_heading: bool
) -> None:
    """After a step's updates. Models are weighed only if they have been observed, `by_motion`."""
    for model in range(MODELS):
        _decide_prior(bank, model, step)
    if by_motion:
        _weigh_models(bank, step, settings)
    for model in range(MODELS):
        best = _best_of(bank, model, HIGH_NOISE)
        if best == NONE:
            continue
        shift = bank.model_weights[model] - bank.members[best].log_weight
        for index in range(bank.count):
            if bank.members[index].motion.model == model:
                bank.members[index].log_weight += shift
        if settings.recovery and _review_high_noise(bank, model, step):
            reopen_priors(bank, step, settings, has_heading)  # the cause may be a bias
    rank(bank, 0.0)
    if by_motion:
        _sleep_and_wake(bank, step, settings)
    if not has_heading:
        _share_yaw(bank)


@kernel
def _decide_prior(bank: MotionBank, model: int, step: Step) -> None:
    """The likelier goes on alone, once it has won or both have learnt the same.

    Until then both take the noise that it has measured. With a noise each, the one that corrects
    itself more would seem to move more, and lose for that alone.
    """
    at = find(bank, model, WIDE_PRIOR)
    if at == NONE:
        return
    other = find(bank, model, NOMINAL)
    wide, narrow, tuning = bank.members[at], bank.members[other], step.tuning
    lead = wide.log_weight - narrow.log_weight
    likelier, rival = (wide, narrow) if lead > 0.0 else (narrow, wide)
    rival.motion.energy.fast = likelier.motion.energy.fast
    rival.motion.energy.fast_axis = likelier.motion.energy.fast_axis
    apart = subtract(wide.belief.bias, narrow.belief.bias)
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
            weights[model] += tuning.field_share * bank.members[best].field_evidence
            top = max(top, weights[model])
    for model in range(MODELS):
        weights[model] -= top


@kernel
def _review_high_noise(bank: MotionBank, model: int, step: Step) -> bool:
    """Behind, it starts again as a copy; far ahead, it is adopted.

    Returns whether that has happened in the leading model.
    """
    tuning, at, leads = step.tuning, find(bank, model, HIGH_NOISE), bank.model_weights[model] == 0.0
    handicap, best = tuning.fault_handicap[model], _best_of(bank, model, WIDE_PRIOR)
    if not (leads or model == ROTOR):
        if at != NONE:
            remove(bank, at)
        return False
    if at == NONE:
        if bank.count < bank.room:
            bank.members[spawn(bank, best, handicap)].role = HIGH_NOISE
        return False
    noisy, sound = bank.members[at], bank.members[best]
    lead = noisy.log_weight - sound.log_weight
    if lead < -handicap - 1.0:
        overwrite(noisy, sound)
        noisy.role, noisy.log_weight = HIGH_NOISE, sound.log_weight - handicap
    elif lead > tuning.fault_lead:
        nominal = bank.members[find(bank, model, NOMINAL)]
        overwrite(nominal, noisy)
        nominal.role, nominal.log_weight = NOMINAL, noisy.log_weight - tuning.fault_lead
        if model != ROTOR:  # whose shaking explains it
            add_noise(nominal.belief, GYRO_MATRIX, 9, tuning.fault_scale**2)
    return leads and lead > tuning.fault_lead


@kernel
def _sleep_and_wake(bank: MotionBank, step: Step, settings: NumericSettings) -> None:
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


@kernel
def _share_yaw(bank: MotionBank) -> None:
    """With no heading, yaw is a convention. All take the mean, so a new leader is no jump."""
    back, total, mean = conjugate(leader_of(bank).belief.attitude), 0.0, 0.0
    for index in range(bank.count):
        member = bank.members[index]
        weight, member.yaw = (
            math.exp(member.log_weight),
            twist(multiply(member.belief.attitude, back)),
        )
        total, mean = total + weight, mean + weight * member.yaw
    for index in range(bank.count):
        member = bank.members[index]
        if abs(mean / total - member.yaw) > SLIGHT_TURN:
            turn_yaw(member, mean / total - member.yaw)
