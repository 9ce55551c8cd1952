"""Admits or excludes an aid, by two CUSUMs of log-likelihood ratios.

One weighs "it changes as the IMU does" against "it does not change", and against the best
miswiring. The other asks whether a direction that it reads is that of a filter it never reached.
"""

import math
from dataclasses import dataclass

from mekf_ros.filter.algebra import EYE, ZERO, Matrix, Vector, blend, dot, norm, subtract
from mekf_ros.filter.integrity.changes import (
    FELT,
    MIRRORED,
    READ,
    WINDOW,
    Changes,
    change_at,
    close_tick,
    floor_at,
    learn_wander,
    reading_variance,
    ticks_due,
)
from mekf_ros.filter.integrity.fit import (
    Correlations,
    Fit,
    correlate,
    finds_fault,
    predict_latest,
    solve_fit,
)
from mekf_ros.filter.rotations import about_z, rotate
from mekf_ros.jit.kernels import Floats, Struct, buffer, kernel, part

PROBATION, ADMITTED, EXCLUDED = range(1, 4)  # as in the tally

STRIDE = 5  # ticks from one test to the next
_REFIT = 4  # tests from one fit to the next, while one is needed
_TURNS = 9  # lags, from −1 tick on, for each of which a free turn is fitted
# Evidence, in nats. That of one test is within bounds, as its errors are far from Gaussian.
_BEST, _WORST = 0.5, -1.5
_ADMIT, _CEILING, _EXCLUDE = 2.0, 9.0, -2.0
_HIGHEST_BAR = 18.0  # each exclusion triples the evidence that admits, up to this
_MARGIN = 0.5  # by which a miswiring must win
_JUMP = 2.0  # times the felt change: a larger one is an outlier, which is the gate's affair
_STRAY = 1.5  # times the floor: so far may the part that is not compared exceed the felt one
_NEAR, _FAR = 0.015, 0.35  # rad: the spread of a sound direction, and of a wrong one
_PATIENCE, _GROSS = 15.0, 0.15  # s for which one that once agreed may be so many rad off
SAFE_TURN = 0.35  # rad by which a free turn may overrule a compass while its hand is unproven
_FRAME_TURN = 1.2  # rad; more is a wrong frame, whether the aid's or the compass's


@dataclass(slots=True)
class Monitor(Struct):
    changes: Changes = part(Changes)
    correlations: Correlations = part(Correlations)
    fit: Fit = part(Fit)
    share: float = 0.25  # of a change, by which a sound aid may miss it
    kept: float = math.exp(-1.0 / 60.0)  # of the sums, from one test to the next
    kept_when_sound: float = 0.85  # and of that: a fault that begins is then soon fitted
    status: int = PROBATION
    status_since: int = 0  # tick
    diagnosed_at: int = 0
    time: float = 0.0  # of the last reading
    excused: bool = False  # set while the IMU is to blame: then no evidence counts
    # The changes.
    score: float = 0.0
    bar: float = _ADMIT
    misfit_at: int = -3 * WINDOW
    fitted_at: int = 0
    fading: float = 1.0  # that the sums are owed
    response: float = 1.0  # the recent read changes over the felt ones, up to 1
    # A free turn: for each lag and hand, the sums of the dot and the cross product.
    turn_sums: Floats = buffer(4 * _TURNS)
    turn: float = 0.0  # rad about z, from the felt changes to the read ones
    turn_variance: float = math.inf
    handedness: float = 0.0  # evidence against a mirror image
    # The direction.
    gap: Vector = ZERO  # from the reference's, as a recent mean
    gap_variances: Vector = ZERO  # that the reference explains; zero if there is no direction
    gap_score: float = 0.0
    has_met: bool = False
    agreed_at: int = 0  # tick
    conflicts: bool = False  # with a compass
    world: Matrix = EYE  # the aid's, from the reference's


@kernel
def run_tests(monitor: Monitor, time: float) -> bool:
    """Call before `add_sample`. Returns whether a test was due."""
    changes, tested = monitor.changes, False
    for _ in range(ticks_due(changes, time)):
        close_tick(changes)
        if changes.latest % STRIDE == 0:
            evidence, tested = _weigh_change(monitor), True
            if monitor.excused:
                forget_fit(monitor)
            else:
                _count(monitor, min(max(0.5 * evidence, _WORST), _BEST))
    return tested


@kernel
def add_gap(monitor: Monitor, time: float, gap: Vector, variances: Vector) -> None:
    """Call before `add_sample`, with how far the reading points from the reference, in rad."""
    changes = monitor.changes
    share = min((time - changes.last_time) / (WINDOW * changes.tick), 1.0)
    if max(monitor.gap_variances) == math.inf > max(variances):  # a new axis has yet to agree
        monitor.has_met, monitor.gap_score, share = False, min(monitor.gap_score, 0.0), 1.0
    monitor.gap, monitor.gap_variances = blend(monitor.gap, gap, share), variances


@kernel
def forget_fit(monitor: Monitor) -> None:
    monitor.fading = 0.0
    monitor.fit.holds = monitor.fit.mirrored = False
    monitor.fit.turned = monitor.fit.scaled = monitor.fit.late = False
    _forget_turn(monitor)


@kernel
def _forget_turn(monitor: Monitor) -> None:
    monitor.turn_variance = math.inf
    for i in range(4 * _TURNS):
        monitor.turn_sums[i] = 0.0


@kernel
def _weigh_change(monitor: Monitor) -> float:
    """The evidence of the latest change: positive if it speaks for the aid as it is configured."""
    changes, excluded = monitor.changes, monitor.status == EXCLUDED
    floor = floor_at(changes, 0)
    felt, read = norm(change_at(changes, 0, FELT)), norm(change_at(changes, 0, READ))
    if floor > 0.0 and not finds_fault(monitor.fit):
        learn_wander(changes, felt, read)
    if floor == 0.0 or max(felt, read) <= floor:
        monitor.fading *= 1.0 if excluded else monitor.kept
        return 0.0
    tolerance, telling = max(floor, monitor.share * felt), floor < felt and read < _JUMP * felt
    misfit, mirror_error = _errors(monitor, telling)
    error, mirror_error, evidence = max(misfit, tolerance), max(mirror_error, tolerance), 0.0
    if error > 2.0 * tolerance:
        monitor.misfit_at = changes.latest
    if telling:
        evidence = math.log(max(read, tolerance) * tolerance / error**2)
        hand = min(max(0.5 * math.log(mirror_error / error), _WORST), _BEST)
        monitor.handedness = min(max(monitor.handedness + hand, _EXCLUDE), _CEILING)
        monitor.response += 0.3 * (min(read / felt, 1.0) - monitor.response)
        if monitor.correlations.free_turn and _STRAY * floor < changes.stray < _JUMP * felt:
            evidence = min(evidence, 1.0 - (changes.stray / (_STRAY * floor)) ** 2)
    if error > tolerance or excluded or finds_fault(monitor.fit):
        lead = _lead_over_fit(monitor, misfit, max(floor, tolerance / 3.0))
        if lead < _MARGIN:  # it must beat a fit that finds a fault
            evidence = min(evidence, lead if lead < -_MARGIN else 0.0)
    if excluded and _is_steady(changes) and (monitor.fit.late or not monitor.fit.holds):
        evidence = min(evidence, 0.0)
    if monitor.score >= _CEILING and error <= tolerance:
        monitor.fading *= monitor.kept_when_sound
    correlate(monitor.correlations, changes, monitor.fading * monitor.kept)
    monitor.fading = 1.0
    return evidence


@kernel
def _is_steady(changes: Changes) -> bool:
    """As on a circle, where no lag shows."""
    now = norm(change_at(changes, 0, FELT))
    first, second = change_at(changes, WINDOW, FELT), change_at(changes, 2 * WINDOW, FELT)
    return max(abs(norm(first) - now), abs(norm(second) - now)) < 0.25 * now


@kernel
def _errors(monitor: Monitor, telling: bool) -> tuple[float, float]:
    """The misfit at the best of the lags that are allowed; and that of the mirror image."""
    changes, correlations = monitor.changes, monitor.correlations
    error = mirror_error = math.inf
    for lag in range(int(correlations.earliest), int(correlations.latest) + 1):
        felt_age, read_age = max(lag, 0), max(-lag, 0)
        if floor_at(changes, abs(lag)) > 0.0:
            felt = change_at(changes, felt_age, FELT)
            read, mirrored = (
                change_at(changes, read_age, READ),
                change_at(changes, read_age, MIRRORED),
            )
            as_mirrored = felt
            if correlations.free_turn:
                as_mirrored = _turn_towards(monitor, 4 * lag + 6, felt, mirrored, telling)
                felt = _turn_towards(monitor, 4 * lag + 4, felt, read, telling)
            error = min(error, norm(subtract(read, felt)))
            mirror_error = min(mirror_error, norm(subtract(mirrored, as_mirrored)))
    if correlations.free_turn and telling:
        _choose_turn(monitor)
    return error, mirror_error


@kernel
def _turn_towards(monitor: Monitor, at: int, felt: Vector, read: Vector, learns: bool) -> Vector:
    """The felt change, turned about z as best fits the read ones."""
    sums, (x, y, _) = monitor.turn_sums, felt
    if learns:
        weight = 1.0 / (dot(felt, felt) + dot(read, read) + 4.0 * floor_at(monitor.changes, 0) ** 2)
        sums[at] = monitor.kept * sums[at] + weight * dot(felt, read)
        sums[at + 1] = monitor.kept * sums[at + 1] + weight * (x * read[1] - y * read[0])
    return rotate(about_z(math.atan2(sums[at + 1], sums[at])), felt)


@kernel
def _choose_turn(monitor: Monitor) -> None:
    sums, best = monitor.turn_sums, 1e-12
    for at in range(0, 4 * _TURNS, 4):
        size = math.hypot(sums[at], sums[at + 1])
        if size > best:
            best, monitor.turn = size, math.atan2(sums[at + 1], sums[at])
    monitor.turn_variance = monitor.share**2 * (1.0 + 1.0 / best)


@kernel
def _lead_over_fit(monitor: Monitor, error: float, least: float) -> float:
    """Of the aid as configured, over a miswiring that was fitted to the past alone."""
    changes, fit = monitor.changes, monitor.fit
    if changes.latest - monitor.fitted_at >= _REFIT * STRIDE and monitor.fading > 0.0:
        solve_fit(monitor.correlations, changes.tick, fit)
        monitor.fitted_at = changes.latest
    if not finds_fault(fit):
        return math.inf
    age, missed = predict_latest(fit, changes)
    read = change_at(changes, age, READ)
    if age > 0:  # both must be judged on one reading, or an outlier would speak for the fit
        error = norm(subtract(read, rotate(about_z(monitor.turn), change_at(changes, age, FELT))))
    return math.log(max(missed / max(fit.gain, 1.0), least) / max(min(error, norm(read)), least))


@kernel
def _weigh_gap(monitor: Monitor) -> float:
    """Is the gap the reference's own error, or could it be anything?"""
    evidence, own = 0.1, _NEAR**2 + reading_variance(monitor.changes)
    for axis in range(3):
        usual = min(monitor.gap_variances[axis], 1e9) + own
        wide = usual + _FAR**2
        evidence += 0.5 * (math.log(wide / usual) - monitor.gap[axis] ** 2 * (1 / usual - 1 / wide))
    if evidence >= 0.0:
        monitor.agreed_at = monitor.changes.latest
    elif monitor.has_met:  # the reference may as well err, and does if the aid has not jumped
        has_jumped = monitor.misfit_at > monitor.agreed_at - WINDOW
        severity = min(dot(monitor.gap, monitor.gap) / _GROSS**2, 1.0) * has_jumped
        return (_EXCLUDE - _ADMIT) * severity * STRIDE * monitor.changes.tick / _PATIENCE
    return min(max(0.5 * evidence, -_BEST), _BEST)


@kernel
def _count(monitor: Monitor, evidence: float) -> None:
    """With no evidence the status holds."""
    before, directed = monitor.status, monitor.gap_variances != ZERO
    if directed:
        monitor.gap_score = min(max(monitor.gap_score + _weigh_gap(monitor), _EXCLUDE), _ADMIT)
        monitor.has_met |= monitor.gap_score >= _ADMIT
        monitor.has_met &= monitor.gap_score > _EXCLUDE
    ceiling = _CEILING if before == ADMITTED else monitor.bar + 1.0
    monitor.score = min(max(monitor.score + evidence, _EXCLUDE), ceiling)
    if monitor.score <= _EXCLUDE and (before != EXCLUDED or monitor.bar == _ADMIT):
        monitor.bar = min(3.0 * monitor.bar, _HIGHEST_BAR)
        monitor.fading *= 0.3  # the sums may hold a sound past
        _forget_turn(monitor)
    # A direction that agrees is proof enough, unless the changes have ever spoken against it.
    bar = 0.0 if directed and monitor.bar == _ADMIT else monitor.bar
    if min(monitor.score, monitor.gap_score) <= _EXCLUDE:
        monitor.status = EXCLUDED
    elif monitor.conflicts:
        proven = before == EXCLUDED or monitor.handedness >= _ADMIT
        monitor.status = EXCLUDED if proven else PROBATION
    elif monitor.score >= bar and (monitor.has_met or not directed):
        monitor.status = ADMITTED
    if monitor.status != before:
        monitor.status_since = monitor.changes.latest


@kernel
def count_against(monitor: Monitor) -> None:
    """The filter has found that it cannot follow the aid. Twice in a row, that excludes it."""
    monitor.score = max(monitor.score + 0.5 * (_EXCLUDE - _CEILING) - _BEST, _EXCLUDE - _BEST)


@kernel
def retry(monitor: Monitor) -> None:
    """The aid has been mended, and is on probation again."""
    monitor.status, monitor.status_since = PROBATION, monitor.changes.latest
    monitor.score, monitor.response = 0.0, 1.0
    monitor.bar = max(monitor.bar / 2.0, _ADMIT)
    forget_fit(monitor)


@kernel
def shows_fault(monitor: Monitor) -> bool:
    """Whether it is excluded, and not yet on its way back."""
    failing = min(monitor.score, monitor.gap_score) < _EXCLUDE + _BEST or monitor.conflicts
    return monitor.status == EXCLUDED and failing


@kernel
def misfits(monitor: Monitor) -> bool:
    """Lately. When all of several admitted aids do, the IMU is at fault: set `excused`."""
    return monitor.changes.latest - monitor.misfit_at < 3 * WINDOW


@kernel
def is_north(monitor: Monitor) -> bool:
    """Whether a free turn is sure enough to judge other aids by."""
    return monitor.status == ADMITTED and monitor.handedness >= _ADMIT


@kernel
def compare_north(monitor: Monitor, gap: float, variance: float) -> None:
    """A free turn is `gap` rad from a compass that has this variance.

    Along one line a mirror image looks like a turn, so until that is ruled out the compass stands.
    """
    if monitor.status == ADMITTED and max(gap * gap, 9.0 * variance) < SAFE_TURN**2:
        monitor.has_met = True
    monitor.has_met &= monitor.status == ADMITTED
    is_proven = monitor.handedness >= _ADMIT or monitor.status == ADMITTED
    leeway = max(_FRAME_TURN, 3.0 * math.sqrt(variance)) if is_proven else SAFE_TURN
    monitor.conflicts = monitor.score >= _ADMIT and not monitor.has_met and abs(gap) > leeway
