"""Notices corrections that keep going one way, as they do under a wrong bias prior.

In a consistent filter the corrections are white, and each has the variance that its update
removed. Their fading sum is tested against the fading sum of those variances.
"""

import math
from dataclasses import dataclass

from mekf_ros.filter.belief import Belief, variance_of
from mekf_ros.filter.states import CORE_SIZE
from mekf_ros.jit.kernels import Floats, Struct, buffer, kernel

_MEMORY = 120.0  # s
_LIMIT = 30.0  # χ² with one degree of freedom


@dataclass(slots=True)
class Drift(Struct):
    updated_at: float = 0.0
    sums: Floats = buffer(CORE_SIZE)
    variances: Floats = buffer(CORE_SIZE)


@kernel
def open_update(drift: Drift, belief: Belief, now: float) -> None:
    fade = math.exp((drift.updated_at - now) / _MEMORY)
    drift.updated_at = now
    for i in range(CORE_SIZE):
        drift.sums[i] *= fade
        drift.variances[i] = drift.variances[i] * fade * fade + variance_of(belief, i)


@kernel
def close_update(drift: Drift, belief: Belief) -> bool:
    """Call before the retraction. Returns whether some state has drifted."""
    drifted = False
    for i in range(CORE_SIZE):
        drift.sums[i] += belief.correction[i]
        drift.variances[i] -= variance_of(belief, i)
        drifted |= drift.sums[i] ** 2 > _LIMIT * drift.variances[i] > 0.0
    return drifted


@kernel
def clear_drift(drift: Drift) -> None:
    for i in range(CORE_SIZE):
        drift.sums[i] = drift.variances[i] = 0.0
