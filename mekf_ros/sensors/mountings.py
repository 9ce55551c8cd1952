"""The 24 ways to mount a sensor square to the IMU, the identity first."""

import itertools
import math

from mekf_ros.filter.rotations import Quaternion


def _square_turns() -> tuple[Quaternion, ...]:
    """Their quaternions have one, two or four equal parts. Of q and −q, one is kept."""
    turns = []
    for w, x, y, z in itertools.product((1.0, 0.0, -1.0), repeat=4):
        parts = [value for value in (w, x, y, z) if value]
        if len(parts) in (1, 2, 4) and parts[0] > 0.0:
            size = math.sqrt(len(parts))
            turns.append((x / size, y / size, z / size, w / size))
    return tuple(sorted(turns, key=lambda turn: -turn[3]))


SQUARE_TURNS = _square_turns()


def as_text(index: int) -> str:
    """One of them, as a parameter's value."""
    return str([round(value, 4) + 0.0 for value in SQUARE_TURNS[index]])
