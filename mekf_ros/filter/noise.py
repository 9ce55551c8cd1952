"""A sensor's noise, taken from its readings."""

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
