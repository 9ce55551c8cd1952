"""How far the search has come, after the readings of a stamp."""

from mekf_ros.filter.algebra import (
    trace,
)
from mekf_ros.jit.kernels import kernel
from mekf_ros.modes.cubesat.bank import doubtful_covariance, rank
from mekf_ros.modes.cubesat.state import Satellite
from mekf_ros.modes.cubesat.states import reopen
from mekf_ros.parameters.numeric import NumericSettings
from mekf_ros.sensors.events import AMBIGUOUS, RESTART
from mekf_ros.sensors.table import GYRO, MAG
from mekf_ros.sensors.tally import Tally, note

_KNOWN = 0.015  # rad²: 7°
_SUN_HOLDS = 60.0  # s
_DROPPED, _DROPPED_ALONE = 16.0, 30.0  # nats behind
_REHEARSAL = 120.0  # s
_UNDECIDED = 60.0  # s before it is reported


@kernel
def _is_alone(satellite: Satellite) -> bool:
    """Whether a ring has only the magnetometer to choose by."""
    return not satellite.decided and satellite.time - satellite.sun_noise.seen_at > _SUN_HOLDS


@kernel
def reorder(satellite: Satellite, tally: Tally) -> bool:
    """Rank the beliefs. Returns whether the leader is new."""
    changed = rank(satellite, _DROPPED_ALONE if _is_alone(satellite) else _DROPPED)
    if changed and satellite.decided and not satellite.overtaken:
        satellite.overtaken = True
        note(tally, GYRO, RESTART)
    return changed


@kernel
def take_stock(satellite: Satellite, settings: NumericSettings, tally: Tally) -> None:
    """What a ring learns while it is far off is linearised badly, and is partly forgotten.

    For that reason too, a magnetometer's first ring only rehearses: it learns the gyro's bias.
    """
    ended = satellite.count == 1 and not (satellite.lost or satellite.decided)
    if satellite.rehearsing and satellite.mag_unit != 0.0 and not satellite.lost:
        if not _is_alone(satellite):
            satellite.rehearsing = False
        elif ended or satellite.time - satellite.ring_at > _REHEARSAL:
            satellite.rehearsing, satellite.lost, ended = False, True, False
            reopen(satellite.belief, satellite.layout, settings)
    if ended:
        satellite.decided = True
        reopen(satellite.belief, satellite.layout, settings)
    waited = satellite.time - satellite.searching_since > _UNDECIDED
    if waited and _is_alone(satellite) and satellite.mag_unit != 0.0:
        note(tally, MAG, AMBIGUOUS)
    spread = trace(doubtful_covariance(satellite))
    satellite.searching = satellite.lost or not satellite.decided or spread > _KNOWN
    satellite.found |= not satellite.searching
