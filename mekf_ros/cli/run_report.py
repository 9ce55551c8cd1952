"""What `mekf run` gathers as estimates stream past: errors against truth, and rows to plot."""

from __future__ import annotations

import math

import numpy as np

from mekf_ros.estimator.clock import LONGEST_GAP
from mekf_ros.estimator.samples import Array, Estimates, Stream
from mekf_ros.filter.error_measures import attitude_error
from mekf_ros.filter.rotations import wrap
from mekf_ros.plots.estimates import plot_estimates, tilt_and_heading
from mekf_ros.recordings.bags.log_times import LogClock, nanoseconds
from mekf_ros.recordings.logs.orientation import enu_from_ned
from mekf_ros.recordings.recording import Recording
from mekf_ros.recordings.tables.stamps import shortest_gap
from mekf_ros.recordings.thinning import Thinned
from mekf_ros.sensors.table import GYRO, SENSORS

_TRUTH_KEPT = 20_000  # samples of earlier chunks, for the rows that the estimator holds back
_PLOTTED, _MOST_MARKS = 20_000, 100


class TruthScore:
    """Pairs each estimate with the truth of its stamp, to within half the faster one's period."""

    def __init__(self, recording: Recording, world_frame: str = "enu") -> None:
        self._movement, self._seen = recording.movement, 0
        self._is_devices = recording.truth_is_devices
        self._is_upside_down = self._is_devices and world_frame == "ned"
        self._tilt, self._first_heading = 0.0, math.nan
        self._heading = np.zeros(3)  # sums of h², d and d², where d is h less _first_heading
        self._truth = np.empty((0, 6))  # stamp, quaternion, whether it is scored
        self._unread: list[Array] = []
        self._sorted = self._truth
        self._period = math.inf
        self._count, self._squares, self._last = 0, 0.0, math.nan

    def add_truth(self, truth: Stream) -> None:
        scored = np.ones(len(truth.t))
        if self._movement is not None:
            scored = self._movement[self._seen :][: len(truth.t)]
        self._seen += len(truth.t)
        with np.errstate(invalid="ignore"):
            vectors = enu_from_ned(truth.vectors) if self._is_upside_down else truth.vectors
        new = np.column_stack([truth.t, vectors, scored])
        new = new[np.isfinite(new).all(axis=1) & truth.vectors.any(axis=1)]
        self._unread.append(new)

    def score(self, estimates: Estimates) -> Array:
        """Count the errors, and return the true orientation of each row, NaN where unknown."""
        paired = np.full((len(estimates.t), 4), np.nan)
        rows, t = np.arange(len(estimates.t)), estimates.t
        self._note_period(t)
        if self._unread and len(t):  # the smoother's estimates all come after the last truth
            self._truth = np.vstack([self._truth[-_TRUTH_KEPT:], *self._unread])
            self._sorted = self._truth[np.argsort(self._truth[:, 0], kind="stable")]
            self._unread = []
            self._note_period(self._sorted[:, 0])
        truth = self._sorted
        if not len(truth) or math.isinf(self._period):
            return paired
        nearest = truth[np.rint(np.interp(t, truth[:, 0], np.arange(len(truth)))).astype(int)]
        close = np.abs(nearest[:, 0] - t) <= self._period / 2
        paired[rows[close]] = nearest[close, 1:5]
        rows = rows[close & (nearest[:, 5] > 0)]
        if len(rows):
            self._count_errors(estimates.orientation[rows], paired[rows])
        return paired

    def _note_period(self, stamps: Array) -> None:
        if len(steps := np.diff(np.unique(stamps))):
            self._period = min(self._period, float(np.median(steps)))

    def _count_errors(self, orientation: Array, truth: Array) -> None:
        errors = attitude_error(orientation, truth)
        tilt, heading = tilt_and_heading(orientation, truth)
        self._count += len(errors)
        self._squares += float(errors @ errors)
        self._last = errors[-1]
        self._tilt += float(tilt @ tilt)
        if math.isnan(self._first_heading):
            self._first_heading = _mean_angle(heading)
        about_first = wrap(heading - self._first_heading)
        self._heading += heading @ heading, about_first.sum(), about_first @ about_first

    def summary(self) -> str:
        if not self._count:
            return "Error against truth: none of its stamps matches an estimate's"
        squares, shift, shifted_squares = self._heading / self._count
        total, tilt = np.degrees(np.sqrt(np.array([self._squares, self._tilt]) / self._count))
        heading, spread = np.degrees(np.sqrt([squares, max(shifted_squares - shift**2, 0.0)]))
        offset = math.degrees(wrap(self._first_heading + shift))
        rows = f"{self._count} rows" + " in movement" * (self._movement is not None)
        about_mean = f"{spread:.3f}° RMS about a mean offset of {offset:.1f}°"
        if self._is_devices:
            return (
                f"Error against truth, the device's own orientation, over {rows}:\n"
                f"  tilt {tilt:.3f}° RMS; heading {about_mean}"
            )
        return (
            f"Error against truth: {total:.3f}° RMS over {rows}, "
            f"{math.degrees(self._last):.3f}° at the last\n"
            f"  tilt {tilt:.3f}° RMS; heading {heading:.3f}° RMS, or {about_mean}"
        )


def _mean_angle(angles: Array) -> float:
    return math.atan2(np.sin(angles).sum(), np.cos(angles).sum())


def _with_the_same_north(truth: Array, orientation: Array) -> Array:
    from scipy.spatial.transform import Rotation

    offset = _mean_angle(tilt_and_heading(orientation, truth)[1])
    return (Rotation.from_euler("z", offset) * Rotation.from_quat(truth)).as_quat()


class PlotRows:
    """Drawn against time that runs steadily, so that a wild stamp cannot squash the picture."""

    def __init__(self) -> None:
        self._clock = LogClock(longest_pause=LONGEST_GAP * 1e9)
        self._all, self._paired = Thinned(17, _PLOTTED), Thinned(21, _PLOTTED)
        self._spans: dict[str, list[tuple[float, float]]] = {"gap": [], "restart": []}
        self._last = math.nan  # the time of the last row

    def add(self, estimates: Estimates, truth: Array | None) -> None:
        t = self._clock.advance(nanoseconds(estimates.t))[0][1:] * 1e-9
        if not len(t):
            return
        parts = (estimates.orientation, estimates.bias, estimates.covariance.reshape(-1, 9))
        table = np.column_stack([t, *parts])
        self._all.add(table)
        if truth is not None:
            self._paired.add(np.hstack([table, truth])[np.isfinite(truth[:, 0])])
        before = np.append(np.fmin(self._last, t[0]), t[:-1])
        self._mark("gap", before, t, t - before > shortest_gap(t))
        for bit, sensor in enumerate(SENSORS):
            marked = (np.asarray(estimates.marks) >> bit) % 2 == 1
            if bit == GYRO:
                self._mark("restart", t, t, marked)
            else:
                self._mark(f"{sensor.name} excluded", before, t, marked)
        self._last = t[-1]

    def _mark(self, label: str, begins: Array, ends: Array, marked: Array) -> None:
        edges = np.flatnonzero(np.diff(marked, prepend=False, append=False))
        for first, after in edges.reshape(-1, 2)[:_MOST_MARKS]:
            spans = self._spans.setdefault(label, [])
            if spans and spans[-1][1] == begins[first]:  # it runs on from the last lot
                spans[-1] = spans[-1][0], ends[after - 1]
            elif len(spans) < _MOST_MARKS:
                spans.append((begins[first], ends[after - 1]))

    def draw(self, path: str, recording: Recording) -> None:
        table = self._paired.rows if len(self._paired.rows) else self._all.rows
        t, covariance = table[:, 0], table[:, 8:17].reshape(-1, 3, 3)
        estimates = Estimates(t, table[:, 1:5], table[:, 5:8], covariance)
        truth = table[:, 17:] if len(self._paired.rows) else None
        if truth is not None and recording.truth_is_devices:
            truth = _with_the_same_north(truth, estimates.orientation)
        plot_estimates(estimates, path, recording.path.name, truth, self._spans)
