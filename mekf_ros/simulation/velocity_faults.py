"""What goes wrong with wheels and GNSS. Each fault returns a changed copy of a stream."""

from __future__ import annotations

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import lfilter

from mekf_ros.estimator.samples import Array, Stream


def slipping(wheels: Stream, start: float, end: float, excess: float) -> Stream:
    """The wheels spin up to `excess` m/s too fast within a second, or lock if it is negative."""
    share = np.clip(np.minimum(wheels.t - start, end - wheels.t), 0.0, 1.0)
    return Stream(
        wheels.t, wheels.vectors + np.outer(excess * share, np.eye(wheels.vectors.shape[1])[0])
    )


def zeroed(stream: Stream, start: float = -math.inf, end: float = math.inf) -> Stream:
    """Zeros, as from a dead encoder or a robot that is carried."""
    return Stream(stream.t, np.where(_during(stream, start, end)[:, None], 0.0, stream.vectors))


def frozen(stream: Stream, start: float, end: float = math.inf) -> Stream:
    """The driver repeats its last reading."""
    during = _during(stream, start, end)
    held = stream.vectors[np.argmax(during)]
    return Stream(stream.t, np.where(during[:, None], held, stream.vectors))


def averaged(stream: Stream, window: float = 1.0) -> Stream:
    """A rolling mean, as a slow `diff_drive_controller` gives."""
    count = round(window / np.median(np.diff(stream.t)))
    padded = np.vstack([np.repeat(stream.vectors[:1], count - 1, axis=0), stream.vectors])
    return Stream(stream.t, sliding_window_view(padded, count, axis=0).mean(axis=2))


def silent(stream: Stream, start: float, end: float = math.inf) -> Stream:
    kept = ~_during(stream, start, end)
    return Stream(stream.t[kept], stream.vectors[kept])


def with_multipath(gnss: Stream, random: np.random.Generator, every: float = 12.0) -> Stream:
    """Jumps of about 2 m/s that last 0.2 to 4 s, on average `every` seconds apart."""
    vectors, time = gnss.vectors.copy(), gnss.t[0]
    while (time := time + random.uniform(0.5, 1.5) * every) < gnss.t[-1]:
        vectors[_during(gnss, time, time + random.uniform(0.2, 4.0))] += random.normal(0.0, 1.5, 3)
    return Stream(gnss.t, vectors)


def with_wander(gnss: Stream, random: np.random.Generator, size: float, time: float) -> Stream:
    """An error of `size` m/s that lasts for `time` seconds: a Gauss-Markov process."""
    kept = math.exp(-np.median(np.diff(gnss.t)) / time)
    steps = random.normal(0.0, size * math.sqrt(1.0 - kept * kept), gnss.vectors.shape)
    return Stream(gnss.t, gnss.vectors + lfilter([1.0], [1.0, -kept], steps, axis=0))


def _during(stream: Stream, start: float, end: float) -> Array:
    return (stream.t >= start) & (stream.t < end)
