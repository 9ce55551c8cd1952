"""Named blocks of the error state."""

from __future__ import annotations

import dataclasses

from mekf_ros.filter.dense import STRIDE
from mekf_ros.jit.kernels import Struct

ATTITUDE, YAW, BIAS, CORE_SIZE = 0, 2, 3, 6  # every mode begins with these
ABSENT = -1


def states(count: int) -> int:
    """A struct field that names a block of states, and holds its offset once laid out."""
    return dataclasses.field(default=ABSENT, metadata={"states": count})


def lay_out(*holders: Struct, start: int = CORE_SIZE) -> int:
    """Give each block of these structs its offset, in order. Returns the size reached."""
    for holder in holders:
        for field in dataclasses.fields(holder):  # type: ignore[arg-type]
            if "states" in field.metadata:
                setattr(holder, field.name, start)
                start += field.metadata["states"]
    if start > STRIDE:
        raise ValueError(f"{start} states do not fit a STRIDE of {STRIDE}")
    return start
