"""A world-frame direction that comes at its own rate."""

import math
from dataclasses import dataclass

from mekf_ros.filter.algebra import ZERO, Vector, add, norm, scale, subtract, unit
from mekf_ros.jit.kernels import Struct, kernel, part
from mekf_ros.sensors.fix import Fix, keep_fix
from mekf_ros.sensors.table import FIX, MAG_REFERENCE, SUN_REFERENCE

# A reference's fourth value: where it comes from. One that is supplied has none, and wins.
# Beside a derived sun comes the ZENITH: up, times the share of the view that the Earth fills.
SUPPLIED, DERIVED, SHADOWED, ZENITH = range(4)
_SHADOW_HOLDS = 60.0  # s after the reference that showed it


@dataclass(slots=True)
class Reference(Struct):
    direction: Vector = ZERO  # zero until there is one
    strength: float = 0.0  # zero if only its direction is given
    growth: float = 0.0  # of that, a second
    supplied: bool = False
    shadowed_at: float = -math.inf  # if the latest was derived in the Earth's shadow
    stamp: float = 0.0
    interval: float = 0.0
    change: Vector = ZERO  # a second, between the last two
    steady: bool = False  # whether the two before showed the same change


@dataclass(slots=True)
class References(Struct):
    mag: Reference = part(Reference)
    sun: Reference = part(Reference)
    zenith: Reference = part(Reference)
    fix: Fix = part(Fix)


@kernel
def set_reference(reference: Reference, stamp: float, vector: Vector) -> None:
    direction, interval = unit(vector), stamp - reference.stamp
    change = ZERO
    if interval > 1e-6:
        change = scale(subtract(direction, reference.direction), 1.0 / interval)
    reference.steady = norm(subtract(change, reference.change)) < 0.5 * norm(change)
    reference.direction, reference.change = direction, change
    strength = 0.0 if abs(norm(vector) - 1.0) < 1e-3 else norm(vector)
    reference.growth = (strength - reference.strength) / interval if reference.steady else 0.0
    reference.strength = strength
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
def strength_at(reference: Reference, stamp: float) -> float:
    carried = min(max(stamp - reference.stamp, 0.0), 2.0 * reference.interval)
    return max(reference.strength + reference.growth * carried, 0.5 * reference.strength)


@kernel
def zenith_at(references: References, stamp: float) -> Vector:
    """Zero if it is not known. A sun that is supplied may be in another world."""
    if references.sun.supplied:
        return ZERO
    return scale(reference_at(references.zenith, stamp, 0.1), references.zenith.strength)


@kernel
def is_shadowed(reference: Reference, stamp: float) -> bool:
    return abs(stamp - reference.shadowed_at) < _SHADOW_HOLDS


@kernel
def _keep(reference: Reference, stamp: float, vector: Vector, origin: float) -> None:
    if origin == SUPPLIED:
        reference.supplied = True
    else:
        reference.shadowed_at = stamp if origin == SHADOWED else -math.inf
    if origin == SUPPLIED or not reference.supplied:
        set_reference(reference, stamp, vector)


@kernel
def keep_reference(
    references: References, sensor: int, stamp: float, vector: Vector, origin: float
) -> None:
    """Take a reading of any standing sensor."""
    if sensor == MAG_REFERENCE:
        _keep(references.mag, stamp, vector, origin)
    elif sensor == SUN_REFERENCE and origin == ZENITH:
        set_reference(references.zenith, stamp, vector)
    elif sensor == SUN_REFERENCE:
        _keep(references.sun, stamp, vector, origin)
    elif sensor == FIX:
        keep_fix(references.fix, vector)
