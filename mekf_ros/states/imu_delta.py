"""What the IMU's samples add up to between two updates (pre-integration).

They are summed once, in the world frame of the reported attitude, which the gyro carries along:
the carrier. Each filter of a bank turns the sums into its own frame.
"""

from dataclasses import dataclass

from mekf_ros.filter.algebra import (
    EYE,
    ZERO,
    ZERO_MATRIX,
    Matrix,
    Vector,
    apply,
    dot,
    matrix_add,
    scale,
    transpose,
)
from mekf_ros.filter.belief import Belief
from mekf_ros.filter.rotations import IDENTITY, Quaternion, exp, matrix_of, multiply
from mekf_ros.jit.kernels import Struct, kernel

INSTANT = 1e-9  # s: what a sample that covers no time counts for


@dataclass(slots=True)
class ImuDelta(Struct):
    # The carrier at the start.
    start: Quaternion = IDENTITY
    bias: Vector = ZERO
    gyro_matrix: Matrix = ZERO_MATRIX
    first_rate: Vector = ZERO  # the gyro's reading then
    # Sums.
    span: float = 0.0
    turn: Vector = ZERO  # ∫ω dt, bias included
    turned: Matrix = ZERO_MATRIX  # ∫R dt
    owed: float = 0.0  # s for which the present R has yet to count in that
    rate_square: float = 0.0  # ∫|ω|² dt
    angle_variance: float = 0.0  # ∫σv² dt, as measured
    unseen: Matrix = ZERO_MATRIX  # the covariance of a turn that the gyro could not show
    impulse: Vector = ZERO  # ∫R·f dt
    force_square: float = 0.0  # ∫|f|² dt
    covered: float = 0.0  # the time in those two
    forces: float = 0.0  # and the samples
    # Set by `close_delta`.
    end: Quaternion = IDENTITY
    rotation: Matrix = EYE
    last_rate: Vector = ZERO
    rate: Vector = ZERO  # the mean, bias included
    rate_variance: float = 0.0  # the mean square about that
    force: Vector = ZERO  # the mean, in the IMU's axes


# What follows runs for each sample, also as plain Python, so its arithmetic is written out.


@kernel
def unscaled(delta: ImuDelta, rate: Vector) -> Vector:
    """The rate with its scale and axes put right, still biased."""
    (x, y, z), bias = rate, delta.bias
    dx, dy, dz = apply(delta.gyro_matrix, (x - bias[0], y - bias[1], z - bias[2]))
    return (x - dx, y - dy, z - dz)


@kernel
def add_turn(delta: ImuDelta, carrier: Belief, rate: Vector, dt: float) -> None:
    """Turn the carrier, at a rate that still has its bias."""
    x, y, z = rate[0] * dt, rate[1] * dt, rate[2] * dt
    turn, bias, before = delta.turn, delta.bias, carrier.rotation
    delta.turn = (turn[0] + x, turn[1] + y, turn[2] + z)
    delta.rate_square += x * rate[0] + y * rate[1] + z * rate[2]
    delta.span += dt
    change = exp((x - bias[0] * dt, y - bias[1] * dt, z - bias[2] * dt))
    carrier.attitude = multiply(carrier.attitude, change)  # normalised at each update
    carrier.rotation = matrix_of(carrier.attitude)
    # The trapezoid rule: each rotation counts for half of the interval on either side of it.
    delta.turned = matrix_add(delta.turned, before, delta.owed + 0.5 * dt)
    delta.owed = 0.5 * dt


@kernel
def add_force(delta: ImuDelta, rotation: Matrix, force: Vector, dt: float) -> None:
    (x, y, z), impulse = apply(rotation, force), delta.impulse
    delta.impulse = (impulse[0] + x * dt, impulse[1] + y * dt, impulse[2] + z * dt)
    delta.force_square += (x * x + y * y + z * z) * dt
    delta.covered += dt
    delta.forces += 1.0


@kernel
def close_delta(delta: ImuDelta, carrier: Belief, last_rate: Vector) -> None:
    """Take the carrier's turn and the means, and make the impulse cover the whole span."""
    missing = delta.owed + max(INSTANT - delta.span, 0.0)
    span = delta.span = max(delta.span, INSTANT)
    delta.end, delta.rotation, delta.last_rate = carrier.attitude, carrier.rotation, last_rate
    delta.turned = matrix_add(delta.turned, carrier.rotation, missing)
    delta.rate = scale(delta.turn, 1.0 / span) if span > INSTANT else last_rate
    delta.rate_variance = max(delta.rate_square / span - dot(delta.rate, delta.rate), 0.0)
    if delta.forces > 0.0:
        delta.impulse = scale(delta.impulse, span / delta.covered)
        delta.force = scale(apply(transpose(delta.turned), delta.impulse), 1.0 / (span * span))


@kernel
def begin_delta(delta: ImuDelta, carrier: Belief) -> None:
    delta.start, delta.bias, delta.first_rate = carrier.attitude, carrier.bias, delta.last_rate
    delta.span = delta.owed = delta.rate_square = delta.angle_variance = 0.0
    delta.force_square = delta.covered = delta.forces = 0.0
    delta.turn = delta.impulse = ZERO
    delta.turned = delta.unseen = ZERO_MATRIX
