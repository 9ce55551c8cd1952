"""The miswiring that explains an aid best: read(t) = gain · R · felt(t − lag), mirrored or not.

Each lag and hand has its own sums, of which R is the solution of Wahba's problem.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from mekf_ros.filter.algebra import (
    EYE,
    ZERO,
    Matrix,
    Vector,
    axial,
    blend,
    cross,
    dot,
    matrix_add,
    norm,
    outer,
    product,
    row_of,
    scale,
    subtract,
    trace,
    transpose,
)
from mekf_ros.filter.dense import read_matrix, write_matrix
from mekf_ros.filter.integrity.changes import (
    FELT,
    FLOOR,
    HISTORY,
    MIRRORED,
    READ,
    ROW,
    Changes,
    change_at,
    floor_at,
)
from mekf_ros.filter.rotations import IDENTITY, Quaternion, exp, logarithm, rotate
from mekf_ros.filter.wahba import solve
from mekf_ros.jit.kernels import Floats, Struct, buffer, compiled_as, kernel

LONGEST_LAG = 204  # ticks, either way
_LAGS = 2 * LONGEST_LAG + 1
_FELT_SQUARE, _READ_SQUARE, _SUMS = 9, 10, 11  # after the nine of read·feltᵀ
_COARSE = 4  # ticks between the lags that are tried first
_UNRELATED = 0.3  # the most of the readings' power that a fit may leave
_READ_SHARE = 0.1  # of a reading's power in its weight, so that a gain may be large
_FEW = 0.05  # added to that share, over the weight of the changes: a few fit anything
_LAG_COST, _MIRROR_COST = 2.0, 1.2  # by which such a fit must leave less than a plain one
_GAIN_COST = 0.12  # for the squared logarithm of a gain that comes with a lag
_TURNED, _SCALED = 0.2, 0.25  # rad, and the logarithm of a gain: less than these is no fault


@dataclass(slots=True)
class Fit(Struct):
    mirrored: bool = False
    rotation: Quaternion = IDENTITY
    gain: float = 1.0
    lag: float = 0.0  # s by which the stamps are late
    unexplained: float = 1.0  # share of the readings' power
    # What is wrong, if the fit holds.
    holds: bool = False
    turned: bool = False
    scaled: bool = False
    late: bool = False


@dataclass(slots=True)
class Correlations(Struct):
    # What an aid may do without fault.
    earliest: float = 0.0  # ticks of lag
    latest: float = 0.0
    normal: Vector = ZERO  # of the plane in which both changes lie, if they do
    free_turn: bool = False  # whether any turn about that is right
    sums: Floats = buffer(_LAGS * 2 * _SUMS)


@kernel
def _start(lag: int, hand: int) -> int:
    return ((lag + LONGEST_LAG) * 2 + hand) * _SUMS


@kernel
def _weight(felt_square: Any, read_square: Any, floor_square: Any) -> Any:
    """Plain changes count alike, an outlier for little more, and those near the floor hardly."""
    power = felt_square + _READ_SHARE * read_square
    return power / (power + 6.0 * floor_square) ** 2


def _correlate(correlations: Correlations, changes: Changes, kept: float) -> None:
    sums = correlations.sums
    for lag in range(-LONGEST_LAG, LONGEST_LAG + 1):
        felt_age, read_age = max(lag, 0), max(-lag, 0)
        felt = change_at(changes, felt_age, FELT)
        floors = floor_at(changes, felt_age) * floor_at(changes, read_age)
        for hand in range(2):
            at, read = _start(lag, hand), change_at(changes, read_age, MIRRORED if hand else READ)
            felt_square, read_square = dot(felt, felt), dot(read, read)
            weight = _weight(felt_square, read_square, floors) if floors > 0.0 else 0.0
            for i in range(_SUMS):
                sums[at + i] *= kept
            write_matrix(sums, at, matrix_add(read_matrix(sums, at), outer(read, felt), weight))
            sums[at + _FELT_SQUARE] += weight * felt_square
            sums[at + _READ_SQUARE] += weight * read_square


_FELT_AGES = np.arange(-LONGEST_LAG, LONGEST_LAG + 1).clip(0)


@compiled_as(_correlate)
def correlate(correlations: Correlations, changes: Changes, kept: float) -> None:
    """Fade the sums, and add the latest change."""
    history = np.frombuffer(changes.history).reshape(HISTORY, ROW)
    felt_rows = history.take(changes.latest - _FELT_AGES, 0, mode="wrap")
    read_rows = history.take(changes.latest - _FELT_AGES[::-1], 0, mode="wrap")
    felt, read = felt_rows[:, FELT:READ], read_rows[:, READ:FLOOR].reshape(_LAGS, 2, 3)
    floors = (felt_rows[:, FLOOR] * read_rows[:, FLOOR])[:, None]
    felt_square = np.einsum("li,li->l", felt, felt)[:, None]
    read_square = np.einsum("lhi,lhi->lh", read, read)
    weight = (floors > 0.0) * _weight(felt_square, read_square, floors + (floors == 0.0))
    sums = np.frombuffer(correlations.sums).reshape(_LAGS, 2, _SUMS)
    sums *= kept
    sums[..., :9] += np.einsum("lhi,lj->lhij", weight[..., None] * read, felt).reshape(_LAGS, 2, 9)
    sums[..., _FELT_SQUARE] += weight * felt_square
    sums[..., _READ_SQUARE] += weight * read_square


@kernel
def _best_match(profile: Matrix, normal: Vector) -> float:
    """The most that a rotation makes of tr(Rᵀ·profile): the sum of its signed singular values."""
    if normal != ZERO:
        return math.hypot(trace(profile), dot(axial(profile), normal))
    square = product(transpose(profile), profile)
    mean = trace(square) / 3.0
    rest = matrix_add(square, EYE, -mean)
    radius = math.sqrt(max(trace(product(rest, rest)), 1e-100) / 6.0)
    angle = math.acos(min(max(_determinant(rest) / (2.0 * radius**3), -1.0), 1.0)) / 3.0
    largest = mean + 2.0 * radius * math.cos(angle)
    least = max(mean + 2.0 * radius * math.cos(angle + math.tau / 3.0), 0.0)
    middle = max(3.0 * mean - largest - least, 0.0)
    signed = math.copysign(math.sqrt(least), _determinant(profile))
    return math.sqrt(largest) + math.sqrt(middle) + signed


@kernel
def _determinant(m: Matrix) -> float:
    return dot(row_of(m, 0), cross(row_of(m, 1), row_of(m, 2)))


@kernel
def _unexplained(correlations: Correlations, lag: int, hand: int) -> float:
    sums, at = correlations.sums, _start(lag, hand)
    felt, read = sums[at + _FELT_SQUARE] + 1e-9, sums[at + _READ_SQUARE] + 1e-9
    match = _best_match(read_matrix(sums, at), correlations.normal)
    return max(1.0 - match * match / (felt * read), 0.0) + _FEW / (felt + _READ_SHARE * read)


@kernel
def _gain(correlations: Correlations, lag: int, hand: int) -> float:
    sums, at = correlations.sums, _start(lag, hand)
    return math.sqrt((sums[at + _READ_SQUARE] + 1e-9) / (sums[at + _FELT_SQUARE] + 1e-9))


@kernel
def _best_lag(correlations: Correlations, hand: int, reach: range) -> tuple[float, int]:
    least, best = math.inf, 0
    for lag in reach:
        allowed = correlations.earliest - 0.5 <= lag <= correlations.latest + 0.5
        cost = _unexplained(correlations, lag, hand)
        if not allowed:  # among so many lags, one fits by chance if its gain is free too
            cost = _LAG_COST * cost + _GAIN_COST * math.log(_gain(correlations, lag, hand)) ** 2
        if cost < least:
            least, best = cost, lag
    return least * (_MIRROR_COST if hand else 1.0), best


@kernel
def solve_fit(correlations: Correlations, tick: float, fit: Fit) -> None:
    edge = LONGEST_LAG - _COARSE
    direct = _best_lag(correlations, 0, range(-edge, edge + 1, _COARSE))
    mirror = _best_lag(correlations, 1, range(-edge, edge + 1, _COARSE))
    direct = _best_lag(correlations, 0, range(direct[1] - _COARSE + 1, direct[1] + _COARSE))
    mirror = _best_lag(correlations, 1, range(mirror[1] - _COARSE + 1, mirror[1] + _COARSE))
    fit.mirrored = mirror[0] < direct[0]
    hand, lag = (1, mirror[1]) if fit.mirrored else (0, direct[1])

    # A parabola through its neighbours gives the lag between the ticks.
    fit.unexplained = _unexplained(correlations, lag, hand)
    before = _unexplained(correlations, lag - 1, hand) - fit.unexplained
    after = _unexplained(correlations, lag + 1, hand) - fit.unexplained
    ticks = lag + (0.5 * (before - after) / (before + after) if min(before, after) > 0.0 else 0.0)

    sums, at, normal = correlations.sums, _start(lag, hand), correlations.normal
    profile = read_matrix(sums, at)
    match = _best_match(profile, normal)
    if normal != ZERO:
        fit.rotation = exp(scale(normal, math.atan2(dot(axial(profile), normal), trace(profile))))
    else:  # a little of the identity settles an axis that never moved
        fit.rotation = solve(matrix_add(profile, EYE, 0.01 * match + 1e-12))
    fit.gain = _gain(correlations, lag, hand)
    fit.lag, fit.holds = ticks * tick, min(direct[0], mirror[0]) < _UNRELATED
    fit.turned = fit.holds and not correlations.free_turn
    fit.turned &= norm(logarithm(fit.rotation)) > _TURNED
    fit.scaled = fit.holds and abs(math.log(fit.gain)) > _SCALED + 0.5 * fit.unexplained
    fit.late = fit.holds and not correlations.earliest <= ticks <= correlations.latest
    fit.mirrored &= fit.holds
    fit.turned &= not (fit.late and normal != ZERO)  # the body has turned meanwhile


@kernel
def finds_fault(fit: Fit) -> bool:
    return fit.mirrored or fit.turned or fit.scaled or fit.late


@kernel
def predict_latest(fit: Fit, changes: Changes) -> tuple[int, float]:
    """The age of the latest read change that the fit can predict, and by how much it misses."""
    ticks = fit.lag / changes.tick
    read_age = max(math.ceil(-ticks), 0)
    felt_age = int(ticks + read_age)
    if floor_at(changes, read_age) * floor_at(changes, felt_age + 1) == 0.0:
        return 0, math.inf
    newer, older = change_at(changes, felt_age, FELT), change_at(changes, felt_age + 1, FELT)
    felt = blend(newer, older, ticks + read_age - felt_age)
    if norm(felt) < floor_at(changes, read_age):
        return 0, math.inf
    read = change_at(changes, read_age, MIRRORED if fit.mirrored else READ)
    return read_age, norm(subtract(read, scale(rotate(fit.rotation, felt), fit.gain)))
