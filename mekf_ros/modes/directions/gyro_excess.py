"""Gyro noise beyond the settings, shown by errors that come back while the sensors agree."""

import math
from dataclasses import dataclass

from mekf_ros.filter.algebra import trace
from mekf_ros.filter.belief import Belief, add_noise, block, rescale
from mekf_ros.filter.states import ATTITUDE, BIAS
from mekf_ros.jit.kernels import Struct, kernel

_MEMORY = 3000.0  # s: longer than an eclipse
_WIDENING = 5.0
_WIDEST_BIAS = 1e-3  # (rad/s)², summed over the axes
_SHORTEST_SPREAD = 600.0  # s


@dataclass(slots=True)
class GyroExcess(Struct):
    angle_noise: float = 0.0
    bias_noise: float = 0.0
    widened_at: float = -math.inf
    added_at: float = 0.0


@kernel
def add_gyro_excess(excess: GyroExcess, belief: Belief, now: float) -> None:
    elapsed, excess.added_at = max(now - excess.added_at, 0.0), now
    if excess.angle_noise + excess.bias_noise > 0.0:
        add_noise(belief, ATTITUDE, 3, excess.angle_noise * elapsed)
        add_noise(belief, BIAS, 3, excess.bias_noise * min(elapsed, _MEMORY))
        fade = math.exp(-elapsed / _MEMORY)
        excess.angle_noise *= fade
        excess.bias_noise *= fade


@kernel
def answer_drift(excess: GyroExcess, belief: Belief, now: float) -> None:
    """The first time, the prior was too tight. After that, the bias walks further than was set."""
    variance, since = trace(block(belief, BIAS, BIAS)), now - excess.widened_at
    rescale(belief, ATTITUDE, 3, _WIDENING)
    if variance < _WIDEST_BIAS:
        rescale(belief, BIAS, 3, _WIDENING)
        if since < _MEMORY:
            excess.bias_noise += variance / max(since, _SHORTEST_SPREAD)
    excess.widened_at = now
