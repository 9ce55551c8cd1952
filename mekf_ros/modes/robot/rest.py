"""The bias, read directly while the body is still.

A steady gyro may also be a steady turn. So along each world axis it is only taken for bias when
it agrees closely with a bias that gravity or a heading source has already pinned down, or when
no such source exists.
"""

import math
from dataclasses import dataclass

from mekf_ros.filter.algebra import UP, ZERO, Vector, add, dot, norm, row_of, scale, subtract
from mekf_ros.filter.belief import Belief, widen
from mekf_ros.filter.dense import write_vector
from mekf_ros.filter.states import BIAS
from mekf_ros.filter.update import fuse, project, withhold
from mekf_ros.jit.kernels import Struct, kernel

_INTERVAL = 1.0  # s in one reading
_STEADY_RATE = 0.015  # rad/s between updates
_STEADY_FORCE = 0.3  # m/s²
_PINNED_LEVEL, _PINNED_VERTICAL = math.radians(0.15) ** 2, math.radians(0.03) ** 2
_GATE = 12.0
_LARGEST_BIAS = math.radians(5.4)  # a faster steady rate is a turn
_SHORT_PATIENCE, _PATIENCE = 2.0, 10.0  # s
_CLEAR_RESIDUAL, _PLAUSIBLE_STEP = math.radians(0.3), math.radians(1.0)


@dataclass
class Rest(Struct):
    first_rate: Vector = ZERO
    first_force: Vector = ZERO
    last_rate: Vector = ZERO
    turn: Vector = ZERO
    scatter: float = 0.0
    time: float = 0.0
    steps: float = 0.0
    previous: Vector = ZERO  # the reading before
    has_previous: bool = False
    refused_for: float = 0.0


@kernel
def fuse_rest(
    rest: Rest, belief: Belief, rate: Vector, force: Vector, span: float, has_heading: bool
) -> None:
    """`rate` and `force` are the means over `span`."""
    if (
        norm(subtract(rate, rest.first_rate))
        > _STEADY_RATE + 5.0 * math.sqrt(belief.angle_noise / span)
        or norm(subtract(force, rest.first_force)) > _STEADY_FORCE
    ):
        rest.has_previous, rest.refused_for = False, 0.0
        _begin(rest, rate, force)
        return
    step = subtract(rate, rest.last_rate)
    rest.last_rate, rest.turn = rate, add(rest.turn, rate, span)
    rest.scatter += dot(step, step) / 6.0
    rest.time += span
    rest.steps += 1.0
    if rest.time < _INTERVAL:
        return

    mean = scale(rest.turn, 1.0 / rest.time)
    variance = max(rest.scatter / rest.steps**2, belief.angle_noise / rest.time, 1e-14)
    change = subtract(mean, rest.previous)
    if rest.has_previous and dot(change, change) < 2.0 * _GATE * variance:
        _fuse_reading(rest, belief, mean, variance, has_heading)
    rest.previous, rest.has_previous = mean, True
    _begin(rest, mean, force)
    rest.last_rate = rate


@kernel
def _begin(rest: Rest, rate: Vector, force: Vector) -> None:
    rest.first_rate, rest.last_rate, rest.first_force = rate, rate, force
    rest.turn, rest.scatter, rest.time, rest.steps = ZERO, 0.0, 0.0, 0.0


@kernel
def _fuse_reading(
    rest: Rest, belief: Belief, mean: Vector, noise: float, has_heading: bool
) -> None:
    residual, refused = subtract(mean, belief.bias), False
    may_be_turning = False
    for axis in (2, 0, 1):
        direction = row_of(belief.rotation, axis)
        write_vector(belief.jacobian, BIAS, direction)
        innovation, variance = project(belief, dot(direction, residual))
        if innovation**2 > _GATE * (variance + noise) or abs(innovation) > _LARGEST_BIAS:
            refused = True
            break
        if axis == 2:
            may_be_turning = has_heading and variance > _PINNED_VERTICAL
        if (axis == 2 and not may_be_turning) or (axis < 2 and variance < _PINNED_LEVEL):
            fuse(belief, innovation, variance + noise)
            if may_be_turning:
                withhold(belief, innovation, variance + noise, UP)
    rest.refused_for = rest.refused_for + rest.time if refused else 0.0

    # Few turns happen to cancel the bias; and without a heading, nothing else will mend it.
    cancels = norm(mean) < 0.5 * norm(belief.bias) and norm(residual) > _CLEAR_RESIDUAL
    plausible = not has_heading and norm(residual) < _PLAUSIBLE_STEP
    patience = _SHORT_PATIENCE if cancels else _PATIENCE
    if (cancels or plausible) and rest.refused_for > patience and belief.bias_noise > 0.0:
        widen(belief, BIAS, 3, dot(residual, residual))
