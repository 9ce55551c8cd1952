"""The bias, read directly while the body is still.

A steady gyro may also be a steady turn. So along each world axis it is only taken for bias when
it agrees closely with a bias that gravity or a heading source has already pinned down, or when
no such source exists.
"""

import math
from dataclasses import dataclass

from mekf_ros.filter.algebra import ZERO, Vector, add, dot, norm, row_of, scale, subtract
from mekf_ros.filter.belief import BIAS, Belief, widen, write_vector
from mekf_ros.filter.kernels import Struct, kernel
from mekf_ros.filter.update import fuse, project

_INTERVAL = 1.0  # s in one reading
_STEADY_RATE = 0.015  # rad/s between updates
_STEADY_FORCE = 0.3  # m/s²
_PINNED_LEVEL, _PINNED_VERTICAL = math.radians(0.15) ** 2, math.radians(0.03) ** 2
_GATE = 12.0
_PATIENCE = 10.0  # s
_PLAUSIBLE_BIAS = math.radians(1.0)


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
    residual = subtract(mean, belief.bias)
    for axis in range(3):
        direction = row_of(belief.rotation, axis)
        write_vector(belief.jacobian, BIAS, direction)
        innovation, variance = project(belief, dot(direction, residual))
        checked = axis < 2 or has_heading
        if innovation * innovation < _GATE * (variance + noise):
            if variance < (_PINNED_VERTICAL if axis == 2 else _PINNED_LEVEL) or not checked:
                fuse(belief, innovation, variance + noise)
            if axis == 2:
                rest.refused_for = 0.0
        elif not checked:
            # Nothing else will mend a bias that has moved, or that was learnt in a turn.
            rest.refused_for += rest.time
            reading, bias = dot(direction, mean), dot(direction, belief.bias)
            if rest.refused_for > _PATIENCE and abs(reading) < max(abs(bias), _PLAUSIBLE_BIAS):
                widen(belief, BIAS, 3, innovation * innovation)
