"""Notices readings in the wrong unit, and an accelerometer without gravity."""

import math
from dataclasses import dataclass

from mekf_ros.estimator.log import ACCEL, GYRO, NO_GRAVITY, WRONG_UNIT, Log, note
from mekf_ros.filter.algebra import ZERO, Vector, cross, dot, norm, subtract, unit
from mekf_ros.jit.kernels import Struct, kernel

_INTERVAL = 0.1  # s between comparisons
_FADE = 0.97  # at each comparison
_CLAIMED_TURN = 15.0  # rad over which the slope must hold
_LASTING = 1.0  # s


@dataclass
class TurnCheck(Struct):
    """Regresses the turn of a sensed direction on the turn that the gyro claims.

    The slope is 1, or 1/57 for a gyro in deg/s.
    """

    checked_at: float = -math.inf
    direction: Vector = ZERO
    gyro_angle: Vector = ZERO
    agreement: float = 0.0
    claimed: float = 0.0
    evidence: float = 0.0
    spinning: float = 0.0  # s spent at a rate that few bodies keep up


@dataclass
class GravityCheck(Struct):
    size: float = 1.0  # of the specific force, smoothed, in g
    wrong_for: float = 0.0


@kernel
def check_turn(check: TurnCheck, log: Log, vector: Vector, gyro_angle: Vector) -> None:
    """`gyro_angle` is the running integral of the rate."""
    interval = log.now - check.checked_at
    if interval < _INTERVAL:
        return
    direction, turn = unit(vector), subtract(gyro_angle, check.gyro_angle)
    claim = cross(check.direction, turn)
    if interval < 5.0 and norm(claim) > 0.5 * interval:  # more than any bias
        seen = subtract(direction, check.direction)
        check.agreement = _FADE * check.agreement + dot(claim, seen)
        check.claimed = _FADE * check.claimed + dot(claim, claim)
        if 0.01 < check.agreement / check.claimed < 0.03:
            check.evidence += norm(claim)
        else:
            check.evidence = 0.0
        if check.evidence > _CLAIMED_TURN:
            note(log, GYRO, WRONG_UNIT)
    # About the direction itself, only the size of the rate tells.
    spinning = norm(turn) > 10.0 * interval and abs(dot(unit(turn), direction)) > 0.95
    check.spinning = check.spinning + interval if spinning else 0.0
    if check.spinning > 3.0:
        note(log, GYRO, WRONG_UNIT)
    check.checked_at, check.direction, check.gyro_angle = log.now, direction, gyro_angle


@kernel
def check_gravity(check: GravityCheck, log: Log, size: float, interval: float) -> bool:
    """Whether a mean specific force of `size` (in g) has gravity in it."""
    check.size += (size - check.size) * min(interval / 0.2, 1.0)
    check.wrong_for = 0.0 if 0.4 < check.size < 6.0 else check.wrong_for + interval
    if check.wrong_for > _LASTING:
        in_other_unit = 0.09 < check.size < 0.115 or check.size > 6.0
        note(log, ACCEL, WRONG_UNIT if in_other_unit else NO_GRAVITY)
    return 0.4 < size < 6.0 or (check.wrong_for == 0.0 and 0.4 < check.size < 6.0)
