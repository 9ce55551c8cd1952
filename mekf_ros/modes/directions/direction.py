"""One sensor's unit vectors, and whether to doubt the latest."""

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
from mekf_ros.filter.belief import Belief, block
from mekf_ros.filter.states import ATTITUDE
from mekf_ros.filter.wahba import misfit
from mekf_ros.jit.kernels import Struct, kernel

GATE = 30.0  # χ² with two degrees of freedom: one good sample in three million fails
MEAN_GATE = 9.0  # a mean offset of 3σ
MEAN_SAMPLES = 10.0
SETTLED_SAMPLES = 4.0
LONGEST_PATIENCE = 60.0  # s, where a lie and a missed turn would look alike


@dataclass(slots=True)
class Direction(Struct):
    """One sensor's latest unit vector, and how it has been comparing with the estimate."""

    sensor: int = 0
    leeway: float = 0.0  # rad: the lasting error that such a sensor may have, unknown to its user
    due: bool = False
    measured: Vector = ZERO
    reference: Vector = ZERO
    variance: float = 1.0  # as set
    samples: float = 1.0  # readings behind it
    seen_at: float = -math.inf
    interval: float = 0.0
    # Against the estimate.
    seen: Vector = ZERO  # R̂b; zero once it has been compared with the other sensor's
    offset: Vector = ZERO  # the mean of R̂b − r since it last jumped
    count: float = 0.0
    doubted: bool = False
    doubted_at: float = 0.0
    trusted_for: float = 0.0  # s that it has agreed, less those that it has not
    refuted_at: float = -math.inf  # when this offset was last plainly in discord
    # Variances that `noise` learns.
    level: float = 0.0  # of the recent innovations, about each axis
    peak: float = 0.0  # by which that has lately exceeded `variance`
    swell: float = 0.0  # of the logarithm of its gain, which `sized` readings put at `log_gain`
    sized: float = 0.0
    log_gain: float = 0.0
    allowance: float = 0.0  # added in the gates
    excess: float = 0.0  # added in the update
    misfit_for: float = 0.0  # s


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
def mean_seen(direction: Direction) -> Vector:
    return unit(add(direction.reference, direction.offset, 1.0))


@kernel
def mean_offset(direction: Direction) -> float:
    """In rad."""
    return angle_between(mean_seen(direction), direction.reference)


@kernel
def mean_variance(direction: Direction) -> float:
    return direction.variance / max(direction.count, 1.0) + direction.allowance


@kernel
def is_within_leeway(direction: Direction) -> bool:
    """Whether the sensor's own errors, known or not, could be all of its offset."""
    return mean_offset(direction) < direction.leeway + 5.0 * math.sqrt(direction.excess)


@kernel
def screen(
    belief: Belief, direction: Direction, other: Direction, chi2: float, wide: bool, now: float
) -> None:
    """Decide whether to doubt the latest sample, whose χ² is given."""
    variance = direction.variance + direction.allowance
    offset = subtract(direction.seen, direction.reference)
    jump = subtract(offset, direction.offset)
    jumped = dot(jump, jump) > GATE * variance * (1.0 + 1.0 / max(direction.count, 1.0))
    if jumped or (chi2 > GATE and not direction.doubted):
        direction.count, direction.refuted_at = 0.0, -math.inf
    direction.count = min(direction.count + 1.0, MEAN_SAMPLES)
    direction.offset = blend(direction.offset, offset, 1.0 / direction.count)

    doubted = chi2 > GATE
    if not doubted and not wide and (direction.doubted or direction.count >= SETTLED_SAMPLES):
        mean = chi_square(belief, mean_seen(direction), direction.reference, variance, False)
        doubted = mean > MEAN_GATE
    if doubted and not direction.doubted:
        direction.doubted_at = now
        if not other.doubted:
            other.count = 0.0  # judge it on what follows
    direction.doubted = doubted
    step = direction.interval if direction.interval < LONGEST_PATIENCE else 0.0
    trusted_for = direction.trusted_for + (-step if doubted else step)
    direction.trusted_for = min(max(trusted_for, 0.0), LONGEST_PATIENCE)


@kernel
def _longest_silence(direction: Direction) -> float:
    return min(max(3.0 * direction.interval, 3.0), LONGEST_PATIENCE)


@kernel
def is_live(direction: Direction, now: float) -> bool:
    return now - direction.seen_at <= _longest_silence(direction)


@kernel
def may_be_lying(direction: Direction) -> bool:
    """Whether its doubt is young enough to be a passing fault, which teaches nothing."""
    return direction.doubted and direction.trusted_for > 0.0


@kernel
def offer_mean(belief: Belief, direction: Direction) -> None:
    """Make the samples that were held back one observation."""
    direction.measured = apply(transpose(belief.rotation), mean_seen(direction))
    direction.variance /= direction.count
    direction.due = True


@kernel
def clear_doubt(direction: Direction) -> None:
    direction.doubted, direction.count, direction.offset = False, 0.0, ZERO
    direction.refuted_at = -math.inf
