"""What a calibration keeps of a recording, in bounded memory."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from mekf_ros.estimator.reference_track import ReferenceTrack
from mekf_ros.estimator.samples import Array, Samples
from mekf_ros.recordings.logs.evidence import blocks
from mekf_ros.recordings.recording import is_usable
from mekf_ros.recordings.thinning import Thinned
from mekf_ros.sensors.table import MAG_REFERENCE

_MOST_KEPT = 400_000  # rows of each kind
_IMU_AVERAGE = 8  # rows, against vibration
_BLOCKS = 1000


@dataclass(frozen=True)
class Readings:
    field: Array  # (N, 3), finite and not zero, in order
    gyro: Array  # (M, 3), short averages
    accel: Array  # (K, 3), likewise
    strength: Array  # (N,), NaN where unknown


def collect(chunks: Iterable[Samples], track: ReferenceTrack | None = None) -> Readings:
    field, gyro, accel = (Thinned(width, _MOST_KEPT) for width in (4, 3, 3))
    for chunk in chunks:
        if track:
            track.see(chunk)
        if chunk.mag is not None:
            vectors = chunk.mag.vectors
            rows = np.column_stack([vectors, _strength(track, chunk.mag.t)])
            field.add(rows[vectors.any(axis=1) & is_usable(vectors)])
        for kept, imu in ((gyro, chunk.gyro), (accel, chunk.accel)):
            if imu is not None:
                kept.add(np.median(blocks(imu[is_usable(imu)], _IMU_AVERAGE), axis=1))
    return Readings(field.rows[:, :3], gyro.rows, accel.rows, field.rows[:, 3])


def _strength(track: ReferenceTrack | None, stamps: Array) -> Array:
    """A reference of unit length is only a direction."""
    if track is None:
        return np.full(len(stamps), np.nan)
    strength = np.linalg.norm(track.at(MAG_REFERENCE, stamps), axis=1)
    return np.where((np.abs(strength - 1.0) < 0.01) | (strength == 0.0), np.nan, strength)


def by_distance(field: Array, count: int) -> Array:
    """At most `count` readings, in order, spread evenly along their path rather than in time.

    A long rest then weighs little. The path runs through medians, so a spike adds nothing to it.
    """
    if len(field) < _BLOCKS:
        return field
    count = min(count, len(field))
    length = max(len(field) // _BLOCKS, 9)
    steps = np.linalg.norm(np.diff(np.median(blocks(field, length), axis=1), axis=0), axis=1)
    if not (cap := np.sort(steps)[-10]):  # the ten longest steps count as the tenth
        return field[:: len(field) // count + 1]
    weights = np.repeat(np.minimum(steps, cap), length)
    path = np.cumsum(weights)
    rows = np.searchsorted(path, (np.arange(count) + 0.5) * path[-1] / count)
    return field[np.unique(rows) + length // 2]
