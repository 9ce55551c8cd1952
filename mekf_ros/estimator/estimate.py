"""`estimate`: arrays in, arrays out."""

from __future__ import annotations

import logging
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mekf_ros.estimator.arguments import (
    on_rows,
    readings,
    seconds,
    stream_of,
    time_offset,
    warn_of_milliseconds,
)
from mekf_ros.estimator.batch import Batch, for_sensors
from mekf_ros.estimator.samples import Estimates, Samples
from mekf_ros.estimator.smoother import Smoother
from mekf_ros.parameters.declaration import PARAMETERS
from mekf_ros.parameters.settings import Config, load_settings
from mekf_ros.sensors.table import ACCEL, AIDING, SENSORS

Readings = Any  # an array with a row for each stamp, a pair (stamps, values), or None


def estimate(
    t: ArrayLike,
    gyro: ArrayLike,
    accel: Readings = None,
    mag: Readings = None,
    sun: Readings = None,
    sun_reference: Readings = None,
    mag_reference: Readings = None,
    config: Config = "robot",
    *,
    attitude: Readings = None,
    body_velocity: Readings = None,
    world_velocity: Readings = None,
    fix: Readings = None,
    smooth: bool = False,
    **parameters: Any,
) -> Estimates:
    """Filter a recording. Each row uses the samples up to its stamp, or with `smooth` all of them.

    `t` is (N,): seconds, or numpy's, pandas' or Python's dates or durations. `gyro` is (N, 3).
    Each other sensor is an array with a row for each `t`, or a pair `(stamps, values)`; a row of
    NaN is no sample, and a reference may be one constant vector. `config` is a preset or a
    parameter file, and keywords override it.

    The result has `orientation` (N, 4), `bias` (N, 3), `covariance` (N, 3, 3), `mag_bias` (N, 3),
    `rpy` (N, 3), `relative_orientation` (N, 4), `heading_known` (N,), `acceleration` (N, 3) and
    `health`. Problems with the samples go to the `mekf_ros` logger; unusable arguments raise a
    ValueError.
    """
    arguments = locals()
    stamps, kind = seconds("t", t)
    aiding = {}
    for sensor in AIDING:
        given = arguments[sensor.name]
        if sensor.name in PARAMETERS and _is_constant(given):
            parameters[sensor.name] = np.asarray(given, float)
        elif given is not None:
            aiding[sensor] = given
    settings = load_settings(config, parameters)
    streams = {
        sensor.name: stream_of(sensor, given, stamps, kind, time_offset(settings, sensor))
        for sensor, given in aiding.items()
    }
    rates, force = readings("gyro", gyro, len(stamps), 3), None
    if accel is not None:
        force = on_rows(stream_of(SENSORS[ACCEL], accel, stamps, kind), stamps)
    settings = for_sensors(settings, streams)
    if force is not None and kind == "numbers" and settings.constant_dt == 0.0:
        warn_of_milliseconds(stamps)
    batch = Smoother(settings) if smooth else Batch(settings)
    result, health = batch.finish(Samples(stamps, rates, force, **streams)), batch.health()
    for line in health.skipped_summary():
        logging.getLogger("mekf_ros").info("%s", line)
    return replace(result, health=health)


def _is_constant(given: Any) -> bool:
    try:
        return len(given) == 3 and np.asarray(given, float).shape == (3,)
    except (TypeError, ValueError):
        return False
