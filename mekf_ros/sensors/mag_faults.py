"""A magnetometer that is stuck, or whose axes are not the IMU's."""

from dataclasses import dataclass

from mekf_ros.filter.algebra import (
    EYE,
    ZERO,
    ZERO_MATRIX,
    Matrix,
    Vector,
    add,
    apply,
    blend,
    cross,
    dot,
    inverse,
    matrix_add,
    norm,
    outer,
    scale,
    subtract,
    trace,
    unit,
)
from mekf_ros.filter.dense import read_vector, write_vector
from mekf_ros.filter.rotations import conjugate, multiply, rotate
from mekf_ros.jit.kernels import Floats, Struct, buffer, kernel
from mekf_ros.parameters.numeric import NumericSettings
from mekf_ros.sensors.events import EVENT_COUNT, MISMOUNTED, MOUNTING_FOUND, STUCK
from mekf_ros.sensors.mountings import SQUARE_TURNS
from mekf_ros.sensors.table import MAG
from mekf_ros.sensors.tally import Tally, note, note_value, note_verdict

_SURE_TURN = 0.1  # rad/s: more than any gyro's bias
_STUCK_TURN = 0.05  # rad: many counts of the coarsest sensor
_STUCK_TIME = 2.0  # s: longer than the slowest sensor's period
_NOISE_REACH = 7.0  # σ, between two readings on three axes
_FALSE_TURN = 0.25  # rad: beyond the noise, even where iron is most of the reading

_MOUNTINGS = len(SQUARE_TURNS)
_LEAST_TURN, _MOST_TURN = 0.15, 0.7  # rad between two readings: above the noise, and linear
_LEAST_PAIRS = 12.0
_MEMORY = 200.0  # pairs
_CLEARLY = 2.5  # times the best mounting's misfit
_EXPLAINED = 0.25  # the most of the readings' change that a right mounting leaves


@dataclass(slots=True)
class StuckCheck(Struct):
    changes: int = 0  # steps in which it has changed, up to two
    still_for: float = 0.0
    unseen: Vector = ZERO  # the change of direction that the gyro has called for meanwhile
    # The other way round: the reading is lively, but stays where it was.
    anchor: Vector = ZERO
    claimed: Vector = ZERO


@kernel
def is_false_turn(
    check: StuckCheck, reading: Vector, noise: float, rate: Vector, span: float, steady: bool
) -> bool:
    """Whether the gyro has claimed a long, steady turn that a live magnetometer did not see."""
    if not steady or norm(subtract(reading, check.anchor)) > _NOISE_REACH * noise:
        check.anchor, check.claimed = reading, ZERO
        return False
    check.claimed = add(check.claimed, cross(rate, unit(reading)), span)
    if norm(check.claimed) < _FALSE_TURN:
        return False
    check.claimed = ZERO
    return True


@kernel
def is_repeat(
    check: StuckCheck,
    tally: Tally,
    changed: bool,
    reading: Vector,
    rate: Vector,
    span: float,
    samples: float,
) -> bool:
    """Whether `samples` readings over `span` are no news. A steady sensor may be noiseless."""
    if changed:
        check.changes, check.still_for, check.unseen = min(check.changes + 1, 2), 0.0, ZERO
        return False
    lively = check.changes == 2
    check.still_for += span
    if lively or norm(rate) > _SURE_TURN:
        check.unseen = add(check.unseen, cross(rate, unit(reading)), span)
    turned = norm(check.unseen) > _STUCK_TURN
    if turned and check.still_for > _STUCK_TIME:
        check.unseen = scale(unit(check.unseen), 1e9)  # turning back does not clear it
        note(tally, MAG, STUCK)
        tally.counts[MAG * EVENT_COUNT + STUCK] += samples - 1.0
    elif lively or turned:
        note_verdict(tally, MAG, True, samples, 0.0)
    return lively or turned


@dataclass(slots=True)
class MountingCheck(Struct):
    """Over a turn θ, a right mounting M has M·Δm + θ × (M·m − b) = 0, for some hard iron b."""

    turn: Vector = ZERO  # since `reading`; its owner adds each step's
    reading: Vector = ZERO
    pairs: float = 0.0
    change: float = 0.0  # Σ|Δm|²
    # The least-squares sums for b.
    normal: Matrix = ZERO_MATRIX
    squares: Floats = buffer(_MOUNTINGS)
    pulls: Floats = buffer(3 * _MOUNTINGS)
    confirmed: bool = False
    wrong: bool = False
    right: int = -1  # the one to set, once known


@kernel
def restart_mounting_check(check: MountingCheck) -> None:
    check.reading, check.pairs, check.confirmed, check.wrong = ZERO, 0.0, False, False


@kernel
def check_mounting(
    check: MountingCheck, settings: NumericSettings, tally: Tally, reading: Vector, turn: Vector
) -> bool:
    """Take the mean `reading` over the last `turn`. Returns whether the mounting may be right."""
    if check.confirmed:
        return True
    between = add(check.turn, turn, -0.5)
    if check.reading == ZERO or norm(between) > _LEAST_TURN:
        if check.reading != ZERO and norm(between) < _MOST_TURN:
            _add_pair(check, between, reading)
            if check.pairs > _LEAST_PAIRS:
                _compare(check, settings)
        check.reading, check.turn = reading, scale(turn, 0.5)
    if check.wrong:
        note_value(tally, MAG, MISMOUNTED if check.right < 0 else MOUNTING_FOUND, check.right)
    return not check.wrong


@kernel
def _add_pair(check: MountingCheck, turn: Vector, reading: Vector) -> None:
    kept = 1.0 - 1.0 / _MEMORY if check.pairs > 0.0 else 0.0
    change, middle = subtract(reading, check.reading), blend(reading, check.reading, 0.5)
    check.pairs, check.change = kept * check.pairs + 1.0, kept * check.change + dot(change, change)
    normal = matrix_add(outer(turn, scale(turn, -1.0)), EYE, dot(turn, turn))
    check.normal = matrix_add(normal, check.normal, kept)
    for index in range(_MOUNTINGS):
        mounting = SQUARE_TURNS[index]
        misfit = add(rotate(mounting, change), cross(turn, rotate(mounting, middle)), 1.0)
        check.squares[index] = kept * check.squares[index] + dot(misfit, misfit)
        pull = add(cross(turn, misfit), read_vector(check.pulls, 3 * index), kept)
        write_vector(check.pulls, 3 * index, pull)


@kernel
def _compare(check: MountingCheck, settings: NumericSettings) -> None:
    weight = inverse(matrix_add(check.normal, EYE, 1e-6 * trace(check.normal)))
    own, least, second, best = 0.0, 1e300, 1e300, 0
    for index in range(_MOUNTINGS):
        pull = read_vector(check.pulls, 3 * index)
        misfit = check.squares[index] - dot(pull, apply(weight, pull)) + 1e-3 * check.change
        own = misfit if index == 0 else own
        if misfit < least:
            second, least, best = least, misfit, index
        else:
            second = min(second, misfit)
    explained, alone = least < _EXPLAINED * check.change, second > _CLEARLY * least
    check.confirmed = best == 0 and explained and alone
    check.wrong = best != 0 and (check.wrong or (explained and own > _CLEARLY * least))
    check.right = -1
    if check.wrong and second > (1.0 + 3.0 / check.pairs**0.5) * least:
        whole = multiply(SQUARE_TURNS[best], settings.mag_mounting)
        for index in range(_MOUNTINGS):
            if abs(multiply(whole, conjugate(SQUARE_TURNS[index]))[3]) > 0.9999:
                check.right = index
