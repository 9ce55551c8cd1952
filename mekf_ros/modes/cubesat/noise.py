"""Takes each sensor's noise from the data. The settings give the least."""

import math
from dataclasses import dataclass

from mekf_ros.filter.algebra import ZERO, Vector, add, dot, scale, subtract
from mekf_ros.jit.kernels import Struct, kernel
from mekf_ros.modes.cubesat.vectors import Verdict

_FIRST_GUESS = 0.03**2  # of a unit vector's components
_GUESS_WEIGHT, _MOST_WEIGHT = 6.0, 400.0  # components
_MEAN_SAMPLES, _LASTING_SAMPLES = 20.0, 200.0
_PATIENCE = 60.0  # s of outliers, after which they are taken for noise
_GYRO_SAMPLES = 100.0
_FIRST_WALK, _MOST_WALK = 1e-5**2, 3e-4**2  # σu²
_DRIFT_MEMORY = 120.0  # s
_DRIFT_ALLOWED, _MOST_DRIFT = 1.5, 10.0  # χ² for each axis


@dataclass
class VectorNoise(Struct):
    variance: float = _FIRST_GUESS
    weight: float = _GUESS_WEIGHT
    mean: float = 0.0  # of the recent errors of strength, which no attitude explains
    lasting: float = 0.0  # the mean square of that
    trusted_for: float = 0.0  # s that it has fitted, less those that it has not
    outliers: int = 0  # in a row
    seen_at: float = -math.inf
    interval: float = 0.0
    colouring: float = 1.0


@dataclass
class GyroNoise(Struct):
    # The last reading and its differences, while the steps are even.
    reading: Vector = ZERO
    first: Vector = ZERO
    second: Vector = ZERO
    step: float = 0.0
    even_steps: int = 0
    count: float = 0.0
    angle_noise: float = 0.0  # σv²
    # The fading sum of the bias's corrections, and the variance that it should have.
    drift: Vector = ZERO
    drift_variance: float = 0.0
    corrected_at: float = 0.0
    bias_noise: float = _FIRST_WALK  # σu²
    allowed: float = _DRIFT_ALLOWED
    memory: float = _DRIFT_MEMORY
    most: float = _MOST_WALK


@kernel
def brief(verdict: Verdict, noise: VectorNoise, least: float, now: float) -> None:
    """Set the noise with which a new reading is to be fused."""
    noise.interval, noise.seen_at = min(now - noise.seen_at, 10.0), now
    verdict.noise = noise.variance = max(noise.variance, least)
    verdict.colour = max(noise.colouring * _MEAN_SAMPLES * noise.lasting / noise.variance, 1.0)


@kernel
def learn_vector(noise: VectorNoise, verdict: Verdict) -> None:
    """A step of recursive maximum likelihood, from the leading belief's verdict."""
    noise.outliers = noise.outliers + 1 if verdict.outlier else 0
    step = -noise.interval if verdict.outlier else 0.5 * noise.interval
    noise.trusted_for = min(max(noise.trusted_for + step, 0.0), _PATIENCE)
    if verdict.outlier and noise.trusted_for > 0.0:
        return
    noise.weight = min(noise.weight + verdict.information, _MOST_WEIGHT)
    noise.variance = min(noise.variance * (1.0 + verdict.slope / noise.weight), 1.0)
    if verdict.information > 0.5 * verdict.components:
        most = 3.0 * math.sqrt(noise.variance)
        noise.mean += (min(max(verdict.strength_miss, -most), most) - noise.mean) / _MEAN_SAMPLES
        noise.lasting += (noise.mean**2 - noise.lasting) / _LASTING_SAMPLES


@kernel
def lasting_variance(noise: VectorNoise) -> float:
    """Of the errors that do not average out."""
    return max(noise.lasting - noise.variance / _MEAN_SAMPLES, 0.0)


@kernel
def forget_vector(noise: VectorNoise) -> None:
    noise.variance, noise.weight = _FIRST_GUESS, _GUESS_WEIGHT
    noise.mean = noise.lasting = noise.trusted_for = 0.0
    noise.outliers = 0


@kernel
def learn_angle_noise(noise: GyroNoise, reading: Vector, dt: float) -> None:
    """Third differences hold 20 times a reading's variance, and little of a smooth motion.

    What they do hold of it is what sparse samples fail to integrate.
    """
    first = subtract(reading, noise.reading)
    second = subtract(first, noise.first)
    third = subtract(second, noise.second)
    noise.even_steps = noise.even_steps + 1 if 0.6 * dt < noise.step < 1.6 * dt else 0
    noise.reading, noise.first, noise.second, noise.step = reading, first, second, dt
    if noise.even_steps >= 3:
        shown = dot(third, third) / 60.0 * dt
        noise.count = min(noise.count + 1.0, _GYRO_SAMPLES)
        if noise.count > 10.0:  # a spike or a manoeuvre counts for little
            shown = min(shown, 10.0 * noise.angle_noise + 1e-12)
        noise.angle_noise += (shown - noise.angle_noise) / noise.count


@kernel
def learn_bias_noise(
    noise: GyroNoise, correction: Vector, variance: float, least: float, now: float
) -> None:
    """Corrections that keep going one way show a bias that walks further than is allowed for.

    In a consistent filter they are white, each with the `variance` that its update removed.
    """
    share, noise.corrected_at = min((now - noise.corrected_at) / noise.memory, 0.05), now
    noise.drift = add(scale(noise.drift, 1.0 - share), correction, 1.0)
    noise.drift_variance = noise.drift_variance * (1.0 - share) ** 2 + variance
    if noise.drift_variance > 0.0:
        chi2 = min(dot(noise.drift, noise.drift) / noise.drift_variance, _MOST_DRIFT)
        learnt = noise.bias_noise * math.exp(share * (chi2 - noise.allowed))
        noise.bias_noise = max(min(learnt, noise.most), least, 1e-20)


@kernel
def forget_walk(noise: GyroNoise) -> None:
    noise.drift, noise.drift_variance, noise.bias_noise = ZERO, 0.0, _FIRST_WALK
