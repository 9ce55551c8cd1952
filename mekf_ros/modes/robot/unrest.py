"""How much the IMU's readings vary, in its own axes: the same for every hypothesis."""

from dataclasses import dataclass

from mekf_ros.filter.algebra import ZERO, Vector, apply, blend, dot, scale, subtract, transpose
from mekf_ros.jit.kernels import Struct, kernel
from mekf_ros.modes.robot.model import onset, share
from mekf_ros.modes.robot.step import Step

_MEMORY = 0.25  # s: short, so that a brief stop counts
_NOISE_MEMORY = 0.9  # s
_ROCKING_MEMORY = 3.0  # s
MOVED = 0.8  # a level of `stirred` that noise does not reach
_STILL = 0.003  # rad/s between steps: more than a MEMS gyro's noise


@dataclass(slots=True)
class Unrest(Struct):
    time: float = 0.0
    last_rate: Vector = ZERO  # of the step at hand, bias included
    jerk: float = 0.0  # the square of its change from the step before
    rate: Vector = ZERO  # smoothed
    rate_variance: float = 0.0  # of a step's rate about that, on each axis
    stirred: float = 0.0  # 0 for a steady rate, 1 for one that varies beyond its noise
    lasting_rate: Vector = ZERO
    rocking: float = 0.0  # the variance about that, of the rate about level axes
    has_moved: bool = False  # ever
    angle_noise: float = 0.0  # σv², as measured
    force: Vector = ZERO
    force_variance: float = 0.0  # all axes together


@kernel
def measure_unrest(unrest: Unrest, step: Step) -> None:
    span, jump = step.span, subtract(step.rate, unrest.last_rate)
    unrest.last_rate, unrest.jerk = step.rate, dot(jump, jump)
    recent = share(span, min(unrest.time, _MEMORY))
    unrest.rate = blend(unrest.rate, step.rate, recent)
    change = subtract(step.rate, unrest.rate)
    unrest.rate_variance += (dot(change, change) / 3.0 - unrest.rate_variance) * recent
    unrest.stirred = onset(unrest.rate_variance, _STILL)
    unrest.has_moved |= unrest.stirred > MOVED
    unrest.lasting_rate = blend(
        unrest.lasting_rate, step.rate, share(span, min(unrest.time, _ROCKING_MEMORY))
    )
    x, y, _ = apply(step.rotation, subtract(step.rate, unrest.lasting_rate))
    unrest.rocking += (x * x + y * y - unrest.rocking) * share(span, _ROCKING_MEMORY)
    lately = share(span, min(unrest.time, _NOISE_MEMORY))
    unrest.angle_noise += (step.roughness / span - unrest.angle_noise) * lately
    if step.forces > 0.0:
        force = scale(apply(transpose(step.turned), step.impulse), 1.0 / (span * span))
        unrest.force = blend(unrest.force, force, recent)
        change = subtract(force, unrest.force)
        unrest.force_variance += (dot(change, change) - unrest.force_variance) * recent
    unrest.time += span
