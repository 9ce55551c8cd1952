"""The tilt from nothing: the mean specific force, in a frame that the gyro carries.

And the test that calls for it again. A lasting force off the vertical is either an acceleration or
a wrong tilt. An acceleration keeps the force's vertical part at g, and a wrong tilt its size.
"""

import math
from dataclasses import dataclass

from mekf_ros.filter.algebra import (
    UP,
    ZERO,
    Vector,
    add,
    blend,
    dot,
    norm,
    scale,
)
from mekf_ros.filter.fading import share
from mekf_ros.filter.rotations import (
    Quaternion,
    conjugate,
    level_from,
    multiply,
    rotate,
    shortest_turn,
)
from mekf_ros.jit.kernels import Struct, kernel
from mekf_ros.parameters.numeric import STANDARD_GRAVITY
from mekf_ros.parameters.robot_tuning import RobotTuning

_SHORTEST, _LONGEST = 0.3, 3.0  # s; over a longer mean, the gyro's bias would tell


@dataclass(slots=True)
class Levelling(Struct):
    active: bool = False
    time: float = 0.0  # for which it has had a force
    impulse: float = 0.0  # |∫f dt| over that; the integral is kept vertical
    square: float = 0.0  # ∫|f|² dt
    # The test.
    force: Vector = (0.0, 0.0, STANDARD_GRAVITY)  # low-passed, in the world
    velocity: Vector = ZERO  # the fading integral of that, less gravity
    excess: float = 0.0  # and of its size, less g


@kernel
def begin_levelling(levelling: Levelling) -> None:
    levelling.active, levelling.force, levelling.velocity = True, scale(UP, STANDARD_GRAVITY), ZERO
    levelling.time = levelling.impulse = levelling.square = levelling.excess = 0.0


@kernel
def level(levelling: Levelling, impulse: Vector, span: float, tuning: RobotTuning) -> Quaternion:
    """Take a step's integrated force. Returns the turn that makes the mean so far vertical.

    The harder the body is shaken, the longer this goes on.
    """
    total, time = add(impulse, UP, levelling.impulse), levelling.time + span
    levelling.time, levelling.impulse = time, norm(total)
    levelling.square += dot(impulse, impulse) / span
    shake = math.sqrt(max(levelling.square / time - (levelling.impulse / time) ** 2, 0.0))
    levelling.active = time < min(_SHORTEST + tuning.level_time * math.sqrt(shake), _LONGEST)
    return shortest_turn(total, UP)


@kernel
def with_zero_yaw(attitude: Quaternion, world_from_filter: Quaternion) -> Quaternion:
    """The same tilt, with a yaw of zero in the user's world."""
    z_axis = rotate(conjugate(multiply(world_from_filter, attitude)), UP)
    return multiply(conjugate(world_from_filter), level_from(z_axis))


@kernel
def is_tilt_lost(
    levelling: Levelling, impulse: Vector, span: float, moving: float, tuning: RobotTuning
) -> bool:
    """Take a step's integrated force. `moving` is 0 if the gyro shows a body at rest."""
    force = blend(levelling.force, scale(impulse, 1.0 / span), share(span, tuning.slow_time))
    kept = 1.0 - share(span, tuning.false_memory)
    velocity = add(scale(levelling.velocity, kept), add(force, UP, -STANDARD_GRAVITY), span)
    levelling.force, levelling.velocity = force, velocity
    levelling.excess = kept * levelling.excess + (norm(force) - STANDARD_GRAVITY) * span
    keeps_size = 2.0 * abs(levelling.excess) < -velocity[2]
    limit = moving * tuning.false_speed + (1.0 - moving) * tuning.false_speed_at_rest
    return keeps_size and norm(velocity) > limit
