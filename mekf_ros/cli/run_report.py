"""What `mekf run` gathers as estimates stream past: errors against truth, and rows to plot."""

from __future__ import annotations

import math

import numpy as np

from mekf_ros.estimator.samples import Array, Estimates, Stream
from mekf_ros.filter.error_measures import attitude_error
from mekf_ros.plots.estimates import plot_errors, plot_estimates
from mekf_ros.recordings.bags.log_times import LogClock, nanoseconds
from mekf_ros.recordings.thinning import Thinned

_TRUTH_KEPT = 20_000  # samples of earlier chunks, for the rows that the estimator holds back
_PLOTTED = 20_000


class TruthScore:
    """Pairs each estimate with the truth of its stamp, to within half the faster one's period."""

    def __init__(self, movement: Array | None) -> None:
        self._movement, self._seen = movement, 0
        self._truth = np.empty((0, 6))  # stamp, quaternion, whether it is scored
        self._period = math.inf
        self._count, self._squares, self._last = 0, 0.0, math.nan

    def add_truth(self, truth: Stream) -> None:
        scored = np.ones(len(truth.t))
        if self._movement is not None:
            scored = self._movement[self._seen :][: len(truth.t)]
        self._seen += len(truth.t)
        new = np.column_stack([truth.t, truth.vectors, scored])
        new = new[np.isfinite(new).all(axis=1) & truth.vectors.any(axis=1)]
        self._truth = np.vstack([self._truth[-_TRUTH_KEPT:], new])

    def score(self, estimates: Estimates) -> Array:
        """Count the errors, and return the true orientation of each row, NaN where unknown."""
        paired = np.full((len(estimates.t), 4), np.nan)
        truth = self._truth[np.argsort(self._truth[:, 0], kind="stable")]
        rows = np.flatnonzero(np.isfinite(estimates.t))
        t = estimates.t[rows]
        for stamps in (t, truth[:, 0]):
            if len(steps := np.diff(np.unique(stamps))):
                self._period = min(self._period, float(np.median(steps)))
        if not len(truth) or math.isinf(self._period):
            return paired
        nearest = truth[np.rint(np.interp(t, truth[:, 0], np.arange(len(truth)))).astype(int)]
        close = np.abs(nearest[:, 0] - t) <= self._period / 2
        paired[rows[close]] = nearest[close, 1:5]
        rows = rows[close & (nearest[:, 5] > 0)]
        errors = attitude_error(estimates.orientation[rows], paired[rows])
        self._count += len(errors)
        self._squares += float(errors @ errors)
        self._last = errors[-1] if len(errors) else self._last
        return paired

    def summary(self) -> str:
        if not self._count:
            return "Error against truth: none of its stamps matches an estimate's"
        rms = math.degrees(math.sqrt(self._squares / self._count))
        rows = f"{self._count} rows" + " in movement" * (self._movement is not None)
        return (
            f"Error against truth: {rms:.3f}° RMS over {rows}, "
            f"{math.degrees(self._last):.3f}° at the last"
        )


class PlotRows:
    """Drawn against time that runs steadily, so that a wild stamp cannot squash the picture."""

    def __init__(self) -> None:
        self._clock = LogClock()
        self._all, self._paired = Thinned(17, _PLOTTED), Thinned(21, _PLOTTED)

    def add(self, estimates: Estimates, truth: Array | None) -> None:
        rows = np.isfinite(estimates.t)
        times = self._clock.advance(nanoseconds(estimates.t[rows]))[0][1:] * 1e-9
        parts = (estimates.orientation, estimates.bias, estimates.covariance.reshape(-1, 9))
        table = np.column_stack([times, *(part[rows] for part in parts)])
        self._all.add(table)
        if truth is not None:
            self._paired.add(np.hstack([table, truth[rows]])[np.isfinite(truth[rows, 0])])

    def draw(self, path: str, title: str) -> None:
        table = self._paired.rows if len(self._paired.rows) else self._all.rows
        t, covariance = table[:, 0], table[:, 8:17].reshape(-1, 3, 3)
        estimates = Estimates(t, table[:, 1:5], table[:, 5:8], covariance)
        if len(self._paired.rows):
            plot_errors(estimates, Stream(t, table[:, 17:]), path, title)
        else:
            plot_estimates(estimates, path, title)
