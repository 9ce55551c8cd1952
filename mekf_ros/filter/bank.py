"""A bank of filters that explain the same samples: a Gaussian sum."""

import math
from dataclasses import dataclass

from mekf_ros.filter.algebra import (
    ZERO,
    ZERO_MATRIX,
    Matrix,
    Vector,
    add,
    dot,
    matrix_add,
    matrix_scale,
    outer,
    scale,
    subtract,
    trace,
)
from mekf_ros.filter.belief import Belief, attitude_covariance, block
from mekf_ros.filter.rotations import Quaternion, conjugate, exp, logarithm, multiply
from mekf_ros.filter.states import ATTITUDE, BIAS
from mekf_ros.jit.kernels import Parts, Struct, kernel, overwrite, part, parts

_SAME = 0.1  # of the variances: beliefs whose squared distance is less are one
_NEGLIGIBLE = 1e-9  # of the leader's weight


@dataclass(slots=True)
class Member(Struct):
    """A mode whose members hold more than this derives its own, and a bank of them."""

    belief: Belief = part(Belief)
    log_weight: float = 0.0  # nats; after `rank`, the leader has 0


@dataclass(slots=True)
class Bank(Struct):
    """The first `count` members are alive."""

    members: Parts[Member] = parts(Member, 1)
    room: int = 1  # the length of that
    count: int = 1
    leader: int = 0


@kernel
def spawn(bank: Bank, parent: int, handicap: float) -> int:
    """Add a copy of a member, so many nats behind it. In a full bank it replaces the last."""
    index = bank.count
    if index < bank.room:
        bank.count += 1
    else:
        index = _least_likely(bank, parent)
    overwrite(bank.members[index], bank.members[parent])
    bank.members[index].log_weight -= handicap
    return index


@kernel
def _least_likely(bank: Bank, spared: int) -> int:
    least, worst = math.inf, 0
    for index in range(bank.count):
        weight = bank.members[index].log_weight
        if index != spared and index != bank.leader and weight < least:
            least, worst = weight, index
    return worst


@kernel
def remove(bank: Bank, index: int) -> None:
    """The last member takes its place. If it led, `rank` the bank."""
    bank.count -= 1
    if index != bank.count:
        overwrite(bank.members[index], bank.members[bank.count])
    if bank.leader == bank.count:
        bank.leader = min(index, bank.count - 1)


@kernel
def rank(bank: Bank, margin: float) -> bool:
    """Find the leader: a new one must be `margin` nats ahead. Returns whether it is new."""
    members, before = bank.members, bank.leader
    best = members[before].log_weight + margin
    for index in range(bank.count):
        if members[index].log_weight > best:
            best, bank.leader = members[index].log_weight, index
    top = members[bank.leader].log_weight
    for index in range(bank.count):
        members[index].log_weight -= top
    return bank.leader != before


@kernel
def prune(bank: Bank, behind: float) -> None:
    """Remove those so many nats behind the leader, and those that are twins of a likelier one."""
    for index in range(bank.count - 1, -1, -1):
        lost = bank.members[index].log_weight < -behind
        if index != bank.leader and (lost or _has_likelier_twin(bank, index)):
            remove(bank, index)


@kernel
def _has_likelier_twin(bank: Bank, index: int) -> bool:
    member = bank.members[index]
    for at in range(bank.count):
        other = bank.members[at]
        likelier = at == bank.leader or other.log_weight > member.log_weight
        if likelier and are_twins(member.belief, other.belief):
            return True
    return False


@kernel
def are_twins(first: Belief, second: Belief) -> bool:
    """Whether both have come to the same attitude and bias, and are about as sure of them."""
    return _agree(first, second, ATTITUDE, turn_between(first, second)) and (
        _agree(first, second, BIAS, subtract(first.bias, second.bias))
    )


@kernel
def _agree(first: Belief, second: Belief, state: int, difference: Vector) -> bool:
    one, other = trace(block(first, state, state)), trace(block(second, state, state))
    as_sure = max(one, other) <= 2.0 * min(one, other)
    return as_sure and dot(difference, difference) <= _SAME * (one + other)


@kernel
def turn_between(first: Belief, second: Belief) -> Vector:
    """The rotation vector, in the world, from the first's attitude to the second's."""
    return logarithm(multiply(second.attitude, conjugate(first.attitude)))


@kernel
def mixture(bank: Bank) -> tuple[Quaternion, Vector, Matrix]:
    """The mean attitude and bias, and the attitude's covariance about that mean."""
    leader = bank.members[bank.leader].belief
    total, mean, bias, moment = 0.0, ZERO, ZERO, ZERO_MATRIX
    for index in range(bank.count):
        belief, weight = bank.members[index].belief, math.exp(bank.members[index].log_weight)
        if weight > _NEGLIGIBLE:
            apart = turn_between(leader, belief)
            spread = matrix_add(attitude_covariance(belief), outer(apart, apart), 1.0)
            total, moment = total + weight, matrix_add(moment, spread, weight)
            mean, bias = add(mean, apart, weight), add(bias, belief.bias, weight)
    mean = scale(mean, 1.0 / total)
    covariance = matrix_add(matrix_scale(moment, 1.0 / total), outer(mean, mean), -1.0)
    return multiply(exp(mean), leader.attitude), scale(bias, 1.0 / total), covariance
