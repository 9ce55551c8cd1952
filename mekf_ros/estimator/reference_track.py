"""The references of a recording at any stamp, for the tools that work beside the filter."""

from __future__ import annotations

import numpy as np

from mekf_ros.estimator.references import DerivedReferences
from mekf_ros.estimator.samples import Samples
from mekf_ros.jit.kernels import Array
from mekf_ros.parameters.settings import Settings
from mekf_ros.sensors.reference import SHADOWED
from mekf_ros.sensors.table import FIX, MAG, MAG_REFERENCE, SENSORS, SUN, SUN_REFERENCE

_KEPT = 1000  # rows of earlier chunks
_REACH = 120.0  # s from the nearest reference, for a stream of them
_NONE = np.empty((0, 5))


class ReferenceTrack:
    """Show it each chunk, then ask about that chunk's stamps. A supplied reference wins."""

    def __init__(self, settings: Settings) -> None:
        self.derived = DerivedReferences(settings, with_zenith=False)
        self._settings = settings
        # Rows of a stamp and four values, by reference.
        self._supplied = {MAG_REFERENCE: _NONE, SUN_REFERENCE: _NONE}
        self._from_fixes = dict(self._supplied)

    def see(self, chunk: Samples) -> None:
        for reference in self._supplied:
            if (stream := getattr(chunk, SENSORS[reference].name)) is not None:
                values = np.column_stack([stream.vectors, np.zeros(len(stream.t))])
                _extend(self._supplied, reference, stream.t, values)
        if chunk.fix is not None and FIX in self.derived.sources:
            for reference, values in self.derived.derive(FIX, chunk.fix.t, chunk.fix.vectors):
                _extend(self._from_fixes, reference, chunk.fix.t, values)

    def at(self, reference: int, stamps: Array) -> Array:
        """Vectors in the world frame; NaN where there is none."""
        if len(self._supplied[reference]):
            return _between(self._supplied[reference], stamps)[:, :3]
        if any(constant := getattr(self._settings, SENSORS[reference].name)):
            return np.tile(constant, (len(stamps), 1))
        return self._derive(reference, stamps)[:, :3]

    def in_shadow(self, stamps: Array) -> Array:
        """False where the orbit is not known."""
        return np.rint(self._derive(SUN_REFERENCE, stamps)[:, 3]) == SHADOWED

    def _derive(self, reference: int, stamps: Array) -> Array:
        sensor = MAG if reference == MAG_REFERENCE else SUN
        if sensor in self.derived.sources:
            return self.derived.derive(sensor, stamps, np.ones((len(stamps), 3)))[0][1]
        return _between(self._from_fixes[reference], stamps)


def _extend(tables: dict[int, Array], reference: int, stamps: Array, values: Array) -> None:
    new = np.column_stack([stamps, values])
    rows = np.vstack([tables[reference][-_KEPT:], new[np.isfinite(new).all(axis=1)]])
    tables[reference] = rows[np.argsort(rows[:, 0], kind="stable")]


def _between(table: Array, stamps: Array) -> Array:
    """A lone row holds for ever."""
    if not len(table):
        return np.full((len(stamps), 4), np.nan)
    values = np.column_stack([np.interp(stamps, table[:, 0], column) for column in table.T[1:]])
    if len(table) > 1:
        nearest = np.rint(np.interp(np.nan_to_num(stamps), table[:, 0], np.arange(len(table))))
        values[~(np.abs(table[nearest.astype(int), 0] - stamps) < _REACH)] = np.nan
    return values
