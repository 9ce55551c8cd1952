"""What `mekf run` shows of a spacecraft, which has no truth: residuals, eclipses and the offset."""

from __future__ import annotations

import numpy as np
from scipy.spatial.transform import Rotation

from mekf_ros.estimator.reference_track import ReferenceTrack
from mekf_ros.estimator.samples import Array, Estimates, Samples
from mekf_ros.filter.error_measures import attitude_error
from mekf_ros.parameters.numeric import NumericSettings
from mekf_ros.parameters.settings import Settings
from mekf_ros.plots.flight import Flight, plot_flight
from mekf_ros.recordings.recording import is_usable
from mekf_ros.recordings.thinning import Thinned
from mekf_ros.sensors.table import MAG_REFERENCE, SUN_REFERENCE

_KEPT = 20_000  # rows of each kind
_LONGEST_STEP = 60.0  # s between two rows, to take an attitude or a shadow between them
_KNOWN = 7.0  # degrees of σ
_REFERENCES = {"mag": MAG_REFERENCE, "sun": SUN_REFERENCE}


class FlightReport:
    """A residual is the angle from a reading to its reference, as the estimate turns it."""

    def __init__(self, settings: Settings, mag_unit: str) -> None:
        self._track, self._numeric = ReferenceTrack(settings), NumericSettings(settings)
        self._mag_unit, self._learns = mag_unit, settings.learn_mag_bias
        # Rows of a stamp, a reading and its reference, until their estimate comes.
        self._waiting: dict[str, list[Array]] = {
            name: [] for name in _REFERENCES if name != "mag" or settings.use_mag
        }
        self._residuals = {name: Thinned(2, _KEPT) for name in self._waiting}
        self._shadow, self._rows = Thinned(2, _KEPT), Thinned(13, _KEPT)
        self._last = np.empty((0, 13))

    def see(self, chunk: Samples) -> None:
        self._track.see(chunk)
        self._shadow.add(np.column_stack([chunk.t, self._track.in_shadow(chunk.t)]))
        for name, waiting in self._waiting.items():
            if (stream := getattr(chunk, name)) is not None:
                reference = self._track.at(_REFERENCES[name], stream.t)
                rows = np.column_stack([stream.t, stream.vectors, reference])
                usable = is_usable(rows) & stream.vectors.any(axis=1)
                if name == "sun":
                    usable &= ~self._track.in_shadow(stream.t)
                waiting.append(rows[usable])

    def add(self, estimates: Estimates, truth: Array | None) -> None:
        error = np.full(len(estimates.t), np.nan)
        if truth is not None and (known := np.isfinite(truth[:, 0])).any():
            error[known] = np.degrees(attitude_error(estimates.orientation[known], truth[known]))
        sigma = np.degrees(np.sqrt(np.trace(estimates.covariance, axis1=1, axis2=2)))
        parts = estimates.t, estimates.orientation, estimates.bias, estimates.mag_bias, sigma, error
        rows = np.column_stack(parts)[np.isfinite(estimates.t)]  # type: ignore[arg-type]
        if not len(rows):
            return
        self._rows.add(rows)
        rows, self._last = np.vstack([self._last, rows]), rows[-1:]
        rows = rows[np.argsort(rows[:, 0], kind="stable")]
        for name, waiting in self._waiting.items():
            readings = np.vstack([np.empty((0, 7)), *waiting])
            due = readings[:, 0] <= np.median(rows[-3:, 0]) + _LONGEST_STEP
            left = self._pair(name, readings[due], rows)
            waiting[:] = [left[left[:, 0] > self._last[0, 0]], readings[~due]]

    def _pair(self, name: str, readings: Array, rows: Array) -> Array:
        """Returns the readings that these rows do not cover."""
        t = readings[:, 0]
        after = rows[np.minimum(np.searchsorted(rows[:, 0], t - 1e-6), len(rows) - 1)]
        before = rows[np.maximum(np.searchsorted(rows[:, 0], t + 1e-6) - 1, 0)]
        span = after[:, 0] - before[:, 0]
        covered = (before[:, 0] <= t + 1e-6) & (t - 1e-6 <= after[:, 0]) & (span < _LONGEST_STEP)
        if covered.any():
            before, after, taken = before[covered], after[covered], readings[covered]
            share = (taken[:, :1] - before[:, :1]) / np.maximum(span[covered, None], 1e-6)
            start, end = Rotation.from_quat(before[:, 1:5]), Rotation.from_quat(after[:, 1:5])
            turn = Rotation.from_rotvec(share * (start.inv() * end).as_rotvec())
            seen = (start * turn).apply(self._in_imu_axes(name, taken[:, 1:4], after[:, 8:11]))
            reference = Rotation.from_quat(self._numeric.output_from_filter).apply(taken[:, 4:])
            sine = np.linalg.norm(np.cross(seen, reference), axis=1)
            angles = np.degrees(np.arctan2(sine, np.sum(seen * reference, axis=1)))
            self._residuals[name].add(np.column_stack([taken[:, 0], angles]))
        return readings[~covered]

    def _in_imu_axes(self, name: str, readings: Array, iron: Array) -> Array:
        if name == "sun":
            return Rotation.from_quat(self._numeric.sun_mounting).apply(readings)
        return (readings - iron) @ np.reshape(self._numeric.mag_correction, (3, 3)).T

    def summary(self) -> str:
        if not len(self._last):
            return "There are no estimates to judge"
        sigma, last = self._rows.rows[:, 11], self._last[0]
        lines = [
            f"Attitude   known within {_KNOWN:g}° for {np.mean(sigma < _KNOWN):.0%} of the rows; "
            f"σ is {last[11]:.2g}° at the last"
        ]
        for name, residuals in self._residuals.items():
            if len(residuals.rows):
                median, most = np.percentile(residuals.rows[:, 1], [50, 95])
                lines.append(f"Residual   {name}: median {median:.2g}°, 95% within {most:.3g}°")
        if eclipses := self._eclipses():
            minutes = sum(end - start for start, end in eclipses) / 60.0
            lines.append(f"Eclipses   {len(eclipses)}, of {minutes:.0f} minutes in all")
        if self._learns:
            lines.append(f"Mag offset {_listed(last[8:11])} {self._mag_unit}")
        return "\n".join([*lines, f"Gyro bias  {_listed(np.degrees(last[5:8]))} °/s"])

    def draw(self, path: str, title: str) -> None:
        rows = self._rows.rows[np.argsort(self._rows.rows[:, 0], kind="stable")]
        residuals = {name: each.rows for name, each in self._residuals.items() if len(each.rows)}
        t, orientation, bias, iron, sigma, error = np.split(rows, [1, 5, 8, 11, 12], axis=1)
        series = t[:, 0], orientation, bias, iron, sigma[:, 0], error[:, 0]
        plot_flight(Flight(*series, residuals, self._eclipses(), self._mag_unit), path, title)

    def _eclipses(self) -> list[tuple[float, float]]:
        t, dark = self._shadow.rows[np.argsort(self._shadow.rows[:, 0], kind="stable")].T
        longest = max(2.0 * _LONGEST_STEP, 3.0 * np.median(np.diff(t))) if len(t) > 1 else 0.0
        within = (dark[:-1] > 0.0) & (dark[1:] > 0.0) & (np.diff(t) < longest)
        edges = t[np.flatnonzero(np.diff(within, prepend=False, append=False))].tolist()
        return list(zip(edges[::2], edges[1::2]))


def _listed(vector: Array) -> str:
    return f"[{', '.join(f'{value:.4g}' for value in vector)}]"
