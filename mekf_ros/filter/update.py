"""The Kalman update, one scalar at a time.

Scalars add up in `belief.correction` about one linearisation point until `retract`, which makes
them exactly one stacked update.
"""

from mekf_ros.filter.algebra import Vector, add, apply, row_of, subtract, transpose
from mekf_ros.filter.belief import (
    ATTITUDE,
    BIAS,
    CORE_SIZE,
    STRIDE,
    Belief,
    read_vector,
    set_attitude,
    write_vector,
)
from mekf_ros.filter.rotations import exp, multiply
from mekf_ros.filter.variants import carry_covariance, measurement_matrix
from mekf_ros.jit.kernels import kernel


@kernel
def project(belief: Belief, innovation: float) -> tuple[float, float]:
    """Consume the row of H in `belief.jacobian`.

    Returns the innovation that the corrections so far leave, and H·P·Hᵀ.
    """
    p, jacobian, spread, size = belief.covariance, belief.jacobian, belief.spread, belief.size
    for j in range(size):
        spread[j] = 0.0
    for i in range(size):
        slope = jacobian[i]
        if slope != 0.0:
            innovation -= slope * belief.correction[i]
            row = i * STRIDE
            for j in range(size):
                spread[j] += slope * p[row + j]
    variance = 0.0
    for i in range(size):
        variance += jacobian[i] * spread[i]
        jacobian[i] = 0.0
    return innovation, max(variance, 0.0)


@kernel
def couple(belief: Belief, target: int) -> None:
    """Add to one error the others weighted by `belief.jacobian`: a step of the transition."""
    _, variance = project(belief, 0.0)
    p, spread, row = belief.covariance, belief.spread, target * STRIDE
    own = p[row + target] + 2.0 * spread[target] + variance
    for j in range(belief.size):
        p[row + j] = p[j * STRIDE + target] = p[row + j] + spread[j]
    p[row + target] = own


@kernel
def fuse(belief: Belief, innovation: float, variance: float) -> None:
    """Fuse the scalar last projected, whose innovation has this total `variance`.

    The covariance stays symmetric by construction.
    """
    p, spread = belief.covariance, belief.spread
    for i in range(belief.size):
        gain = spread[i] / variance
        belief.correction[i] += gain * innovation
        row = i * STRIDE
        for j in range(i):
            p[row + j] = p[j * STRIDE + i] = p[row + j] - gain * spread[j]
        # Rounding must not take a variance to zero or below.
        p[row + i] = max(p[row + i] - gain * spread[i], 1e-14 * p[row + i])


@kernel
def withhold(belief: Belief, innovation: float, variance: float, world_axes: Vector) -> None:
    """Take back what the last `fuse` did to attitude and bias about the world axes marked with a 1.

    The covariance becomes the Joseph form for the gain that is left (a Schmidt update).
    """
    attitude = _masked(read_vector(belief.spread, ATTITUDE), world_axes)
    bias_in_world = _masked(apply(belief.rotation, read_vector(belief.spread, BIAS)), world_axes)
    held = attitude + apply(transpose(belief.rotation), bias_in_world)
    for i in range(CORE_SIZE):
        belief.correction[i] -= held[i] * innovation / variance
        for j in range(CORE_SIZE):
            belief.covariance[i * STRIDE + j] += held[i] * held[j] / variance


@kernel
def _masked(vector: Vector, mask: Vector) -> Vector:
    return (vector[0] * mask[0], vector[1] * mask[1], vector[2] * mask[2])


@kernel
def fuse_direction(
    belief: Belief, variant: int, measured: Vector, reference: Vector, variance: float
) -> None:
    """Fuse the observation (3) of a unit vector."""
    measured_in_world = apply(belief.rotation, measured)
    matrix = measurement_matrix(variant, measured_in_world, reference)
    innovation = subtract(measured_in_world, reference)
    for axis in range(3):
        write_vector(belief.jacobian, ATTITUDE, row_of(matrix, axis))
        remaining, predicted = project(belief, innovation[axis])
        fuse(belief, remaining, predicted + variance)


@kernel
def retract(belief: Belief, variant: int, keep_vertical: bool) -> None:
    """Move the state by the correction (31), and clear it."""
    before = belief.rotation
    bias_step = read_vector(belief.correction, BIAS)
    set_attitude(belief, multiply(exp(read_vector(belief.correction, ATTITUDE)), belief.attitude))
    belief.bias = add(belief.bias, bias_step, 1.0)
    carry_covariance(belief, variant, before, bias_step, keep_vertical)
    for i in range(belief.size):
        if i >= CORE_SIZE:
            belief.appended[i] += belief.correction[i]
        belief.correction[i] = 0.0
