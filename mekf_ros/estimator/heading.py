"""Whether the heading counts as known: its σ is under `heading_threshold`, and has stayed there."""

import math
from dataclasses import dataclass

from mekf_ros.jit.kernels import Struct, kernel

_DWELL = 1.0  # s at a σ of zero; at 0.9 of the threshold it takes five times as long


@dataclass(slots=True)
class HeadingGate(Struct):
    known: bool = False
    variance: float = math.inf  # of the yaw, when it was last judged
    time: float = 0.0
    credit: float = -1.0  # s towards _DWELL; negative while σ is over the threshold


@kernel
def judge_heading(
    gate: HeadingGate, has_north: bool, variance: float, threshold: float, now: float
) -> None:
    """The gate closes at once. The nearer σ is to the threshold, the longer it takes to open."""
    limit = threshold * threshold
    if not (has_north and variance < limit):
        gate.credit = -1.0
    elif gate.credit < 0.0:
        gate.credit = 0.0
    else:
        gate.credit += abs(now - gate.time) * (1.0 - variance / limit)
    gate.known, gate.variance, gate.time = gate.credit >= _DWELL, variance, now
