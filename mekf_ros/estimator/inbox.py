"""Bounded queues of the aiding sensors' readings, each sorted by stamp.

Entries outlive their reading, so that a replay can read them again.
"""

import math
from dataclasses import dataclass

from mekf_ros.filter.algebra import ZERO_MATRIX, Matrix
from mekf_ros.filter.dense import read_matrix, write_matrix
from mekf_ros.filter.rotations import Quaternion
from mekf_ros.jit.kernels import Floats, Struct, buffer, kernel, shared
from mekf_ros.sensors.context import Reading
from mekf_ros.sensors.table import AIDING, MAG, SENSORS

CAPACITY = 2048
_STATED, _ENTRY = 5, 15  # a stamp, four values, whether a covariance is stated, and that


@dataclass(slots=True)
class Inbox(Struct):
    # The sensors that have been heard, in the order of use at one stamp.
    heard: Floats = buffer(len(SENSORS))
    heard_count: int = 0
    next_due: float = math.inf  # no step that ends before this stamp need look at the queues
    # By sensor.
    written: Floats = buffer(len(SENSORS))
    cursors: Floats = buffer(len(SENSORS))  # the entries read
    heads: Floats = buffer(len(SENSORS), math.inf)  # the stamp at the cursor
    entries: Floats = shared(len(AIDING) * CAPACITY * _ENTRY)


@kernel
def _address(sensor: int, index: int) -> int:
    return ((sensor - MAG) * CAPACITY + index % CAPACITY) * _ENTRY


@kernel
def insert(inbox: Inbox, sensor: int, stamp: float, values: Quaternion, covariance: Matrix) -> bool:
    """Add a reading among those that wait. Returns whether a full queue has lost its oldest."""
    entries, index = inbox.entries, int(inbox.written[sensor])
    if index == 0:
        _hear(inbox, sensor)
    full = index - inbox.cursors[sensor] >= CAPACITY
    if full:
        skip(inbox, sensor)
    first, at = inbox.cursors[sensor], _address(sensor, index)
    while index > first and entries[_address(sensor, index - 1)] > stamp:
        index -= 1
        later, at = at, _address(sensor, index)
        for i in range(_ENTRY):
            entries[later + i] = entries[at + i]
    entries[at] = stamp
    entries[at + 1], entries[at + 2], entries[at + 3], entries[at + 4] = values
    entries[at + _STATED] = 0.0
    if covariance != ZERO_MATRIX:
        entries[at + _STATED] = 1.0
        write_matrix(entries, at + _STATED + 1, covariance)
    if index == first:
        inbox.heads[sensor] = stamp
    inbox.written[sensor] += 1.0
    inbox.next_due = -math.inf
    return full


@kernel
def _hear(inbox: Inbox, sensor: int) -> None:
    """Keep the table's order, so that the order of arrival does not matter."""
    heard, place = inbox.heard, inbox.heard_count
    while place > 0 and heard[place - 1] > sensor:
        heard[place] = heard[place - 1]
        place -= 1
    heard[place] = sensor
    inbox.heard_count += 1


@kernel
def take(inbox: Inbox, sensor: int, reading: Reading) -> None:
    """Move the sensor's next entry into `reading`."""
    entries, at = inbox.entries, _address(sensor, int(inbox.cursors[sensor]))
    reading.sensor, reading.stamp, reading.scalar = sensor, entries[at], entries[at + 4]
    reading.vector = (entries[at + 1], entries[at + 2], entries[at + 3])
    stated = entries[at + _STATED] > 0.0
    reading.covariance = read_matrix(entries, at + _STATED + 1) if stated else ZERO_MATRIX
    skip(inbox, sensor)


@kernel
def skip(inbox: Inbox, sensor: int) -> None:
    index = inbox.cursors[sensor] = inbox.cursors[sensor] + 1.0
    waiting = index < inbox.written[sensor]
    inbox.heads[sensor] = inbox.entries[_address(sensor, int(index))] if waiting else math.inf


def rewind(inbox: Inbox, cursors: Floats) -> None:
    """Have all that was read since `cursors` wait again, as far as it is still held."""
    for sensor in map(int, inbox.heard[: inbox.heard_count]):
        inbox.cursors[sensor] = max(cursors[sensor], inbox.written[sensor] - CAPACITY) - 1.0
        skip(inbox, sensor)
    inbox.next_due = -math.inf
