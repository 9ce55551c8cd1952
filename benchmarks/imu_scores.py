"""Loads and scores recordings with the keys t, gyro, accel, truth and perhaps mag.

The truth is x, y, z, w, sensor to ENU, and NaN where it was lost.
"""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple

import numpy as np

from mekf_ros.estimator.samples import Array
from mekf_ros.filter.error_measures import rms
from mekf_ros.filter.rotations import conjugate, multiply

TILT, TOTAL, COVERAGE, SPREAD = range(4)
_SETTLING = 5.0  # s that are not scored
_SURVEYED = "phone"  # only these sources' truth knows where north is


class Recording(NamedTuple):
    source: str
    t: Array
    gyro: Array
    accel: Array
    mag: Array | None
    truth: Array


def load(path: Path, start: float = 0.0) -> Recording:
    """Without its first share `start`."""
    with np.load(path) as data:
        first = round(start * len(data["t"]))
        values = (
            np.ascontiguousarray(data[key][first:], float) if key in data else None
            for key in Recording._fields[1:]
        )
        return Recording(path.stem.partition("__")[0], *values)


def angles(error: Array) -> tuple[Array, Array, Array]:
    """Tilt, heading and total angle of quaternions in columns, as BROAD defines them."""
    x, y, z, w = error
    tilt = 2.0 * np.arctan2(np.hypot(x, y), np.hypot(z, w))
    total = 2.0 * np.arctan2(np.sqrt(x * x + y * y + z * z), abs(w))
    return tilt, 2.0 * np.arctan2(z * np.copysign(1.0, w), abs(w)), total


def score(recording: Recording, orientation: Array, covariance: Array | None = None) -> Array:
    """Tilt and total RMSE in degrees; the share within 3σ; the median tilt σ over the error's."""
    rows = (recording.t > recording.t[0] + _SETTLING) & np.isfinite(recording.truth[:, 0])
    error = multiply(orientation[rows].T, conjugate(recording.truth[rows].T))
    if not recording.source.startswith(_SURVEYED):  # turn the truth to the filter's mean north
        half = 0.5 * np.angle(np.exp(1j * angles(error)[1]).mean())
        error = multiply(error, (0.0, 0.0, -np.sin(half), np.cos(half)))
    tilt, _, total = angles(error)
    scores = [np.degrees(rms(tilt)), np.degrees(rms(total)), np.nan, np.nan]
    if covariance is not None:
        axis = np.array(error[:3])
        size = abs(axis) * total / np.maximum(np.linalg.norm(axis, axis=0), 1e-30)
        stddev = np.sqrt(np.einsum("nii->in", covariance[rows]))
        scores[COVERAGE] = (size < 3.0 * stddev).all(axis=0).mean()
        scores[SPREAD] = np.median(np.hypot(*stddev[:2])) / np.median(tilt)
    return np.array(scores)


def by_source(recordings: list[Recording], scores: list[Array]) -> dict[str, Array]:
    sources = np.array([each.source for each in recordings])
    return {
        str(name): np.array(scores)[sources == name].mean(axis=0) for name in np.unique(sources)
    }


def ratios(scores: dict[str, Array], peer: dict[str, Array]) -> Array:
    """In tilt and in total: the geometric mean over sources."""
    logs = [np.log(row[:COVERAGE] / peer[source][:COVERAGE]) for source, row in scores.items()]
    return np.exp(np.mean(logs, axis=0))
