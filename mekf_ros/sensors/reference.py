"""A world-frame direction that comes at its own rate."""

from dataclasses import dataclass

from mekf_ros.filter.algebra import ZERO, Vector, add, norm, scale, subtract, unit
from mekf_ros.jit.kernels import Struct, kernel, part
from mekf_ros.sensors.fix import Fix, keep_fix
from mekf_ros.sensors.table import FIX, MAG_REFERENCE, SUN_REFERENCE


@dataclass
class Reference(Struct):
    direction: Vector = ZERO  # zero until there is one
    strength: float = 0.0  # zero if only its direction is given
    stamp: float = 0.0
    interval: float = 0.0
    change: Vector = ZERO  # a second, between the last two
    steady: bool = False  # whether the two before showed the same change


@dataclass
class References(Struct):
    mag: Reference = part(Reference)
    sun: Reference = part(Reference)
    fix: Fix = part(Fix)


@kernel
def set_reference(reference: Reference, stamp: float, vector: Vector) -> None:
    direction, interval = unit(vector), stamp - reference.stamp
    change = ZERO
    if interval > 1e-6:
        change = scale(subtract(direction, reference.direction), 1.0 / interval)
    reference.steady = norm(subtract(change, reference.change)) < 0.5 * norm(change)
    reference.direction, reference.change = direction, change
    reference.strength = 0.0 if abs(norm(vector) - 1.0) < 1e-3 else norm(vector)
    reference.stamp, reference.interval = stamp, interval


@kernel
def reference_at(reference: Reference, stamp: float, tolerance: float) -> Vector:
    """The direction at `stamp`, or zero if it is not known within `tolerance` radians.

    One that moves steadily, as the field does along an orbit, is carried on for two of its
    intervals: held, it would lag.
    """
    age = stamp - reference.stamp
    if not reference.steady or age <= 0.0:
        return reference.direction
    carried = min(age, 2.0 * reference.interval)
    if (age - carried) * norm(reference.change) > tolerance:
        return ZERO
    return unit(add(reference.direction, reference.change, carried))


@kernel
def keep_reference(references: References, sensor: int, stamp: float, vector: Vector) -> None:
    """Take a reading of any standing sensor."""
    if sensor == MAG_REFERENCE:
        set_reference(references.mag, stamp, vector)
    elif sensor == SUN_REFERENCE:
        set_reference(references.sun, stamp, vector)
    elif sensor == FIX:
        keep_fix(references.fix, vector)
