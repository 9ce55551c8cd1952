"""What the simulators share: the time grid, random streams and the gyro's errors."""

from __future__ import annotations

import math

import numpy as np

from mekf_ros.errors import InputError
from mekf_ros.estimator.samples import Array, Samples, Stream

Seed = int | tuple[int, ...]

MOST_SAMPLES = 2_000_000  # a simulation is held in memory


def stamps(duration: float, rate: float) -> Array:
    """Stamps from 0 to `duration`, both included."""
    if not 0.0 < rate < math.inf:
        raise InputError(f"rate must be above 0 Hz, not {rate:g}")
    if not 1.0 <= duration * rate <= MOST_SAMPLES:
        raise InputError(
            f"duration must lie between {1.0 / rate:g} and {MOST_SAMPLES / rate:g} s, "
            f"not {duration:g}"
        )
    return np.arange(math.floor(duration * rate + 1e-6) + 1) / rate


def between(samples: Samples, start: float, end: float) -> Samples:
    """What is stamped from `start` up to, but not at, `end`. Stamps must be in order."""
    streams = {}
    for name, stream in vars(samples).items():
        if isinstance(stream, Stream):
            rows = slice(*np.searchsorted(stream.t, [start, end]))
            streams[name] = Stream(stream.t[rows], stream.vectors[rows])
    rows = slice(*np.searchsorted(samples.t, [start, end]))
    accel = None if samples.accel is None else samples.accel[rows]
    return Samples(samples.t[rows], samples.gyro[rows], accel, **streams)


def generators(seed: Seed, count: int) -> list[np.random.Generator]:
    """One generator for each source of noise, so that changing one leaves the others alone."""
    try:
        root = np.random.SeedSequence(seed)
    except (TypeError, ValueError) as error:
        raise InputError(f"seed must be a whole number from 0 up, not {seed!r}") from error
    return [np.random.default_rng(child) for child in root.spawn(count)]


def read_gyro(
    mean_rate: Array,
    dt: float,
    initial_bias: Array,
    noise_density: float,
    bias_random_walk: float,
    random: np.random.Generator,
) -> tuple[Array, Array]:
    """The readings (2), and the bias at each stamp.

    A reading holds the mean bias of its interval. Given the bias at both ends, that is their
    average plus noise of variance σu²·dt/12.
    """
    noise = random.standard_normal((len(mean_rate), 2, 3))
    steps = bias_random_walk * math.sqrt(dt) * noise[:, 0]
    steps[0] = 0.0
    bias = initial_bias + np.cumsum(steps, axis=0)
    stddev = math.sqrt(noise_density**2 / dt + bias_random_walk**2 * dt / 12.0)
    return mean_rate + bias - 0.5 * steps + stddev * noise[:, 1], bias
