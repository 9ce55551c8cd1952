"""A sensor's noise, taken from its readings."""

import math
from dataclasses import dataclass

from mekf_ros.filter.algebra import ZERO, Vector, dot, subtract
from mekf_ros.jit.kernels import Struct, kernel

_OUTLIER = 9.0  # times the variance: a larger sample counts as this


@dataclass(slots=True)
class WhiteNoise(Struct):
    """From the differences of successive residuals, in which an error of the estimate cancels.

    So it learns from rejected readings too, and follows the noise down as well as up.
    """

    memory: float = 30.0  # readings
    variance: float = 0.0  # of each row
    count: float = 0.0
    residual: Vector = ZERO  # the last


@kernel
def learn_white_noise(noise: WhiteNoise, residual: Vector, rows: int, least: float) -> None:
    """`least` is the variance that was stated."""
    change = subtract(residual, noise.residual)
    if noise.count > 0.0:
        sample = min(0.5 * dot(change, change) / rows, _OUTLIER * max(noise.variance, least))
        noise.variance += (sample - noise.variance) / noise.count
    noise.count, noise.residual = min(noise.count + 1.0, noise.memory), residual


@dataclass(slots=True)
class CorrelatedNoise(Struct):
    """The errors that do not average out, from the autocovariance of successive residuals.

    It holds its peak for a time, since such an error passes in and out of sight as a body turns.
    """

    memory: float = 200.0  # readings
    hold: float = 300.0  # s
    variance: float = 0.0  # of each row
    autocovariance: float = 0.0
    residual: Vector = ZERO  # the last


@kernel
def learn_correlated_noise(
    noise: CorrelatedNoise, residual: Vector, rows: int, white: float, dt: float
) -> None:
    """`white` is the variance of the white noise, and `dt` the time since the last reading."""
    most = _OUTLIER * (white + noise.variance)
    sample = min(max(dot(residual, noise.residual) / rows, -most), most)
    noise.autocovariance += (sample - noise.autocovariance) / noise.memory
    by_chance = white * math.sqrt(_OUTLIER / noise.memory)
    held = noise.variance * math.exp(-dt / noise.hold)
    noise.variance, noise.residual = max(abs(noise.autocovariance) - by_chance, held), residual
