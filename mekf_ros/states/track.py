"""The last second or two of motion, for readings that are older than the filter's step.

It is kept in a frame that the gyro alone carries, so corrections of the attitude leave it valid.
"""

from dataclasses import dataclass

from mekf_ros.filter.algebra import ZERO, Vector, add, scale
from mekf_ros.filter.dense import read_vector, write_vector
from mekf_ros.filter.rotations import IDENTITY, Quaternion, exp, multiply, normalise, rotate
from mekf_ros.jit.kernels import Floats, Struct, buffer, kernel

_SLOTS = 24
_SPAN, _RATE, _IMPULSE, _ENTRY = 0, 1, 4, 7


@dataclass(slots=True)
class Track(Struct):
    carried: Quaternion = IDENTITY  # that frame from the IMU, at the end of the last step
    force_sum: Vector = ZERO  # ∫f dt in it
    steps: int = 0
    entries: Floats = buffer(_SLOTS * _ENTRY)


@kernel
def extend(track: Track, turn: Quaternion, rate: Vector, impulse: Vector, span: float) -> None:
    """Add a step. `impulse` is in the IMU's axes at its start."""
    impulse, at = rotate(track.carried, impulse), track.steps % _SLOTS * _ENTRY
    track.carried = normalise(multiply(track.carried, turn))
    track.force_sum, track.steps = add(track.force_sum, impulse, 1.0), track.steps + 1
    track.entries[at + _SPAN] = span
    write_vector(track.entries, at + _RATE, rate)
    write_vector(track.entries, at + _IMPULSE, impulse)


@kernel
def recall(track: Track, age: float) -> tuple[Quaternion, Vector, Vector]:
    """`carried`, the rate and `force_sum` so long ago. A negative age extrapolates."""
    carried, rate, force_sum = track.carried, ZERO, track.force_sum
    for back in range(min(track.steps, _SLOTS)):
        at = (track.steps - 1 - back) % _SLOTS * _ENTRY
        rate, span = read_vector(track.entries, at + _RATE), track.entries[at + _SPAN]
        part = min(age, span)
        carried = multiply(carried, exp(scale(rate, -part)))
        force_sum = add(
            force_sum, read_vector(track.entries, at + _IMPULSE), -part / max(span, 0.01)
        )
        age -= part
        if age <= 0.0:
            break
    return carried, rate, force_sum
