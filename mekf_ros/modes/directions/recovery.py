"""Tells a sensor that lies from an estimate that is wrong, and mends the second.

The angle between two directions does not depend on the attitude. If it is right while the
innovations stay far out, the estimate is at fault. If it is wrong, a sensor is. When restarts keep
coming they are not helping, and the model is at fault.
"""

import math
from dataclasses import dataclass

from mekf_ros.filter.algebra import Vector, angle_between, dot, subtract, trace
from mekf_ros.filter.belief import Belief, add_noise, block
from mekf_ros.filter.states import BIAS
from mekf_ros.jit.kernels import Struct, kernel
from mekf_ros.modes.directions.direction import (
    LONGEST_PATIENCE,
    MEAN_SAMPLES,
    SETTLED_SAMPLES,
    Direction,
    chi_square,
    is_live,
    is_within_leeway,
    may_be_lying,
    mean_offset,
    mean_seen,
    mean_variance,
)

_SHORTEST_DOUBT = 2.0  # s before a restart
_LONE_PATIENCE = 8.0  # s that a sole sensor may be gated
_GROSS_OFFSET = math.radians(40.0)
_GROSS_TURN = math.radians(82.0)  # about the other sensor, once the mean is full
_REFUTED_FOR = 300.0  # s; the angle of a lie passes through the right one as the references move
_RELAPSE = 120.0  # s; a second restart this soon puts the blame on the bias
_LARGEST_BIAS_VARIANCE = 0.01
_STRAIN_MEMORY = 1200.0  # s
_MOST_STRAIN = 2.5
_SHORTEST_PAUSE = 300.0  # s


@dataclass(slots=True)
class Restarts(Struct):
    upset_at: float = 0.0  # the last start, restart or gap
    latest: float = -math.inf
    bias_variance: float = 0.0  # given at the latest
    strain: float = 0.0  # a fading count of them
    pause: float = 0.0  # s after the latest in which a sole sensor causes none


@kernel
def _discord(first: Direction, second: Direction) -> float:
    """χ² of the angle between the two means, against that between their references."""
    seen = angle_between(mean_seen(first), mean_seen(second))
    excess = seen - angle_between(first.reference, second.reference)
    return excess * excess / (mean_variance(first) + mean_variance(second))


@kernel
def in_discord(first: Direction, second: Direction) -> bool:
    return _discord(first, second) > 12.0


@kernel
def confirm_each_other(first: Direction, second: Direction, now: float) -> bool:
    return (
        is_live(first, now)
        and is_live(second, now)
        and min(first.count, second.count) >= SETTLED_SAMPLES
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
        refuted = other.count >= SETTLED_SAMPLES and _discord(direction, other) > 20.0
        if refuted and may_be_lying(direction):
            direction.refuted_at = now
        return False
    if chi_square(belief, mean_seen(other), other.reference, mean_variance(other), wide) > 16.0:
        return True
    # The other sensor is content: a turn about its very axis, or a lie that keeps the angle.
    # Wait for as long as the estimate had held, unless the offset is gross.
    if now - direction.refuted_at < _REFUTED_FOR:
        return False
    patience = min(direction.doubted_at - restarts.upset_at, LONGEST_PATIENCE)
    offset = mean_offset(direction)
    lever = math.sin(angle_between(direction.reference, other.reference))
    gross_turn = math.sin(0.5 * offset) > math.sin(0.5 * _GROSS_TURN) * lever
    gross_turn &= direction.count >= MEAN_SAMPLES
    return held > patience or offset > _GROSS_OFFSET or gross_turn


@kernel
def forgive(direction: Direction, restarts: Restarts, wide: bool, now: float) -> None:
    """End the doubt on a sole sensor, unless it calls for a restart.

    A restart from one direction loses the turn about it, which takes many minutes to find.
    """
    waited = wide or not may_be_lying(direction) or now - direction.doubted_at > _LONE_PATIENCE
    if waited and (is_within_leeway(direction) or is_paused(restarts, now)):
        direction.doubted, direction.trusted_for = False, 0.0
        direction.level = max(direction.level, 0.5 * mean_offset(direction) ** 2)


@kernel
def is_paused(restarts: Restarts, now: float) -> bool:
    return now < restarts.latest + restarts.pause


@kernel
def doubt_bias(
    belief: Belief, restarts: Restarts, initial_bias: Vector, bias_variance: float, now: float
) -> None:
    """At a restart, widen the bias: more so if the last restart did not hold."""
    if bias_variance > 0.0 or belief.bias_noise > 0.0:
        learnt = subtract(belief.bias, initial_bias)
        variance = bias_variance + dot(learnt, learnt)
        if now - restarts.latest < _RELAPSE:
            variance = max(variance, 100.0 * restarts.bias_variance)
        restarts.bias_variance = min(variance, _LARGEST_BIAS_VARIANCE)
        shortfall = restarts.bias_variance - trace(block(belief, BIAS, BIAS)) / 3.0
        add_noise(belief, BIAS, 3, max(shortfall, 0.0))


@kernel
def count_restart(restarts: Restarts, now: float) -> None:
    """Once they come too often to be helping, each is followed by a longer pause."""
    quiet = max(now - restarts.latest - restarts.pause, 0.0)
    restarts.strain = restarts.strain * math.exp(-quiet / _STRAIN_MEMORY) + 1.0
    strained = restarts.strain > _MOST_STRAIN
    restarts.pause = min(max(2.0 * restarts.pause, _SHORTEST_PAUSE), 7200.0) if strained else 0.0
    restarts.latest = restarts.upset_at = now
