"""Finds the tilt from nothing: the mean specific force, in a frame that the gyro carries."""

import math
from dataclasses import dataclass

from mekf_ros.filter.algebra import UP, Vector, add, apply, blend, dot, norm, scale, transpose
from mekf_ros.filter.belief import reset_covariance, set_attitude
from mekf_ros.filter.rotations import (
    Quaternion,
    conjugate,
    level_from,
    multiply,
    rotate,
    shortest_turn,
)
from mekf_ros.filter.states import ATTITUDE
from mekf_ros.jit.kernels import Struct, kernel
from mekf_ros.modes.robot.gravity import forget_velocity
from mekf_ros.modes.robot.hypothesis import Hypothesis
from mekf_ros.modes.robot.model import Model, share
from mekf_ros.modes.robot.pace import restart_pace
from mekf_ros.modes.robot.step import Step
from mekf_ros.parameters.numeric import STANDARD_GRAVITY, NumericSettings
from mekf_ros.sensors.accel import has_gravity

LOST_TILT = 1.0  # rad², both axes together: beyond the reach of a linear update
_SHORTEST, _LONGEST = 0.29, 3.0  # s; over a longer mean, the gyro's bias would tell
_PRESSING = 0.1  # rad
_SMOOTHING = 0.5  # s
_OVERTURNED_TIME = 2.5  # s: no manoeuvre holds 1 g at 60° from the vertical for so long


@dataclass(slots=True)
class Levelling(Struct):
    lost: bool = False  # until a force comes
    active: bool = False
    moved: bool = False  # whether it has turned the tilt since the field's reference was taken
    done: bool = False  # whether it has ever run
    time: float = 0.0
    size: float = 0.0  # |∫f dt|; that integral is kept vertical
    square: float = 0.0  # ∫|f|² dt
    shaking: float = 0.0  # the variance of f
    force: Vector = UP  # smoothed, in g
    overturned_for: float = 0.0


@kernel
def is_overturned(levelling: Levelling, step: Step) -> bool:
    """Whether gravity has stayed far off the vertical. Upside down, r would show no error."""
    force = scale(step.impulse, 1.0 / (STANDARD_GRAVITY * step.span))
    levelling.force = blend(levelling.force, force, share(step.span, _SMOOTHING))
    size = norm(levelling.force)
    off = levelling.force[2] < 0.5 * size and abs(size - 1.0) < 0.2
    levelling.overturned_for = levelling.overturned_for + step.span if off else 0.0
    return levelling.overturned_for > _OVERTURNED_TIME


@kernel
def begin_levelling(levelling: Levelling) -> None:
    levelling.lost, levelling.active, levelling.force = False, True, UP
    levelling.time = levelling.size = levelling.square = levelling.overturned_for = 0.0


@kernel
def is_pressing(levelling: Levelling, step: Step) -> bool:
    """Whether the step so far has a force that would change the tilt much."""
    x, y, z = step.impulse
    if levelling.lost:
        return step.forces == 1.0 and has_gravity(
            norm(step.impulse) / (STANDARD_GRAVITY * step.covered)
        )
    return levelling.active and math.hypot(x, y) > _PRESSING * (levelling.size + z) + 0.02


@kernel
def level(
    levelling: Levelling,
    step: Step,
    bias: Vector,
    model: Model,
    settings: NumericSettings,
    fresh: bool,
) -> Quaternion:
    """Take in the step's force, less `bias`. Returns the turn that makes the mean vertical.

    If the attitude is `fresh`, that turn also makes the yaw zero in the user's world frame.
    """
    impulse = add(step.impulse, apply(step.turned, bias), -1.0)
    total = add(impulse, UP, levelling.size)
    levelling.time += step.span
    levelling.square += dot(impulse, impulse) / step.span
    levelling.size, time = norm(total), levelling.time
    levelling.shaking = max(levelling.square / time - (levelling.size / time) ** 2, 0.0)
    levelling.active = time < min(
        max(model.level_time * levelling.shaking**0.25, _SHORTEST), _LONGEST
    )
    levelling.done = levelling.moved = True
    if not fresh:
        return shortest_turn(total, UP)
    world = settings.world_from_filter
    z_axis = scale(apply(transpose(step.rotation), total), rotate(world, UP)[2])
    return multiply(multiply(conjugate(world), level_from(z_axis)), conjugate(step.end))


@kernel
def take_level(
    hypothesis: Hypothesis, levelling: Levelling, model: Model, turn: Quaternion
) -> None:
    belief = hypothesis.belief
    set_attitude(belief, multiply(turn, belief.attitude))
    reset_covariance(belief, ATTITUDE, 2, model.level_error**2)
    restart_pace(hypothesis.pace, levelling.shaking * model.shake_time**2)
    forget_velocity(hypothesis, model)
