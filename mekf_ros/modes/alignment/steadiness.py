"""Whether the specific force is steady, as it is on a parked vehicle however that sways.

The measure is the velocity that the force has lately added beyond its own mean. It needs no
attitude, so it works before north is found.
"""

import math
from dataclasses import dataclass

from mekf_ros.filter.algebra import ZERO, Vector, add, blend, cross, norm, scale, subtract, unit
from mekf_ros.jit.kernels import Struct, kernel, part

_MEAN_TIME = 3.0  # s
_SURGE_TIME = 2.0  # s
_SWAY_TIME = 30.0  # s
_SWAY_MARGIN = 6.0  # times the RMS surge
# The threshold's bounds, in units of the sway's speed that gravity_stddev states.
_LEAST, _MOST = 0.5, 5.0


@dataclass(slots=True)
class Surge(Struct):
    mean: Vector = ZERO
    velocity: Vector = ZERO


@dataclass(slots=True)
class Steadiness(Struct):
    carried: Surge = part(Surge)  # in the frame that the gyro carries
    body: Surge = part(Surge)
    lasted: float = 0.0  # s
    watched: float = 0.0  # s parked
    sway_square: float = 0.0  # the mean square surge while parked


@kernel
def _surge(surge: Surge, force: Vector, dt: float, lasted: float) -> float:
    surge.mean = blend(surge.mean, force, min(dt / min(lasted, _MEAN_TIME), 1.0))
    kept = scale(surge.velocity, math.exp(-dt / _SURGE_TIME) if lasted > dt else 0.0)
    surge.velocity = add(kept, subtract(force, surge.mean), dt)
    return norm(cross(surge.velocity, unit(surge.mean)))


@kernel
def is_pushed(
    steadiness: Steadiness, carried: Vector, body: Vector, dt: float, sway: float, parked: bool
) -> bool:
    """Take the mean force over `dt` in both frames. True if the vehicle has changed its motion.

    A force that turns in the carried frame alone shows a fault of the gyro, not a push.
    """
    steadiness.lasted += dt
    surge = _surge(steadiness.carried, carried, dt, steadiness.lasted)
    felt = _surge(steadiness.body, body, dt, steadiness.lasted)
    usual = _SWAY_MARGIN * math.sqrt(steadiness.sway_square)
    if surge > min(max(usual, _LEAST * sway), _MOST * sway) and steadiness.watched > _MEAN_TIME:
        pushed = not parked or felt > 0.5 * surge
        if pushed:
            steadiness.lasted = 0.0
        return pushed
    if parked:
        steadiness.watched += dt
        share = min(dt / min(steadiness.watched, _SWAY_TIME), 1.0)
        steadiness.sway_square += share * (surge * surge - steadiness.sway_square)
    return False
