"""Takes the noise of the field and of the sun from the data. The settings give the least.

A real magnetometer's errors last: it warms, and currents come and go. The filter absorbs them
into whatever is weakly observed, so they must weigh far more than their size. They show in the
field's strength, which no attitude explains.
"""

import math
from dataclasses import dataclass

from mekf_ros.jit.kernels import Struct, kernel
from mekf_ros.modes.cubesat.sphere import Sphere
from mekf_ros.modes.cubesat.vectors import Verdict

_FIRST_GUESS = 0.03**2  # of a unit vector's components
_GUESS_WEIGHT, _MOST_WEIGHT = 6.0, 400.0  # components
_PATIENCE = 60.0  # s of outliers, after which they are taken for noise
_USUAL_OUTLIERS = 0.1  # more are noise too
_ALIKE = 25.0  # s of readings that share a lasting error
_HEAVIEST = 0.2**2  # the most that it counts for, in a reading each second
_PROVING, _HOLDING = 1500.0, 300.0  # s
_UNTURNED = 0.03**2  # presumed until the readings have shown a sphere
_ECHO_SAMPLES = 200.0
_CHANCE_ECHO, _CHANCE_SCATTER = 0.2, 1.5  # of the variance


@dataclass(slots=True)
class VectorNoise(Struct):
    variance: float = _FIRST_GUESS
    weight: float = _GUESS_WEIGHT
    trusted_for: float = 0.0  # s of outliers that would pass for a fault
    outliers: int = 0  # in a row
    seen_at: float = -math.inf
    interval: float = 0.0
    # For the field.
    strength_miss: float = 0.0
    echo: float = 0.0  # the mean product of one such miss and the next
    shown: float = 0.0  # its fading peak, beyond chance
    lasting: float = 0.0  # the variance of the errors that do not average out
    age: float = 0.0  # s of readings


@kernel
def brief(verdict: Verdict, noise: VectorNoise, least: float, now: float) -> None:
    """Set the noise with which a new reading is to be fused."""
    noise.interval, noise.seen_at = min(now - noise.seen_at, 60.0), now
    verdict.noise = noise.variance = max(noise.variance, least)
    verdict.leeway = noise.lasting
    verdict.lasting = min(_ALIKE * noise.lasting, _HEAVIEST) / max(noise.interval, 1e-3)


@kernel
def is_heard(noise: VectorNoise, now: float) -> bool:
    return now - noise.seen_at < 2.0 * noise.interval


@kernel
def learn_noise(noise: VectorNoise, verdict: Verdict, fault: bool) -> None:
    """A step of recursive maximum likelihood, from the leading belief's verdict.

    An outlier that may be a `fault` teaches nothing, until there are too many.
    """
    noise.outliers = noise.outliers + 1 if fault else 0
    step = min(noise.interval, 10.0) * (-1.0 if fault else _USUAL_OUTLIERS)
    noise.trusted_for = min(max(noise.trusted_for + step, 0.0), _PATIENCE)
    if not fault or noise.trusted_for == 0.0:
        noise.weight = min(noise.weight + verdict.information, _MOST_WEIGHT)
        noise.variance = min(noise.variance * (1.0 + verdict.slope / noise.weight), 1.0)


@kernel
def learn_lasting(noise: VectorNoise, verdict: Verdict, sphere: Sphere, unit: float) -> None:
    """From the misses of strength, and from the readings' scatter about a plain sphere.

    Over a short arc, scale and skew can explain away any error. So they count as errors
    themselves until they have held for a good part of an orbit.
    """
    if not verdict.outlier:
        noise.echo += (verdict.first_miss * noise.strength_miss - noise.echo) / _ECHO_SAMPLES
        noise.strength_miss = verdict.first_miss
    noise.age += noise.interval
    scatter = sphere.variance / (unit * unit) if sphere.rough else 0.0
    scatter += 0.0 if sphere.firm else _UNTURNED
    unproven = (scatter - _CHANCE_SCATTER * noise.variance) * math.exp(-noise.age / _PROVING)
    held = noise.shown * math.exp(-noise.interval / _HOLDING)
    noise.shown = max(abs(noise.echo) - _CHANCE_ECHO * noise.variance, held)
    noise.lasting = max(noise.shown, unproven)


@kernel
def forget_noise(noise: VectorNoise) -> None:
    noise.variance, noise.weight, noise.outliers = _FIRST_GUESS, _GUESS_WEIGHT, 0
    noise.echo = noise.shown = noise.lasting = noise.trusted_for = noise.age = 0.0
