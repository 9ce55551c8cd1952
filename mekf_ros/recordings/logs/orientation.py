"""A device's own orientation as the truth, in whichever convention agrees with its sensors."""

from __future__ import annotations

import dataclasses
import functools
import itertools
import logging
import math
from collections.abc import Callable

import numpy as np

from mekf_ros.estimator.samples import Array, Samples
from mekf_ros.recordings.recording import Recording, is_usable

_LEVEL = math.cos(math.radians(25.0))  # how nearly the mean force must point up or down
_COMPARED = 2000  # rows


def enu_from_ned(orientation: Array) -> Array:
    """Of quaternions x, y, z, w. It is half a turn, so it also gives NED from ENU."""
    x, y, z, w = orientation.T
    return np.column_stack([w + z, w - z, y - x, -x - y]) * math.sqrt(0.5)


def settle_truth(recording: Recording, first: Samples) -> None:
    """Turn the truth into world from sensor with z up, or leave it out if nothing fits.

    The scalar may be first or last, the rotation either way round, angles in deg or rad, and z
    up or down. The right choice holds the accelerometer's reading on the vertical.
    """
    with np.errstate(invalid="ignore", divide="ignore"):
        reading = _best_reading(first)
    if reading is None:
        logging.getLogger("mekf_ros").info(
            "%s is not taken as the truth: it cannot be matched with the accelerometer's tilt; "
            "--columns true_qx=TITLE,... takes a quaternion as it is",
            recording.taken.pop("truth"),
        )
        recording.sensors -= {"truth"}

    def corrected(chunk: Samples) -> Samples:
        if reading is None or chunk.truth is None:
            return dataclasses.replace(chunk, truth=None)
        truth = dataclasses.replace(chunk.truth, vectors=reading(chunk.truth.vectors))
        return dataclasses.replace(chunk, truth=truth)

    recording.truth_is_devices = reading is not None
    recording.corrections.append(corrected)


def _best_reading(samples: Samples) -> Callable[[Array], Array] | None:
    from scipy.spatial.transform import Rotation

    truth = samples.truth
    if truth is None or truth.position is None or samples.accel is None or not len(samples.t):
        return None
    rows = np.minimum(truth.position, len(samples.t) - 1)
    values, force = truth.vectors, samples.accel[rows]
    usable = is_usable(values) & is_usable(force) & force.any(axis=1)
    usable &= np.abs(samples.t[rows] - truth.t) < 0.1
    if values.shape[1] == 4:
        usable &= (np.abs(values) > 1e-6).any(axis=1)
    kept = np.flatnonzero(usable)[:: usable.sum() // _COMPARED + 1]
    if not len(kept) or not np.ptp(values[kept], axis=0).any():  # as a driver leaves it unfilled
        return None
    forms = ("as titled", "scalar last") if values.shape[1] == 4 else ("deg", "rad")
    if forms[0] == "deg" and np.abs(values[kept]).max() <= math.tau:
        forms = forms[::-1]
    best, least = None, math.inf
    for form, inverse in itertools.product(forms, (False, True)):
        turned = Rotation.from_quat(_read(values[kept], form, inverse, False)).apply(force[kept])
        mean = turned.mean(axis=0)
        if abs(mean[2]) > _LEVEL * np.linalg.norm(mean):
            misfit = np.mean(np.square(turned - [0, 0, mean[2]])) / mean[2] ** 2
            if misfit + 1e-4 < 0.5 * least:  # a less usual form must be clearly better
                best = functools.partial(_read, form=form, inverse=inverse, down=mean[2] < 0)
                least = misfit
    return best if least < 0.5 else None


def _read(values: Array, form: str, inverse: bool, down: bool) -> Array:
    with np.errstate(invalid="ignore", over="ignore"):
        if form in ("deg", "rad"):
            halves = (np.radians(values) if form == "deg" else values).T / 2
            (cr, cp, cy), (sr, sp, sy) = np.cos(halves), np.sin(halves)
            vector = [sr * cp * cy - cr * sp * sy, cr * sp * cy + sr * cp * sy]
            rest = [cr * cp * sy - sr * sp * cy, cr * cp * cy + sr * sp * sy]
            values = np.column_stack([*vector, *rest])
        elif form == "scalar last":
            values = np.roll(values, 1, axis=1)
        values = values / np.linalg.norm(values, axis=1, keepdims=True)
        values = values * [-1, -1, -1, 1] if inverse else values
        return enu_from_ned(values) if down else values
