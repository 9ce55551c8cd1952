"""What goes wrong in single gyro readings: corrupt words, clipping, and a reading that freezes."""

import math
from dataclasses import dataclass

from mekf_ros.filter.algebra import EYE, ZERO, Vector, add, dot, norm, row_of
from mekf_ros.jit.kernels import Floats, Struct, buffer, kernel
from mekf_ros.sensors.events import ACCEPTED, CLIPPED, EVENT_COUNT, REPEATING, SPIKE
from mekf_ros.sensors.table import GYRO
from mekf_ros.sensors.tally import Tally, note, note_value

_LEAST_SPIKE = 0.5  # rad/s: a smaller one does no harm
_HARDEST_TURN = 50.0  # rad/s²: few bodies gain rate faster, out of a calm
_STANDS_OUT = 10.0  # times the recent change between samples
_RETURNED = 0.25  # of the jump: the next reading is back this near, if it was a spike
_CHANGE_SHARE = 0.1  # of one sample, in the mean square change

_LEAST_RANGE = 1.7  # rad/s: 100°/s
_AT_RANGE = 0.98  # of it: calibration moves the limit a little
_FLAT = 0.03  # of the other axes' change: at the limit even the noise stops
_ABRUPT = 0.1  # of its own change before: a smooth peak flattens by degrees
_SURE = 3.0  # readings at the limit, before users are told
_STEEPEST = 30.0  # 1/s: the slope at the limit, over the limit
_SWING = 0.4  # s: a longer flat top is less and less likely to hide a round peak
_MARGIN = 3.0  # times the angle that a parabola would hide: peaks are seldom so round
_HARMLESS = 0.01  # rad hidden, under which users are not told

_LIVELY = 20  # changes in a row in more than one axis, after which a repeat is no rounding
_LONGEST_HOLD = 0.25  # s for which a driver may send one sample again


@dataclass(slots=True)
class GyroWatch(Struct):
    seen: int = 0
    dt: float = 0.0
    rate: Vector = ZERO  # the last reading believed
    change: Vector = ZERO  # from the one before
    earlier: Vector = ZERO  # the change before that
    earliest: Vector = ZERO
    lively_for: int = 0  # changes in a row that were in more than one axis
    frozen_for: float = 0.0  # s
    resolution: float = math.inf  # the least change so far
    change_square: float = 0.0  # the recent mean
    jump: Vector = ZERO  # of a reading that waits for the next to confirm it
    # For each axis.
    peaks: Floats = buffer(3, _LEAST_RANGE)  # a little under the largest rates so far
    clipped_for: Floats = buffer(3)  # s
    slopes: Floats = buffer(3)  # rad/s², as the limit was reached
    clipping: bool = False
    excess: Vector = ZERO  # rad/s by which the last reading probably fell short


@kernel
def screen_rate(watch: GyroWatch, tally: Tally, rate: Vector) -> Vector:
    """The rate to integrate. A sudden jump is held back for one sample, and made up if it stays.

    So is what clipping has probably taken from the reading before.
    """
    last, held = watch.rate, watch.jump
    x, y, z = change = (rate[0] - last[0], rate[1] - last[1], rate[2] - last[2])
    square = x * x + y * y + z * z
    if watch.seen < 2:
        watch.seen += 1
        change, square, held, watch.jump = ZERO, 0.0, ZERO, ZERO
    elif held != ZERO:
        watch.jump = ZERO
        if square < _RETURNED**2 * dot(held, held):
            note(tally, GYRO, SPIKE)
            tally.counts[GYRO * EVENT_COUNT + ACCEPTED] -= 1.0
            held = ZERO
    elif square > _LEAST_SPIKE * _LEAST_SPIKE and square > max(
        (_HARDEST_TURN * watch.dt) ** 2, _STANDS_OUT**2 * watch.change_square
    ):
        watch.jump = change
        return watch.rate
    watch.change_square += (square - watch.change_square) * _CHANGE_SHARE
    watch.rate, watch.earliest, watch.earlier = rate, watch.earlier, watch.change
    watch.change = change
    if square > 0.0:
        watch.lively_for = watch.lively_for + 1 if x * y != 0.0 or (x + y) * z != 0.0 else 0
        watch.frozen_for = 0.0
        if square < watch.resolution * watch.resolution:
            watch.resolution = math.sqrt(square)
    if watch.excess != ZERO:
        held, watch.excess = add(held, watch.excess, 1.0), ZERO
    return rate if held == ZERO else add(rate, held, 1.0)


@kernel
def unseen_variance(watch: GyroWatch, tally: Tally, limit: float, dt: float) -> Vector:
    """What the last reading adds to the variance of the angle about each axis.

    A `limit` of zero is found from the readings: a corner into a flat top, at the largest rate.
    """
    watch.dt = dt
    if watch.lively_for >= _LIVELY and watch.change == ZERO and watch.rate != ZERO:
        return _frozen_variance(watch, tally, dt)
    lowest = _AT_RANGE * limit if limit > 0.0 else _LEAST_RANGE
    (x, y, z), peaks = watch.rate, watch.peaks
    if not watch.clipping and (
        x * x + y * y + z * z < lowest * lowest
        or (limit == 0.0 and abs(x) < peaks[0] and abs(y) < peaks[1] and abs(z) < peaks[2])
    ):
        return ZERO
    added = (
        _clip_axis(watch, tally, 0, limit, dt),
        _clip_axis(watch, tally, 1, limit, dt),
        _clip_axis(watch, tally, 2, limit, dt),
    )
    watch.clipping = watch.clipped_for[0] + watch.clipped_for[1] + watch.clipped_for[2] > 0.0
    return added


@kernel
def _clip_axis(watch: GyroWatch, tally: Tally, axis: int, limit: float, dt: float) -> float:
    size, change, before = abs(watch.rate[axis]), abs(watch.change[axis]), watch.clipped_for[axis]
    watch.peaks[axis] = max(watch.peaks[axis], _AT_RANGE * size, _LEAST_RANGE)
    if size < (_AT_RANGE * limit if limit > 0.0 else watch.peaks[axis]):
        watch.clipped_for[axis] = 0.0
        return 0.0
    if dt <= 0.0:
        return 0.0
    approach = max(change, abs(watch.earlier[axis]), abs(watch.earliest[axis]))
    if limit == 0.0:
        flat = change <= _FLAT * norm(watch.change)
        # Some drivers send a whole sample twice.
        repeated = watch.change == ZERO and watch.lively_for > 0
        corner = change < _ABRUPT * approach and approach > _SURE * watch.resolution
        if not flat or (before == 0.0 and (repeated or not corner)):
            watch.clipped_for[axis] = 0.0
            return 0.0
    if before == 0.0:
        watch.slopes[axis], before = min(approach / dt, _STEEPEST * size), 0.5 * dt
    after = watch.clipped_for[axis] = before + dt
    slope = watch.slopes[axis]
    hidden = _hidden_angle(slope, size, after)
    if limit > 0.0 or change <= 1e-4 * size:
        excess = (_likely_angle(slope, after) - _likely_angle(slope, before)) / dt
        watch.excess = add(watch.excess, row_of(EYE, axis), math.copysign(excess, watch.rate[axis]))
        if limit > 0.0 or (after > _SURE * dt and hidden > _HARMLESS):
            note_value(tally, GYRO, CLIPPED, limit if limit > 0.0 else size)
    return hidden**2 - _hidden_angle(slope, size, before) ** 2


@kernel
def _frozen_variance(watch: GyroWatch, tally: Tally, dt: float) -> Vector:
    """The body may have stopped meanwhile, or have turned as fast about another axis."""
    before, watch.frozen_for = watch.frozen_for, watch.frozen_for + dt
    if before < max(_LONGEST_HOLD, _SURE * dt):
        return ZERO
    note(tally, GYRO, REPEATING)
    variance = (0.5 * norm(watch.rate)) ** 2 * (watch.frozen_for**2 - before**2)
    return (variance, variance, variance)


@kernel
def _likely_angle(slope: float, time: float) -> float:
    """The area under a parabola that leaves the limit at this slope, and is back after `time`."""
    return slope * time * time / 6.0 / (1.0 + (time / _SWING) ** 2)


@kernel
def _hidden_angle(slope: float, limit: float, time: float) -> float:
    """The σ of the turn that a flat top hides."""
    return min(_MARGIN * min(slope * time / 6.0, 0.5 * limit) * time, 10.0)
