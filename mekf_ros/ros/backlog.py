"""Hands queued messages on in the order of their stamps, and says what to shed when behind."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence

from mekf_ros.ros.endpoints import Waiter
from mekf_ros.ros.inputs import Input, Received

# Stamps order the topics only so far: they may be on different clocks, or stand still.
_ARRIVAL_SLACK = 0.1  # s of wall time
_SURVEY_PERIOD = 0.02  # s of stamps between looks at the topics that have never had a message
_GRACE = 0.0005  # s of wall time
_WITHOUT_IMU = 1.0  # s of wall time after which a message no longer waits for the IMU
_OVERLOAD_LAG = 2.0  # s of wall time
_OVERLOAD_MESSAGES = 250  # fewer are a hiccup, or the lead of a player that waits for answers
_THINNING_LAG = 5.0  # s of wall time
_THINNING_GAIN = 4.0  # pairs of messages passed over for each further second


class Backlog:
    """Overloaded, the node first sheds outputs. Only if that fails does it thin its inputs.

    It thins them evenly and all alike, which costs accuracy but leaves no gap in the rotation.
    """

    def __init__(
        self,
        waiter: Waiter,
        imu: Input,
        aiding: Sequence[Input],
        on_imu: Callable[[Received], None],
        on_aiding: Callable[[Input, Received], None],
        on_survey: Callable[[], None],
    ) -> None:
        self._waiter, self._imu, self._aiding = waiter, imu, aiding
        self._on_imu, self._on_aiding, self._on_survey = on_imu, on_aiding, on_survey
        self._heard: list[Input] = []
        self._surveyed_at = -math.inf
        self.is_overloaded = False
        self.lag = 0.0  # s of wall time for which the IMU message in hand has waited
        self.passed_over = 0  # IMU messages

    def take(self, until: float) -> None:
        """Empty the middleware's queues, so that no publisher ever waits for room in them.

        With nothing to do, it first waits for the IMU, until that time on the monotonic clock.
        """
        if not self._imu.queue:
            self._waiter.wait(self._imu.handle, max(until - time.monotonic(), 0.0))
        now = time.monotonic()
        self._imu.take(now)  # first, so that the others are at least as recent
        if 0.0 < self._imu.t - self._surveyed_at < _SURVEY_PERIOD and self._imu.queue:
            self._take(self._heard, now)
        else:
            self._survey(now)
        if len(self._imu.queue) == 1:
            self._await_companions(now)

    def _take(self, sources: Sequence[Input], now: float) -> None:
        for source in sources:
            if source.take(now):
                source.lateness = self._imu.t - source.t

    def _survey(self, now: float) -> None:
        """The first message of any topic is taken here, so `on_survey` comes before its use."""
        self._take(self._aiding, now)
        self._heard = [source for source in self._aiding if source.last_arrival]
        if self._imu.last_arrival:
            self._surveyed_at = self._imu.t
        self._on_survey()

    def _await_companions(self, now: float) -> None:
        """Many drivers publish a field just after the IMU message of its stamp.

        To wait for it costs less than to use it late. One that is always late is not awaited.
        """
        imu = self._imu
        for source in self._heard:
            is_due = abs(source.t + source.period - imu.t) < imu.period / 2
            if is_due and source.period > 0.0 and source.lateness < 1.5 * imu.period:
                self._waiter.wait(source.handle, _GRACE)
                self._take([source], now)

    def work(self, until: float) -> None:
        queue, now = self._imu.queue, time.monotonic()
        waiting = [source for source in self._heard if source.queue]
        if not queue:
            self._hand_on(waiting, -math.inf, now - _WITHOUT_IMU)
        while queue:
            self.lag = now - queue[0].arrival
            if len(queue) < _OVERLOAD_MESSAGES:
                self.is_overloaded = False
            elif self.lag > _OVERLOAD_LAG:
                self.is_overloaded = True
                if self.lag > _THINNING_LAG:
                    self._thin(waiting)
            message = queue.popleft()
            if waiting:
                # On a computer that is behind, the middleware's topics drift apart too.
                slack = max(_ARRIVAL_SLACK, self.lag)
                arrived_before = message.arrival - slack if queue else math.inf
                self._hand_on(waiting, message.t, arrived_before)
            self._on_imu(message)
            if (now := time.monotonic()) > until:
                return

    def _hand_on(self, sources: list[Input], t: float, arrived_before: float) -> None:
        for source in sources:
            queue = source.queue
            while queue and (queue[0].t <= t or queue[0].arrival < arrived_before):
                self._on_aiding(source, queue.popleft())

    def _thin(self, sources: list[Input]) -> None:
        """In pairs, since some drivers send rates and accelerations in turns."""
        queue = self._imu.queue
        pairs = min(1 + int(_THINNING_GAIN * (self.lag - _THINNING_LAG)), len(queue) // 4)
        for _ in range(2 * pairs):
            queue.popleft()
        self.passed_over += 2 * pairs
        for source in sources:
            while len(source.queue) > 1 and source.queue[1].t <= queue[0].t:
                source.queue.popleft()
