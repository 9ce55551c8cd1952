"""The filter's state, and its propagation.

The error state is always the reference one (14), (16): R = exp(δα)·R̂ and δβ = β − β̂. Its
transition Φ = [[I, −∫R̂ dt], [0, I]] is exact, so a gyro sample only adds to the integral, and
the covariance waits for the next update. A mode may append states: see `states.py`.
"""

import math
from dataclasses import dataclass

from mekf_ros.filter.algebra import (
    EYE,
    ZERO,
    ZERO_MATRIX,
    Matrix,
    Vector,
    diagonal,
    matrix_add,
    matrix_scale,
    outer,
    product,
    symmetric_part,
    transpose,
)
from mekf_ros.filter.dense import (
    STRIDE,
    copy,
    scale_cross,
    transform,
    write_matrix,
    write_vector,
)
from mekf_ros.filter.rotations import IDENTITY, Quaternion, exp, matrix_of, multiply, normalise
from mekf_ros.filter.states import ATTITUDE, BIAS, CORE_SIZE, YAW
from mekf_ros.filter.tape import (
    EPOCH,
    EPOCH_HEAD,
    EPOCHS,
    FRESH_START,
    LINEAR,
    MIX,
    NOW,
    RESCALE,
    Tape,
    open_record,
    record_break,
)
from mekf_ros.jit.kernels import Floats, Struct, buffer, kernel, part

UNKNOWN = math.pi**2  # the variance of an angle that nothing has shown
_LONG_COAST = 2.0  # s; the smoother gets an epoch at its end, update or not


@dataclass(slots=True)
class Belief(Struct):
    attitude: Quaternion = IDENTITY  # world from sensor
    rotation: Matrix = EYE  # the same as a matrix
    bias: Vector = ZERO
    size: int = CORE_SIZE
    covariance: Floats = buffer(STRIDE * STRIDE)
    angle_noise: float = 0.0  # σv²
    bias_noise: float = 0.0  # σu²
    appended: Floats = buffer(STRIDE)  # the values of the states past CORE_SIZE
    # What the covariance has yet to be propagated over.
    pending_time: float = 0.0
    pending_rotation: Matrix = ZERO_MATRIX  # ∫R̂ dt
    # The update in progress.
    correction: Floats = buffer(STRIDE)
    tape: Tape = part(Tape)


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
def add_noise(belief: Belief, start: int, count: int, variance: float) -> None:
    """Add independent noise to some states."""
    for i in range(start, start + count):
        belief.covariance[i * (STRIDE + 1)] += variance


@kernel
def add_noise_block(belief: Belief, row: int, column: int, noise: Matrix) -> None:
    """Add to a 3x3 block of the process noise, and to its mirror image."""
    set_block(belief, row, column, matrix_add(block(belief, row, column), noise, 1.0))


@kernel
def add_noise_along(belief: Belief, start: int, direction: Vector, variance: float) -> None:
    """Add one noise that enters three states with these weights."""
    add_noise_block(belief, start, start, matrix_scale(outer(direction, direction), variance))


@kernel
def add_shared_noise(belief: Belief, first: int, second: int, sign: float, variance: float) -> None:
    """Add one noise to two states: to the second with this sign."""
    add_noise(belief, first, 1, variance)
    add_noise(belief, second, 1, variance)
    belief.covariance[first * STRIDE + second] += sign * variance
    belief.covariance[second * STRIDE + first] += sign * variance


@kernel
def rescale(belief: Belief, start: int, count: int, factor: float) -> None:
    """Multiply the errors of some states by `factor`."""
    scale_cross(belief.covariance, start, count, factor, belief.size)
    if belief.tape.on:
        at = open_record(belief.tape, RESCALE, belief.size, 3)
        write_vector(belief.tape.words, at, (float(start), float(count), factor))


@kernel
def reset_covariance(belief: Belief, start: int, count: int, variance: float) -> None:
    """Replace all that is known of some states by an independent prior."""
    rescale(belief, start, count, 0.0)
    add_noise(belief, start, count, variance)
    if start == ATTITUDE and count > 1:
        record_break(belief.tape, FRESH_START)
    elif start == YAW:
        belief.tape.refaced = True


@kernel
def mix(belief: Belief, target: int, keep: Matrix, source: int, gain: Matrix) -> None:
    """Change coordinates: three errors become keep·(themselves) + gain·(three others)."""
    transform(belief.covariance, target, keep, source, gain, belief.size)
    if belief.tape.on:
        words, at = belief.tape.words, open_record(belief.tape, MIX, belief.size, 20)
        words[at], words[at + 1] = target, source
        write_matrix(words, at + 2, keep)
        write_matrix(words, at + 11, gain)


@kernel
def record_epoch(belief: Belief) -> None:
    """Have the smoother give an estimate for this moment."""
    tape, size = belief.tape, belief.size
    words, at = tape.words, open_record(tape, EPOCH, size, EPOCH_HEAD + CORE_SIZE * size)
    words[at], words[at + 8] = words[NOW], belief.angle_noise
    write_vector(words, at + 9, (1.0 * tape.broken, 1.0 * tape.refaced, tape.held))
    words[at + 1], words[at + 2], words[at + 3], words[at + 4] = belief.attitude
    write_vector(words, at + 5, belief.bias)
    for i in range(CORE_SIZE):
        copy(words, at + EPOCH_HEAD + i * size, belief.covariance, i * STRIDE, size)
    words[EPOCHS] += 1.0
    tape.broken = variance_of(belief, ATTITUDE) + variance_of(belief, ATTITUDE + 1) > LINEAR
    tape.refaced, tape.held = False, 0.0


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
    add_noise(belief, BIAS, 3, walk)
    mix(belief, ATTITUDE, EYE, BIAS, matrix_scale(belief.pending_rotation, -1.0))
    add_noise(belief, BIAS, 3, walk)
    add_noise(belief, ATTITUDE, 3, belief.angle_noise * time)
    belief.pending_time = 0.0
    belief.pending_rotation = ZERO_MATRIX
    if time > _LONG_COAST and belief.tape.on and not belief.tape.broken:
        record_epoch(belief)


@kernel
def attitude_covariance(belief: Belief) -> Matrix:
    """The present covariance of δα, without the cost of `propagate`.

    With G = ∫R̂ dt it is Pαα + σv²·t·I plus the symmetric part of (G·Pββ − 2·Pαβ)·Gᵀ.
    """
    if belief.pending_time == 0.0:
        return block(belief, ATTITUDE, ATTITUDE)
    turned = belief.pending_rotation
    left = matrix_add(
        product(turned, block(belief, BIAS, BIAS)), block(belief, ATTITUDE, BIAS), -2.0
    )
    total = matrix_add(block(belief, ATTITUDE, ATTITUDE), product(left, transpose(turned)), 1.0)
    return symmetric_part(matrix_add(total, diagonal(belief.angle_noise), belief.pending_time))
