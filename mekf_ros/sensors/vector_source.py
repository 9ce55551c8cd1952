"""A source of vectors with known references: its reading at hand, its gate and its noise.

The update here takes the noise from the data, and the settings give only the least. Errors that
last are absorbed into whatever is weakly observed, so they weigh far more than their size.
"""

import math
from dataclasses import dataclass

from mekf_ros.filter.algebra import ZERO, Vector, apply, cross, dot, scale, trace, unit
from mekf_ros.filter.belief import Belief, block
from mekf_ros.filter.gate import Gate
from mekf_ros.filter.measurement import Measurement
from mekf_ros.filter.noise import (
    CorrelatedNoise,
    WhiteNoise,
    learn_correlated_noise,
    learn_white_noise,
)
from mekf_ros.filter.states import ATTITUDE
from mekf_ros.filter.update import CORRECT_ALL, Innovation, fuse, innovation_of
from mekf_ros.jit.kernels import Struct, kernel, part

LONGEST_INTERVAL = 60.0  # s between the readings of a sensor that counts as live
_FIRST_GUESS = 0.03**2  # of a unit vector's components
_MEMORY = 100.0  # readings
_HUBER = 12.0  # NIS beyond which a reading pulls no harder
_HEAVIEST = 0.2**2  # the most that a lasting error counts for, at one reading a second


@dataclass(slots=True)
class VectorSource(Struct):
    correlation_time: float = 0.0  # s of readings that share an error that lasts
    reading: Vector = ZERO  # zero once it has been used
    reference: Vector = ZERO
    seen_at: float = -math.inf
    interval: float = 0.0
    least_variance: float = 1.0  # as stated
    presumed_variance: float = 0.0  # of errors that last, before the residuals show any
    gate: Gate = part(Gate)
    white: WhiteNoise = part(WhiteNoise)
    correlated: CorrelatedNoise = part(CorrelatedNoise)


@kernel
def hold_reading(
    source: VectorSource, reading: Vector, reference: Vector, stated: float, now: float
) -> None:
    """`stated` is the variance of a unit vector's components."""
    source.reading, source.reference = reading, reference
    source.least_variance = stated * dot(reference, reference)
    source.interval, source.seen_at = min(now - source.seen_at, LONGEST_INTERVAL), now


@kernel
def is_live(source: VectorSource, now: float) -> bool:
    return now - source.seen_at <= min(3 * max(source.interval, 1.0), LONGEST_INTERVAL)


@kernel
def reset_noise(source: VectorSource) -> None:
    white, correlated = source.white, source.correlated
    white.variance, white.count, white.memory, white.residual = _FIRST_GUESS, 2.0, _MEMORY, ZERO
    correlated.variance = correlated.autocovariance = 0.0


@kernel
def white_variance(source: VectorSource) -> float:
    return max(source.white.variance, source.least_variance)


@kernel
def lasting_variance(source: VectorSource) -> float:
    return max(source.correlated.variance, source.presumed_variance)


@kernel
def second_order_variance(source: VectorSource, belief: Belief) -> float:
    """Of the terms in the square of the attitude's error, which H leaves out."""
    covariance, reference = block(belief, ATTITUDE, ATTITUDE), source.reference
    total = trace(covariance)
    across = total * dot(reference, reference) - dot(reference, apply(covariance, reference))
    return max(across, 0.0) * total / 4


@kernel
def fuse_vector(
    source: VectorSource, belief: Belief, measurement: Measurement, second_order: float, gated: bool
) -> Innovation:
    """Set R, and fuse unless the gate would refuse. An outlier scores as one at the gate."""
    lasting = lasting_variance(source) + second_order
    variance, limit = white_variance(source) + lasting, source.gate.limit
    measurement.noise = (variance, variance, variance)
    tested = innovation_of(belief, measurement)
    variance += min(source.correlation_time * lasting, _HEAVIEST) / max(source.interval, 1e-3)
    measurement.noise = (variance, variance, variance)
    if tested.nis < limit or not gated:
        log_likelihood = fuse(belief, measurement, _HUBER, CORRECT_ALL).log_likelihood
    else:
        weighed = innovation_of(belief, measurement)
        log_likelihood = weighed.log_likelihood + 0.5 * weighed.nis * (1.0 - limit / tested.nis)
    return Innovation(tested.residual, tested.predicted, tested.nis, log_likelihood)


@kernel
def learn_noise(
    source: VectorSource, innovation: Innovation, residual: Vector, rows: int, lasting: Vector
) -> None:
    """`residual` is in steady axes, and `lasting` is one row's worth of it."""
    white = white_variance(source)
    learn_white_noise(source.white, residual, rows, source.least_variance)
    own_share = math.sqrt(white / (white + max(innovation.predicted[0], 0.0)))
    learn_correlated_noise(source.correlated, scale(lasting, own_share), 1, white, source.interval)


@kernel
def normal_to(direction: Vector, other: Vector) -> Vector:
    """A unit vector at right angles to both, even if they are parallel."""
    normal = cross(direction, other)
    if dot(normal, normal) < 1e-18:
        normal = cross(direction, (1.0, 0.0, 0.0) if abs(direction[0]) < 0.5 else (0.0, 1.0, 0.0))
    return unit(normal)
