"""What the samples of one step add up to.

They are summed once, in the world frame of the reported attitude, which the gyro carries along.
Each hypothesis turns the sums into its own frame.
"""

from dataclasses import dataclass

from mekf_ros.filter.algebra import (
    EYE,
    ZERO,
    ZERO_MATRIX,
    Matrix,
    Vector,
    add,
    apply,
    cross,
    dot,
    matrix_add,
    matrix_scale,
    scale,
    subtract,
)
from mekf_ros.filter.belief import Belief
from mekf_ros.filter.rotations import IDENTITY, Quaternion, exp, matrix_of, multiply
from mekf_ros.jit.kernels import Struct, kernel

INSTANT = 1e-9  # s: what a sample that covers no time counts for


@dataclass(slots=True)
class Step(Struct):
    # How the reported attitude is carried.
    start: Quaternion = IDENTITY
    bias: Vector = ZERO
    gyro_matrix: Matrix = ZERO_MATRIX
    mag_delay: float = 0.0
    # Sums.
    span: float = 0.0
    turn: Vector = ZERO  # ∫ω dt, bias included
    turned: Matrix = ZERO_MATRIX  # ∫R dt
    owed: float = 0.0  # s for which the present R has yet to count in that
    square: float = 0.0  # ∫|ω|² dt
    roughness: float = 0.0  # ∫σv² dt, as fourth differences show it
    slip: Matrix = ZERO_MATRIX  # covariance of the turn that clipping or a gap has hidden
    lurch: Vector = ZERO  # the jumps of the rate that no body makes out of a calm, added up
    impulse: Vector = ZERO  # ∫R·f dt
    covered: float = 0.0  # the time in that
    forces: float = 0.0
    force_square: float = 0.0  # ∫|f|² dt
    field: Vector = ZERO  # ΣR·m
    reading: Vector = ZERO  # Σm
    swing: Vector = ZERO  # ΣR·(ω × m)
    facing: Matrix = ZERO_MATRIX  # ΣR
    fields: float = 0.0
    field_changed: bool = False  # whether any reading differed from the one before
    sun: Vector = ZERO  # ΣR·s
    suns: float = 0.0
    # Set by `close`.
    end: Quaternion = IDENTITY
    rotation: Matrix = EYE
    rate: Vector = ZERO  # the mean, bias included
    flutter: float = 0.0  # the mean square about that
    # These outlive the step.
    last_field: Vector = ZERO
    rates_seen: int = 0
    rates: tuple[float, ...] = (0.0,) * 12  # the last four, the latest first


# What follows runs for each sample, also as plain Python, so its arithmetic is written out.


@kernel
def unscaled(step: Step, rate: Vector) -> Vector:
    """The rate with its scale and axes put right, still biased."""
    (x, y, z), bias = rate, step.bias
    dx, dy, dz = apply(step.gyro_matrix, (x - bias[0], y - bias[1], z - bias[2]))
    return (x - dx, y - dy, z - dz)


@kernel
def add_turn(step: Step, carrier: Belief, rate: Vector, dt: float) -> None:
    """Turn the carrier, at a rate that still has its bias."""
    x, y, z = rate[0] * dt, rate[1] * dt, rate[2] * dt
    turn, bias, before = step.turn, step.bias, carrier.rotation
    step.turn = (turn[0] + x, turn[1] + y, turn[2] + z)
    step.span += dt
    change = exp((x - bias[0] * dt, y - bias[1] * dt, z - bias[2] * dt))
    carrier.attitude = multiply(carrier.attitude, change)  # normalised at each update
    carrier.rotation = matrix_of(carrier.attitude)
    # The trapezoid rule: each rotation counts for half of the interval on either side of it.
    step.turned = matrix_add(step.turned, before, step.owed + 0.5 * dt)
    step.owed = 0.5 * dt


@kernel
def add_rate(step: Step, rate: Vector, dt: float) -> None:
    x, y, z = rate
    step.square += (x * x + y * y + z * z) * dt
    x1, y1, z1, x2, y2, z2, x3, y3, z3, x4, y4, z4 = step.rates
    step.rates = (x, y, z, x1, y1, z1, x2, y2, z2, x3, y3, z3)
    if step.rates_seen < 4:
        step.rates_seen += 1
        return
    # Smooth motion drops out of a fourth difference. White noise comes through 70-fold an axis.
    x += x4 - 4.0 * (x1 + x3) + 6.0 * x2
    y += y4 - 4.0 * (y1 + y3) + 6.0 * y2
    z += z4 - 4.0 * (z1 + z3) + 6.0 * z2
    step.roughness += (x * x + y * y + z * z) * dt * dt * (1.0 / 210.0)


@kernel
def add_force(step: Step, rotation: Matrix, force: Vector, dt: float) -> None:
    (x, y, z), impulse = apply(rotation, force), step.impulse
    step.impulse = (impulse[0] + x * dt, impulse[1] + y * dt, impulse[2] + z * dt)
    step.force_square += (x * x + y * y + z * z) * dt
    step.covered += dt
    step.forces += 1.0


@kernel
def add_field(step: Step, rotation: Matrix, reading: Vector, rate: Vector) -> None:
    """Carry a reading forward by the learnt delay, to second order, and add it."""
    delay, rate = step.mag_delay, subtract(rate, step.bias)
    swing = cross(rate, reading)
    swing = add(swing, cross(rate, swing), -0.5 * delay)
    now = add(reading, swing, -delay)
    step.field = add(step.field, apply(rotation, now), 1.0)
    step.swing = add(step.swing, apply(rotation, swing), 1.0)
    step.facing = matrix_add(step.facing, rotation, 1.0)
    step.reading = add(step.reading, reading, 1.0)
    step.fields += 1.0
    step.field_changed |= reading != step.last_field
    step.last_field = reading


@kernel
def close(step: Step, carrier: Belief) -> None:
    """Take the carrier's turn. The magnetometer's sums become means, and the impulse whole."""
    missing = step.owed + max(INSTANT - step.span, 0.0)
    step.span = max(step.span, INSTANT)
    step.end, step.rotation = carrier.attitude, carrier.rotation
    step.turned = matrix_add(step.turned, carrier.rotation, missing)
    step.rate = scale(step.turn, 1.0 / step.span)
    step.flutter = max(step.square / step.span - dot(step.rate, step.rate), 0.0)
    if step.forces > 0.0:
        step.impulse = scale(step.impulse, step.span / step.covered)
    if step.fields > 0.0:
        weight = 1.0 / step.fields
        step.field, step.swing = scale(step.field, weight), scale(step.swing, weight)
        step.facing, step.reading = matrix_scale(step.facing, weight), scale(step.reading, weight)


@kernel
def begin(step: Step, carrier: Belief) -> None:
    step.start, step.bias = carrier.attitude, carrier.bias
    step.span = step.owed = step.square = step.roughness = step.covered = 0.0
    step.force_square = step.forces = step.fields = step.suns = 0.0
    step.turn = step.lurch = step.impulse = step.field = step.reading = step.swing = step.sun = ZERO
    step.turned = step.slip = step.facing = ZERO_MATRIX
    step.field_changed = False
