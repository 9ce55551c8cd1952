"""The estimator over a whole recording, each estimate from all of its samples.

The filter runs forwards, and the engine is saved before each stretch. Then, from the last stretch
to the first, each is filtered again onto a tape, which is swept backwards. So the tape's memory
does not grow with the recording.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mekf_ros.errors import InputError
from mekf_ros.estimator import row_loop
from mekf_ros.estimator.batch import NO_STEPS, Batch, Stretch, estimates_of, new_outputs
from mekf_ros.estimator.engine import Engine
from mekf_ros.estimator.intake import ImuStep
from mekf_ros.estimator.samples import Estimates, Samples, Stream
from mekf_ros.estimator.smoother.epochs import Cursor, carry
from mekf_ros.estimator.smoother.rows import fill
from mekf_ros.estimator.smoother.taping import TapeStore, leader_index
from mekf_ros.filter.adjoint import ROW_KIND, TIME, Adjoint
from mekf_ros.filter.algebra import norm, subtract
from mekf_ros.filter.dense import read_vector
from mekf_ros.filter.tape import EPOCH, FRESH_START, LINEAR, SEARCH
from mekf_ros.jit.build import Workload, expect, quickest
from mekf_ros.jit.kernels import Array, Floats
from mekf_ros.modes.mode import Mode
from mekf_ros.modes.table import new_mode
from mekf_ros.parameters.settings import Settings, load_settings
from mekf_ros.sensors.table import MAG

MOST_ROWS = 4_000_000
_STRETCH = 32_768  # rows
COST = 3  # of a smoothed row, in filtered ones


class _Saved(NamedTuple):
    engine: Engine
    inbox: Floats


class Smoother(Batch):
    """A `Batch` that gives all of its estimates at the `finish`."""

    def __init__(self, settings: Settings, mode: Mode | None = None) -> None:
        mode = mode or new_mode(settings)
        mode.allow_for_hindsight()
        super().__init__(settings, mode)
        self._stretches: list[Stretch] = []
        self._store = TapeStore()

    def feed(self, samples: Samples) -> Estimates:
        self._take(samples)
        self._keep(self._settled_rows())
        return estimates_of(np.empty(0), new_outputs(0))

    def finish(self, samples: Samples | None = None) -> Estimates:
        if samples is not None:
            self._take(samples)
        self._keep(len(self._t))
        t = np.concatenate([np.empty(0), *(stretch.t for stretch in self._stretches)])
        outputs, steps = new_outputs(len(t)), np.empty((len(t), row_loop.STEP_WIDTH))
        if len(t):
            saved = self._filter(outputs, steps)
            self._check_stamps(t)
            self._log_problems()
            _to_rows(self._engine, self._sweep(saved), steps, outputs)
        return estimates_of(t, outputs)

    def _take(self, samples: Samples) -> None:
        if self._rows + len(samples.t) > MOST_ROWS:
            raise InputError(
                f"the smoother takes at most {MOST_ROWS:,} IMU samples, and this recording has "
                "more: smooth it in parts, or filter it without smoothing"
            )
        Workload.rows += (COST - 1) * len(samples.t)
        super()._take(samples)

    def _keep(self, count: int) -> None:
        for start in range(0, count, _STRETCH):
            self._stretches.append(self._cut(min(count - start, _STRETCH)))

    def _filter(self, outputs: tuple[Array, ...], steps: Array) -> list[_Saved]:
        saved, start = [], 0
        for stretch in self._stretches:
            engine, rows = self._engine, slice(start, start + len(stretch.t))
            before, inbox = engine.copy(), engine.inbox.entries[:]
            self._store.grow()
            self._store.mount(engine)
            quickest(row_loop.run, COST * self._rows)(
                engine, ImuStep(), *stretch, tuple(each[rows] for each in outputs), steps[rows]
            )
            saved.append(_Saved(before, inbox))
            start = rows.stop
        return saved

    def _sweep(self, saved: list[_Saved]) -> Array:
        """The smoothed epochs and the breaks between them."""
        adjoint, index, parts = Adjoint(), leader_index(self._engine), []
        engine: Engine | None = self._engine  # whose stretch is on the tape
        for stretch, (before, inbox) in zip(reversed(self._stretches), reversed(saved)):
            while self._store.grow() or engine is None:
                engine = before.copy()
                engine.inbox.entries = inbox[:]
                self._store.mount(engine)
                quickest(row_loop.run)(
                    engine, ImuStep(), *stretch, new_outputs(len(stretch.t)), NO_STEPS
                )
            index, results = self._store.sweep(adjoint, self._store.heads(engine)[index])
            parts.append(results)
            engine = None
        return np.concatenate(parts[::-1])


def _to_rows(engine: Engine, results: Array, steps: Array, outputs: tuple[Array, ...]) -> None:
    times = results[:, TIME]
    kinds = _without_false_starts(results[:, ROW_KIND], times, steps, outputs[2])
    restarted = np.maximum.accumulate(np.where(kinds == FRESH_START, times, -np.inf))
    reach = np.where(np.append(False, kinds[:-1] == EPOCH)[: len(kinds)], np.nan, restarted)
    epochs, reach = results[kinds == EPOCH], reach[kinds == EPOCH]
    carried = np.empty((len(steps), 4))
    quickest(carry)(steps, epochs, carried)
    field = read_vector(engine.context.tally.measured, 3 * MAG)
    size = norm(subtract(field, engine.mode.learnt_iron()))
    quickest(fill)(
        engine.mode, engine.settings, Cursor(), steps, carried, epochs, reach, size, outputs
    )


def _without_false_starts(kinds: Array, times: Array, steps: Array, covariances: Array) -> Array:
    """What the filter gave up while it admitted to not knowing was all part of a search."""
    rows = np.minimum(np.searchsorted(steps[:, row_loop.ELAPSED], times), len(steps) - 1)
    known = (kinds == EPOCH) & (covariances[rows, 0] + covariances[rows, 4] < LINEAR)
    restarts = kinds == FRESH_START
    attempt = np.cumsum(restarts) - restarts  # each ends with its restart
    kept = np.bincount(attempt, known, restarts.sum() + 1) > 0
    kept[-1] = True
    return np.where(kept[attempt], kinds, SEARCH)


def build(preset: str) -> None:
    """Compile all that filters and smooths with a preset, by running it on two rows."""
    expect()
    t, vectors = np.array([0.0, 0.01]), np.ones((2, 3))
    Smoother(load_settings(preset)).finish(Samples(t, vectors, mag=Stream(t, vectors * np.nan)))
