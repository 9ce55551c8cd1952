"""Heading from the horizontal part of a direction."""

import math
from dataclasses import dataclass

from mekf_ros.filter.algebra import Vector
from mekf_ros.filter.belief import Belief
from mekf_ros.filter.rotations import heading_error
from mekf_ros.filter.states import ATTITUDE, YAW
from mekf_ros.filter.update import fuse, project, withhold
from mekf_ros.jit.kernels import Struct, kernel
from mekf_ros.modes.robot.model import uses_dip

_GATE = 16.0
_SMOOTHING = 1.0  # s


@dataclass
class Heading(Struct):
    """How one source has been comparing with the estimate."""

    seen: bool = False
    used_at: float = -math.inf
    updated_at: float = 0.0
    offset: float = 0.0  # smoothed innovation
    off_for: float = 0.0  # s for which that has been beyond its variance
    accepted: bool = True
    chi2: float = 0.0


@kernel
def _wrap(angle: float) -> float:
    return (angle + math.pi) % (2.0 * math.pi) - math.pi


@kernel
def fuse_heading(
    heading: Heading,
    belief: Belief,
    seen: Vector,
    reference: Vector,
    noise: float,
    gated: bool,
    now: float,
) -> None:
    """Fuse a direction `seen` in the world frame. Further slopes are in `belief.jacobian`."""
    x, y, z = reference
    lever = -z / max(
        x * x + y * y, 1e-6
    )  # a tilt about the direction swings its vertical part sideways
    belief.jacobian[ATTITUDE], belief.jacobian[ATTITUDE + 1] = lever * x, lever * y
    belief.jacobian[YAW] = 1.0
    innovation, predicted = project(belief, heading_error(seen, reference))
    variance = predicted + noise
    heading.chi2 = innovation * innovation / variance

    span = min(now - heading.updated_at, _SMOOTHING)
    heading.updated_at, share = now, span / _SMOOTHING
    heading.offset = _wrap(heading.offset + _wrap(innovation - heading.offset) * share)
    off = heading.offset**2 > _GATE * (predicted + noise * max(0.5 * share, 0.01))
    heading.off_for = heading.off_for + span if off else 0.0
    heading.accepted = not gated or (heading.chi2 < _GATE and not off)
    if heading.accepted:
        fuse(belief, innovation, variance)
        if not uses_dip(belief):  # leave roll, pitch and their biases alone
            withhold(belief, innovation, variance, (1.0, 1.0, 0.0))
        heading.used_at = now
