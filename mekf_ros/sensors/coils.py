"""Finds the readings that a magnetorquer has spoilt.

The gyro carries one reading to the next, with no need of an attitude. A coil that switches makes a
step beside that. The sum of the steps is the coils' field, and readings are left out until it is
back at zero. If it stays away, the level that it has is adopted as the new zero.
"""

import math
from dataclasses import dataclass

from mekf_ros.filter.algebra import ZERO, Vector, add, norm, subtract
from mekf_ros.filter.rotations import IDENTITY, Quaternion, conjugate, rotate
from mekf_ros.jit.kernels import Struct, kernel

CLEAN, SPOILT, NEW_LEVEL, JUMP = range(4)

_STEP = 5.0  # times the usual miss
_LEAST_STEP = 0.04  # of the field
_UNDONE = 0.4  # of a step: if the coils' field is less after it, they are off
_ADAPTATION = 0.1  # of the usual miss, for each reading
_FIRST_READINGS = 4
_LONGEST_PULSE = 15.0  # s


@dataclass(slots=True)
class Coils(Struct):
    count: int = 0  # readings in a row; set it to 0 at a break
    turn: Quaternion = IDENTITY  # of the body, since the last reading
    clean: Vector = ZERO  # that reading, less the coils' field
    usual_miss: float = math.inf  # a third of the misses are smaller
    field: Vector = ZERO
    level: Vector = ZERO  # the first field after zero; at a NEW_LEVEL, the one adopted
    may_be_turn: bool = False  # whether the strength has held since zero
    clean_at: float = 0.0
    pulsed_at: float = -math.inf  # when the field last came back to zero
    adopted_at: float = -math.inf


@kernel
def screen_coils(coils: Coils, reading: Vector, offset: Vector, may_jump: bool, now: float) -> int:
    """`offset` is the magnetometer's own, as far as it is known.

    If the stamps `may_jump` on a spinning body, a step that keeps the strength is that JUMP.
    """
    earth = rotate(conjugate(coils.turn), subtract(coils.clean, offset))
    apart = subtract(reading, add(earth, offset, 1.0))
    coils.count, coils.turn = coils.count + 1, IDENTITY
    if coils.count == 1:
        return _settle(coils, reading, now, CLEAN)

    jump = norm(subtract(apart, coils.field))
    miss = min(norm(apart), jump)
    if coils.count <= _FIRST_READINGS:
        coils.usual_miss = min(coils.usual_miss, miss)
    usual = max(coils.usual_miss, _LEAST_STEP * norm(earth) / _STEP)
    coils.usual_miss = usual * math.exp(_ADAPTATION if miss > usual else -2.0 * _ADAPTATION)
    step = _STEP * usual
    strength_step = abs(norm(subtract(reading, offset)) - norm(earth))
    if may_jump and strength_step < 0.5 * step and coils.field == ZERO and jump > step:
        return _settle(coils, reading, now, JUMP)
    if norm(apart) <= max(step, _UNDONE * jump):
        if coils.field != ZERO:
            coils.pulsed_at = now
        return _settle(coils, reading, now, CLEAN)
    if coils.field == ZERO:
        coils.level, coils.may_be_turn = apart, True
    coils.may_be_turn &= strength_step < step
    if jump > step:
        coils.field = apart
    # If the old zero was itself a pulse, the first level after it is the true one: prefer that.
    is_first = norm(subtract(coils.field, coils.level)) < 2.0 * step
    if now - coils.clean_at > _LONGEST_PULSE * (1 if is_first else 2):
        coils.level, coils.adopted_at = coils.field, now
        return _settle(coils, reading, now, NEW_LEVEL)
    coils.clean = subtract(reading, coils.field)
    return SPOILT


@kernel
def _settle(coils: Coils, reading: Vector, now: float, verdict: int) -> int:
    coils.field, coils.clean, coils.clean_at = ZERO, reading, now
    return verdict
