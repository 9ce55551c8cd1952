"""Takes the gyro's noise from the data. The settings give the least."""

import math
from dataclasses import dataclass

from mekf_ros.filter.algebra import ZERO, Vector, add, dot, scale, subtract
from mekf_ros.jit.kernels import Struct, kernel

_SAMPLES = 100.0
_RATE_MEMORY = 60.0  # s
_FIRST_WALK, _MOST_WALK = 1e-5**2, 5e-5**2  # σu²
_DRIFT_MEMORY = 120.0  # s
_DRIFT_ALLOWED, _MOST_DRIFT = 1.5, 10.0  # χ² for each axis


@dataclass(slots=True)
class GyroNoise(Struct):
    angle_noise: float = 0.0  # σv²
    bias_noise: float = _FIRST_WALK  # σu²
    # The last reading and its differences, while the steps are even.
    reading: Vector = ZERO
    first: Vector = ZERO
    second: Vector = ZERO
    step: float = 0.0
    even_steps: int = 0
    count: float = 0.0
    # How still the rate holds.
    span: float = 0.0
    usual_rate: Vector = ZERO
    restlessness: float = 0.0  # the mean square about that
    # The fading sum of the bias's corrections, and the variance that it should have.
    drift: Vector = ZERO
    drift_variance: float = 0.0
    corrected_at: float = 0.0


@kernel
def learn_from_reading(noise: GyroNoise, reading: Vector, dt: float) -> None:
    """Third differences hold 20 times a reading's variance, and little of a smooth motion.

    What they do hold of it is what sparse samples fail to integrate.
    """
    first = subtract(reading, noise.reading)
    second = subtract(first, noise.first)
    third = subtract(second, noise.second)
    noise.even_steps = noise.even_steps + 1 if 0.4 * dt < noise.step < 2.5 * dt else 0
    noise.reading, noise.first, noise.second, noise.step = reading, first, second, dt
    if noise.even_steps >= 3:
        shown = dot(third, third) / 60.0 * dt
        noise.count = min(noise.count + 1.0, _SAMPLES)
        if noise.count > 10.0:  # a spike or a manoeuvre counts for little
            shown = min(shown, 10.0 * noise.angle_noise + 1e-9)
        noise.angle_noise += (shown - noise.angle_noise) / noise.count

    noise.span = min(noise.span + dt, max(_RATE_MEMORY, 5.0 * dt))
    share, change = dt / noise.span, subtract(reading, noise.usual_rate)
    noise.usual_rate = add(noise.usual_rate, change, share)
    noise.restlessness += share * ((1.0 - share) * dot(change, change) - noise.restlessness)


@kernel
def gap_doubt(noise: GyroNoise, gap: float, change: float) -> float:
    """The σ of the turn in a gap, over whose first half the rate seems to `change`."""
    return gap * (0.5 * change + math.sqrt(noise.restlessness) * min(gap / _RATE_MEMORY, 1.0))


@kernel
def learn_from_correction(
    noise: GyroNoise, correction: Vector, variance: float, least: float, now: float
) -> None:
    """Corrections that keep going one way show a bias that walks further than is allowed for.

    In a consistent filter they are white, each with the `variance` that its update removed.
    """
    share, noise.corrected_at = min((now - noise.corrected_at) / _DRIFT_MEMORY, 0.05), now
    noise.drift = add(scale(noise.drift, 1.0 - share), correction, 1.0)
    noise.drift_variance = noise.drift_variance * (1.0 - share) ** 2 + variance
    if noise.drift_variance > 0.0:
        chi2 = min(dot(noise.drift, noise.drift) / noise.drift_variance, _MOST_DRIFT)
        learnt = noise.bias_noise * math.exp(share * (chi2 - _DRIFT_ALLOWED))
        noise.bias_noise = max(min(learnt, _MOST_WALK), least, 1e-20)


@kernel
def forget_walk(noise: GyroNoise) -> None:
    noise.drift, noise.drift_variance, noise.bias_noise = ZERO, 0.0, _FIRST_WALK
