"""The Earth's field where a robot's fixes put it, from IGRF."""

from __future__ import annotations

import functools

import numpy as np

from mekf_ros.environment.igrf import field_in_enu
from mekf_ros.jit.kernels import Array

# The field changes by 0.1° a year at most places, so a robot whose clock is not set still gains
# from it. These are Unix times: 2000, 2025, and the last day of IGRF-14.
_EARLIEST, _ASSUMED, _LATEST = 946684800.0, 1735689600.0, 1893369600.0
# It is summed once for each cell: 30 days, 0.1° of latitude and longitude, and 1 km of height.
_CELL = (30 * 86400.0, 0.1, 0.1, 1e3)


def field_at_fixes(stamps: Array, fixes: Array) -> Array:
    """East, north and up, in tesla."""
    dates = np.where(stamps > _EARLIEST, np.minimum(stamps, _LATEST), _ASSUMED)
    cells = np.round(np.column_stack([dates, fixes]) / _CELL) * _CELL
    return np.array([_field_in(tuple(cell)) for cell in cells.tolist()])


@functools.lru_cache(maxsize=64)
def _field_in(cell: tuple[float, ...]) -> Array:
    date, *fix = cell
    return field_in_enu(np.array([min(date, _LATEST)]), np.array([fix]))[0]
