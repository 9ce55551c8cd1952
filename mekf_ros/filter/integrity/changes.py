"""What an aid reads and what the IMU predicts of it, through one second difference.

The difference is of the means over three successive windows. It is zero for a straight line, so it
cancels what the IMU cannot know: a first value, gravity and a steady bias.
"""

import math
from dataclasses import dataclass

from mekf_ros.filter.algebra import (
    EYE,
    ZERO,
    Matrix,
    Vector,
    add,
    apply,
    dot,
    scale,
    subtract,
)
from mekf_ros.filter.dense import read_vector, write_vector
from mekf_ros.filter.noise import WhiteNoise, learn_white_noise
from mekf_ros.jit.kernels import Floats, Struct, buffer, kernel, part

TICK = 0.1  # s on a robot
WINDOW = 15  # ticks
HISTORY = 208  # ticks of changes that are kept
FELT, READ, MIRRORED, FLOOR, ROW = 0, 3, 6, 9, 10  # a row of that history
_SLACK, _COUNT, _TIME, _SUMS = 9, 12, 13, 14  # a row of sums begins with the same three vectors
_RING = 2 * WINDOW + 1
_WANDER_SHARE = 0.04  # of each change, in the mean of the errors that last
_STEP = 6.5  # σ of the slope, beyond which the readings have stepped
_FELT_JOLT = 10.0  # times the felt slope's variance, so that one felt step excuses a read one
_NOISIEST = 5.0  # times the resolution: more noise than this is a fault, and excuses no misfit


@dataclass(slots=True)
class Changes(Struct):
    tick: float = TICK  # s
    resolution: float = 0.0  # the least change that counts, in the aid's unit
    rows: int = 3  # axes that are compared
    skips_steps: bool = False  # whether a step that the IMU did not feel is left to the gate
    # The aid keeps these up to date.
    felt_axes: Matrix = EYE  # each turns a change into the axes in which the two are compared
    read_axes: Matrix = EYE
    stated_variance: float = 0.0  # of a reading
    drift_variance: float = 0.0  # that the IMU's own errors leave in a change
    # The sums of the open tick, of the last ticks, and of the windows that ended with those.
    opened_at: float = -math.inf
    felt: Vector = ZERO
    read: Vector = ZERO
    mirrored: Vector = ZERO
    slack: Vector = ZERO
    count: float = 0.0
    time: float = 0.0
    tick_sums: Floats = buffer(_RING * _SUMS)
    window_sums: Floats = buffer(_RING * _SUMS)
    # The readings' noise, as their slope shows it.
    slope_noise: WhiteNoise = part(WhiteNoise)
    felt_noise: WhiteNoise = part(WhiteNoise)  # so much of that is motion
    last_felt: Vector = ZERO
    last_read: Vector = ZERO
    last_time: float = -math.inf
    interval: float = 0.0
    wander: float = 0.0  # the variance of a white noise that would change as errors that last do
    noise_gain: float = 1.0  # of the second difference
    stray: float = 0.0  # by which the latest read change exceeds the felt one, outside those axes
    latest: int = 0  # the last tick that was closed
    valid_from: int = 3 * WINDOW
    history: Floats = buffer(HISTORY * ROW)  # a floor of zero marks a change that is unknown


@kernel
def add_sample(
    changes: Changes, time: float, felt: Vector, read: Vector, mirrored: Vector, slack: Vector
) -> None:
    """`mirrored` is the reading with the other hand. A misfit as large as `slack` is excused."""
    changes.felt, changes.read = add(changes.felt, felt, 1.0), add(changes.read, read, 1.0)
    changes.mirrored = add(changes.mirrored, mirrored, 1.0)
    changes.slack = add(changes.slack, slack, 1.0)
    changes.count, changes.time = changes.count + 1.0, changes.time + time
    interval = time - changes.last_time
    if interval > 0.5 * changes.tick:
        if interval < WINDOW * changes.tick:
            _follow_slopes(changes, felt, read, interval)
        changes.last_felt, changes.last_read, changes.last_time = felt, read, time


@kernel
def _follow_slopes(changes: Changes, felt: Vector, read: Vector, interval: float) -> None:
    """Their scatter shows the noise; and a step, as of multipath, which would spoil many tests."""
    noise, least = changes.slope_noise, (changes.resolution / interval) ** 2
    felt = scale(subtract(felt, changes.last_felt), 1.0 / interval)
    read = scale(apply(changes.read_axes, subtract(read, changes.last_read)), 1.0 / interval)
    learn_white_noise(changes.felt_noise, felt, changes.rows, math.inf)
    usual, jolt = max(noise.variance, 0.5 * least), subtract(read, noise.residual)
    usual = max(usual, _FELT_JOLT * changes.felt_noise.variance)
    if changes.skips_steps and noise.count > 0.0 and dot(jolt, jolt) > _STEP**2 * usual:
        interrupt(changes)
    learn_white_noise(noise, read, changes.rows, least)
    changes.interval = interval


@kernel
def ticks_due(changes: Changes, time: float) -> int:
    """How many ticks to close before a sample of this time is added."""
    if changes.opened_at == -math.inf:
        changes.opened_at = time
    due = math.floor((time - changes.opened_at) / changes.tick + 1e-6)
    changes.opened_at += due * changes.tick
    return int(min(due, HISTORY))


@kernel
def interrupt(changes: Changes) -> None:
    """What was added so far cannot be compared with what follows, as after a gap in the IMU."""
    changes.valid_from = changes.latest + 3 * WINDOW + 1


@kernel
def close_tick(changes: Changes) -> None:
    changes.latest += 1
    ticks, windows, now = changes.tick_sums, changes.window_sums, _sums_at(changes, 0)
    write_vector(ticks, now + FELT, changes.felt)
    write_vector(ticks, now + READ, changes.read)
    write_vector(ticks, now + MIRRORED, changes.mirrored)
    write_vector(ticks, now + _SLACK, changes.slack)
    ticks[now + _COUNT], ticks[now + _TIME] = changes.count, changes.time
    changes.felt = changes.read = changes.mirrored = changes.slack = ZERO
    changes.count = changes.time = 0.0
    before, oldest = _sums_at(changes, 1), _sums_at(changes, WINDOW)
    for i in range(_SUMS):
        windows[now + i] = windows[before + i] + ticks[now + i] - ticks[oldest + i]
    _take_difference(changes)


@kernel
def _sums_at(changes: Changes, age: int) -> int:
    return (changes.latest - age) % _RING * _SUMS


@kernel
def _take_difference(changes: Changes) -> None:
    """The weights follow the windows' mean times, so that readings need not be evenly spaced."""
    sums, history, row = changes.window_sums, changes.history, row_at(changes, 0)
    starts = _sums_at(changes, 2 * WINDOW), _sums_at(changes, WINDOW), _sums_at(changes, 0)
    counts = sums[starts[0] + _COUNT], sums[starts[1] + _COUNT], sums[starts[2] + _COUNT]
    history[row + FLOOR] = 0.0
    if changes.latest < changes.valid_from or counts[0] * counts[1] * counts[2] == 0.0:
        return
    first = sums[starts[0] + _TIME] / counts[0]
    middle = sums[starts[1] + _TIME] / counts[1]
    last = sums[starts[2] + _TIME] / counts[2]
    late = 2.0 * (middle - first) / max(last - first, changes.tick)
    weights = ((2.0 - late) / counts[0], -2.0 / counts[1], late / counts[2])
    felt, read = _mix(sums, starts, FELT, weights), _mix(sums, starts, READ, weights)
    mirrored = _mix(sums, starts, MIRRORED, weights)
    felt_rest = _keep(history, row + FELT, changes.felt_axes, felt)
    changes.stray = _keep(history, row + READ, changes.read_axes, read) - felt_rest
    _keep(history, row + MIRRORED, changes.read_axes, mirrored)
    slack = _mix(sums, starts, _SLACK, weights)
    changes.noise_gain = (2.0 - late) * weights[0] - 2.0 * weights[1] + late * weights[2]
    variance = 4.0 * changes.noise_gain * reading_variance(changes) + changes.drift_variance
    history[row + FLOOR] = math.sqrt(changes.resolution**2 + variance + dot(slack, slack))


@kernel
def _keep(history: Floats, at: int, axes: Matrix, change: Vector) -> float:
    """Write a change in the axes that are compared. Returns the size of what they leave out."""
    kept = apply(axes, change)
    write_vector(history, at, kept)
    return math.sqrt(max(dot(change, change) - dot(kept, kept), 0.0))


@kernel
def _mix(sums: Floats, starts: tuple[int, int, int], channel: int, weights: Vector) -> Vector:
    a, b, c = starts[0] + channel, starts[1] + channel, starts[2] + channel
    u, v, w = weights
    return (
        u * sums[a] + v * sums[b] + w * sums[c],
        u * sums[a + 1] + v * sums[b + 1] + w * sums[c + 1],
        u * sums[a + 2] + v * sums[b + 2] + w * sums[c + 2],
    )


@kernel
def shown_variance(changes: Changes) -> float:
    """Of a reading, as their own scatter shows it."""
    return changes.slope_noise.variance * changes.interval**2 / 3.0


@kernel
def learn_wander(changes: Changes, felt: float, read: float) -> None:
    """From the sizes of two changes, while the IMU is sure that it feels little."""
    floor = math.sqrt(changes.resolution**2 + 4.0 * changes.noise_gain * reading_variance(changes))
    if felt > 2.0 * floor or read > 3.0 * floor:
        return
    sample = 0.5 * (read * read - felt * felt) / changes.noise_gain
    changes.wander = max(changes.wander + _WANDER_SHARE * (sample - changes.wander), 0.0)


@kernel
def reading_variance(changes: Changes) -> float:
    shown = min(max(shown_variance(changes), changes.wander), (_NOISIEST * changes.resolution) ** 2)
    return max(changes.stated_variance, shown)


@kernel
def row_at(changes: Changes, age: int) -> int:
    return (changes.latest - age) % HISTORY * ROW


@kernel
def change_at(changes: Changes, age: int, channel: int) -> Vector:
    """FELT, READ or MIRRORED, so many ticks ago."""
    return read_vector(changes.history, row_at(changes, age) + channel)


@kernel
def floor_at(changes: Changes, age: int) -> float:
    """The misfit that says nothing, so many ticks ago; zero where the change is unknown."""
    return changes.history[row_at(changes, age) + FLOOR]
