"""The vector pair (37) to (39) of a parked vehicle.

Over a sliding window, specific force is integrated in a frame that the gyro alone carries, and
the local vertical in the inertial frame: ENU as it stood at the start. Sway is bounded, so it
all but cancels from the first integral, and the Earth's turn sweeps the second.

On the move the first integral gains the change in velocity. Wheels take that out of it again, and
GNSS puts it into the second.
"""

from dataclasses import dataclass

from mekf_ros.filter.algebra import ZERO, Vector, add, norm, subtract, unit
from mekf_ros.filter.dense import read_vector, write_vector
from mekf_ros.filter.rotations import IDENTITY, Quaternion, conjugate, rotate
from mekf_ros.jit.kernels import Floats, Struct, buffer, kernel

_SLOTS = 1024
_UPDATE_PERIOD = 0.1  # s


@dataclass(slots=True)
class Window(Struct):
    world_from_carried: Quaternion = IDENTITY  # every correction so far
    # Since the last update.
    velocity: Vector = ZERO  # in the world frame
    covered: float = 0.0
    samples: float = 0.0
    # Since the start.
    force_sum: Vector = ZERO  # in the carried frame
    vertical_sum: Vector = ZERO
    # The velocity now, as it enters each sum.
    force_shift: Vector = ZERO
    vertical_shift: Vector = ZERO
    oldest: int = 0
    newest: int = 0


@dataclass(slots=True)
class WindowHistory(Struct):
    """The running sums at past updates."""

    times: Floats = buffer(_SLOTS)
    force_sums: Floats = buffer(3 * _SLOTS)
    vertical_sums: Floats = buffer(3 * _SLOTS)


@kernel
def integrate(window: Window, force_in_world: Vector, dt: float, length: float) -> bool:
    """Add one sample. Returns whether it is time to `slide`."""
    window.velocity = add(window.velocity, force_in_world, dt)
    window.covered += dt
    window.samples += 1.0
    return window.covered > 0.999 * max(_UPDATE_PERIOD, 2.0 * length / _SLOTS)


@kernel
def slide(
    window: Window,
    history: WindowHistory,
    vertical: Vector,
    shifts: tuple[Vector, Vector],
    time: float,
    length: float,
) -> tuple[Vector, Vector, float]:
    """The measured integral in the world frame, its reference direction, and the time spanned.

    `vertical` is the reference's mean since the last call, in units of gravity.
    """
    if window.newest == window.oldest:
        _store(window, history, time - window.covered)
    carried = rotate(conjugate(window.world_from_carried), window.velocity)
    window.force_sum = add(window.force_sum, carried, 1.0)
    window.vertical_sum = add(window.vertical_sum, vertical, window.covered)
    window.force_shift, window.vertical_shift = shifts
    window.velocity, window.covered, window.samples = ZERO, 0.0, 0.0
    window.newest += 1
    _store(window, history, time)

    while window.newest - window.oldest > 1 and (
        time - history.times[(window.oldest + 1) % _SLOTS] > length - 1e-6
    ):
        window.oldest += 1
    start, end = 3 * (window.oldest % _SLOTS), 3 * (window.newest % _SLOTS)
    forces, verticals = history.force_sums, history.vertical_sums
    force = subtract(read_vector(forces, end), read_vector(forces, start))
    reference = subtract(read_vector(verticals, end), read_vector(verticals, start))
    return rotate(window.world_from_carried, force), unit(reference), norm(reference)


@kernel
def _store(window: Window, history: WindowHistory, time: float) -> None:
    slot = window.newest % _SLOTS
    history.times[slot] = time
    write_vector(history.force_sums, 3 * slot, add(window.force_sum, window.force_shift, 1.0))
    write_vector(
        history.vertical_sums, 3 * slot, add(window.vertical_sum, window.vertical_shift, 1.0)
    )


@kernel
def empty(window: Window) -> None:
    window.velocity, window.covered, window.samples = ZERO, 0.0, 0.0
    window.oldest = window.newest
