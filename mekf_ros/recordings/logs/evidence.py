"""What readings say of their own scale: gravity's size, and how fast directions turn."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mekf_ros.estimator.samples import Array, Samples
from mekf_ros.recordings.tables.stamps import typical_step

_STEADY = 0.2  # the greatest spread between the quartiles of gravity's size, over that size
_SPANS = (0.1, 0.3, 1.0, 3.0)  # s over which turns are compared
_LONG_SPANS = (0.25, 0.5, 1.0, 2.0)
_FEWEST_SPANS = 8
_FINEST = 0.02  # s; shorter steps add only work


class Fit(NamedTuple):
    explained: float  # the share of a direction's changes
    scale: float  # rad/s for a gyro reading of 1


def gravity_size(accel: Array) -> float | None:
    """The size of the steady force in the readings, in their unit; None if there is none.

    Vibration needs long means and turning needs short ones, so the steadiest length decides.
    """
    accel = accel[(np.abs(accel) < 1e30).all(axis=1) & accel.any(axis=1)]
    best = (_STEADY, None)
    for length in (1, 4, 16, 64, 256):
        if len(accel) >= (_FEWEST_SPANS * length if length > 1 else 1):
            sizes = np.linalg.norm(_means(accel, length), axis=1)
            low, size, high = np.percentile(sizes, [25, 50, 75])
            if size > 0 and (high - low) / size < best[0]:
                best = ((high - low) / size, size)
    return best[1]


def turn_fits(samples: Samples) -> Iterator[Fit]:
    """A direction fixed in the world changes as v' = v × ω: regress that on the gyro.

    Integrated, it holds for turns of any size. A field's hard iron adds three linear terms.
    """
    rows = _Rows(samples)
    if not rows.period:
        return
    for vectors, has_offset in ((rows.accel, False), (rows.field, True)):
        if vectors is None:
            continue
        middles = [(vectors[1:] + vectors[:-1]) / 2, *(np.eye(3) if has_offset else ())]
        sums = [np.cumsum(np.cross(each, rows.gyro[1:]), axis=0) * rows.period for each in middles]
        for length in {max(round(span / rows.period), 1) for span in _SPANS}:
            if len(vectors) <= _FEWEST_SPANS * length:
                continue
            changes = [
                np.diff(_means(each, length), axis=0).ravel() for each in (vectors[1:], *sums)
            ]
            pair, offsets = np.column_stack(changes[:2]), np.array(changes[2:]).T
            whole = pair[:, 0] @ pair[:, 0]
            if has_offset:
                pair = pair - offsets @ np.linalg.lstsq(offsets, pair, rcond=1e-6)[0]
            (seen, both), (_, claimed) = pair.T @ pair
            if claimed > 0 and seen > 1e-3 * whole > 0:
                yield Fit(float(both**2 / (seen * claimed)), float(both / claimed))


def steadies_gravity(samples: Samples, scale: float) -> bool:
    """Whether the force is steadier in the gyro's frame at this scale than at any around it.

    This sees through accelerations that swamp the regression, since there they average out.
    """
    rows = _Rows(samples)
    if not rows.period or rows.accel is None:
        return False
    joined = max(int(_FINEST / rows.period), 1)
    rows.gyro, rows.accel = _means(rows.gyro, joined), _means(rows.accel, joined)
    rows.period *= joined
    if len(rows.gyro) < _FEWEST_SPANS:
        return False
    forces = [rows.turned_back(factor * scale) for factor in (1.0, 0.0, 0.4, 2.0)]
    for length in {max(round(span / rows.period), 1) for span in _LONG_SPANS}:
        if len(rows.gyro) >= _FEWEST_SPANS * length:
            here, unturned, *around = (_wander(force, length) for force in forces)
            if here < min(0.7 * unturned, 0.85 * min(around)):
                return True
    return False


def force_in_space(samples: Samples, scale: float) -> Array:
    """The accelerometer's readings with the gyro's turns taken out."""
    rows = _Rows(samples)
    return rows.turned_back(scale) if rows.period and rows.accel is not None else np.empty((0, 3))


def _wander(force: Array, length: int) -> float:
    """How much of its mean changes from one span to the next, weighted as a triangle."""
    sums = np.cumsum(force, axis=0)
    means = _means(sums[length:] - sums[:-length], length)
    return float(np.mean(np.diff(means, axis=0) ** 2) / max(np.mean(means**2), 1e-300))


def too_fast_for_radians(samples: Samples) -> bool:
    """Whether, in rad/s, the gyro would claim spins that the accelerometer does not feel."""
    rows = _Rows(samples)
    if not rows.period or rows.accel is None:
        return False
    length = max(round(1.0 / rows.period), 4)
    rate, force = _means(rows.gyro, length), _means(rows.accel, length)
    size = np.linalg.norm(force, axis=1)
    shake = np.sqrt(np.maximum(_means(rows.accel**2, length).sum(axis=1) - size**2, 0))
    tipping = np.linalg.norm(np.cross(rate, force), axis=1) > 1.0 * size
    spinning = np.linalg.norm(rate, axis=1) > 10.0
    return bool(((tipping & (shake < 0.03 * size)) | (spinning & (shake < 0.3 * size))).sum() > 1)


class _Rows:
    """Usable readings on the gyro's rows, which are taken as evenly spaced."""

    def __init__(self, samples: Samples) -> None:
        self.period = typical_step(samples.t[np.isfinite(samples.t)])
        rows = np.arange(len(samples.t))
        gyro = _filled(rows, rows, samples.gyro)
        self.gyro = np.zeros_like(samples.gyro) if gyro is None else gyro
        self.accel = None if samples.accel is None else _filled(rows, rows, samples.accel)
        self.field = None
        if (mag := samples.mag) is not None:
            places = np.searchsorted(samples.t, mag.t) if mag.position is None else mag.position
            self.field = _filled(rows, places, mag.vectors)

    def turned_back(self, scale: float) -> Array:
        from scipy.spatial.transform import Rotation

        turns = Rotation.from_rotvec(self.gyro * (scale * (self.period or 0.0))).as_matrix()
        for reach in 2 ** np.arange((len(turns) - 1).bit_length()):  # running products
            turns[reach:] = turns[:-reach] @ turns[reach:]
        return np.einsum("nij,nj->ni", turns, np.asarray(self.accel))


def _filled(rows: Array, places: Array, vectors: Array) -> Array | None:
    usable = (np.abs(vectors) < 1e30).all(axis=1)
    if usable.sum() < 2:
        return None
    return np.column_stack([np.interp(rows, places[usable], axis) for axis in vectors[usable].T])


def _means(vectors: Array, length: int) -> Array:
    return vectors[: len(vectors) // length * length].reshape(-1, length, 3).mean(axis=1)
