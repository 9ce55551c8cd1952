"""Log times for a bag that is written from stamps alone.

A player paces and orders messages by log time. It equals the stamp while stamps are sane, and
runs on steadily where they stall, loop or jump, so that the order of arrival is kept.
"""

from __future__ import annotations

import numpy as np

from mekf_ros.estimator.samples import Array

LONGEST_PAUSE = 10 * 10**9  # ns, or a hundred periods if that is longer
_LATEST_START = 2**31 * 10**9


def nanoseconds(t: Array) -> Array:
    """Whole ns of finite stamps. Seconds beyond ±2³² wrap, so that differences fit 64 bits."""
    t = np.fmod(t, 2.0**32)
    seconds = np.floor(t)
    return seconds.astype(np.int64) * 10**9 + np.rint((t - seconds) * 1e9).astype(np.int64)


class LogClock:
    """Follows the IMU's stamps from chunk to chunk."""

    def __init__(self, longest_pause: float = LONGEST_PAUSE) -> None:
        self._longest_pause = longest_pause
        self._period = 10**7  # until the stamps show one
        self._stamp: int | None = None
        self._time = 0

    def advance(self, stamps: Array) -> tuple[Array, Array]:
        """Log times, after that of the last row before; and each one's lead over its stamp."""
        if self._stamp is None and len(stamps):
            self._stamp = int(stamps[0])
            self._time = self._stamp if 0 <= self._stamp < _LATEST_START else 0
            floor = max(self._time - LONGEST_PAUSE, 0)
        else:
            floor = self._time
        steady = np.concatenate([[self._stamp or 0], stamps]).astype(np.int64)
        if len(steady) > 2:  # a median of three drops one wild stamp, and changes no sane one
            steady[1:-1] = np.sort([steady[:-2], steady[1:-1], steady[2:]], axis=0)[1]
        steps = np.diff(steady)
        forward = steps[steps > 0]
        if len(forward) > 2:
            self._period = min(int(np.median(forward)), 6 * LONGEST_PAUSE)
        broken = (steps < 0) | (steps > max(self._longest_pause, 100 * self._period))
        if len(steps) > 100 and not forward.size:  # longer than any burst: the stamps stand still
            broken[:] = True
        steps[broken] = self._period
        times = np.concatenate([[self._time], self._time + np.cumsum(steps)])
        leads = times - steady
        if len(stamps):
            self._stamp, self._time = int(steady[-1]), int(times[-1])
        times[0] = floor
        return times, leads
