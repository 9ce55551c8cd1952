"""What finding north rests on: the site's latitude, and a gyro that resolves the Earth's rate."""

import math

from mekf_ros.filter.belief import UNKNOWN, add_noise_along, propagate, reset_covariance
from mekf_ros.filter.rotations import Quaternion, rotate
from mekf_ros.filter.states import ATTITUDE
from mekf_ros.jit.kernels import kernel
from mekf_ros.modes.alignment.gyro_check import east_bias, judge_rate
from mekf_ros.modes.alignment.site import set_latitude
from mekf_ros.modes.alignment.state import AlignmentState
from mekf_ros.parameters.numeric import NumericSettings
from mekf_ros.sensors.context import Context
from mekf_ros.sensors.events import NO_NORTH, NO_SITE, WRONG_EARTH_RATE
from mekf_ros.sensors.table import FIX, GYRO
from mekf_ros.sensors.tally import Tally, note_value

_FIX_PATIENCE = 3.0  # s
_ELSEWHERE = math.radians(0.5)  # of latitude
_USELESS = 0.2  # rad of heading
_DRIFT_TIME = 100.0  # s over which a steady drift is spread as noise, for the tilt to follow it
_DEGREES_AN_HOUR = math.degrees(3600.0)


@kernel
def take_site(mode: AlignmentState, context: Context) -> None:
    site, fix = mode.site, context.references.fix
    if fix.count != site.fixes:
        latitude = math.radians(fix.latitude_deg)
        if not site.known and abs(latitude - site.latitude) > _ELSEWHERE:
            mode.gyro_check.count = mode.gyro_check.excess = 0.0
            if mode.time > _FIX_PATIENCE:  # the wrong rate has had time to mislead
                propagate(mode.belief)
                reset_covariance(mode.belief, ATTITUDE, 3, UNKNOWN)
        set_latitude(site, latitude, mode.time)
        site.known, site.fixes = True, fix.count
    elif not site.known and mode.time > _FIX_PATIENCE:
        note_value(context.tally, FIX, NO_SITE, math.degrees(site.latitude))


@kernel
def judge_gyro(
    mode: AlignmentState, settings: NumericSettings, tally: Tally, local: Quaternion, dt: float
) -> None:
    """Set the heading's least variance, and say why it is large. `local` is inertial from ENU."""
    check, length = mode.gyro_check, settings.alignment_window
    horizontal = max(abs(mode.site.earth_rate[1]), 1e-12)
    declared = settings.initial_bias_variance + settings.bias_noise * mode.time
    if not mode.trip.moving and check.count > 0.0:
        sway = math.sqrt(mode.steadiness.sway_square) / (settings.gravity * length)
        noise = settings.angle_noise / max(mode.time - check.began, dt)
        judge_rate(check, mode.time, length, sway, declared + noise)

    bias = east_bias(check, horizontal)
    if check.excess != 0.0:
        # The excess turns about north, so the heading can still be had from the turn about east.
        north = rotate(local, (0.0, 1.0, 0.0))
        add_noise_along(mode.belief, ATTITUDE, north, check.excess**2 * _DRIFT_TIME * dt)
    is_sought = settings.automatic or settings.initial_orientation_stddev > _USELESS
    if is_sought and math.sqrt(declared) > _USELESS * horizontal:
        bias = max(bias, math.sqrt(declared))  # too much for the filter's own linear account
    mode.north_variance = min((bias / horizontal) ** 2, UNKNOWN)

    if bias > _USELESS * horizontal and (mode.site.known or check.excess == 0.0):
        mode.north_variance = UNKNOWN
        size = max(abs(check.excess), math.sqrt(declared))
        note_value(tally, GYRO, NO_NORTH, size * _DEGREES_AN_HOUR)
    elif check.excess != 0.0 and mode.site.known:
        note_value(tally, GYRO, WRONG_EARTH_RATE, check.excess * _DEGREES_AN_HOUR)
