"""In which axes gravity or the Earth's field turns as the gyro says: v' = v × gain·Gω.

A sensor that is turned, or even mirrored, gives a G that is a rotation. A G that is a mirror image
can come only from the gyro's own signs.
"""

from __future__ import annotations

import dataclasses
import functools
import re
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from mekf_ros.estimator.samples import Array, Samples, Stream
from mekf_ros.recordings.logs.evidence import (
    FINEST_STEP,
    filled,
    means,
    mixed_sums,
    turn_products,
    turn_sums,
)
from mekf_ros.recordings.tables.stamps import typical_step
from mekf_ros.sensors.mountings import SQUARE_TURNS

_TURNS = Rotation.from_quat(SQUARE_TURNS).as_matrix().round()
_SQUARE = np.concatenate([_TURNS, -_TURNS])  # the identity first
_CLEARLY = 1.3  # a G is ruled out if its misfit is this many times the best one's
_FEW = 8.0  # any G can fit so few changes
_SKEW = np.radians(15.0)  # off the square axes; soft iron can imitate a smaller angle
LONGEST_LAG = 20.5  # s, either way
LAG_STEP = 0.1  # s between the lags that are tried
_SHOWN = 1e-3  # the least share of the turning that makes a component of the iron observable
_MOST_ROWS = 30_000
_WELL = 0.95  # a share that is explained, beyond which no other lag is tried
_MODEL_ERROR = 1e-3  # of the changes' power, which no G explains


class Axes(NamedTuple):
    turn: Array  # G: the identity, unless that is ruled out
    gain: float
    explained: float  # the share of the direction's changes
    is_sure: bool  # whether every other square G is ruled out
    span: float  # s over which the changes were compared

    @property
    def is_turned(self) -> bool:
        return not np.allclose(self.turn, np.eye(3))


def find_axes(samples: Samples, sensor: str) -> Axes | None:
    """By the span of time over which the best G explains most. The gyro must be in rad/s."""
    found = [each for each in turn_sums(coarse(samples), sensor) if each.effective_count > _FEW]
    if not found:
        return None
    tables = [np.array([_fit(each.sums, turn) for turn in _SQUARE]) for each in found]
    (sums, count, span), table = min(zip(found, tables), key=lambda pair: pair[1][:, 0].min())
    misfits, clearly = table[:, 0], _CLEARLY * np.exp(_FEW / count)
    possible = misfits < clearly * misfits.min()
    # Of those that remain, prefer the identity, and then a rotation to a mirror image.
    best = 0 if possible[0] else int(np.argmin(misfits * np.repeat([1.0, clearly], len(_TURNS))))
    turn, skewed = _SQUARE[best], _refined(sums, _SQUARE[best])
    is_skewed = Rotation.from_matrix(turn.T @ skewed).magnitude() > _SKEW
    if is_skewed and clearly * _fit(sums, skewed)[0] < misfits[best]:
        return Axes(skewed, *_fit(sums, skewed)[1:], True, span)
    return Axes(turn, table[best, 1], table[best, 2], bool(possible.sum() == 1), span)


def find_lag(samples: Samples, axes: Axes | None) -> float:
    """The seconds by which the field's stamps are late; 0 unless that clearly fits better.

    In any axes, the field changes fastest when the gyro turns fastest, which gives a first guess.
    """
    samples, lag = coarse(samples), 0.0
    if (mag := samples.mag) is None or len(mag.t) < 2:
        return 0.0

    def shifted(lag: float) -> Samples:
        return dataclasses.replace(samples, mag=Stream(mag.t - lag, mag.vectors))

    if (axes is None or axes.explained < _WELL) and np.ptp(samples.t) > 2.0:
        t, width = np.arange(samples.t[0], samples.t[-1], LAG_STEP), round(0.5 / LAG_STEP)
        turned = np.cumsum(samples.gyro * np.diff(samples.t, prepend=samples.t[0])[:, None], axis=0)
        pair = [np.asarray(filled(t, mag.t, mag.vectors)), np.asarray(filled(t, samples.t, turned))]
        speeds = [np.linalg.norm(each[width:] - each[:-width], axis=1) for each in pair]
        guess = correlate(speeds[0], speeds[1][:, None])[0]
        other = find_axes(shifted(guess), "mag")
        if other and _CLEARLY * (1.0 - other.explained) < 1.0 - (axes.explained if axes else 0.5):
            lag, axes = guess, other
    if axes is None:
        return 0.0
    turn, spans = axes.turn, [axes.span]

    @functools.cache
    def misfit(lag: float) -> float:
        return _fit(turn_sums(shifted(lag), "mag", spans)[0].sums, turn)[0]

    for step in axes.span * 0.5 ** np.arange(np.log2(axes.span / FINEST_STEP)):
        lag = min((lag, lag - step, lag + step), key=misfit)
    return float(lag) if 1.1 * misfit(lag) < misfit(0.0) else 0.0


def correlate(read: Array, felt: Array) -> tuple[float, float, float]:
    """By how many seconds a series follows the best mix of `felt`'s columns; and the
    shares of it that are left unexplained with that lag, and with none."""
    reach = min(round(LONGEST_LAG / LAG_STEP), len(read) // 2) + 1

    def sums(a: Array, b: Array) -> Array:
        """Of a(t)·b(t − lag), for each lag and column."""
        spectra = np.fft.rfft(a, 2 * len(a))[:, None] * np.fft.rfft(b, 2 * len(a), 0).conj()
        return np.fft.irfft(spectra, axis=0)[np.arange(-reach, reach + 1)]

    read, felt, ones = read - read.mean(), felt - felt.mean(axis=0), np.ones((len(read), 1))
    products, width = sums(read, felt), felt.shape[1]
    squares = sums(ones[:, 0], (felt[:, :, None] * felt[:, None]).reshape(len(felt), -1))
    mixes = np.linalg.pinv(squares.reshape(-1, width, width), 1e-6) @ products[:, :, None]
    powers = sums(read**2, ones)[:, 0] + 0.05 * (read @ read) + 1e-300  # a part fits too easily
    left = 1.0 - (products * mixes[:, :, 0]).sum(axis=1) / powers
    best = int(left[1:-1].argmin()) + 1
    before, after = left[best - 1] - left[best], left[best + 1] - left[best]
    part = 0.5 * (before - after) / (before + after) if min(before, after) > 0.0 else 0.0
    return (best - reach + part) * LAG_STEP, left[best], left[reach]


def gyro_on_iron(samples: Samples, span: float) -> tuple[float, Array]:
    """The share of the field's changes that the gyro leaves unexplained; and the hard iron that
    would explain most of it, but for what the motion does not show."""
    sums = turn_sums(coarse(samples), "mag", [span])[0].sums
    products = mixed_sums(sums, np.eye(3))
    iron = np.linalg.pinv(products[2:, 2:], _SHOWN) @ (products[2:, 1] - products[2:, 0])
    return _fit(sums[:10, :10], np.eye(3))[0], iron


def coarse(samples: Samples) -> Samples:
    """With the IMU's rows joined, as shorter steps add only work; of many, those that turn most."""
    joined = max(int(FINEST_STEP / (typical_step(samples.t) or np.inf) + 0.01), 1)
    rows, mag = slice(None), samples.mag
    if len(samples.t) > (count := _MOST_ROWS * joined):
        turned = np.cumsum(np.abs(samples.gyro).max(axis=1).clip(0.0, 1.0))
        rows = slice(first := int((turned[count:] - turned[:-count]).argmax()), first + count)
    t = samples.t[rows]
    if mag is not None:
        near = slice(*np.searchsorted(mag.t, [t[0] - LONGEST_LAG, t[-1] + LONGEST_LAG]))
        mag = Stream(mag.t[near], mag.vectors[near])
    accel = None if samples.accel is None else filled(t, t, samples.accel[rows])
    accel = None if accel is None else means(accel, joined)
    return Samples(t[joined - 1 :: joined], means(samples.gyro[rows], joined), accel, mag)


def _fit(sums: Array, turn: Array) -> tuple[float, float, float]:
    """The share of all the changes that is left; the gain; the share explained beyond hard iron."""
    (seen, both), (_, claimed) = turn_products(sums, turn)
    gain = both / claimed if claimed > 0.0 else 0.0
    bounded = np.clip(gain, 0.25, 4.0)  # gyros' ranges differ by factors of two
    left = max(seen - 2.0 * bounded * both + bounded**2 * claimed, 0.0) + _MODEL_ERROR * sums[0, 0]
    return left / sums[0, 0], gain, 1.0 - left / max(seen, 1e-300)


def _refined(sums: Array, turn: Array) -> Array:
    """The nearest minimum among all rotations, by halving steps about each axis."""
    least = _fit(sums, turn)[0]
    for step in np.radians([16, 16, 8, 8, 4, 2, 1]):
        for small in Rotation.from_rotvec(step * np.vstack([np.eye(3), -np.eye(3)])).as_matrix():
            if (misfit := _fit(sums, turn @ small)[0]) < least:
                least, turn = misfit, turn @ small
    return turn


def in_words(matrix: Array) -> str:
    """The new x, y and z in terms of the old, as in "y, x, -z" or "0.87x+0.5y, ..."."""
    rows = (
        "".join(f"{v:+.2g}{axis}" for v, axis in zip(row, "xyz") if v) for row in matrix.round(2)
    )
    return ", ".join(re.sub(r"(?<=[-+])1(?=[xyz])", "", row).removeprefix("+") for row in rows)
