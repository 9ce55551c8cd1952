"""The Kalman update, one scalar at a time.

Scalars add up in `belief.correction` about one linearisation point until `retract`, which makes
them exactly one stacked update.
"""

import math

from mekf_ros.filter.algebra import Vector, apply, transpose
from mekf_ros.filter.belief import Belief
from mekf_ros.filter.dense import (
    STRIDE,
    accumulate,
    add_cross,
    add_outer,
    clear,
    copy,
    inner,
    multiply_by,
    read_vector,
    write_vector,
)
from mekf_ros.filter.states import ATTITUDE, BIAS, CORE_SIZE
from mekf_ros.filter.tape import COUPLE, UPDATE, open_record
from mekf_ros.jit.kernels import kernel


@kernel
def project(belief: Belief, innovation: float) -> tuple[float, float]:
    """Consume the row of H in `belief.jacobian`.

    Returns the innovation that the corrections so far leave, and H·P·Hᵀ.
    """
    jacobian, size = belief.jacobian, belief.size
    multiply_by(belief.covariance, jacobian, belief.spread, size)
    remaining = innovation - inner(jacobian, belief.correction, size)
    variance = inner(jacobian, belief.spread, size)
    if belief.tape.on:
        copy(belief.taped_row, 0, jacobian, 0, size)
    clear(jacobian, size)
    return remaining, max(variance, 0.0)


@kernel
def couple(belief: Belief, target: int) -> None:
    """Add to one error the others weighted by `belief.jacobian`: a step of the transition."""
    jacobian, spread, size = belief.jacobian, belief.spread, belief.size
    multiply_by(belief.covariance, jacobian, spread, size)
    spread[target] += 0.5 * max(inner(jacobian, spread, size), 0.0)
    add_cross(belief.covariance, target, spread, size)
    if belief.tape.on:
        at = open_record(belief.tape, COUPLE, size, 1 + size)
        belief.tape.words[at] = target
        copy(belief.tape.words, at + 1, jacobian, 0, size)
    clear(jacobian, size)


@kernel
def fuse(belief: Belief, innovation: float, variance: float) -> None:
    """Fuse the scalar last projected, whose innovation has this total `variance`."""
    size = belief.size
    accumulate(belief.correction, belief.spread, innovation / variance, size)
    clear(belief.step, STRIDE)
    accumulate(belief.step, belief.spread, 1.0 / math.sqrt(variance), size)
    add_outer(belief.covariance, belief.step, -1.0, size)
    if belief.tape.on:
        words, at = belief.tape.words, open_record(belief.tape, UPDATE, size, 2 + 2 * size)
        words[at], words[at + 1] = innovation / math.sqrt(variance), 1.0 / math.sqrt(variance)
        copy(words, at + 2, belief.taped_row, 0, size)
        copy(words, at + 2 + size, belief.step, 0, size)


@kernel
def withhold(belief: Belief, innovation: float, variance: float, world_axes: Vector) -> None:
    """Take back these shares of what the last `fuse` did to attitude and bias, by world axis.

    The covariance becomes the Joseph form for the gain that is left (a Schmidt update). To the
    smoother this is process noise after a full update, which keeps the innovations white.
    """
    belief.tape.held = max(belief.tape.held, world_axes[2])
    held = belief.jacobian
    bias_in_world = _masked(apply(belief.rotation, read_vector(belief.step, BIAS)), world_axes)
    write_vector(held, ATTITUDE, _masked(read_vector(belief.step, ATTITUDE), world_axes))
    write_vector(held, BIAS, apply(transpose(belief.rotation), bias_in_world))
    accumulate(belief.correction, held, -innovation / math.sqrt(variance), CORE_SIZE)
    add_outer(belief.covariance, held, 1.0, CORE_SIZE)
    clear(held, CORE_SIZE)


@kernel
def _masked(vector: Vector, mask: Vector) -> Vector:
    return (vector[0] * mask[0], vector[1] * mask[1], vector[2] * mask[2])
