"""Ways in which an aid is miswired or fails, drawn at random."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy.spatial.transform import Rotation

from mekf_ros.estimator.samples import Array, Stream
from mekf_ros.sensors.mountings import SQUARE_TURNS

Corruption = Callable[[Stream, float, np.random.Generator], Array]
BURST = 15.0  # s


def corrupt(stream: Stream, kind: str, start: float, random: np.random.Generator) -> Stream:
    """A copy that is wrong from `start` on. It holds vectors, or quaternions."""
    wrong = CORRUPTIONS[kind](stream, start, random)
    return Stream(stream.t, np.where((stream.t >= start)[:, None], wrong, stream.vectors))


def _turned(stream: Stream, turn: Rotation, random: np.random.Generator) -> Array:
    """An attitude has its body's axes turned, its world's, or both."""
    if stream.vectors.shape[1] == 3:
        return turn.apply(stream.vectors)
    seen = Rotation.from_quat(stream.vectors)
    return (seen * turn, turn * seen, turn * seen * turn.inv())[random.integers(3)].as_quat()


def _permuted(stream: Stream, start: float, random: np.random.Generator) -> Array:
    return _turned(stream, Rotation.from_quat(SQUARE_TURNS[random.integers(1, 24)]), random)


def _mirrored(stream: Stream, start: float, random: np.random.Generator) -> Array:
    """One level axis is reversed, or the two are swapped."""
    if random.random() < 1.0 / 3.0:
        return stream.vectors[:, [1, 0, *range(2, stream.vectors.shape[1])]]
    return stream.vectors * np.where(
        np.arange(stream.vectors.shape[1]) == random.integers(2), -1, 1
    )


def _rotated(stream: Stream, start: float, random: np.random.Generator) -> Array:
    axis = random.normal(size=3)
    turn = axis / np.linalg.norm(axis) * random.uniform(0.3, math.pi)
    return _turned(stream, Rotation.from_rotvec(turn), random)


def _scaled(stream: Stream, start: float, random: np.random.Generator) -> Array:
    """A wrong unit. An attitude has its angles scaled."""
    gain = math.exp(random.choice((-1.0, 1.0)) * random.uniform(0.3, 1.5))
    if stream.vectors.shape[1] == 3:
        return gain * stream.vectors
    angles = np.unwrap(Rotation.from_quat(stream.vectors).as_euler("xyz"), axis=0)
    return Rotation.from_euler("xyz", gain * angles).as_quat()


def _lagged(stream: Stream, start: float, random: np.random.Generator) -> Array:
    lag = math.exp(random.uniform(math.log(0.2), math.log(20.0)))
    return stream.vectors[np.searchsorted(stream.t, stream.t - lag)]


def _frozen(stream: Stream, start: float, random: np.random.Generator) -> Array:
    return stream.vectors[np.searchsorted(stream.t, start)]


def _constant(stream: Stream, start: float, random: np.random.Generator) -> Array:
    """A driver's default, or any value of the usual size."""
    width, size = stream.vectors.shape[1], np.linalg.norm(stream.vectors, axis=1).mean()
    if random.random() < 0.5:
        return np.array((0.0, 0.0, 0.0, 1.0)[:width])
    value = random.normal(size=width)
    return value * size / np.linalg.norm(value)


def _noisy(stream: Stream, start: float, random: np.random.Generator) -> Array:
    """For `BURST` seconds, of up to the readings' own size."""
    size = np.linalg.norm(stream.vectors, axis=1).mean() * random.uniform(0.1, 0.7)
    during = (stream.t < start + BURST)[:, None]
    return stream.vectors + during * random.normal(0.0, size, stream.vectors.shape)


CORRUPTIONS: dict[str, Corruption] = {
    "permuted": _permuted,
    "mirrored": _mirrored,
    "rotated": _rotated,
    "scaled": _scaled,
    "lagged": _lagged,
    "frozen": _frozen,
    "constant": _constant,
    "noisy": _noisy,
}
