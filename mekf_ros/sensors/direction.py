"""A unit vector with a known reference and a stated noise: the sun, the field, or gravity.

The angle between two directions does not depend on the attitude. So its residual tells a sensor
that is wrong from an estimate that is, and bounds the noise that either sensor is thought to have.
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
    scale,
    subtract,
    unit,
)
from mekf_ros.filter.belief import Belief, block
from mekf_ros.filter.noise import (
    CorrelatedNoise,
    WhiteNoise,
    learn_correlated_noise,
    learn_white_noise,
)
from mekf_ros.filter.states import ATTITUDE
from mekf_ros.filter.wahba import misfit
from mekf_ros.jit.kernels import Struct, kernel, part
from mekf_ros.sensors.vector_source import VectorSource, is_live

MEAN_LIMIT = 9.0  # NIS of a mean residual: 3σ
MEAN_READINGS, FEWEST_READINGS = 10, 4  # in that mean
LONGEST_FAULT = 60.0  # s for which outliers are taken for a fault that will pass
_MEMORY = 60.0  # readings, of each noise estimate
_CHANCE = 1.7  # times the stated variance, which a sound sensor's estimate seldom reaches
_UNSEEN = 4.0  # how much of an error may lie outside the angle
_ALIKE = 3.0  # an error that lasts does not average out: it counts this many times more


@dataclass(slots=True)
class Direction(VectorSource):
    sensor: int = 0
    leeway: float = 0.0  # rad: the lasting error that such a sensor may have, unknown to its user
    samples: float = 1.0  # behind the reading at hand
    seen: Vector = ZERO  # R̂b; zero once it has been compared with the other sensor's
    mean_residual: Vector = ZERO  # of R̂b − r, since it last jumped
    count: int = 0  # of readings in that
    rejected: bool = False
    credit: float = 0.0  # s of readings that have passed the gate, less those that have not
    # Variances beyond the stated one.
    gate_noise: float = 0.0
    extra_noise: float = 0.0  # in the update
    misfit_for: float = 0.0  # s
    # The logarithm of a reading's size over its reference's.
    log_gain: float = 0.0
    gain_count: float = 0.0
    gain_noise: CorrelatedNoise = part(CorrelatedNoise)


@dataclass(slots=True)
class AngleResidual(Struct):
    """The angle between two sensors' directions, less that between their references."""

    white: WhiteNoise = part(WhiteNoise)
    correlated: CorrelatedNoise = part(CorrelatedNoise)
    variance: float = 0.0  # of both kinds, beyond what is stated


@kernel
def direction_nis(belief: Belief, seen: Vector, reference: Vector, variance: float) -> float:
    """Of a direction `seen` in the world, for a belief that is sure enough to be Gaussian."""
    angle, axis = angle_between(seen, reference), unit(cross(seen, reference))
    if axis == ZERO:
        return angle * angle / variance
    across = matrix_add(EYE, outer(reference, reference), -1.0)
    spread = matrix_add(congruence(across, block(belief, ATTITUDE, ATTITUDE)), EYE, variance)
    return angle * angle * dot(axis, apply(inverse(spread), axis))


@kernel
def mean_seen(direction: Direction) -> Vector:
    return unit(add(direction.reference, direction.mean_residual, 1.0))


@kernel
def mean_error(direction: Direction) -> float:
    """In rad."""
    return angle_between(mean_seen(direction), direction.reference)


@kernel
def mean_variance(direction: Direction) -> float:
    return direction.least_variance / max(direction.count, 1) + direction.gate_noise


@kernel
def is_within_leeway(direction: Direction) -> bool:
    """Whether the sensor's own errors, known or not, could be all of its mean residual."""
    return mean_error(direction) < direction.leeway + 5.0 * math.sqrt(direction.extra_noise)


@kernel
def has_passing_fault(direction: Direction) -> bool:
    """Such outliers teach nothing of its noise."""
    return direction.rejected and direction.credit > 0.0


@kernel
def compare_reading(direction: Direction, belief: Belief, wide: bool) -> tuple[float, float]:
    """The NIS of the reading; and for the gate, the worse of that and the mean residual's."""
    seen = direction.seen = apply(belief.rotation, direction.reading)
    reference, limit = direction.reference, direction.gate.limit
    variance = direction.least_variance + direction.gate_noise
    if wide:
        nis = misfit(belief, seen, reference, variance)
    else:
        nis = direction_nis(belief, seen, reference, variance)
    residual = subtract(seen, reference)
    jump = subtract(residual, direction.mean_residual)
    jumped = dot(jump, jump) > limit * variance * (1.0 + 1.0 / max(direction.count, 1))
    if jumped or (nis > limit and not direction.rejected):
        direction.count = 0
    direction.count = min(direction.count + 1, MEAN_READINGS)
    direction.mean_residual = blend(direction.mean_residual, residual, 1.0 / direction.count)
    if wide or not (direction.rejected or direction.count >= FEWEST_READINGS):
        return nis, nis
    of_mean = direction_nis(belief, mean_seen(direction), reference, variance)
    return nis, max(nis, of_mean * limit / MEAN_LIMIT)


@kernel
def angle_nis(first: Direction, second: Direction) -> float:
    """Of the angle between the two means."""
    seen = angle_between(mean_seen(first), mean_seen(second))
    residual = seen - angle_between(first.reference, second.reference)
    return residual * residual / (mean_variance(first) + mean_variance(second))


@kernel
def _learn(
    white: WhiteNoise,
    lasting: CorrelatedNoise,
    residual: Vector,
    rows: int,
    stated: float,
    dt: float,
) -> None:
    white.count = white.memory = lasting.memory = _MEMORY
    learn_white_noise(white, residual, rows, stated)
    learn_correlated_noise(lasting, residual, rows, max(white.variance, stated), dt)


@kernel
def _beyond(white: WhiteNoise, lasting: CorrelatedNoise, stated: float) -> float:
    return (white.variance - stated) * (white.variance > _CHANCE * stated) + lasting.variance


@kernel
def excess_noise(direction: Direction) -> float:
    """What its residuals show beyond the stated variance, whoever is to blame."""
    return _beyond(direction.white, direction.correlated, direction.least_variance)


@kernel
def learn_direction(direction: Direction, nis: float) -> None:
    """From the share of the residual that the estimate's own variance does not explain."""
    stated, dt = direction.least_variance, direction.interval
    size = math.sqrt(nis * (stated + direction.gate_noise))
    residual = scale(unit(subtract(direction.seen, direction.reference)), min(size, math.pi))
    _learn(direction.white, direction.correlated, residual, 2, stated, dt)


@kernel
def learn_gain(direction: Direction, size: float, strength: float) -> None:
    """A field's size over its reference's should hold still. Iron moves it as far as it turns it.

    `strength` is zero if it is not known.
    """
    if strength == 0.0 or abs(size - 1.0) < 1e-3 or has_passing_fault(direction):
        return
    direction.gain_count += 1.0
    dt, residual = direction.interval, math.log(size / strength) - direction.log_gain
    share = max(1.0 / direction.gain_count, min(dt / direction.gain_noise.hold, 1.0 / _MEMORY))
    direction.log_gain += share * residual
    residual, direction.gain_noise.memory = (1.0 - share) * residual, _MEMORY
    white = direction.least_variance
    learn_correlated_noise(direction.gain_noise, (residual, 0.0, 0.0), 1, white, dt)


@kernel
def learn_angle(angle: AngleResidual, first: Direction, second: Direction, now: float) -> None:
    """If both readings are new."""
    if (
        first.seen == ZERO
        or second.seen == ZERO
        or not (is_live(first, now) and is_live(second, now))
    ):
        return
    seen, first.seen, second.seen = angle_between(first.seen, second.seen), ZERO, ZERO
    if not (has_passing_fault(first) or has_passing_fault(second)):
        residual = (seen - angle_between(first.reference, second.reference), 0.0, 0.0)
        stated = first.least_variance + second.least_variance
        dt = min(first.interval, second.interval)
        _learn(angle.white, angle.correlated, residual, 1, stated, dt)
        angle.variance = _beyond(angle.white, angle.correlated, stated)


@kernel
def share_noise(angle: AngleResidual, first: Direction, second: Direction) -> None:
    """The second sensor is the likelier culprit: the first gets what it does not account for.

    The filter may be following the second's lasting error, so that the first only seems to be
    off. That part falls on both, and leaves their weights in proportion.
    """
    shown = max(excess_noise(second), 2.0 * second.gain_noise.variance)
    first.extra_noise = min(excess_noise(first), _UNSEEN * max(angle.variance - 2.0 * shown, 0.0))
    second.extra_noise = min(shown, _UNSEEN * angle.variance)
    if first.extra_noise > 0.0:
        shared = first.extra_noise * angle.correlated.variance / angle.variance
        ratio = min(second.least_variance / first.least_variance, 1.0)
        second.extra_noise = max(second.extra_noise, shared * ratio)


@kernel
def update_variance(direction: Direction, angle: AngleResidual) -> float:
    if direction.extra_noise == 0.0:
        return direction.least_variance
    weight = 1.0 + _ALIKE * angle.correlated.variance / angle.variance
    return direction.least_variance + weight * direction.extra_noise
