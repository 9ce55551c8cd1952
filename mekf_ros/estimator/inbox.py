"""A bounded queue of one sensor's vectors, sorted by stamp.

The reader keeps its own cursor and entries outlive their reading, so going back to an earlier
state reads them again.
"""

import math
from dataclasses import dataclass

from mekf_ros.filter.algebra import Vector
from mekf_ros.filter.belief import read_vector, write_vector
from mekf_ros.jit.kernels import Struct, buffer, kernel

CAPACITY = 2048


@dataclass
class Inbox(Struct):
    sensor: int = 0
    written: int = 0
    stamps: list[float] = buffer(CAPACITY)
    vectors: list[float] = buffer(3 * CAPACITY)


@kernel
def insert(inbox: Inbox, cursor: int, stamp: float, vector: Vector) -> None:
    """Add a vector among those from `cursor` on. A full inbox loses its oldest."""
    index = inbox.written
    first = max(cursor, index + 1 - CAPACITY)
    while index > first and stamp_at(inbox, index - 1) > stamp:
        _put(inbox, index, stamp_at(inbox, index - 1), vector_at(inbox, index - 1))
        index -= 1
    _put(inbox, index, stamp, vector)
    inbox.written += 1


@kernel
def _put(inbox: Inbox, index: int, stamp: float, vector: Vector) -> None:
    inbox.stamps[index % CAPACITY] = stamp
    write_vector(inbox.vectors, 3 * (index % CAPACITY), vector)


@kernel
def stamp_at(inbox: Inbox, index: int) -> float:
    """Infinite past the last entry."""
    return inbox.stamps[index % CAPACITY] if index < inbox.written else math.inf


@kernel
def vector_at(inbox: Inbox, index: int) -> Vector:
    return read_vector(inbox.vectors, 3 * (index % CAPACITY))
