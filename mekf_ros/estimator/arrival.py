"""Stamps that tell when a sample arrived, not when it was taken.

A serial link delivers in packets, and a busy host stalls and then catches up. The sensor kept its
own pace all along, and no sample was lost. So each gets that pace as its time step, steered to
follow the last stamp of each bunch, which is the least late.
"""

from dataclasses import dataclass

from mekf_ros.jit.kernels import Struct, kernel

LONGEST_STALL = 1.0  # s
_SLOWEST = 0.05  # s between samples: slower sensors are not bunched by a link
_CLOSE = 0.2  # of the pace: samples so close came together
_RECENT, _OFTEN = 0.1, 0.15  # a mean over some ten samples, which two close ones lift past this
_PACE_MEMORY = 20.0  # s
_STEERING = 1.0  # s in which a lag is made up
_LAG, _LAG_TIME = 0.05, 0.25  # s: a lag this large that lasts this long is samples lost
_QUIET = 30.0  # s without a bunch, after which the stamps are believed again


@dataclass(slots=True)
class Arrival(Struct):
    bunched: bool = False
    closeness: float = 0.0
    quiet_for: float = 0.0
    # The pace is a fading time over a fading count, taken at the end of a bunch.
    elapsed: float = 0.0
    samples: float = 0.0
    pace: float = 0.0
    lag: float = 0.0  # of the time integrated, behind the last stamp
    least_lag: float = 0.0  # that, at the end of the last bunch
    lagged_for: float = 0.0


@kernel
def is_close(arrival: Arrival, interval: float) -> bool:
    return 0.0 <= interval < _CLOSE * arrival.pace and arrival.pace < _SLOWEST


@kernel
def note_interval(arrival: Arrival, interval: float) -> None:
    """Learn the pace, and whether the stamps come in bunches."""
    if is_close(arrival, interval):
        arrival.quiet_for = 0.0
        if interval > 0.0:  # the clock deals with bunches that share one stamp
            arrival.closeness += _RECENT
            arrival.bunched |= arrival.closeness > _OFTEN
    else:
        if arrival.samples > 2.0:
            pace = arrival.elapsed / arrival.samples
            # While samples are still owed, the time is in and they are not.
            if not arrival.bunched or arrival.lag < _LAG or pace < arrival.pace:
                arrival.pace = pace
        arrival.least_lag = arrival.lag
        arrival.quiet_for += interval
        if arrival.quiet_for > _QUIET:
            stop_pacing(arrival)
    kept = 1.0 - arrival.pace * (1.0 / _PACE_MEMORY) if arrival.pace < 2.0 else 0.9
    arrival.elapsed, arrival.samples = (
        kept * arrival.elapsed + interval,
        kept * arrival.samples + 1.0,
    )
    arrival.closeness *= 1.0 - _RECENT


@kernel
def paced_step(arrival: Arrival, interval: float) -> float:
    """The time that a sample covers. It was not taken after it arrived."""
    step = arrival.pace * (1.0 + min(arrival.least_lag, _LAG) / _STEERING)
    step = min(step, arrival.lag + interval)
    arrival.lag += interval - step
    behind = min(arrival.lag, arrival.least_lag) > max(_LAG, 3.0 * arrival.pace)
    arrival.lagged_for = arrival.lagged_for + interval if behind else 0.0
    return step


@kernel
def has_lost_samples(arrival: Arrival) -> bool:
    return arrival.lagged_for > _LAG_TIME


@kernel
def stop_pacing(arrival: Arrival) -> None:
    arrival.bunched = False
    arrival.closeness = arrival.lag = arrival.least_lag = arrival.lagged_for = 0.0
