"""What readings say of their own scale: gravity's size, and how fast directions turn."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from mekf_ros.estimator.samples import Array, Samples
from mekf_ros.recordings.recording import is_usable
from mekf_ros.recordings.tables.stamps import typical_step
from mekf_ros.recordings.tables.units import GRAVITY

_STEADY = 0.2  # the greatest spread between the quartiles of gravity's size, over that size
_SPANS = (0.1, 0.3, 1.0, 3.0)  # s over which turns are compared
_LONG_SPANS = (0.25, 0.5, 1.0, 2.0)
_FEWEST_SPANS = 8
WIDEST_RANGE = 70.0  # rad/s, of any gyro
BEYOND_BIAS = 0.1  # rad/s
_CROSS = np.cross(np.eye(3)[:, None], np.eye(3)).transpose(2, 0, 1)  # [a, b, i] is (e_b × e_i)_a
FINEST_STEP = 0.02  # s; shorter steps add only work


class Fit(NamedTuple):
    explained: float  # the share of a direction's changes
    scale: float  # rad/s for a gyro reading of 1


class TurnSums(NamedTuple):
    sums: Array
    effective_count: float  # of the changes: small if a few large ones dominate
    span: float  # s


def gravity_size(accel: Array) -> float | None:
    """The size of the steady force in the readings, in their unit; None if there is none.

    Vibration needs long means and turning needs short ones, so the steadiest length decides.
    """
    accel = accel[is_usable(accel) & accel.any(axis=1)]
    best = (_STEADY, None)
    for length in (1, 4, 16, 64, 256):
        if len(accel) >= (_FEWEST_SPANS * length if length > 1 else 1):
            sizes = np.linalg.norm(means(accel, length), axis=1)
            low, size, high = np.percentile(sizes, [25, 50, 75])
            if size > 0 and (high - low) / size < best[0]:
                best = ((high - low) / size, size)
    return best[1]


def turn_fits(samples: Samples) -> Iterator[Fit]:
    """How well the gyro explains the turning of the force and of the field, over several spans."""
    for sensor in ("accel", "mag"):
        for sums, *_ in turn_sums(samples, sensor):
            (seen, both), (_, claimed) = turn_products(sums, np.eye(3))
            if claimed > 0 and seen > 1e-3 * sums[0, 0] > 0:
                yield Fit(float(both**2 / (seen * claimed)), float(both / claimed))


def turn_sums(samples: Samples, sensor: str, spans: Sequence[float] = _SPANS) -> list[TurnSums]:
    """A direction fixed in the world changes as v' = v × Gω, where G turns the gyro's axes.

    Integrated, that holds for turns of any size, and is linear in G. For each span this gives the
    products of the change with itself and with G's nine terms. A field's hard iron adds nine more.
    """
    rows = _Rows(samples)
    if not rows.period or (vectors := rows.field if sensor == "mag" else rows.accel) is None:
        return []
    middles = np.column_stack([(vectors[1:] + vectors[:-1]) / 2, np.ones(len(vectors) - 1)])
    integrals = np.cumsum(middles[:, :, None] * rows.gyro[1:, None], axis=0) * rows.period
    steps = np.nan_to_num(np.diff(samples.t), posinf=0.0, neginf=0.0)
    gaps = np.cumsum(steps > max(1.5 * np.percentile(steps, 98), 1.5 * rows.period, FINEST_STEP))
    found = []
    for length in {max(round(span / rows.period), 1) for span in spans}:
        if len(vectors) > _FEWEST_SPANS * length:
            seen, turns = (
                np.diff(means(each, length), axis=0) for each in (vectors[1:], integrals)
            )
            whole = np.diff(means(gaps, length)) == 0.0  # across a gap the gyro missed a turn
            seen, turns = seen[whole], turns[whole]
            terms = [np.einsum("abi,nbj->naij", _CROSS, turns[:, :3])]
            terms += [np.einsum("ai,nj->naij", np.eye(3), turns[:, 3])] * (sensor == "mag")
            table = np.column_stack([seen.ravel(), *(each.reshape(-1, 9) for each in terms)])
            powers = np.square(seen / max(np.abs(seen).max(initial=0.0), 1e-300)).sum(axis=1)
            count = powers.sum() ** 2 / max(powers @ powers, 1.0)
            found.append(TurnSums(table.T @ table, count, length * rows.period))
    return found


def mixed_sums(sums: Array, axes: Array) -> Array:
    """For one G, the products of five terms: the change seen, the gyro's, and hard iron's three."""
    mix = np.zeros((5, 19))
    mix[0, 0], mix[1, 1:10] = 1.0, axes.ravel()
    mix[2:, 10:] = np.einsum("abi,ij->baj", _CROSS, axes).reshape(3, 9)
    return mix[:, : len(sums)] @ sums @ mix[:, : len(sums)].T


def turn_products(sums: Array, axes: Array) -> Array:
    """The 2×2 products of the change seen and the gyro's, less what hard iron explains."""
    products = mixed_sums(sums, axes)
    iron = np.linalg.pinv(products[2:, 2:], 1e-10, hermitian=True)
    return products[:2, :2] - products[:2, 2:] @ iron @ products[2:, :2]


def steadies_gravity(samples: Samples, scale: float) -> bool:
    """Whether the force is steadier in the gyro's frame at this scale than at any around it.

    This sees through accelerations that swamp the regression, since there they average out.
    """
    rows = _Rows(samples)
    if not rows.period or rows.accel is None:
        return False
    joined = max(int(FINEST_STEP / rows.period), 1)
    rows.gyro, rows.accel = means(rows.gyro, joined), means(rows.accel, joined)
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
    """The relative change of the force's moving average from one span to the next."""
    sums = np.cumsum(force, axis=0)
    smooth = means(sums[length:] - sums[:-length], length)
    return float(np.mean(np.diff(smooth, axis=0) ** 2) / max(np.mean(smooth**2), 1e-300))


def beyond_any_range(gyro: Array) -> bool:
    """Whether, in rad/s, the rates would exceed any gyro's range smoothly, as no spike does."""
    sizes = np.nan_to_num(np.abs(gyro).max(axis=1), posinf=0.0)
    beyond = sizes[1:] > WIDEST_RANGE
    changes = np.abs(np.diff(sizes))[beyond] / sizes[1:][beyond]
    return bool(len(changes) > _FEWEST_SPANS and 0.0 < np.median(changes) < _STEADY)


def shows_gravity(samples: Samples) -> bool:
    """In m/s² or in g. The gyro must be in rad/s.

    Motion without gravity can be as large, but it does not keep one direction in space.
    """
    if samples.accel is None or (gravity_size(samples.accel) or 0.0) > 0.7 * GRAVITY:
        return samples.accel is not None
    sizes = np.linalg.norm(samples.accel.clip(-1e30, 1e30), axis=1)
    if np.mean(np.abs(sizes - 1.0) < 0.05) > 0.5 * np.mean(sizes > 0.0):
        return True
    force = force_in_space(samples, 1.0)
    length = round(3.0 / (typical_step(samples.t[np.isfinite(samples.t)]) or 1.0))
    lasting = means(force, max(min(length, len(force)), 1))
    size = np.median(np.linalg.norm(lasting, axis=1)) if len(lasting) else 0.0
    return bool(max(size, gravity_when_calm(samples) or 0.0) > 0.4 * GRAVITY or 0.8 < size < 1.25)


def follows_gyro(samples: Samples) -> dict[str, bool]:
    """Whether `accel` and `mag` turn as the gyro says, for each that the motion puts to the test.

    A force may also swing because the body accelerates, but then its size changes too.
    """
    rows, verdicts = _Rows(samples), {}
    second = max(round(1.0 / (rows.period or np.inf)), 1)
    if not rows.period or len(rows.gyro) < _FEWEST_SPANS * second:
        return {}

    def follows(least: float, **without: Any) -> bool:
        fits = turn_fits(dataclasses.replace(samples, **without))
        return any(fit.explained > least and 0.5 < fit.scale < 2.0 for fit in fits)

    rates = np.linalg.norm(means(rows.gyro, second), axis=1)
    if rows.field is not None and np.mean(rates > BEYOND_BIAS) > 1 / 3:
        verdicts["mag"] = follows(0.15, accel=None)
    if rows.accel is not None:
        sizes = np.linalg.norm(means(rows.accel, max(second // 8, 1)), axis=1)
        low, size, high = np.percentile(sizes, [25, 50, 75])
        # A level acceleration that swings the force by an angle adds half its square to the size.
        least = size * np.sqrt(5.0 * ((high - low) / max(size, 1e-300) + 0.005))

        def swings(force: Array) -> bool:
            bends = np.diff(means(force, second), 2, axis=0)
            return bool(np.median(np.linalg.norm(bends, axis=1)) > least)

        if swings(rows.accel):
            verdicts["accel"] = follows(0.5, mag=None) or not swings(rows.turned_back(1.0))
    return verdicts


def gravity_when_calm(samples: Samples) -> float | None:
    """The force's size where the body turns least, as a foot does on the ground."""
    rates = np.abs(samples.gyro).max(axis=1)
    calmest = np.sort(np.argsort(rates)[: len(rates) // 20])
    return None if samples.accel is None else gravity_size(samples.accel[calmest])


def too_fast_for_radians(samples: Samples) -> bool:
    """Whether, in rad/s, the gyro would claim spins that the accelerometer does not feel."""
    rows = _Rows(samples)
    if not rows.period or rows.accel is None:
        return False
    length = max(round(1.0 / rows.period), 4)
    rate, force = means(rows.gyro, length), means(rows.accel, length)
    size = np.linalg.norm(force, axis=1)
    shake = np.sqrt(np.maximum(means(rows.accel**2, length).sum(axis=1) - size**2, 0))
    tipping = np.linalg.norm(np.cross(rate, force), axis=1) > 1.0 * size
    spinning = np.linalg.norm(rate, axis=1) > 10.0
    return bool(((tipping & (shake < 0.03 * size)) | (spinning & (shake < 0.3 * size))).sum() > 1)


class _Rows:
    """Usable readings on the gyro's rows, which are taken as evenly spaced."""

    def __init__(self, samples: Samples) -> None:
        self.period = typical_step(samples.t[np.isfinite(samples.t)])
        rows = np.arange(len(samples.t))
        gyro = filled(rows, rows, samples.gyro)
        self.gyro = np.zeros_like(samples.gyro) if gyro is None else gyro
        self.accel = filled(rows, rows, samples.accel)
        self.field = None
        if (mag := samples.mag) is not None:
            places = np.interp(mag.t, samples.t, rows) if mag.position is None else mag.position
            self.field = filled(rows, places, mag.vectors)

    def turned_back(self, scale: float) -> Array:
        from scipy.spatial.transform import Rotation

        turns = Rotation.from_rotvec(self.gyro * (scale * (self.period or 0.0))).as_matrix()
        for reach in 2 ** np.arange((len(turns) - 1).bit_length()):  # running products
            turns[reach:] = turns[:-reach] @ turns[reach:]
        return np.einsum("nij,nj->ni", turns, np.asarray(self.accel))


def filled(rows: Array, places: Array, vectors: Array | None) -> Array | None:
    """The usable `vectors`, which are at `places`, interpolated to `rows`."""
    if vectors is None or (usable := is_usable(vectors)).sum() < 2:
        return None
    return np.column_stack([np.interp(rows, places[usable], axis) for axis in vectors[usable].T])


def blocks(values: Array, length: int) -> Array:
    """The rows in groups of `length`, without any that are left over."""
    return values[: len(values) // length * length].reshape(-1, length, *values.shape[1:])


def means(values: Array, length: int) -> Array:
    return blocks(values, length).mean(axis=1)
