"""The states beyond attitude and gyro bias, their priors, and their motion.

The rate is ω = (I − G)·(ω̃ − β). The magnetometer reads (I + M)·Rᵀ·B + b, in fields: in units of
the strength that B had when it was first used.
"""

import math
from dataclasses import dataclass

from mekf_ros.filter.algebra import (
    EYE,
    ZERO,
    Matrix,
    Vector,
    add,
    apply,
    diagonal,
    matrix_add,
    matrix_scale,
    norm,
    product,
    scale,
    skew,
    subtract,
    trace,
    transpose,
)
from mekf_ros.filter.belief import (
    Belief,
    add_noise,
    add_shared_noise,
    advance,
    mix,
    propagate,
    reset_covariance,
    variance_of,
)
from mekf_ros.filter.dense import STRIDE, read_matrix, write_matrix, write_vector
from mekf_ros.filter.states import ATTITUDE, BIAS, states
from mekf_ros.jit.kernels import Struct, kernel
from mekf_ros.parameters.numeric import NumericSettings

_MAG_GAIN = 0.15  # σ, common to its axes
_MAG_SHAPE = 0.04  # σ of each term of scale and skew
_MAG_MOUNTING = 0.01  # rad
_GYRO_MOUNTING = 0.3  # of `gyro_scale_stddev`
_REOPENED_IRON = 0.1  # σ, in fields
_SMALL_TURN = 0.05  # rad


@dataclass(slots=True)
class Layout(Struct):
    iron: int = states(3)  # b
    mag_matrix: int = states(9)  # M, by row
    gyro_matrix: int = states(9)  # G, by column


@kernel
def reset_gyro(belief: Belief, layout: Layout, settings: NumericSettings) -> None:
    reset_covariance(belief, BIAS, 3, settings.initial_bias_variance)
    belief.bias = settings.initial_bias
    spread = settings.gyro_scale_stddev
    _reset_matrix(belief, layout.gyro_matrix, spread, _GYRO_MOUNTING * spread)


@kernel
def reset_magnetometer(belief: Belief, layout: Layout, iron: Vector, iron_stddev: float) -> None:
    reset_covariance(belief, layout.iron, 3, iron_stddev**2)
    write_vector(belief.appended, layout.iron, iron)
    _reset_matrix(belief, layout.mag_matrix, _MAG_SHAPE, _MAG_MOUNTING)
    widen_gain(belief, layout, _MAG_GAIN**2)


@kernel
def reopen(belief: Belief, layout: Layout, settings: NumericSettings) -> None:
    """Distrust a calibration that may have been learnt from a wrong attitude."""
    spread = settings.gyro_scale_stddev
    _widen_matrix(belief, layout.gyro_matrix, spread, _GYRO_MOUNTING * spread)
    if variance_of(belief, layout.mag_matrix) > 0.0:
        # Its shape starts anew: a wrong one can hold a wrong attitude in place for good.
        gain = trace(read_matrix(belief.appended, layout.mag_matrix)) / 3.0
        _reset_matrix(belief, layout.mag_matrix, _MAG_SHAPE, _MAG_MOUNTING)
        write_matrix(belief.appended, layout.mag_matrix, diagonal(gain))
        widen_gain(belief, layout, _MAG_GAIN**2)
    if variance_of(belief, layout.iron) > 0.0:
        add_noise(belief, layout.iron, 3, _REOPENED_IRON**2)


@kernel
def _reset_matrix(belief: Belief, start: int, shape: float, mounting: float) -> None:
    reset_covariance(belief, start, 9, 0.0)
    for i in range(3):
        write_vector(belief.appended, start + 3 * i, ZERO)
    _widen_matrix(belief, start, shape, mounting)


@kernel
def _widen_matrix(belief: Belief, start: int, shape: float, mounting: float) -> None:
    """By σ `shape` on the terms of its symmetric part, and `mounting` on the other's."""
    for i in range(3):
        add_noise(belief, start + 4 * i, 1, shape**2)
        for j in range(i):
            add_shared_noise(belief, start + 3 * i + j, start + 3 * j + i, 1.0, 0.25 * shape**2)
            add_shared_noise(belief, start + 3 * i + j, start + 3 * j + i, -1.0, mounting**2)


@kernel
def widen_gain(belief: Belief, layout: Layout, variance: float) -> None:
    for i in range(layout.mag_matrix, layout.mag_matrix + 9, 4):
        for j in range(layout.mag_matrix, layout.mag_matrix + 9, 4):
            belief.covariance[i * STRIDE + j] += variance


@kernel
def mag_matrix(belief: Belief, layout: Layout) -> Matrix:
    """I + M."""
    return matrix_add(EYE, read_matrix(belief.appended, layout.mag_matrix), 1.0)


@kernel
def true_rate(belief: Belief, layout: Layout, reading: Vector) -> Vector:
    rate = subtract(reading, belief.bias)
    errors = transpose(read_matrix(belief.appended, layout.gyro_matrix))
    return add(rate, apply(errors, rate), -1.0)


@kernel
def turn(belief: Belief, rate: Vector, dt: float) -> None:
    """`advance`, with ∫R̂ dt exact however far the body turns in one step."""
    before, pending, angle = belief.rotation, belief.pending_rotation, norm(rate) * abs(dt)
    advance(belief, rate, dt)
    if angle > _SMALL_TURN:
        axis = skew(scale(rate, dt / angle))
        mean = matrix_add(EYE, axis, (1.0 - math.cos(angle)) / angle)
        mean = matrix_add(mean, product(axis, axis), 1.0 - math.sin(angle) / angle)
        belief.pending_rotation = matrix_add(pending, product(before, mean), dt)


@kernel
def catch_up(belief: Belief, layout: Layout, mean_reading: Vector) -> None:
    """`propagate`, with δα̇ = −R̂·(δβ + δG·ω)."""
    if belief.pending_time <= 0.0:
        return
    rate = subtract(mean_reading, belief.bias)
    for axis in range(3):
        gain = matrix_scale(belief.pending_rotation, -rate[axis])
        mix(belief, ATTITUDE, EYE, layout.gyro_matrix + 3 * axis, gain)
    propagate(belief)
