"""Takes a live engine back to the stamp of an observation that arrives late."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import dataclass

from mekf_ros.estimator.clock import LONGEST_REWIND, SAME_STAMP
from mekf_ros.estimator.engine import Engine, Present
from mekf_ros.estimator.observations import is_usable, receive
from mekf_ros.estimator.soundness import process_soundly
from mekf_ros.filter.algebra import Matrix, Vector
from mekf_ros.filter.rotations import Quaternion

_SNAPSHOT_STRIDE = 32  # samples between saved states while nothing arrives late
_REPLAY_RATE = 8000.0  # samples that may be replayed for each second of data


@dataclass(slots=True)
class _Past:
    sample: tuple[float, Vector, bool, Vector, bool]
    stamp_before: float
    time_before: float
    state_before: Present | None


class Rewinder:
    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._history: deque[_Past] = deque(maxlen=LONGEST_REWIND)
        self._late: list[tuple[int, float, Quaternion, Matrix]] = []
        self._since_snapshot = _SNAPSHOT_STRIDE
        self._since_late = LONGEST_REWIND
        self._replay_paid_at = -math.inf

    def take_imu(self, sample: tuple[float, Vector, bool, Vector, bool]) -> None:
        """Process a sample, after any that must be run again."""
        if self._late and sample[0] == self._engine.present.clock.stamp:
            self._take_as_on_time(sample[0])
        if self._late and self._engine.present.context.tally.now >= self._replay_paid_at:
            self.replay()
        self._process(sample)

    def hand_in(self, sensor: int, stamp: float, values: Quaternion, stated: Matrix) -> None:
        clock = self._engine.present.clock
        lateness = clock.stamp - stamp
        if (
            self._history
            and -SAME_STAMP <= lateness <= self._engine.settings.max_delay + SAME_STAMP
            and clock.repeats == 0
            and len(self._late) < LONGEST_REWIND
            and is_usable(sensor, values)
        ):
            self._late.append((sensor, stamp, values, stated))
        else:
            receive(self._engine, sensor, stamp, values, stated)

    def _process(self, sample: tuple[float, Vector, bool, Vector, bool]) -> None:
        state = self._engine.present
        self._since_snapshot += 1
        self._since_late += 1
        snapshot = None
        if self._since_snapshot >= _SNAPSHOT_STRIDE or self._since_late < _SNAPSHOT_STRIDE:
            snapshot, self._since_snapshot = state.copy(), 0
            self._trim_history()
        stamp_before = state.clock.stamp if state.clock.started else -math.inf
        self._history.append(_Past(sample, stamp_before, state.context.tally.now, snapshot))
        if not process_soundly(self._engine, *sample):
            self._forget_history()

    def _trim_history(self) -> None:
        history, engine = self._history, self._engine
        horizon = engine.present.context.tally.now - 2.0 * engine.settings.max_delay
        while (
            len(history) > 2 * _SNAPSHOT_STRIDE and history[_SNAPSHOT_STRIDE].time_before < horizon
        ):
            history.popleft()

    def _take_as_on_time(self, t: float) -> None:
        """The IMU repeats the stamp `t`, so what shares it goes with this sample."""
        late, self._late = self._late, []
        for observation in late:
            if abs(observation[1] - t) <= SAME_STAMP:
                receive(self._engine, *observation)
            else:
                self._late.append(observation)

    def _forget_history(self) -> None:
        self._history.clear()
        self._since_snapshot = _SNAPSHOT_STRIDE
        self._replay_paid_at = -math.inf

    def replay(self) -> None:
        """Go back to before the late observations, hand them in, and catch up again."""
        late, self._late = self._late, []
        earliest = min((stamp for _, stamp, _, _ in late), default=math.inf)
        depth = 0
        for index, past in enumerate(reversed(self._history), 1):
            if past.state_before is not None:
                depth = index
                if past.stamp_before < earliest - SAME_STAMP:
                    break
        undone = [self._history.pop() for _ in range(depth)]
        now = self._engine.present.context.tally.now
        if undone and undone[-1].state_before is not None:
            self._engine.present = undone[-1].state_before
            self._since_snapshot = _SNAPSHOT_STRIDE
        for observation in late:
            receive(self._engine, *observation)
        self._since_late = _SNAPSHOT_STRIDE
        for past in reversed(undone):
            self._process(past.sample)
        self._since_late = 0
        # Much lateness at a high rate is dealt with in batches, which bounds the work.
        self._replay_paid_at = max(self._replay_paid_at, now - 1.0) + depth / _REPLAY_RATE
