"""Rival beliefs, kept until the data choose between them. The first is the most likely."""

import math
from dataclasses import dataclass

from mekf_ros.filter.algebra import Matrix, Vector, dot, matrix_add, outer, subtract, trace
from mekf_ros.filter.belief import Belief, attitude_covariance, block
from mekf_ros.filter.rotations import conjugate, logarithm, multiply
from mekf_ros.filter.states import ATTITUDE, BIAS
from mekf_ros.jit.kernels import Floats, buffer, kernel, overwrite, part
from mekf_ros.modes.mode import Mode

SLOTS = 7
_TEMPER = 0.5  # no model is exact, so a log-likelihood counts for this much
_OVERTAKES = 1.0  # nats ahead
_SAME = 0.1  # of the variances: beliefs that differ by less are one


@dataclass(slots=True)
class Bank(Mode):
    count: int = 1
    leads: Floats = buffer(SLOTS)  # nats ahead of the first
    second: Belief = part(Belief)
    third: Belief = part(Belief)
    fourth: Belief = part(Belief)
    fifth: Belief = part(Belief)
    sixth: Belief = part(Belief)
    seventh: Belief = part(Belief)
    spare: Belief = part(Belief)
    decided: bool = True  # whether a ring has come down to one belief


@kernel
def member(bank: Bank, index: int) -> Belief:
    if index < 3:
        return bank.belief if index == 0 else bank.second if index == 1 else bank.third
    if index < 5:
        return bank.fourth if index == 3 else bank.fifth
    return bank.sixth if index == 5 else bank.seventh


@kernel
def add_rival(bank: Bank, lead: float) -> Belief:
    """A clone of the first belief. In a full bank it replaces the least likely."""
    index = bank.count
    if index < SLOTS:
        bank.count += 1
    else:
        index = 1
        for other in range(2, SLOTS):
            if bank.leads[other] < bank.leads[index]:
                index = other
    overwrite(member(bank, index), bank.belief)
    bank.leads[index] = lead
    return member(bank, index)


@kernel
def credit(bank: Bank, index: int, log_likelihood: float) -> None:
    bank.leads[index] += _TEMPER * log_likelihood


@kernel
def rank(bank: Bank, dropped: float) -> bool:
    """Put the likeliest first; drop twins, and those `dropped` nats behind. True if it is new."""
    leads, best = bank.leads, 0
    for index in range(1, bank.count):
        if leads[index] > max(leads[best], leads[0] + _OVERTAKES):
            best = index
    if best != 0:
        overwrite(bank.spare, bank.belief)
        overwrite(bank.belief, member(bank, best))
        overwrite(member(bank, best), bank.spare)
        leads[0], leads[best] = leads[best], leads[0]
    for index in range(bank.count - 1, -1, -1):
        leads[index] -= leads[0]
    for index in range(bank.count - 1, 0, -1):
        if leads[index] < -dropped or _merged(bank, index):
            bank.count -= 1
            if index != bank.count:
                overwrite(member(bank, index), member(bank, bank.count))
                leads[index] = leads[bank.count]
    return best != 0


@kernel
def _merged(bank: Bank, index: int) -> bool:
    """Whether it has become the same as a likelier one."""
    belief = member(bank, index)
    for other in range(bank.count):
        if other == 0 or bank.leads[other] > bank.leads[index]:
            twin = member(bank, other)
            if _is_same(twin, belief, ATTITUDE, _apart(twin, belief)) and (
                _is_same(twin, belief, BIAS, subtract(twin.bias, belief.bias))
            ):
                return True
    return False


@kernel
def _is_same(first: Belief, second: Belief, state: int, difference: Vector) -> bool:
    one, other = trace(block(first, state, state)), trace(block(second, state, state))
    return dot(difference, difference) <= _SAME * (one + other) and max(one, other) <= 2.0 * min(
        one, other
    )


@kernel
def _apart(first: Belief, second: Belief) -> Vector:
    return logarithm(multiply(second.attitude, conjugate(first.attitude)))


@kernel
def doubtful_covariance(bank: Bank) -> Matrix:
    """The first belief's, widened to reach each rival of a ring, and a challenger by its odds."""
    covariance = attitude_covariance(bank.belief)
    for index in range(1, bank.count):
        apart = _apart(bank.belief, member(bank, index))
        odds = math.exp(min(bank.leads[index], 0.0)) if bank.decided else 1.0
        weight = odds / max(bank.count - 1.0, 4.0)
        covariance = matrix_add(covariance, outer(apart, apart), weight)
    return covariance
