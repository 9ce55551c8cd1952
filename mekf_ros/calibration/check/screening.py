"""What one sensor's samples show by themselves: clipping, spikes, stuck spells, noise."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mekf_ros.estimator.samples import Array, Samples
from mekf_ros.recordings.logs.evidence import BEYOND_BIAS, filled, means
from mekf_ros.recordings.tables.stamps import typical_step

_AROUND = 10  # readings on either side, with which a spike or a stuck spell is compared
_STANDS_OUT = 10.0  # times the largest of those
_PILE = 5  # times as many readings at a limit as just under it
_SHORTEST_STUCK = 1.0  # s
_SHORTEST_REST = 3  # s
_NOISIEST_GYRO = 0.05  # rad/s: σ of one reading at rest
_STILL = 0.005  # rad/s, or rad of tilt in a second


def clipping(vectors: Array, least: float) -> tuple[int, float]:
    """How many readings pile up at a limit above `least` while other axes move; and that limit."""
    clipped, limit = np.zeros(len(vectors), bool), 0.0
    moves = np.diff(vectors, axis=0, prepend=vectors[:1]).any(axis=1)
    for values in np.vstack([vectors.T, -vectors.T]):
        top = values.max()
        at_top = moves & (values >= top * (1.0 - 1e-4))
        if top > least and _PILE <= at_top.sum() < 0.9 * moves.sum():
            under = values[moves & ~at_top]
            # A rounded peak has about as many readings just under its top.
            just_under = (under >= min(0.99 * top, under.max())).sum()
            if under.max() > 0.5 * top and at_top.sum() > _PILE * just_under:
                clipped, limit = clipped | at_top, max(limit, top)
    return int(clipped.sum()), limit


def spikes(vectors: Array, least: float) -> Array:
    """The rows that jump by over `least` among quiet ones, and straight back."""
    steps = np.pad(np.linalg.norm(np.diff(vectors, axis=0), axis=1), _AROUND)
    if len(vectors) < 2 * _AROUND:
        return np.empty(0, int)
    rows = np.flatnonzero(np.minimum(steps[:-1], steps[1:])[_AROUND:-_AROUND] > least) + 1
    around = sliding_window_view(steps, 2 * _AROUND + 2)[rows - 1]
    calm = np.delete(around, [_AROUND, _AROUND + 1], axis=1).max(axis=1)
    calm = np.maximum(calm, np.linalg.norm(vectors[rows + 1] - vectors[rows - 1], axis=1))
    return rows[around[:, _AROUND] > _STANDS_OUT * calm]


def stuck_spells(t: Array, vectors: Array) -> list[tuple[float, float]]:
    """The start and length of each spell in which a noisy sensor repeats one reading."""
    rows = np.flatnonzero(np.diff(vectors, axis=0, prepend=np.nan).any(axis=1))
    lengths, spells = t[np.append(rows[1:], len(t)) - 1] - t[rows], []
    for run in np.flatnonzero((lengths > _SHORTEST_STUCK) & vectors[rows].any(axis=1)):
        for side in (rows[max(run - _AROUND, 0) : run + 1], rows[run + 1 : run + _AROUND + 2]):
            changes = np.diff(vectors[side], axis=0)
            is_noisy = len(side) > _AROUND and (changes[1:] * changes[:-1] < 0).mean() > 0.2
            if is_noisy and lengths[run] > _STANDS_OUT * np.diff(t[side]).max():
                spells.append((t[rows[run]], lengths[run]))
                break
    return spells


def longest_rest(samples: Samples) -> slice | None:
    """The longest stretch of seconds in which the gyro is as quiet as ever, and gravity stays."""
    t, gyro = samples.t, samples.gyro
    if (accel := filled(t, t, samples.accel)) is None:
        return None
    second = max(round(1.0 / (typical_step(t) or np.inf)), 1)
    rate, force = means(gyro, second), means(accel, second)
    if len(rate) < _SHORTEST_REST or second < 5:
        return None
    noise, shake = (
        np.sqrt(np.abs(means(each**2, second) - mean**2).mean(axis=1))
        for each, mean in ((gyro, rate), (accel, force))
    )
    size = np.linalg.norm(force, axis=1)
    still = noise < min(3.0 * np.percentile(noise, 1) + 0.1 * _STILL, _NOISIEST_GYRO)
    still &= np.abs(rate).max(axis=1) < BEYOND_BIAS
    if still.any():
        bound = 5.0 / np.sqrt(second)  # 5σ of a second's mean, in σ of one reading
        still &= np.abs(rate - np.median(rate[still], axis=0)).max(axis=1) < _STILL + bound * noise
        tilting = np.abs(np.gradient(force, axis=0)).max(axis=1)
        still &= (tilting < _STILL * size + bound * shake) & (shake < 0.03 * size)
    runs = np.flatnonzero(np.diff(still, prepend=False, append=False)).reshape(-1, 2)
    first, after = max(runs, key=np.ptp, default=(0, 0))
    return slice(first * second, after * second) if after - first >= _SHORTEST_REST else None


class Allan(NamedTuple):
    """σ²(τ) = density²/τ + floor² + walk²·τ/3."""

    times: Array  # τ, s
    deviations: Array  # for each τ and axis
    density: float  # of the white noise, the RMS over the axes
    walk: float | None  # of the bias; None unless the curve turns up


def allan(vectors: Array, period: float) -> Allan:
    """The overlapping Allan deviation of readings at rest."""
    sums = np.cumsum(vectors - vectors.mean(axis=0), axis=0)
    counts = np.unique(np.geomspace(1, max(len(vectors) // 8, 2), 24).astype(int))
    variances = np.array(
        [
            np.mean((sums[2 * n :] - 2 * sums[n:-n] + sums[: -2 * n]) ** 2, axis=0) / (2 * n * n)
            for n in counts
        ]
    )
    times, mean = counts * period, variances.mean(axis=1) + 1e-300
    # The density is read near 1 s: above the sensor's own low-pass, and below the bias's wander.
    near = (times >= min(0.3, times[-1] / 4)) & (times <= max(1.5, times[0]))
    density = np.sqrt(np.average((mean * times)[near], weights=1.0 / times[near]))
    # A curve that falls faster than white noise's shows sway or rounding, which does not add up.
    later = (mean * times)[(times > 1.5) & (counts < len(vectors) / 30)]
    density = min(density, 1.5 * np.sqrt(later.min(initial=np.inf)))
    excess = mean[-1] - mean.min()
    walk = np.sqrt(3.0 * excess / times[-1]) if excess > mean.min() else None
    return Allan(times, np.sqrt(variances), float(density), walk)
