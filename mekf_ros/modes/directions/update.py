"""Unit vectors with known references: the sun and field of a spacecraft, gravity in alignment."""

import math

from mekf_ros.filter.algebra import (
    ZERO,
    ZERO_MATRIX,
    Vector,
    apply,
    inverse,
    trace,
    unit,
)
from mekf_ros.filter.belief import UNKNOWN, block, propagate, reset_covariance
from mekf_ros.filter.states import ATTITUDE
from mekf_ros.jit.kernels import kernel
from mekf_ros.modes.directions.bias import bound_bias
from mekf_ros.modes.directions.direction import (
    Direction,
    chi_square,
    clear_doubt,
    is_live,
    mean_offset,
    offer_mean,
    screen,
)
from mekf_ros.modes.directions.drift import clear_drift
from mekf_ros.modes.directions.fusion import global_update, is_usable, linear_update
from mekf_ros.modes.directions.gyro_excess import add_gyro_excess
from mekf_ros.modes.directions.mode import DirectionMode
from mekf_ros.modes.directions.noise import (
    compare,
    is_misfit,
    learn_level,
    set_allowance,
    share_blame,
)
from mekf_ros.modes.directions.recovery import (
    blames_estimate,
    confirm_each_other,
    count_restart,
    doubt_bias,
    forgive,
    is_paused,
)
from mekf_ros.parameters.numeric import NumericSettings
from mekf_ros.sensors.events import MISFIT, RESTART
from mekf_ros.sensors.table import GYRO
from mekf_ros.sensors.tally import Tally, note, note_value, note_vectors, note_verdict

_KNOWN = 0.015  # rad²: 7°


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
    add_gyro_excess(mode.gyro_excess, belief, now)
    spread = trace(block(belief, ATTITUDE, ATTITUDE))
    # The linear update errs by half the square of the attitude error: keep that below the noise.
    finest = min(first.variance, second.variance)
    wide = (settings.automatic or settings.recovery) and (
        spread > _KNOWN or spread * spread > finest
    )
    _judge(mode, settings, tally, first, second, wide)
    _judge(mode, settings, tally, second, first, wide)
    if settings.recovery:
        compare(mode.discord, first, second, now)
        share_blame(mode.discord, first, second)

    restarted = blames_estimate(belief, first, second, mode.restarts, wide, now) or (
        blames_estimate(belief, second, first, mode.restarts, wide, now)
    )
    if restarted:
        _restart(mode, settings, first, second)
        note(tally, GYRO, RESTART)

    if wide or restarted:
        if restarted or trace(mode.information) == 0.0:
            mode.information = inverse(block(belief, ATTITUDE, ATTITUDE))
        if is_usable(first) or is_usable(second):
            global_update(mode, first, second)
            first.seen = second.seen = ZERO
        clear_drift(mode.drift)
    else:
        mode.information = ZERO_MATRIX
        linear_update(mode, settings, tally, first, second)
    if bound_bias(belief, settings):
        mode.gyro_excess.bias_noise = 0.0
    first.due = second.due = False
    mode.searching = trace(block(belief, ATTITUDE, ATTITUDE)) > _KNOWN
    mode.found |= not mode.searching
    return restarted


@kernel
def _judge(
    mode: DirectionMode,
    settings: NumericSettings,
    tally: Tally,
    direction: Direction,
    other: Direction,
    wide: bool,
) -> None:
    if not direction.due:
        return
    belief, now = mode.belief, mode.time
    alone = not is_live(other, now)
    if settings.recovery:
        set_allowance(mode.discord, direction, alone, is_paused(mode.restarts, now))
    direction.seen = apply(belief.rotation, direction.measured)
    variance = direction.variance + direction.allowance
    chi2 = chi_square(belief, direction.seen, direction.reference, variance, wide)
    if settings.recovery:
        screen(belief, direction, other, chi2, wide, now)
        if direction.doubted and alone:
            forgive(direction, mode.restarts, wide, now)
    learn_level(direction, chi2)
    if is_misfit(direction, other, alone):
        note_value(tally, direction.sensor, MISFIT, math.sqrt(direction.variance + direction.peak))
    chi2 *= variance / direction.variance
    note_verdict(tally, direction.sensor, not direction.doubted, direction.samples, 0.5 * chi2)
    note_vectors(tally, direction.sensor, direction.measured, direction.reference)


@kernel
def _restart(
    mode: DirectionMode, settings: NumericSettings, first: Direction, second: Direction
) -> None:
    belief, now = mode.belief, mode.time
    first.due = second.due = False
    if confirm_each_other(first, second, now):
        if is_paused(mode.restarts, now):  # one of many: the gyro is noisier than was set
            offset = max(mean_offset(first), mean_offset(second))
            mode.gyro_excess.angle_noise += offset * offset / max(now - mode.restarts.latest, 1.0)
        offer_mean(belief, first)
        offer_mean(belief, second)
    clear_doubt(first)
    clear_doubt(second)
    reset_covariance(belief, ATTITUDE, 3, UNKNOWN)
    doubt_bias(belief, mode.restarts, settings.initial_bias, settings.initial_bias_variance, now)
    count_restart(mode.restarts, now)
