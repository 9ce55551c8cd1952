"""The last second of motion, for readings that are older than the filter's step.

It is kept in a frame that the gyro alone carries, so corrections of the attitude leave it valid.
"""

from dataclasses import dataclass

from mekf_ros.filter.algebra import (
    EYE,
    ZERO,
    Matrix,
    Vector,
    add,
    apply,
    product,
    scale,
    subtract,
    transpose,
)
from mekf_ros.filter.dense import read_vector, write_vector
from mekf_ros.filter.rotations import IDENTITY, Quaternion, exp, matrix_of, multiply, normalise
from mekf_ros.jit.kernels import Floats, Struct, buffer, kernel

_SLOTS = 14
_SPAN, _RATE, _FORCE, _ENTRY = 0, 1, 4, 7
_FURTHEST_AHEAD = 0.3  # s


@dataclass(slots=True)
class Track(Struct):
    carried_from_sensor: Quaternion = IDENTITY
    force_sum: Vector = ZERO  # in the carried frame
    steps: int = 0
    entries: Floats = buffer(_SLOTS * _ENTRY)  # each step's span, mean rate and mean force


@dataclass(slots=True)
class Moment(Struct):
    """A time in the past, as one belief sees it."""

    world_from_carried: Matrix = EYE
    rotation: Matrix = EYE  # world from sensor then
    rate: Vector = ZERO
    force: Vector = ZERO  # in the world frame
    gained: Vector = ZERO  # the integral of that force since


@kernel
def remember(track: Track, turn: Quaternion, rate: Vector, gained: Vector, span: float) -> None:
    """Add a step. `gained` is its integrated force, in the sensor's axes at its end."""
    track.carried_from_sensor = normalise(multiply(track.carried_from_sensor, turn))
    carried = apply(matrix_of(track.carried_from_sensor), gained)
    track.force_sum = add(track.force_sum, carried, 1.0)
    at = track.steps % _SLOTS * _ENTRY
    track.entries[at + _SPAN] = span
    write_vector(track.entries, at + _RATE, rate)
    write_vector(track.entries, at + _FORCE, scale(carried, 1.0 / span))
    track.steps += 1


@kernel
def recall(track: Track, rotation: Matrix, age: float, moment: Moment) -> None:
    """Go back by `age` from the end of the last step, at which the attitude is `rotation`."""
    world_from_carried = product(rotation, transpose(matrix_of(track.carried_from_sensor)))
    gained, rate, force, back = ZERO, ZERO, ZERO, IDENTITY
    left = max(age, -_FURTHEST_AHEAD)
    for step in range(min(track.steps, _SLOTS)):
        at = (track.steps - 1 - step) % _SLOTS * _ENTRY
        rate, force = (
            read_vector(track.entries, at + _RATE),
            read_vector(track.entries, at + _FORCE),
        )
        span = min(left, track.entries[at + _SPAN])
        gained, back = add(gained, force, span), multiply(back, exp(scale(rate, -span)))
        left -= span
        if left <= 1e-9:
            break
    moment.world_from_carried, moment.rotation = (
        world_from_carried,
        product(rotation, matrix_of(back)),
    )
    moment.rate, moment.force = rate, apply(world_from_carried, force)
    moment.gained = apply(world_from_carried, gained)


@kernel
def blur(track: Track, moment: Moment, age: float, reach: float) -> None:
    """Make `moment` stand for the mean velocity over `reach` seconds either side of it."""
    gained, near = ZERO, 0.0
    for step in range(min(track.steps, _SLOTS)):
        at = (track.steps - 1 - step) % _SLOTS * _ENTRY
        span = track.entries[at + _SPAN]
        share = 0.5 + 0.5 * (age - near - 0.5 * span) / reach
        if share <= 0.0:
            break
        gained = add(gained, read_vector(track.entries, at + _FORCE), min(share, 1.0) * span)
        near += span
    moment.gained = apply(moment.world_from_carried, gained)


@kernel
def force_sum_at(track: Track, moment: Moment) -> Vector:
    return subtract(track.force_sum, apply(transpose(moment.world_from_carried), moment.gained))
