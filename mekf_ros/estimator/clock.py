"""Turns IMU stamps, however bad, into time steps.

A stamp that does not fit is only believed once the next ones follow on from it, so that a wild
one costs its own sample and nothing more.
"""

from dataclasses import dataclass

from mekf_ros.estimator.arrival import (
    LONGEST_STALL,
    Arrival,
    has_lost_samples,
    is_close,
    note_interval,
    paced_step,
    stop_pacing,
)
from mekf_ros.jit.kernels import Struct, kernel, part

# What `tick` makes of a stamp.
FIRST, STEP, SUSPECT, BEHIND, AFTER_GAP, AFTER_JUMP, AFTER_LOOP, AFTER_STALL = range(8)

SAME_STAMP = 1e-6  # s; stamps this close are one
LARGEST_STAMP = 1e12  # s
LONGEST_BURST = 64  # samples; more with one stamp and the stamps are frozen
LONGEST_REPLAY = 8192  # IMU samples that a late observation may go back over
LONGEST_GAP = 3600.0  # s; anything longer is a clock being set
_SHORTEST_GAP = 0.05  # s
_GAP_PERIODS = 5.0
_LONGEST_PERIOD = 60.0  # s
_SHORTEST_LOOP = 1.0  # s; a smaller step back is a clock being set
_SAMPLES_TO_STEP_BACK = 8


@dataclass(slots=True)
class Clock(Struct):
    started: bool = False
    stamp: float = 0.0  # the last one believed
    interval: float = 0.0  # from the one before
    period: float = 0.0  # mean time between samples; 0 until known
    # Samples that share a stamp get a period each, and the next stamp settles the difference.
    repeats: int = 0
    burst: float = 1.0  # mean samples a stamp
    lead: float = 0.0  # time integrated beyond `stamp`
    # The run of stamps that do not fit.
    suspect: float = 0.0
    suspects: int = 0
    gap: float = 0.0  # length of the last gap or jump; after a stall, its first sample's step
    arrival: Arrival = part(Arrival)


@kernel
def gap_limit(clock: Clock) -> float:
    """The longest step that is not a gap."""
    if clock.period == 0.0:
        return _LONGEST_PERIOD
    return max(_SHORTEST_GAP, _GAP_PERIODS * clock.period * clock.burst) + max(clock.lead, 0.0)


@kernel
def tick(clock: Clock, stamp: float, constant_dt: float) -> tuple[int, float]:
    """The verdict on a finite stamp, and the time that its sample covers."""
    if not clock.started:
        clock.started = True
        clock.stamp = stamp
        return FIRST, 0.0
    if constant_dt > 0.0:
        clock.repeats = 0 if stamp > clock.stamp else 1
        clock.stamp, clock.interval, clock.period = stamp, stamp - clock.stamp, constant_dt
        return STEP, constant_dt
    interval, arrival = stamp - clock.stamp, clock.arrival
    if arrival.bunched and 0.0 <= interval < 0.5 * LONGEST_STALL and clock.repeats < LONGEST_BURST:
        return _paced(clock, stamp, interval)
    if 0.0 <= interval <= _SHORTEST_GAP or 0.0 < interval <= gap_limit(clock):
        note_interval(arrival, interval)
        if interval > 0.0:
            return STEP, _step(clock, stamp, interval)
        clock.repeats += 1
        clock.lead += clock.period
        clock.suspects = 0
        return STEP, clock.period
    if -min(gap_limit(clock), _SHORTEST_LOOP) <= interval < 0.0:
        return BEHIND, 0.0
    return _suspect(clock, stamp)


@kernel
def _paced(clock: Clock, stamp: float, interval: float) -> tuple[int, float]:
    arrival = clock.arrival
    note_interval(arrival, interval)
    step = paced_step(arrival, interval)
    clock.repeats = clock.repeats + 1 if interval == 0.0 else 0
    clock.stamp, clock.interval, clock.suspects = stamp, interval, 0
    clock.period, clock.burst, clock.lead = arrival.pace, 1.0, 0.0
    if not has_lost_samples(arrival):
        return STEP, step
    clock.gap = min(arrival.lag, arrival.least_lag)
    arrival.elapsed = max(arrival.elapsed - clock.gap, 0.0)
    stop_pacing(arrival)
    return AFTER_GAP, step


@kernel
def _step(clock: Clock, stamp: float, interval: float) -> float:
    samples = clock.repeats + 1
    step = interval
    if samples > LONGEST_BURST:
        step, clock.lead = clock.period, 0.0
    elif clock.period == 0.0:
        clock.period, clock.burst = interval / samples, float(samples)
        clock.lead = clock.period - interval
    else:
        clock.period += 0.05 * (interval / samples - clock.period)
        if samples > 1 or clock.lead != 0.0 or clock.burst > 1.0:
            clock.burst += 0.2 * (samples - clock.burst)
            if clock.burst < 1.01:
                clock.burst = 1.0
            lead = (1.0 - clock.burst) * clock.period
            step = interval + lead - clock.lead
            clock.lead = lead - min(step, 0.0)
    clock.stamp, clock.interval, clock.repeats, clock.suspects = stamp, interval, 0, 0
    return step if step > 0.0 else 0.0


@kernel
def _suspect(clock: Clock, stamp: float) -> tuple[int, float]:
    step, gap = stamp - clock.suspect, clock.suspect - clock.stamp
    arrival = clock.arrival
    if clock.suspects == 1 and 0.0 < gap < LONGEST_STALL and is_close(arrival, step):
        arrival.bunched = True
        _, clock.gap = _paced(clock, clock.suspect, gap)
        _, step = _paced(clock, stamp, step)
        clock.interval += gap
        return AFTER_STALL, step
    follows_on = 0.0 <= step <= min(max(gap_limit(clock), 2.0 * abs(gap)), _LONGEST_PERIOD)
    if step == 0.0 and clock.burst == 1.0 and clock.suspects < _SAMPLES_TO_STEP_BACK:
        clock.suspects += 1  # the same wild stamp again, as zero tends to be
        return SUSPECT, 0.0
    clock.suspects = clock.suspects + 1 if clock.suspects > 0 and follows_on else 1
    clock.suspect = stamp
    stepped_back = -_SHORTEST_LOOP < gap < 0.0
    if clock.suspects < (_SAMPLES_TO_STEP_BACK if stepped_back else 2):
        return SUSPECT, 0.0

    clock.gap = gap
    stop_pacing(arrival)
    if step > 0.0:  # the rate may have changed
        clock.period += 0.5 * max(step / clock.burst - clock.period, 0.0)
    clock.stamp, clock.lead, clock.repeats, clock.suspects = stamp, 0.0, 0, 0
    if stepped_back or gap > LONGEST_GAP:
        return AFTER_JUMP, step
    return (AFTER_GAP if gap > 0.0 else AFTER_LOOP), step
