"""Bounded queues of the aiding sensors' readings, each sorted by stamp.

The reader keeps its own cursors and entries outlive their reading, so going back to an earlier
state reads them again.
"""

import math
from dataclasses import dataclass

from mekf_ros.filter.algebra import ZERO_MATRIX, Matrix
from mekf_ros.filter.dense import read_matrix, read_vector
from mekf_ros.filter.rotations import Quaternion
from mekf_ros.jit.kernels import Floats, Struct, buffer, kernel, shared
from mekf_ros.sensors.context import Reading
from mekf_ros.sensors.table import AIDING, MAG, SENSORS

CAPACITY = 2048
_ENTRY = 14  # a stamp, four values and a covariance


@dataclass(slots=True)
class Inbox(Struct):
    total: int = 0  # written to all queues
    written: Floats = buffer(len(SENSORS))
    entries: Floats = shared(len(AIDING) * CAPACITY * _ENTRY)


@kernel
def _address(sensor: int, index: int) -> int:
    return ((sensor - MAG) * CAPACITY + index % CAPACITY) * _ENTRY


@kernel
def insert(
    inbox: Inbox, sensor: int, cursor: int, stamp: float, values: Quaternion, covariance: Matrix
) -> None:
    """Add a reading among those from `cursor` on. A full queue loses its oldest."""
    entries, index = inbox.entries, int(inbox.written[sensor])
    first, at = max(cursor, index + 1 - CAPACITY), _address(sensor, index)
    while index > first and entries[_address(sensor, index - 1)] > stamp:
        index -= 1
        later, at = at, _address(sensor, index)
        for i in range(_ENTRY):
            entries[later + i] = entries[at + i]
    entries[at] = stamp
    entries[at + 1], entries[at + 2], entries[at + 3], entries[at + 4] = values
    entries[at + 5] = covariance[0]
    if covariance[0] > 0.0:
        for i in range(1, 9):
            entries[at + 5 + i] = covariance[i]
    inbox.written[sensor] += 1.0
    inbox.total += 1


@kernel
def stamp_at(inbox: Inbox, sensor: int, index: int) -> float:
    """Infinite past the last entry."""
    return inbox.entries[_address(sensor, index)] if index < inbox.written[sensor] else math.inf


@kernel
def fetch(inbox: Inbox, sensor: int, index: int, reading: Reading) -> None:
    entries, at = inbox.entries, _address(sensor, index)
    reading.sensor, reading.stamp = sensor, entries[at]
    reading.vector, reading.scalar = read_vector(entries, at + 1), entries[at + 4]
    reading.covariance = read_matrix(entries, at + 5) if entries[at + 5] > 0.0 else ZERO_MATRIX
