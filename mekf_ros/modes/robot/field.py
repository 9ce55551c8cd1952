"""Judges the magnetic field by the two components that do not depend on heading.

A disturbance has no preferred direction. So how far the horizontal and vertical components stray
from the reference also measures the sideways error, which cannot be seen.
"""

import math
from dataclasses import dataclass

from mekf_ros.filter.algebra import (
    ZERO,
    Vector,
    add,
    apply,
    blend,
    cross,
    dot,
    norm,
    scale,
    subtract,
)
from mekf_ros.filter.belief import Belief
from mekf_ros.jit.kernels import Struct, kernel
from mekf_ros.modes.robot.model import MAG_DELAY, Model

_DISTURBED = 0.1  # of the reference's size
_LONGEST_PATIENCE = 40.0  # s that a new field must last
_SHORTEST_PATIENCE = 2.0
_REFERENCE_TIME = 150.0  # s over which the reference follows an undisturbed field
_SHARP = 0.025**2  # rad²: a rougher tilt cannot confirm a dip
_YOUNG = 5.0  # s for which a reference is still being averaged
_NOISE_SAMPLES = 50.0
_UNMEASURED_NOISE = 1e-3  # rad², of one reading


@dataclass
class Field(Struct):
    # Since the last update, in the world frame.
    total: Vector = ZERO
    delay_slope: Vector = ZERO
    samples: float = 0.0
    # As (0, horizontal, vertical), in the sensor's unit.
    reference: Vector = ZERO
    reference_variance: float = 0.0
    confirmed_for: float = 0.0
    former: Vector = ZERO  # the reference before the last adoption
    candidate: Vector = ZERO
    candidate_for: float = 0.0
    # Relative to the reference's size.
    last: Vector = ZERO
    smooth: Vector = ZERO
    noise: float = 0.0  # variance of one update's mean
    noise_samples: float = 0.0
    stray: float = 0.0  # mean square departure beyond the noise
    disturbed: bool = False
    updated_at: float = -math.inf


@kernel
def add_field(field: Field, belief: Belief, reading: Vector, rate: Vector) -> None:
    """Carry a reading forward by the learnt delay, to second order, and add it."""
    delay = belief.appended[MAG_DELAY]
    swing = cross(rate, reading)
    now = add(add(reading, swing, -delay), cross(rate, swing), 0.5 * delay * delay)
    field.total = add(field.total, apply(belief.rotation, now), 1.0)
    field.delay_slope = add(field.delay_slope, apply(belief.rotation, swing), 1.0)
    field.samples += 1.0


@kernel
def clear_field(field: Field) -> None:
    field.total, field.delay_slope, field.samples = ZERO, ZERO, 0.0


@kernel
def field_noise(field: Field, declared: float) -> float:
    """The variance of the summed field's direction: as measured, and at least as declared."""
    if field.noise_samples < 4.0:
        return max(declared, _UNMEASURED_NOISE) / field.samples
    return max(declared / field.samples, field.noise)


@kernel
def _distance(a: Vector, b: Vector) -> float:
    return norm(subtract(a, b)) / max(norm(b), 1e-30)


@kernel
def judge_field(field: Field, model: Model, slack: float, now: float) -> bool:
    """Compare the summed field with the reference. Returns whether it became the reference.

    `slack` is the relative variance that the filter's own errors add.
    """
    mean = scale(field.total, 1.0 / field.samples)
    local = (0.0, math.hypot(mean[0], mean[1]), mean[2])
    span = min(now - field.updated_at, 2.0)
    field.updated_at = now
    if field.reference == ZERO:
        _adopt(field, local, slack)
        return False
    departure = scale(subtract(local, field.reference), 1.0 / norm(field.reference))
    square = dot(departure, departure)
    allowance = slack + field.reference_variance + field.noise
    field.disturbed = square > _DISTURBED**2 + 9.0 * allowance

    if not field.disturbed:
        step = subtract(departure, field.last)
        field.noise_samples = min(field.noise_samples + 1.0, _NOISE_SAMPLES)
        field.noise += (0.25 * dot(step, step) - field.noise) / field.noise_samples
        field.last = departure
        gain = field.reference_variance / (allowance + 1e-30)
        field.reference_variance = max((1.0 - gain) * field.reference_variance, 0.5 * slack)
        gain = max(gain if field.confirmed_for < _YOUNG else 0.0, span / _REFERENCE_TIME)
        field.reference = blend(field.reference, local, gain)
        if slack < _SHARP:
            field.confirmed_for += span
        field.candidate_for = 0.0
    excess = min(0.5 * square, 1.0) - field.noise - field.reference_variance
    field.stray += (excess - field.stray) * min(span / model.field_memory, 1.0)
    return field.disturbed and _has_lasted(field, local, span, slack)


@kernel
def _has_lasted(field: Field, local: Vector, span: float, slack: float) -> bool:
    if field.candidate_for == 0.0 or _distance(local, field.candidate) ** 2 > (
        _DISTURBED**2 + 9.0 * (slack + field.noise)
    ):
        field.candidate, field.candidate_for = local, 0.0
    field.candidate_for += span
    field.candidate = blend(field.candidate, local, span / max(field.candidate_for, 1e-9))
    # A reference earns patience by holding.
    patience = min(max(6.0 * field.confirmed_for, _SHORTEST_PATIENCE), _LONGEST_PATIENCE)
    if _distance(field.candidate, field.former) < _DISTURBED:
        patience = _SHORTEST_PATIENCE
    if field.candidate_for < patience:
        return False
    if field.confirmed_for > _SHORTEST_PATIENCE:
        field.former = field.reference
    _adopt(field, field.candidate, slack)
    return True


@kernel
def _adopt(field: Field, local: Vector, slack: float) -> None:
    field.reference, field.reference_variance = local, slack + 1e-3
    field.confirmed_for = field.candidate_for = field.stray = 0.0
    field.last, field.disturbed = ZERO, False
