"""The two updates by directions: one that holds at any error, and the chosen variant's."""

from mekf_ros.filter.algebra import (
    EYE,
    ZERO_MATRIX,
    Matrix,
    apply,
    inverse,
    matrix_add,
    outer,
    trace,
)
from mekf_ros.filter.belief import block, set_block
from mekf_ros.filter.states import ATTITUDE
from mekf_ros.filter.update import fuse_direction, retract
from mekf_ros.filter.wahba import add_direction, fuse_profile
from mekf_ros.jit.kernels import kernel
from mekf_ros.modes.directions.direction import (
    MEAN_GATE,
    Direction,
    is_live,
    is_within_leeway,
    mean_offset,
)
from mekf_ros.modes.directions.drift import clear_drift, close_update, open_update
from mekf_ros.modes.directions.gyro_excess import answer_drift
from mekf_ros.modes.directions.mode import DirectionMode
from mekf_ros.modes.directions.noise import (
    widened_variance,
)
from mekf_ros.modes.directions.recovery import (
    in_discord,
)
from mekf_ros.parameters.numeric import NumericSettings
from mekf_ros.sensors.events import WIDENED
from mekf_ros.sensors.table import GYRO
from mekf_ros.sensors.tally import Tally, note


@kernel
def is_usable(direction: Direction) -> bool:
    return direction.due and not direction.doubted


@kernel
def _profile(mode: DirectionMode, direction: Direction, profile: Matrix) -> Matrix:
    if not is_usable(direction):
        return profile
    seen = apply(mode.belief.rotation, direction.measured)
    return add_direction(
        profile, seen, direction.reference, widened_variance(mode.discord, direction)
    )


@kernel
def global_update(mode: DirectionMode, first: Direction, second: Direction) -> None:
    """Wahba's fit, kept from claiming more than the references allow (Cramér-Rao).

    Left alone, it slowly comes to believe in the spin about a direction that stands still.
    """
    belief = mode.belief
    fuse_profile(belief, _profile(mode, second, _profile(mode, first, ZERO_MATRIX)))
    for direction in (first, second):
        if is_usable(direction):
            across = matrix_add(EYE, outer(direction.reference, direction.reference), -1.0)
            mode.information = matrix_add(
                mode.information, across, 1.0 / widened_variance(mode.discord, direction)
            )
    least, covariance = inverse(mode.information), block(belief, ATTITUDE, ATTITUDE)
    shortfall = 1.0 - trace(covariance) / trace(least)
    if shortfall > 0.0:
        set_block(belief, ATTITUDE, ATTITUDE, matrix_add(covariance, least, shortfall))


@kernel
def linear_update(
    mode: DirectionMode,
    settings: NumericSettings,
    tally: Tally,
    first: Direction,
    second: Direction,
) -> None:
    belief, now = mode.belief, mode.time
    open_update(mode.drift, belief, now)
    for direction in (first, second):
        if is_usable(direction):
            fuse_direction(
                belief,
                mode.measurement,
                settings.variant,
                direction.measured,
                direction.reference,
                widened_variance(mode.discord, direction),
            )
    drifted = close_update(mode.drift, belief)
    retract(belief, settings.variant, False)
    if drifted and settings.recovery:
        clear_drift(mode.drift)
        if _gyro_is_to_blame(mode, first, second):
            answer_drift(mode.gyro_excess, belief, now)
            note(tally, GYRO, WIDENED)


@kernel
def _gyro_is_to_blame(mode: DirectionMode, first: Direction, second: Direction) -> bool:
    """For a drift: not if a lasting error of the sensors could explain it."""
    if not is_live(first, mode.time):
        return not is_within_leeway(second)
    if not is_live(second, mode.time):
        return not is_within_leeway(first)
    offset = max(mean_offset(first), mean_offset(second))
    return offset * offset >= MEAN_GATE * mode.discord.lasting and not in_discord(first, second)
