"""What a calibration keeps of a recording, in bounded memory."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from mekf_ros.estimator.samples import Array, Samples
from mekf_ros.recordings.thinning import Thinned

_MOST_KEPT = 400_000  # rows of each kind
_IMU_AVERAGE = 8  # rows, against vibration
_BLOCKS = 1000


@dataclass(frozen=True)
class Readings:
    field: Array  # (N, 3), finite and not zero, in order
    gyro: Array  # (M, 3), short averages
    accel: Array  # (K, 3), likewise


def collect(chunks: Iterable[Samples]) -> Readings:
    field, gyro, accel = (Thinned(3, _MOST_KEPT) for _ in range(3))
    for chunk in chunks:
        if chunk.mag is not None:
            field.add(_usable(chunk.mag.vectors[chunk.mag.vectors.any(axis=1)]))
        for kept, rows in ((gyro, chunk.gyro), (accel, chunk.accel)):
            if rows is not None:
                kept.add(_block_medians(_usable(rows), _IMU_AVERAGE))
    return Readings(field.rows, gyro.rows, accel.rows)


def by_distance(field: Array, count: int) -> Array:
    """At most `count` readings, in order, spread evenly along their path rather than in time.

    A long rest then weighs little. The path runs through medians, so a spike adds nothing to it.
    """
    if len(field) < _BLOCKS:
        return field
    count = min(count, len(field))
    length = max(len(field) // _BLOCKS, 9)
    steps = np.linalg.norm(np.diff(_block_medians(field, length), axis=0), axis=1)
    if not (cap := np.sort(steps)[-10]):  # nor do a few leaps add much
        return field[:: len(field) // count + 1]
    weights = np.repeat(np.minimum(steps, cap), length)
    path = np.cumsum(weights)
    rows = np.searchsorted(path, (np.arange(count) + 0.5) * path[-1] / count)
    return field[np.unique(rows) + length // 2]


def _usable(rows: Array) -> Array:
    return rows[(np.abs(rows) < 1e30).all(axis=1)]


def _block_medians(rows: Array, length: int) -> Array:
    if len(rows) < length:
        return rows[:0]
    return np.median(rows[: len(rows) // length * length].reshape(-1, length, 3), axis=1)
