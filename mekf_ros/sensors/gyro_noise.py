"""The gyro's white noise, measured from third differences of its readings.

They hold 20 times a reading's variance, and little of a smooth motion. What they do hold of a
motion is what the samples are too sparse to integrate.
"""

from dataclasses import dataclass

from mekf_ros.filter.algebra import Vector
from mekf_ros.jit.kernels import Struct, kernel

_GAIN = 60  # of a third difference's square, over three axes


@dataclass(slots=True)
class GyroNoise(Struct):
    seen: int = 0  # readings in a row; set it to 0 at a break
    rates: tuple[float, ...] = (0.0,) * 9  # the last three, the latest first


@kernel
def angle_variance(noise: GyroNoise, rate: Vector, dt: float) -> float:
    """Take a reading. Returns what it shows of σv²·dt, the variance of its step's angle."""
    x, y, z = rate
    x1, y1, z1, x2, y2, z2, x3, y3, z3 = noise.rates
    noise.rates = (x, y, z, x1, y1, z1, x2, y2, z2)
    if noise.seen < 3:
        noise.seen += 1
        return 0.0
    x, y, z = x - x3 + 3 * (x2 - x1), y - y3 + 3 * (y2 - y1), z - z3 + 3 * (z2 - z1)
    return (x * x + y * y + z * z) * dt * dt * (1.0 / _GAIN)
