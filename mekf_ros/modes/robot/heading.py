"""The way back from a wrong heading."""

import math
from dataclasses import dataclass

from mekf_ros.filter.algebra import ZERO, Vector, dot
from mekf_ros.filter.rotations import wrap
from mekf_ros.jit.kernels import Struct, kernel
from mekf_ros.modes.robot.model import share

LOST_YAW = 2.0  # rad²: beyond the reach of a linear update
FACED = 1.0  # rad², after a turn to one reading
PATIENCE = 8.0  # s for which a sound source may disagree with the heading
_LEAST_FLAT = 0.03**2  # a direction this near the vertical has no heading
_SMOOTHING = 0.4  # s
_HARMLESS = 0.05  # rad: the updates mend so small an offset by themselves
_STEADY = 0.15  # rad: a wrong yaw is the same from step to step, and a disturbance seldom is


@dataclass(slots=True)
class Heading(Struct):
    """How one source compares with the leading hypothesis."""

    used_at: float = -math.inf
    reference: Vector = ZERO  # the source's direction in the filter's world
    error: float = 0.0  # of the last step
    variance: float = 0.0  # of that, as predicted
    offset: float = 0.0  # the error, smoothed
    off: bool = False  # whether that is beyond its variance
    off_for: float = 0.0  # s for which it has steadily been so


@kernel
def has_bearing(direction: Vector) -> bool:
    return direction[0] ** 2 + direction[1] ** 2 > _LEAST_FLAT * dot(direction, direction)


@kernel
def watch(heading: Heading, span: float) -> None:
    change = wrap(heading.error - heading.offset)
    heading.offset = wrap(heading.offset + change * share(span, _SMOOTHING))
    heading.off = off = heading.offset**2 > 9.0 * heading.variance + _HARMLESS**2
    steady = abs(change) < _STEADY + 3.0 * math.sqrt(heading.variance)
    heading.off_for = heading.off_for + span if off and steady else 0.0
