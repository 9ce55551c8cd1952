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
from mekf_ros.filter.rotations import IDENTITY, Quaternion
from mekf_ros.jit.kernels import Struct, kernel

INSTANT = 1e-9  # s: what a sample that covers no time counts for


@dataclass
class Step(Struct):
    # How the reported attitude is carried.
    start: Quaternion = IDENTITY
    bias: Vector = ZERO
    gyro_matrix: Matrix = ZERO_MATRIX
    mag_delay: float = 0.0
    # Sums.
    span: float = 0.0
    turn: Vector = ZERO  # ∫ω dt, bias included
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
    turned: Matrix = ZERO_MATRIX  # ∫R dt
    rate: Vector = ZERO  # the mean, bias included
    flutter: float = 0.0  # the mean square about that
    # These outlive the step.
    last_field: Vector = ZERO
    rates_seen: int = 0
    last_rate: Vector = ZERO
    first_difference: Vector = ZERO
    second_difference: Vector = ZERO
    third_difference: Vector = ZERO


@kernel
def unscaled(step: Step, rate: Vector) -> Vector:
    """The rate with its scale and axes put right, still biased."""
    return subtract(rate, apply(step.gyro_matrix, subtract(rate, step.bias)))


@kernel
def add_rate(step: Step, rate: Vector, dt: float) -> None:
    first = subtract(rate, step.last_rate)
    second = subtract(first, step.first_difference)
    third = subtract(second, step.second_difference)
    if step.rates_seen < 4:
        step.rates_seen += 1
    else:  # smooth motion drops out; white noise comes through 70-fold, on three axes
        fourth = subtract(third, step.third_difference)
        step.roughness += dot(fourth, fourth) * dt * dt / 210.0
    step.last_rate, step.first_difference = rate, first
    step.second_difference, step.third_difference = second, third
    step.square += dot(rate, rate) * dt


@kernel
def add_force(step: Step, rotation: Matrix, force: Vector, dt: float) -> None:
    step.impulse = add(step.impulse, apply(rotation, force), dt)
    step.covered += dt
    step.force_square += (force[0] * force[0] + force[1] * force[1] + force[2] * force[2]) * dt
    step.forces += 1.0


@kernel
def add_field(step: Step, rotation: Matrix, reading: Vector, rate: Vector) -> None:
    """Carry a reading forward by the learnt delay, to second order, and add it."""
    delay, swing = step.mag_delay, cross(subtract(rate, step.bias), reading)
    bend = cross(subtract(rate, step.bias), swing)
    now = add(add(reading, swing, -delay), bend, 0.5 * delay * delay)
    step.field = add(step.field, apply(rotation, now), 1.0)
    step.swing = add(step.swing, apply(rotation, add(swing, bend, -delay)), 1.0)
    step.facing = matrix_add(step.facing, rotation, 1.0)
    step.reading = add(step.reading, reading, 1.0)
    step.fields += 1.0
    step.field_changed |= reading != step.last_field
    step.last_field = reading


@kernel
def close(step: Step, carrier: Belief) -> None:
    """Take the carrier's turn. The magnetometer's sums become means, and the impulse whole."""
    step.span = max(step.span, INSTANT)
    step.end, step.rotation = carrier.attitude, carrier.rotation
    missing = step.span - carrier.pending_time
    step.turned = matrix_add(carrier.pending_rotation, carrier.rotation, missing)
    carrier.pending_rotation, carrier.pending_time = ZERO_MATRIX, 0.0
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
    step.span = step.square = step.roughness = step.covered = 0.0
    step.force_square = step.forces = step.fields = step.suns = 0.0
    step.turn = step.lurch = step.impulse = step.field = step.reading = step.swing = step.sun = ZERO
    step.slip = step.facing = ZERO_MATRIX
    step.field_changed = False
