"""Notices a gyro in the wrong unit."""

import math
from dataclasses import dataclass

from mekf_ros.filter.algebra import ZERO, Vector, cross, dot, norm, subtract, unit
from mekf_ros.jit.kernels import Struct, kernel
from mekf_ros.sensors.events import WRONG_UNIT
from mekf_ros.sensors.table import GYRO
from mekf_ros.sensors.tally import Tally, note

_INTERVAL = 0.1  # s between comparisons
_FADE = 0.97  # at each comparison
_CLAIMED_TURN = 15.0  # rad over which the slope must hold


@dataclass(slots=True)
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


@kernel
def check_turn(check: TurnCheck, tally: Tally, vector: Vector, gyro_angle: Vector) -> None:
    """`gyro_angle` is the running integral of the rate."""
    interval = tally.now - check.checked_at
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
            note(tally, GYRO, WRONG_UNIT)
    # About the direction itself, only the size of the rate tells.
    spinning = norm(turn) > 10.0 * interval and abs(dot(unit(turn), direction)) > 0.95
    check.spinning = check.spinning + interval if spinning else 0.0
    if check.spinning > 3.0:
        note(tally, GYRO, WRONG_UNIT)
    check.checked_at, check.direction, check.gyro_angle = tally.now, direction, gyro_angle
