"""`estimate`: arrays in, arrays out."""

from __future__ import annotations

import logging
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mekf_ros.errors import InputError
from mekf_ros.estimator.batch import Batch, for_sensors
from mekf_ros.estimator.samples import Array, Estimates, Samples, Stream
from mekf_ros.parameters.settings import Config, load_settings


def estimate(
    t: ArrayLike,
    gyro: ArrayLike,
    accel: ArrayLike | None = None,
    mag: ArrayLike | None = None,
    sun: ArrayLike | None = None,
    sun_reference: ArrayLike | None = None,
    mag_reference: ArrayLike | None = None,
    config: Config = "robot",
    **parameters: Any,
) -> Estimates:
    """Filter a recording, causally: each row uses only the samples up to its stamp.

    `t` is (N,) in seconds and the rest are (N, 3); a row of NaN is no sample, and a reference
    may be one constant vector. `config` is a preset (`robot`, `spacecraft`, `car`) or a
    parameter file, and keywords override it.

    The result has `orientation` (N, 4), `bias` (N, 3) and `covariance` (N, 3, 3). Problems with
    the samples go to the `mekf_ros` logger; unusable arguments raise a ValueError.
    """
    stamps = _numbers("t", t)
    if stamps.ndim != 1:
        raise InputError(f"t must have shape (N,), not {stamps.shape}")
    rows, streams = np.arange(len(stamps)), {}
    given = {"mag": mag, "sun": sun, "mag_reference": mag_reference, "sun_reference": sun_reference}
    for name, values in given.items():
        if values is None:
            continue
        if name.endswith("_reference") and _numbers(name, values).shape == (3,):
            parameters[name] = values
        else:
            streams[name] = Stream(stamps, _vectors(name, values, len(stamps)), rows)
    force = None if accel is None else _vectors("accel", accel, len(stamps))
    samples = Samples(stamps, _vectors("gyro", gyro, len(stamps)), force, **streams)
    batch = Batch(for_sensors(load_settings(config, parameters), streams))
    result = batch.finish(samples)
    for line in batch.health().skipped_summary():
        logging.getLogger("mekf_ros").info("%s", line)
    return result


def _numbers(name: str, values: ArrayLike) -> Array:
    try:
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of numbers: {error}") from error


def _vectors(name: str, values: ArrayLike, length: int) -> Array:
    array = _numbers(name, values)
    if array.shape != (length, 3):
        raise InputError(f"{name} must have shape ({length}, 3) to match t, not {array.shape}")
    return array
