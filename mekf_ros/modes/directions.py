"""The paper's filter on two directions, with a start and a recovery: for spacecraft and alignment.

Outliers that last call for a restart, unless the angle between the two sensors shows that one of
them is wrong. When restarts keep coming they are not helping, and the model is at fault.
"""

import math
from dataclasses import dataclass

from mekf_ros.filter.algebra import (
    ZERO,
    ZERO_MATRIX,
    angle_between,
    apply,
    dot,
    subtract,
    trace,
    transpose,
)
from mekf_ros.filter.belief import UNKNOWN, add_noise, block, propagate, reset_covariance
from mekf_ros.filter.gate import FUSE, REJECT, RESET
from mekf_ros.filter.states import ATTITUDE, BIAS
from mekf_ros.filter.update import Innovation, fuse_direction, retract
from mekf_ros.jit.kernels import kernel, part
from mekf_ros.modes.mode import Mode
from mekf_ros.parameters.numeric import NumericSettings
from mekf_ros.sensors.direction import (
    FEWEST_READINGS,
    LONGEST_FAULT,
    MEAN_LIMIT,
    MEAN_READINGS,
    AngleResidual,
    Direction,
    angle_nis,
    compare_reading,
    direction_nis,
    excess_noise,
    has_passing_fault,
    is_within_leeway,
    learn_angle,
    learn_direction,
    mean_error,
    mean_seen,
    mean_variance,
    share_noise,
    update_variance,
)
from mekf_ros.sensors.events import MISFIT, RESTART, WIDENED
from mekf_ros.sensors.table import GYRO
from mekf_ros.sensors.tally import Tally, note, note_value, note_vectors, note_verdict
from mekf_ros.sensors.vector_source import is_live
from mekf_ros.starts.wahba import WahbaSearch, add_to_search, solve_search
from mekf_ros.states.gyro_bias import (
    GyroDrift,
    add_drift_noise,
    allow_for_drift,
    before_update,
    bound_bias,
    clear_drift,
    has_drifted,
)

KNOWN = 0.015  # rad²: an attitude within 7° counts as found
_LONGEST_PENDING = 10.0  # s without propagating the covariance
_CONSISTENT = 12.0  # NIS of the angle between the sensors
_LONE_PATIENCE = 8.0  # s for which a sole sensor's outliers must last
_GROSS_ERROR, _GROSS_TURN = math.radians(40.0), math.radians(82.0)  # more than a sensor's fault
_RELAPSE = 120.0  # s; a second restart this soon puts the blame on the bias
_WIDEST_BIAS = 0.1**2  # (rad/s)²
_PAUSE = 300.0  # s without a restart, after the third of a series; twice as long each time
_MISFIT, _MISFIT_FOR = 3.0, 20.0  # times the stated variance, and s, before users are told


@dataclass(slots=True)
class DirectionFilter(Mode):
    first: Direction = part(Direction)
    second: Direction = part(Direction)  # the one that is likelier to have an error that lasts
    angle: AngleResidual = part(AngleResidual)
    search: WahbaSearch = part(WahbaSearch)
    drift: GyroDrift = part(GyroDrift)
    restarted_at: float = -math.inf
    restarts: int = 0  # in quick succession
    pause: float = 0.0  # s after the latest in which a sole sensor causes none
    restart_variance: float = 0.0  # of the bias, at the latest

    @kernel
    def after_gap(self, lost: bool) -> None:
        settle_gap(self, lost)


@kernel
def keep_current(mode: DirectionFilter) -> None:
    if mode.belief.pending_time > _LONGEST_PENDING:
        propagate(mode.belief)


@kernel
def settle_gap(mode: DirectionFilter, lost: bool) -> None:
    propagate(mode.belief)
    if lost:
        reset_covariance(mode.belief, ATTITUDE, 3, UNKNOWN)
    mode.first.gate.passing_since = mode.second.gate.passing_since = mode.time


@kernel
def fuse_directions(mode: DirectionFilter, settings: NumericSettings, tally: Tally) -> bool:
    """Fuse the readings at hand as one stack. Returns whether the filter restarted."""
    belief, first, second = mode.belief, mode.first, mode.second
    propagate(belief)
    add_drift_noise(mode.drift, belief, mode.time)
    spread = trace(block(belief, ATTITUDE, ATTITUDE))
    # The linear update errs by half the square of the attitude error: keep that below the noise.
    finest = min(first.least_variance, second.least_variance)
    wide = (settings.automatic or settings.recovery) and (spread > KNOWN or spread**2 > finest)
    restarts = _judge(mode, settings, tally, first, second, wide)
    restarts |= _judge(mode, settings, tally, second, first, wide)
    if settings.recovery:
        learn_angle(mode.angle, first, second, mode.time)
        share_noise(mode.angle, first, second)
    if restarts:
        _restart(mode, settings)
        note(tally, GYRO, RESTART)
    if wide or restarts:
        _update_globally(mode)
    else:
        _update_linearly(mode, settings, tally)
    if bound_bias(belief, settings):
        mode.drift.bias_noise = 0.0
    first.reading = second.reading = ZERO
    mode.searching = trace(block(belief, ATTITUDE, ATTITUDE)) > KNOWN
    mode.found |= not mode.searching
    return restarts


@kernel
def _judge(
    mode: DirectionFilter,
    settings: NumericSettings,
    tally: Tally,
    direction: Direction,
    other: Direction,
    wide: bool,
) -> bool:
    """Gate the reading at hand, and learn its noise. Returns whether it calls for a restart."""
    if direction.reading == ZERO:
        return False
    alone, stated, verdict = not is_live(other, mode.time), direction.least_variance, FUSE
    if settings.recovery:
        direction.gate_noise = mode.angle.variance
        if alone:  # nothing checks it, so what creeps up within its leeway passes
            most = math.inf if _is_paused(mode) else direction.leeway**2 / MEAN_LIMIT
            allowed = min(excess_noise(direction), most + direction.extra_noise)
            direction.gate_noise = max(direction.gate_noise, allowed)
    nis, gated_nis = compare_reading(direction, mode.belief, wide)
    if settings.recovery:
        verdict = _gate(mode, direction, other, gated_nis, wide)
    if not has_passing_fault(direction):
        learn_direction(direction, nis)
    if _is_misfit(direction, other, alone):
        note_value(tally, direction.sensor, MISFIT, math.sqrt(stated + excess_noise(direction)))
    nis *= 1.0 + direction.gate_noise / stated
    note_verdict(tally, direction.sensor, verdict == FUSE, direction.samples, 0.5 * nis)
    note_vectors(tally, direction.sensor, direction.reading, direction.reference)
    return verdict == RESET


@kernel
def _gate(
    mode: DirectionFilter, direction: Direction, other: Direction, nis: float, wide: bool
) -> int:
    gate, alone = direction.gate, not is_live(other, mode.time)
    if nis >= gate.limit:
        gate.patience = _LONE_PATIENCE if alone else _patience(mode, direction, other, wide)
        if not (direction.rejected or other.rejected):
            other.count = 0  # judge it on what follows
        settled = min(direction.count, other.count) >= FEWEST_READINGS
        if not (alone or (settled and angle_nis(direction, other) <= _CONSISTENT)):
            gate.witnesses = 0  # a reading that the other sensor contradicts overrules nothing
    verdict = gate.judge(Innovation(direction.mean_residual, ZERO, nis, 0.0), mode.time)
    # A restart from one direction loses the turn about it, which takes many minutes to find.
    has_lasted = verdict == RESET or (verdict == REJECT and (wide or direction.credit == 0.0))
    if has_lasted and alone and (is_within_leeway(direction) or _is_paused(mode)):
        verdict, direction.credit, lasting = FUSE, 0.0, direction.correlated
        lasting.variance = max(lasting.variance, 0.5 * mean_error(direction) ** 2)
    direction.rejected = verdict != FUSE
    step = direction.interval if direction.interval < LONGEST_FAULT else 0.0
    credit = direction.credit + (-step if direction.rejected else step)
    direction.credit = min(max(credit, 0.0), LONGEST_FAULT)
    return verdict


@kernel
def _patience(mode: DirectionFilter, direction: Direction, other: Direction, wide: bool) -> float:
    """For outliers that keep the angle between the sensors.

    If the other sensor is content, they show a turn about its very axis, or a fault that happens
    to look like one. Then wait for a fault to pass, unless it would have to be a gross one.
    """
    others = direction_nis(mode.belief, mean_seen(other), other.reference, mean_variance(other))
    error, lever = (
        mean_error(direction),
        math.sin(angle_between(direction.reference, other.reference)),
    )
    gross_turn = math.sin(0.5 * error) > math.sin(0.5 * _GROSS_TURN) * lever
    gross = error > _GROSS_ERROR or (gross_turn and direction.count == MEAN_READINGS)
    return 2.0 if gross or others > _CONSISTENT else LONGEST_FAULT


@kernel
def _is_misfit(direction: Direction, other: Direction, alone: bool) -> bool:
    """Whether to name this sensor. One that is dragged along by a worse one is not."""
    shown = (excess_noise(direction) if alone else direction.extra_noise) / direction.least_variance
    others = max(0.5 * other.extra_noise / max(shown, 1e-9), other.gain_noise.variance)
    if shown > _MISFIT and (alone or others <= other.least_variance):
        direction.misfit_for += min(direction.interval, 0.5 * _MISFIT_FOR)
    else:
        direction.misfit_for = 0.0
    return direction.misfit_for > _MISFIT_FOR


@kernel
def _update_globally(mode: DirectionFilter) -> None:
    for direction in (mode.first, mode.second):
        if direction.reading != ZERO and not direction.rejected:
            variance = update_variance(direction, mode.angle)
            add_to_search(
                mode.search, mode.belief, direction.reading, direction.reference, variance
            )
    if mode.search.profile != ZERO_MATRIX:
        solve_search(mode.search, mode.belief)
        mode.first.seen = mode.second.seen = ZERO
    clear_drift(mode.drift)


@kernel
def _update_linearly(mode: DirectionFilter, settings: NumericSettings, tally: Tally) -> None:
    belief, variant = mode.belief, settings.variant
    mode.search.information = ZERO_MATRIX
    before_update(mode.drift, belief, mode.time)
    for each in (mode.first, mode.second):
        if each.reading != ZERO and not each.rejected:
            variance = update_variance(each, mode.angle)
            fuse_direction(
                belief, mode.measurement, variant, each.reading, each.reference, variance
            )
    drifted = has_drifted(mode.drift, belief)
    retract(belief, variant, False)
    if drifted and settings.recovery and _is_gyro_to_blame(mode):
        allow_for_drift(mode.drift, belief, mode.time)
        note(tally, GYRO, WIDENED)


@kernel
def _is_gyro_to_blame(mode: DirectionFilter) -> bool:
    """For a drift: not if a lasting error of the sensors could explain it."""
    first, second = mode.first, mode.second
    if not (is_live(first, mode.time) and is_live(second, mode.time)):
        return not is_within_leeway(first if is_live(first, mode.time) else second)
    error = max(mean_error(first), mean_error(second))
    is_large = error * error >= MEAN_LIMIT * mode.angle.correlated.variance
    return is_large and angle_nis(first, second) <= _CONSISTENT


@kernel
def _is_paused(mode: DirectionFilter) -> bool:
    return mode.time < mode.restarted_at + mode.pause


@kernel
def _restart(mode: DirectionFilter, settings: NumericSettings) -> None:
    """From the means of the readings that were held back, if two sensors agree on them."""
    belief, since = mode.belief, mode.time - mode.restarted_at
    both = is_live(mode.first, mode.time) and is_live(mode.second, mode.time)
    if both and _is_paused(mode):  # one of many: the gyro is noisier than was set
        error = max(mean_error(mode.first), mean_error(mode.second))
        mode.drift.angle_noise += error * error / max(since, 1.0)
    for each in (mode.first, mode.second):
        each.reading = apply(transpose(belief.rotation), mean_seen(each)) if both else ZERO
        each.least_variance /= max(each.count, 1)
        each.rejected, each.count, each.mean_residual = False, 0, ZERO
        each.gate.passing_since, each.gate.witnesses = mode.time - _LONE_PATIENCE, 0
    reset_covariance(belief, ATTITUDE, 3, UNKNOWN)
    mode.search.information = ZERO_MATRIX

    # Widen the bias, and more so if the last restart did not hold.
    if settings.initial_bias_variance > 0.0 or belief.bias_noise > 0.0:
        learnt = subtract(belief.bias, settings.initial_bias)
        variance = settings.initial_bias_variance + dot(learnt, learnt)
        variance = max(variance, 100.0 * mode.restart_variance * (since < _RELAPSE))
        mode.restart_variance = min(variance, _WIDEST_BIAS)
        shortfall = mode.restart_variance - trace(block(belief, BIAS, BIAS)) / 3
        add_noise(belief, BIAS, 3, max(shortfall, 0.0))

    mode.restarts = mode.restarts + 1 if since < mode.pause + 4 * _PAUSE else 1
    mode.pause = _PAUSE * 2 ** min(mode.restarts - 3, 5) if mode.restarts >= 3 else 0.0
    mode.restarted_at = mode.time
