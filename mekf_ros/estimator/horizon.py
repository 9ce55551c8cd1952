"""Fuses at a delayed horizon, as PX4's EKF2 does, so that lateness costs next to nothing.

The filter runs behind the IMU by a lag that follows the lateness seen, and is zero while all is on
time. The steps in between wait in a buffer, and the predictor carries the estimate over them. A
reading from behind the horizon makes the lag grow, and the filter is replayed from a checkpoint.
"""

from __future__ import annotations

import math
from collections import deque
from typing import NamedTuple

from mekf_ros.estimator.clock import (
    AFTER_JUMP,
    AFTER_LOOP,
    LONGEST_BURST,
    LONGEST_REPLAY,
    SAME_STAMP,
)
from mekf_ros.estimator.engine import Engine
from mekf_ros.estimator.inbox import rewind
from mekf_ros.estimator.intake import ImuStep
from mekf_ros.estimator.observations import is_usable, receive
from mekf_ros.estimator.predictor import Integral, Predictor
from mekf_ros.estimator.relative import absorb_correction
from mekf_ros.estimator.soundness import process_soundly
from mekf_ros.filter.algebra import Matrix
from mekf_ros.filter.rotations import Quaternion
from mekf_ros.jit.kernels import Floats
from mekf_ros.modes.mode import Mode
from mekf_ros.sensors.context import Context

_MARGIN = 1.25  # the lag over the greatest lateness, so that jitter causes no replay
# Between checkpoints lie at least max_delay, and:
_CHECKPOINT_TIME, _CHECKPOINT_STEPS = 1.0, 32
_MEMORY = 10  # checkpoints for which a lateness counts


class _Checkpoint(NamedTuple):
    mode: Mode
    context: Context
    cursors: Floats  # into the inbox
    steps: list[ImuStep]  # taken since


class Horizon:
    def __init__(self, engine: Engine) -> None:
        self._engine, self._predictor = engine, Predictor(engine)
        self._lag = 0.0
        self._lags = deque([0.0], _MEMORY)  # the greatest that was needed, at each checkpoint
        self._waiting: deque[tuple[ImuStep, Integral]] = deque()
        self._stamp = -math.inf  # of the horizon
        self._tied_at: float | None = None  # the IMU's stamp, if a reading with it has followed
        self._replay_due = False
        self._replayed_at = math.nan  # the horizon's stamp then
        self._older, self._newer = self._checkpoint([]), self._checkpoint([])

    def take_step(self, step: ImuStep) -> None:
        waiting = self._waiting
        if self._tied_at is not None:
            if step.stamp != self._tied_at:  # or else the reading goes with this step
                self._allow_for(self._tied_at, 2.0 * SAME_STAMP)
            self._tied_at = None
        if step.verdict == AFTER_JUMP or step.verdict == AFTER_LOOP:
            self.catch_up()
            self._fuse(step)
            self._older, self._newer = self._checkpoint([]), self._checkpoint([])
        elif self._lag == 0.0 or self._engine.intake.clock.repeats >= LONGEST_BURST:
            if waiting or self._replay_due:
                self.catch_up()
            self._fuse(step)
        else:
            # The horizon stands still while the lag grows. What comes from behind it meanwhile
            # shares one replay, but the first such reading does not wait for that.
            if self._replay_due and self._replayed_at != self._stamp:
                self._replay()
            self._advance(step.stamp - self._lag)
            waiting.append((step, self._predictor.integrate(step)))
            self._predictor.predict()

    def take_reading(self, sensor: int, stamp: float, values: Quaternion, stated: Matrix) -> None:
        engine, clock = self._engine, self._engine.intake.clock
        lateness, settings = clock.stamp - stamp, engine.settings
        if (
            -SAME_STAMP <= lateness <= settings.max_delay + SAME_STAMP
            and clock.started
            and settings.constant_dt == 0.0
            and len(self._waiting) < LONGEST_REPLAY
            and engine.used[sensor]
            and is_usable(sensor, values)
        ):
            if lateness > SAME_STAMP:
                self._allow_for(stamp, lateness)
            elif clock.repeats == 0:
                self._tied_at = clock.stamp
        receive(engine, sensor, stamp, values, stated)

    def _allow_for(self, stamp: float, lateness: float) -> None:
        if _MARGIN * lateness > self._lags[-1]:
            self._lags[-1] = _MARGIN * lateness
            self._lag = max(self._lags)
        if stamp <= self._stamp + SAME_STAMP and not self._replay_due:
            self._replay_due = True
            rewind(self._engine.inbox, self._older.cursors)

    def catch_up(self) -> None:
        """Bring the horizon to the present."""
        if self._replay_due:
            self._replay()
        self._advance(math.inf)
        self._predictor.restart()

    def _advance(self, stamp: float) -> None:
        waiting = self._waiting
        while waiting and (waiting[0][0].stamp <= stamp or len(waiting) >= LONGEST_REPLAY):
            if self._replay_due:
                self._replay()
            step, self._predictor.at_horizon = waiting.popleft()
            self._fuse(step)

    def _fuse(self, step: ImuStep) -> None:
        engine, steps = self._engine, self._newer.steps
        process_soundly(engine, step)
        self._stamp = step.stamp
        steps.append(step)
        if len(steps) % _CHECKPOINT_STEPS == 0 and (
            step.stamp - steps[0].stamp >= max(engine.settings.max_delay, _CHECKPOINT_TIME)
            or len(steps) >= LONGEST_REPLAY
        ):
            self._older, self._newer = self._newer, self._checkpoint([])
            self._lags.append(0.0)
            self._lag = max(self._lags)

    def _checkpoint(self, steps: list[ImuStep]) -> _Checkpoint:
        engine = self._engine
        return _Checkpoint(
            engine.mode.copy(), engine.context.copy(), engine.inbox.cursors[:], steps
        )

    def _replay(self) -> None:
        """Filter again up to the horizon. To the relative frame, that is one correction."""
        engine, older = self._engine, self._older
        relative, before = engine.relative.copy(), engine.mode.belief.attitude
        engine.mode, engine.context = older.mode.copy(), older.context.copy()
        for step in older.steps:
            process_soundly(engine, step)
        self._newer = self._checkpoint(self._newer.steps)
        for step in self._newer.steps:
            process_soundly(engine, step)
        engine.relative = relative
        absorb_correction(relative, engine.mode, engine.settings, engine.context, before)
        self._replay_due, self._replayed_at = False, self._stamp
