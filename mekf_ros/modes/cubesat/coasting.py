"""What happens to the beliefs between readings, and across a break in the stamps."""

import math

from mekf_ros.filter.algebra import ZERO, scale
from mekf_ros.filter.belief import UNKNOWN, Belief, add_noise, reset_covariance, variance_of
from mekf_ros.filter.states import ATTITUDE, BIAS
from mekf_ros.jit.kernels import kernel
from mekf_ros.modes.cubesat.bank import member
from mekf_ros.modes.cubesat.gyro_noise import gap_doubt
from mekf_ros.modes.cubesat.search import is_spinning
from mekf_ros.modes.cubesat.state import Satellite
from mekf_ros.modes.cubesat.states import catch_up, widen_gain

_IRON_WALK = 1e-5**2  # fields²/s, at the least
_IRON_MEMORY = 30_000.0  # s in which it walks as far as the errors that last
_FREE_GAIN_WALK = 0.01**2  # a second, when the field's strength is not given
_LONGEST_WALK = 86400.0  # s
_WIDEST_GAP = 0.4  # rad of doubt; after more, the attitude is searched for
_LONGEST_SLIP = 600.0  # s; a longer jump is the time between two passes


@kernel
def catch_all_up(satellite: Satellite) -> None:
    """Bring every covariance up to the present."""
    elapsed = satellite.belief.pending_time
    if elapsed <= 0.0:
        return
    for index in range(satellite.count):
        belief = member(satellite, index)
        catch_up(belief, satellite.layout, scale(satellite.turned, 1.0 / elapsed))
        _walk_magnetometer(satellite, belief, elapsed)
    satellite.turned = ZERO


@kernel
def _walk_magnetometer(satellite: Satellite, belief: Belief, elapsed: float) -> None:
    layout = satellite.layout
    if variance_of(belief, layout.iron) > 0.0:
        walk = _IRON_WALK + satellite.mag_noise.lasting / _IRON_MEMORY
        add_noise(belief, layout.iron, 3, walk * elapsed)
    if satellite.mag_unit != 0.0 and satellite.reference_unit == 0.0:
        widen_gain(belief, layout, min(_FREE_GAIN_WALK * elapsed, 0.1))


@kernel
def end_gap(satellite: Satellite) -> None:
    """If one has just been bridged."""
    gap = satellite.time - satellite.gap_began
    if gap < 0.0:
        return
    satellite.gap_began, satellite.slipped = math.inf, is_spinning(satellite)
    catch_all_up(satellite)
    doubt = gap_doubt(satellite.gyro_noise, gap, satellite.gap_change)
    if gap > satellite.longest_coast or doubt > _WIDEST_GAP:
        _lose(satellite)
    else:
        for index in range(satellite.count):
            add_noise(member(satellite, index), ATTITUDE, 3, doubt * doubt)


@kernel
def take_jump(satellite: Satellite, jump: float) -> None:
    satellite.slipped, satellite.gyro_noise.step = is_spinning(satellite), 0.0
    if abs(jump) > _LONGEST_SLIP:
        belief, elapsed = satellite.belief, min(abs(jump), _LONGEST_WALK)
        add_noise(belief, BIAS, 3, belief.bias_noise * elapsed)
        _walk_magnetometer(satellite, belief, elapsed)
        _lose(satellite)


@kernel
def _lose(satellite: Satellite) -> None:
    satellite.count, satellite.lost, satellite.searching = 1, True, True
    reset_covariance(satellite.belief, ATTITUDE, 3, UNKNOWN)
