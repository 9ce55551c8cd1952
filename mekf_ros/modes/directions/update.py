"""Unit vectors with known references: the sun and field of a spacecraft, gravity in alignment."""

from mekf_ros.filter.algebra import (
    EYE,
    ZERO_MATRIX,
    Matrix,
    Vector,
    apply,
    inverse,
    matrix_add,
    outer,
    trace,
    unit,
)
from mekf_ros.filter.belief import UNKNOWN, Belief, block, forget, propagate, rescale, set_block
from mekf_ros.filter.states import ATTITUDE, BIAS
from mekf_ros.filter.update import fuse_direction, retract
from mekf_ros.filter.wahba import add_direction, fuse_profile
from mekf_ros.jit.kernels import kernel
from mekf_ros.modes.directions.drift import clear_drift, close_update, open_update
from mekf_ros.modes.directions.mode import DirectionMode
from mekf_ros.modes.directions.recovery import (
    Direction,
    blames_estimate,
    chi_square,
    clear_doubt,
    confirm_each_other,
    doubt_bias,
    in_discord,
    is_live,
    offer_mean,
    screen,
)
from mekf_ros.parameters.numeric import NumericSettings
from mekf_ros.sensors.events import RESTART, WIDENED
from mekf_ros.sensors.table import GYRO
from mekf_ros.sensors.tally import Tally, note, note_vectors, note_verdict

_KNOWN = 0.015  # rad²: 7°
_WIDENING = 5.0


@kernel
def offer(
    direction: Direction, measured: Vector, reference: Vector, variance: float, now: float
) -> None:
    """Hold an observation for the next `update`."""
    direction.due, direction.variance = True, variance
    direction.measured, direction.reference = unit(measured), reference
    direction.interval, direction.seen_at = min(now - direction.seen_at, 1e3), now


@kernel
def update(
    mode: DirectionMode,
    settings: NumericSettings,
    tally: Tally,
    first: Direction,
    second: Direction,
) -> bool:
    """Fuse the directions that are due as one stack. Returns whether the filter restarted."""
    belief, now = mode.belief, mode.time
    propagate(belief)
    spread = trace(block(belief, ATTITUDE, ATTITUDE))
    # The linear update errs by half the square of the attitude error: keep that below the noise.
    finest = min(first.variance, second.variance)
    wide = (settings.automatic or settings.recovery) and (
        spread > _KNOWN or spread * spread > finest
    )
    _judge(belief, settings, tally, first, second, wide, now)
    _judge(belief, settings, tally, second, first, wide, now)

    restarted = blames_estimate(belief, first, second, mode.restarts, wide, now) or (
        blames_estimate(belief, second, first, mode.restarts, wide, now)
    )
    if restarted:
        first.due = second.due = False
        if confirm_each_other(first, second, now):
            offer_mean(belief, first)
            offer_mean(belief, second)
        clear_doubt(first)
        clear_doubt(second)
        forget(belief, ATTITUDE, 3, UNKNOWN)
        doubt_bias(
            belief, mode.restarts, settings.initial_bias, settings.initial_bias_variance, now
        )
        note(tally, GYRO, RESTART)

    if wide or restarted:
        if restarted or trace(mode.information) == 0.0:
            mode.information = inverse(block(belief, ATTITUDE, ATTITUDE))
        if _usable(first) or _usable(second):
            _global_update(mode, first, second)
        clear_drift(mode.drift)
    else:
        mode.information = ZERO_MATRIX
        _linear_update(mode, settings, tally, first, second)
    first.due = second.due = False
    mode.searching = trace(block(belief, ATTITUDE, ATTITUDE)) > _KNOWN
    mode.found |= not mode.searching
    return restarted


@kernel
def _judge(
    belief: Belief,
    settings: NumericSettings,
    tally: Tally,
    direction: Direction,
    other: Direction,
    wide: bool,
    now: float,
) -> None:
    if not direction.due:
        return
    seen = apply(belief.rotation, direction.measured)
    chi2 = chi_square(belief, seen, direction.reference, direction.variance, wide)
    if settings.recovery:
        screen(belief, direction, other, chi2, wide, now)
    note_verdict(tally, direction.sensor, not direction.doubted, direction.samples, 0.5 * chi2)
    note_vectors(tally, direction.sensor, direction.measured, direction.reference)


@kernel
def _usable(direction: Direction) -> bool:
    return direction.due and not direction.doubted


@kernel
def _profile(belief: Belief, direction: Direction, profile: Matrix) -> Matrix:
    if not _usable(direction):
        return profile
    seen = apply(belief.rotation, direction.measured)
    return add_direction(profile, seen, direction.reference, direction.variance)


@kernel
def _global_update(mode: DirectionMode, first: Direction, second: Direction) -> None:
    """Wahba's fit, kept from claiming more than the references allow (Cramér-Rao).

    Left alone, it slowly comes to believe in the spin about a direction that stands still.
    """
    belief = mode.belief
    fuse_profile(belief, _profile(belief, second, _profile(belief, first, ZERO_MATRIX)))
    for direction in (first, second):
        if _usable(direction):
            across = matrix_add(EYE, outer(direction.reference, direction.reference), -1.0)
            mode.information = matrix_add(mode.information, across, 1.0 / direction.variance)
    least, covariance = inverse(mode.information), block(belief, ATTITUDE, ATTITUDE)
    shortfall = 1.0 - trace(covariance) / trace(least)
    if shortfall > 0.0:
        set_block(belief, ATTITUDE, ATTITUDE, matrix_add(covariance, least, shortfall))


@kernel
def _linear_update(
    mode: DirectionMode,
    settings: NumericSettings,
    tally: Tally,
    first: Direction,
    second: Direction,
) -> None:
    belief, now = mode.belief, mode.time
    open_update(mode.drift, belief, now)
    for direction in (first, second):
        if _usable(direction):
            fuse_direction(
                belief,
                settings.variant,
                direction.measured,
                direction.reference,
                direction.variance,
            )
    drifted = close_update(mode.drift, belief)
    retract(belief, settings.variant, False)
    if drifted and settings.recovery:
        clear_drift(mode.drift)
        if not (is_live(first, now) and is_live(second, now) and in_discord(first, second)):
            rescale(belief, ATTITUDE, 3, _WIDENING)
            if trace(block(belief, BIAS, BIAS)) < 1e-3:
                rescale(belief, BIAS, 3, _WIDENING)
            note(tally, GYRO, WIDENED)
