"""The filter's state, and its propagation.

The error state is always the reference one (14), (16): R = exp(δα)·R̂ and δβ = β − β̂. Its
transition Φ = [[I, −∫R̂ dt], [0, I]] is exact, so a gyro sample only adds to the integral, and
the covariance waits for the next update. Aiding sources may append states of their own.
"""

import math
from dataclasses import dataclass

from mekf_ros.filter.algebra import (
    EYE,
    ZERO,
    ZERO_MATRIX,
    Matrix,
    Vector,
    apply,
    diagonal,
    matrix_add,
    matrix_scale,
    product,
    symmetric_part,
    transpose,
)
from mekf_ros.filter.rotations import IDENTITY, Quaternion, exp, matrix_of, multiply, normalise
from mekf_ros.jit.kernels import Struct, buffer, kernel

ATTITUDE, YAW, BIAS, CORE_SIZE = 0, 2, 3, 6
STRIDE = 23  # the most states
UNKNOWN = math.pi**2  # the variance of an angle that nothing has shown


@dataclass
class Belief(Struct):
    attitude: Quaternion = IDENTITY  # world from sensor
    rotation: Matrix = EYE  # the same as a matrix
    bias: Vector = ZERO
    size: int = CORE_SIZE
    covariance: list[float] = buffer(STRIDE * STRIDE)
    angle_noise: float = 0.0  # σv²
    bias_noise: float = 0.0  # σu²
    appended: list[float] = buffer(STRIDE)  # the values of the states past CORE_SIZE
    # What the covariance has yet to be propagated over.
    pending_time: float = 0.0
    pending_rotation: Matrix = ZERO_MATRIX  # ∫R̂ dt
    # The update in progress.
    jacobian: list[float] = buffer(STRIDE)
    spread: list[float] = buffer(STRIDE)  # P·Hᵀ
    correction: list[float] = buffer(STRIDE)


@kernel
def read_vector(values: list[float], start: int) -> Vector:
    return (values[start], values[start + 1], values[start + 2])


@kernel
def write_vector(values: list[float], start: int, vector: Vector) -> None:
    values[start], values[start + 1], values[start + 2] = vector


@kernel
def block(belief: Belief, row: int, column: int) -> Matrix:
    """A 3x3 block of the covariance."""
    p, a = belief.covariance, row * STRIDE + column
    b, c = a + STRIDE, a + 2 * STRIDE
    return (p[a], p[a + 1], p[a + 2], p[b], p[b + 1], p[b + 2], p[c], p[c + 1], p[c + 2])


@kernel
def set_block(belief: Belief, row: int, column: int, values: Matrix) -> None:
    """Write a block of the covariance, and its mirror image."""
    p = belief.covariance
    for i in range(3):
        for j in range(3):
            p[(row + i) * STRIDE + column + j] = values[3 * i + j]
            p[(column + j) * STRIDE + row + i] = values[3 * i + j]


@kernel
def variance_of(belief: Belief, state: int) -> float:
    return belief.covariance[state * (STRIDE + 1)]


@kernel
def widen(belief: Belief, start: int, count: int, variance: float) -> None:
    """Add independent noise to some states."""
    for i in range(start, start + count):
        belief.covariance[i * (STRIDE + 1)] += variance


@kernel
def rescale(belief: Belief, start: int, count: int, factor: float) -> None:
    """Multiply the errors of some states by `factor`."""
    p = belief.covariance
    for i in range(start, start + count):
        for j in range(belief.size):
            p[i * STRIDE + j] *= factor
            p[j * STRIDE + i] *= factor


@kernel
def forget(belief: Belief, start: int, count: int, variance: float) -> None:
    """Replace all that is known of some states by an independent prior."""
    rescale(belief, start, count, 0.0)
    widen(belief, start, count, variance)


@kernel
def mix(belief: Belief, target: int, keep: Matrix, source: int, gain: Matrix) -> None:
    """Change coordinates: three errors become keep·(themselves) + gain·(three others)."""
    p = belief.covariance
    own = matrix_add(
        product(keep, block(belief, target, target)),
        product(gain, block(belief, source, target)),
        1.0,
    )
    for j in range(belief.size):
        row = j * STRIDE
        kept = apply(keep, read_vector(p, row + target))
        gained = apply(gain, read_vector(p, row + source))
        for i in range(3):
            p[row + target + i] = kept[i] + gained[i]
    shared = transpose(block(belief, source, target))
    for j in range(belief.size):
        for i in range(target, target + 3):
            p[i * STRIDE + j] = p[j * STRIDE + i]
    own = matrix_add(product(own, transpose(keep)), product(shared, transpose(gain)), 1.0)
    set_block(belief, target, target, symmetric_part(own))


@kernel
def set_attitude(belief: Belief, attitude: Quaternion) -> None:
    belief.attitude = normalise(attitude)
    belief.rotation = matrix_of(belief.attitude)


@kernel
def advance(belief: Belief, rate: Vector, dt: float) -> None:
    """Turn at a bias-free body rate for `dt`."""
    before = belief.rotation
    turn = exp((rate[0] * dt, rate[1] * dt, rate[2] * dt))
    set_attitude(belief, multiply(belief.attitude, turn))
    both = matrix_add(before, belief.rotation, 1.0)
    belief.pending_rotation = matrix_add(belief.pending_rotation, both, 0.5 * dt)
    belief.pending_time += dt


@kernel
def propagate(belief: Belief) -> None:
    """Bring the covariance up to the present."""
    time = belief.pending_time
    if time <= 0.0:
        return
    # Half of the bias walk before the transition and half after: the trapezoid rule.
    walk = 0.5 * belief.bias_noise * time
    widen(belief, BIAS, 3, walk)
    mix(belief, ATTITUDE, EYE, BIAS, matrix_scale(belief.pending_rotation, -1.0))
    widen(belief, BIAS, 3, walk)
    widen(belief, ATTITUDE, 3, belief.angle_noise * time)
    belief.pending_time = 0.0
    belief.pending_rotation = ZERO_MATRIX


@kernel
def attitude_covariance(belief: Belief) -> Matrix:
    """The present covariance of δα, without the cost of `propagate`.

    With G = ∫R̂ dt it is Pαα + σv²·t·I plus the symmetric part of (G·Pββ − 2·Pαβ)·Gᵀ.
    """
    turned = belief.pending_rotation
    left = matrix_add(
        product(turned, block(belief, BIAS, BIAS)), block(belief, ATTITUDE, BIAS), -2.0
    )
    total = matrix_add(block(belief, ATTITUDE, ATTITUDE), product(left, transpose(turned)), 1.0)
    return symmetric_part(matrix_add(total, diagonal(belief.angle_noise), belief.pending_time))
