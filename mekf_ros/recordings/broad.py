"""Trials of the BROAD benchmark (Laidig, Caruso, Cereatti and Seel, 2021), as .mat files."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from mekf_ros.errors import InputError
from mekf_ros.estimator.samples import Array, Samples, Stream
from mekf_ros.recordings.recording import Recording, mark_unusable

MAX_SAMPLES = 2_000_000  # a .mat file is read whole; BROAD's trials have about 60 000

_REQUIRED = ("imu_gyr", "imu_acc", "sampling_rate")
_KEYS = (*_REQUIRED, "imu_mag", "opt_quat", "movement")
_TESLA_PER_MICROTESLA = 1e-6


class BroadRecording(Recording):
    """The truth has one row for each sample, NaN where tracking was lost; `movement` likewise."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._arrays = _load(path)
        self._rows = len(self._arrays["imu_gyr"])
        rate = self._arrays["sampling_rate"]
        if rate.size != 1 or not 1e-3 < rate.item() < 1e6:
            raise InputError(f"{path}: sampling_rate must be one positive number, in Hz")
        t = np.arange(self._rows) / rate.item()
        mag = truth = None
        if "imu_mag" in self._arrays:
            mag = Stream(t, mark_unusable(self._table("imu_mag", 3) * _TESLA_PER_MICROTESLA))
        if "opt_quat" in self._arrays:
            truth = Stream(t, self._table("opt_quat", 4)[:, [1, 2, 3, 0]])
        if "movement" in self._arrays:
            self.movement = self._table("movement", 1)[:, 0] != 0
        gyro, accel = (mark_unusable(self._table(key, 3)) for key in ("imu_gyr", "imu_acc"))
        self._samples = Samples(t, gyro, accel, mag=mag, truth=truth)
        self.known_units = frozenset(["gyro", "accel"] + ["mag"] * (mag is not None))
        self.sensors = self.known_units | frozenset(["truth"] * (truth is not None))

    def _table(self, key: str, width: int) -> Array:
        array = self._arrays[key]
        array = array.reshape(-1, 1) if width == 1 else array
        if array.shape != (self._rows, width):
            raise InputError(
                f"{self.path}: {key} has the shape {array.shape}, not ({self._rows}, {width})"
            )
        return np.ascontiguousarray(array, dtype=float)

    def _read(self) -> Iterator[Samples]:
        yield self._samples


def _load(path: Path) -> dict[str, Any]:
    from scipy.io import loadmat, whosmat

    try:
        listed = {name: (shape, kind) for name, shape, kind in whosmat(str(path))}
        for key in listed.keys() & _KEYS:
            shape, kind = listed[key]
            if kind in ("cell", "struct", "char", "sparse", "object"):
                raise InputError(f"{path}: {key} is a {kind}, not an array of numbers")
            if max(shape) > MAX_SAMPLES or np.prod(shape, dtype=float) > 4 * MAX_SAMPLES:
                raise InputError(f"{path}: {key} is over the limit of {MAX_SAMPLES} samples")
        arrays = loadmat(str(path), variable_names=_KEYS)
    except InputError:
        raise
    except NotImplementedError as error:
        raise InputError(f"{path} is a version 7.3 MAT file; save it again with -v7") from error
    except Exception as error:  # scipy reports damage with many types
        raise InputError(f"{path} is cut short, damaged or not a MAT file ({error})") from error
    if missing := [key for key in _REQUIRED if key not in arrays]:
        raise InputError(f"{path} is cut short or not a BROAD trial: no {', '.join(missing)}")
    for key in arrays.keys() & _KEYS:
        if arrays[key].dtype.kind not in "fiub":
            raise InputError(f"{path}: {key} does not hold real numbers")
    return arrays
