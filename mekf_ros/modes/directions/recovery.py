"""Tells a sensor that lies from an estimate that is wrong, and mends the second.

The angle between two directions does not depend on the attitude. If it is right while the
innovations stay far out, the estimate is at fault. If it is wrong, a sensor is.
"""

import math
from dataclasses import dataclass

from mekf_ros.filter.algebra import (
    EYE,
    ZERO,
    Vector,
    add,
    angle_between,
    apply,
    blend,
    congruence,
    cross,
    dot,
    inverse,
    matrix_add,
    outer,
    subtract,
    transpose,
    unit,
)
from mekf_ros.filter.belief import Belief, block, widen
from mekf_ros.filter.states import ATTITUDE, BIAS
from mekf_ros.filter.wahba import misfit
from mekf_ros.jit.kernels import Struct, kernel

_GATE = 30.0  # χ² with two degrees of freedom: one good sample in three million fails
_MEAN_GATE = 9.0  # a mean offset of 3σ
_MEAN_SAMPLES = 10.0
_SETTLED_SAMPLES = 4.0
_SHORTEST_DOUBT = 2.0  # s before a restart
_LONE_PATIENCE = 8.0  # s that a sole sensor may be gated
_DISCORD_PATIENCE = 15.0  # s that two may both be
_LONGEST_PATIENCE = 60.0  # s, where a lie and a missed turn would look alike
_GROSS_OFFSET = math.radians(40.0)
_GROSS_TURN = math.radians(82.0)  # about the other sensor, once the mean is full
_REFUTED_FOR = 300.0  # s; the angle of a lie passes through the right one as the references move
_RELAPSE = 120.0  # s; a second restart this soon puts the blame on the bias
_LARGEST_BIAS_VARIANCE = 0.01


@dataclass
class Direction(Struct):
    """One sensor's latest unit vector, and how it has been comparing with the estimate."""

    sensor: int = 0
    due: bool = False
    measured: Vector = ZERO
    reference: Vector = ZERO
    variance: float = 1.0
    samples: float = 1.0  # readings behind it
    seen_at: float = -math.inf
    interval: float = 0.0
    offset: Vector = ZERO  # the mean of R̂b − r since it last jumped
    count: float = 0.0
    doubted: bool = False
    doubted_at: float = 0.0
    refuted_at: float = -math.inf  # when this offset was last plainly in discord


@dataclass
class Restarts(Struct):
    upset_at: float = 0.0  # the last start, restart or gap
    latest: float = -math.inf
    bias_variance: float = 0.0  # added at the latest


@kernel
def chi_square(
    belief: Belief, seen: Vector, reference: Vector, variance: float, wide: bool
) -> float:
    """Of a direction `seen` in the world frame."""
    if wide:
        return misfit(belief, seen, reference, variance)
    angle = angle_between(seen, reference)
    axis = unit(cross(seen, reference))
    if dot(axis, axis) == 0.0:
        return angle * angle / variance
    across = matrix_add(EYE, outer(reference, reference), -1.0)
    spread = matrix_add(congruence(across, block(belief, ATTITUDE, ATTITUDE)), EYE, variance)
    return angle * angle * dot(axis, apply(inverse(spread), axis))


@kernel
def _mean_seen(direction: Direction) -> Vector:
    return unit(add(direction.reference, direction.offset, 1.0))


@kernel
def screen(
    belief: Belief, direction: Direction, other: Direction, chi2: float, wide: bool, now: float
) -> None:
    """Decide whether to doubt the latest sample, whose χ² is given."""
    offset = subtract(apply(belief.rotation, direction.measured), direction.reference)
    jump = subtract(offset, direction.offset)
    jumped = dot(jump, jump) > _GATE * direction.variance * (1.0 + 1.0 / max(direction.count, 1.0))
    if jumped or (chi2 > _GATE and not direction.doubted):
        direction.count, direction.refuted_at = 0.0, -math.inf
    direction.count = min(direction.count + 1.0, _MEAN_SAMPLES)
    direction.offset = blend(direction.offset, offset, 1.0 / direction.count)

    doubted = chi2 > _GATE
    if not doubted and not wide and (direction.doubted or direction.count >= _SETTLED_SAMPLES):
        mean = chi_square(
            belief, _mean_seen(direction), direction.reference, direction.variance, False
        )
        doubted = mean > _MEAN_GATE
    if doubted and not direction.doubted:
        direction.doubted_at = now
        if not other.doubted:
            other.count = 0.0  # judge it on what follows
    direction.doubted = doubted


@kernel
def is_live(direction: Direction, now: float) -> bool:
    return now - direction.seen_at <= min(max(3.0 * direction.interval, 3.0), _LONGEST_PATIENCE)


@kernel
def _discord(first: Direction, second: Direction) -> float:
    """χ² of the angle between the two means, against that between their references."""
    seen = angle_between(_mean_seen(first), _mean_seen(second))
    excess = seen - angle_between(first.reference, second.reference)
    variance = first.variance / max(first.count, 1.0) + second.variance / max(second.count, 1.0)
    return excess * excess / variance


@kernel
def in_discord(first: Direction, second: Direction) -> bool:
    return _discord(first, second) > 12.0


@kernel
def confirm_each_other(first: Direction, second: Direction, now: float) -> bool:
    return (
        is_live(first, now)
        and is_live(second, now)
        and min(first.count, second.count) >= _SETTLED_SAMPLES
        and not in_discord(first, second)
    )


@kernel
def blames_estimate(
    belief: Belief,
    direction: Direction,
    other: Direction,
    restarts: Restarts,
    wide: bool,
    now: float,
) -> bool:
    """Whether the doubt on `direction` has come to rest on the estimate."""
    held = now - direction.doubted_at
    if not (direction.due and direction.doubted) or held < _SHORTEST_DOUBT:
        return False
    if not is_live(other, now):
        return held > _LONE_PATIENCE
    if not confirm_each_other(direction, other, now):
        if other.count >= _SETTLED_SAMPLES and _discord(direction, other) > 20.0:
            direction.refuted_at = now
        return other.doubted and min(held, now - other.doubted_at) > _DISCORD_PATIENCE
    other_variance = other.variance / other.count
    if chi_square(belief, _mean_seen(other), other.reference, other_variance, wide) > 16.0:
        return True
    # The other sensor is content: a turn about its very axis, or a lie that keeps the angle.
    # Wait for as long as the estimate had held, unless the offset is gross.
    if now - direction.refuted_at < _REFUTED_FOR:
        return False
    patience = min(direction.doubted_at - restarts.upset_at, _LONGEST_PATIENCE)
    offset = angle_between(_mean_seen(direction), direction.reference)
    lever = math.sin(angle_between(direction.reference, other.reference))
    gross_turn = math.sin(0.5 * offset) > math.sin(0.5 * _GROSS_TURN) * lever
    gross_turn &= direction.count >= _MEAN_SAMPLES
    return held > patience or offset > _GROSS_OFFSET or gross_turn


@kernel
def doubt_bias(
    belief: Belief, restarts: Restarts, initial_bias: Vector, bias_variance: float, now: float
) -> None:
    """At a restart, widen the bias: more so each time that the last restart did not hold."""
    if bias_variance > 0.0 or belief.bias_noise > 0.0:
        learnt = subtract(belief.bias, initial_bias)
        variance = bias_variance + dot(learnt, learnt)
        if now - restarts.latest < _RELAPSE:
            variance = max(variance, 100.0 * restarts.bias_variance)
        restarts.bias_variance = min(variance, _LARGEST_BIAS_VARIANCE)
        widen(belief, BIAS, 3, restarts.bias_variance)
    restarts.latest = restarts.upset_at = now


@kernel
def offer_mean(belief: Belief, direction: Direction) -> None:
    """Make the samples that were held back one observation."""
    direction.measured = apply(transpose(belief.rotation), _mean_seen(direction))
    direction.variance /= direction.count
    direction.due = True


@kernel
def clear_doubt(direction: Direction) -> None:
    direction.doubted, direction.count, direction.offset = False, 0.0, ZERO
    direction.refuted_at = -math.inf
