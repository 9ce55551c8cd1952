"""Where the bank's members come from, and when they go.

One direction leaves the turn about it open, and a magnetometer alone can go on fitting two
attitudes for many minutes. So a search is a ring of beliefs about that direction. Later, readings
that the leader cannot explain call up rivals.
"""

import math

from mekf_ros.filter.algebra import ZERO, Matrix, Vector, matrix_add, outer, trace, unit
from mekf_ros.filter.bank import mixture, prune, rank, spawn
from mekf_ros.filter.belief import Belief, add_noise, attitude_covariance, block
from mekf_ros.filter.rotations import conjugate, logarithm, multiply
from mekf_ros.filter.states import ATTITUDE, BIAS
from mekf_ros.jit.kernels import kernel
from mekf_ros.modes.cubesat.magnetometer import has_wrong_strength
from mekf_ros.modes.cubesat.model import (
    SPINNING,
    Satellite,
    keep_leader,
    leading,
    reopen,
    spin_rate,
)
from mekf_ros.modes.directions import KNOWN
from mekf_ros.parameters.numeric import NumericSettings
from mekf_ros.sensors.events import AMBIGUOUS, RESTART
from mekf_ros.sensors.orbit_mag import field_direction
from mekf_ros.sensors.table import GYRO, MAG
from mekf_ros.sensors.tally import Tally, note
from mekf_ros.sensors.vector_source import LONGEST_INTERVAL, is_live
from mekf_ros.starts.ring import RING, RING_VARIANCE, find_spin_phase, place_on_ring
from mekf_ros.states.gyro_matrix import corrected_rate
from mekf_ros.states.mag_calibration import add_offset_noise

_WIDEST = 1.5**2  # rad²; a leader less sure than this is no longer Gaussian
_FIELD_RATE = 0.002  # rad/s in a low orbit; a belief that faced the wrong way took it for bias
# No model is exact, so a log-likelihood counts for this much: with the sun, and without.
_TEMPER, _TEMPER_ALONE = 0.5, 0.1
_HANDICAP, _DROPPED = 6.0, 16.0  # nats behind the leader: a new rival, and one that has lost
_SETTLING = 120.0  # s that a ring takes to learn the bias, and a rival to prove itself
_GROSS = 0.25  # rad; a sun that is further off calls for a whole ring of rivals
_GUESSED_OFFSET = 0.3**2  # fields², of what a ring has learnt with no sun and no sphere
# A ring's winner may have traded attitude for offset, unknown to its own covariance. That risk
# falls by e in an orbit; and once it is sure, in so much of a turn, or in so much sunlight.
_ORBIT, _TURN, _SUNLIGHT = 6000.0, 2.0, 200.0  # s, rad, s


@kernel
def _is_alone(satellite: Satellite) -> bool:
    """Whether a ring has only the magnetometer to choose by."""
    return not satellite.decided and satellite.time - satellite.sun.seen_at > LONGEST_INTERVAL


@kernel
def _temper(satellite: Satellite) -> float:
    return _TEMPER_ALONE if _is_alone(satellite) else _TEMPER


@kernel
def credit(satellite: Satellite, index: int, log_likelihood: float) -> None:
    satellite.bank.members[index].log_weight += _temper(satellite) * log_likelihood


@kernel
def leader_covariance(satellite: Satellite) -> Matrix:
    """Of the leader's attitude, as the whole bank sees it."""
    leader = leading(satellite)
    if satellite.bank.count == 1:
        return attitude_covariance(leader)
    mean, _, covariance = mixture(satellite.bank)
    apart = logarithm(multiply(mean, conjugate(leader.attitude)))
    return matrix_add(covariance, outer(apart, apart), 1.0)


@kernel
def prepare_search(satellite: Satellite, settings: NumericSettings) -> None:
    """Start a ring if one is due: about the sun if it is there, since that has no offset."""
    sun, mag, leader = satellite.sun, satellite.mag, leading(satellite)
    satellite.lost |= trace(block(leader, ATTITUDE, ATTITUDE)) > _WIDEST
    if sun.reading != ZERO and satellite.ring_is_dark and not (satellite.decided or satellite.lost):
        satellite.lost = True  # sunrise would move its members too far for a linear update
        reopen(satellite, leader, settings)
        add_offset_noise(satellite.calibration, leader, _GUESSED_OFFSET * (not satellite.confirmed))
    if satellite.lost:
        satellite.ring_is_dark, satellite.phase_lost = sun.reading == ZERO, False
        if sun.reading != ZERO:
            _start_ring(satellite, settings, sun.reading, sun.reference)
        else:
            measured = field_direction(mag, satellite.calibration, leader)
            _start_ring(satellite, settings, measured, unit(mag.reference))
    elif satellite.phase_lost and mag.reading != ZERO:
        satellite.phase_lost = False
        for index in range(satellite.bank.count):
            _find_phase(satellite, satellite.bank.members[index].belief)


@kernel
def _start_ring(
    satellite: Satellite, settings: NumericSettings, measured: Vector, reference: Vector
) -> None:
    """In place of all beliefs. Both directions are unit vectors."""
    if satellite.decided:
        satellite.searching_since = satellite.time
    satellite.ring_at, satellite.lost, satellite.decided = satellite.time, False, False
    satellite.unproven = 2.0 * KNOWN * settings.learn_mag_bias
    _reopen_bias(keep_leader(satellite), _FIELD_RATE**2)
    place_on_ring(leading(satellite), measured, reference, 0)
    for place in range(1, RING):
        place_on_ring(_rival(satellite, 0.0, False), measured, reference, place)


@kernel
def _find_phase(satellite: Satellite, belief: Belief) -> None:
    rate = corrected_rate(belief, satellite.gyro_matrix, satellite.rate)
    measured = field_direction(satellite.mag, satellite.calibration, belief)
    find_spin_phase(belief, rate, measured, unit(satellite.mag.reference))


@kernel
def _rival(satellite: Satellite, handicap: float, blames_gyro: bool) -> Belief:
    member = satellite.bank.members[spawn(satellite.bank, satellite.bank.leader, handicap)]
    member.blames_gyro = blames_gyro
    return member.belief


@kernel
def _reopen_bias(belief: Belief, variance: float) -> None:
    if trace(block(belief, BIAS, BIAS)) < 3 * variance:
        add_noise(belief, BIAS, 3, variance)


@kernel
def challenge(
    satellite: Satellite,
    settings: NumericSettings,
    measured: Vector,
    reference: Vector,
    miss: float,
    of_field: bool,
) -> None:
    """Add a rival for each thing that may have gone wrong. If the sensor lies, they all lose.

    `miss` is the angle of the innovation, the field's or else the sun's.
    """
    now, widest = satellite.time, settings.initial_bias_variance
    relapse = now - satellite.challenged_at < _SETTLING
    satellite.challenged_at, satellite.challenges = now, satellite.challenges * relapse + 1
    is_bent = of_field and now - satellite.strength_off_at < 0.5 * LONGEST_INTERVAL
    gentle = (of_field or miss < _GROSS) and satellite.challenges % 3 != 0
    if is_bent and relapse:  # no offset holds: count the field for less, until it fits
        lasting = satellite.mag.correlated
        lasting.variance = min(max(4 * lasting.variance, miss**2), 0.5**2)
        if satellite.decided:
            satellite.coils_on_at = now
    elif not satellite.decided:  # mending the leader alone would choose it
        satellite.phase_lost = of_field and gentle and spin_rate(satellite) > SPINNING
        satellite.lost = not satellite.phase_lost
    elif gentle:
        if of_field and not is_bent:  # the stamps jumped
            _find_phase(satellite, _rival(satellite, _HANDICAP, True))
        if not is_bent:  # the gyro missed a turn, or has a new bias
            rival = _rival(satellite, _HANDICAP, True)
            add_noise(rival, ATTITUDE, 3, min(miss**2, RING_VARIANCE))
            _reopen_bias(rival, min((0.1 * miss) ** 2, widest))
        if of_field and settings.learn_mag_bias:  # something was switched on
            add_offset_noise(satellite.calibration, _rival(satellite, _HANDICAP, False), miss**2)
    else:
        keep_leader(satellite)
        for place in range(RING):
            rival = _rival(satellite, _HANDICAP, True)
            reopen(satellite, rival, settings)
            _reopen_bias(rival, min((_FIELD_RATE * satellite.challenges) ** 2, widest))
            place_on_ring(rival, measured, reference, place)


@kernel
def choose_leader(satellite: Satellite, tally: Tally) -> None:
    """A rival that blames the gyro is reported once it has won outright."""
    bank = satellite.bank
    rank(bank, 2.0 * _temper(satellite))
    prune(bank, _DROPPED)
    if bank.count == 1 and bank.members[0].blames_gyro:
        bank.members[0].blames_gyro = False
        if not has_wrong_strength(satellite):
            note(tally, GYRO, RESTART)


@kernel
def review_search(satellite: Satellite, settings: NumericSettings, tally: Tally) -> None:
    """What the field alone teaches a ring that is far off is linearised badly: forget some of it.

    For that reason too, a magnetometer's first ring serves only to learn the gyro's bias.
    """
    now, ended = satellite.time, satellite.bank.count == 1 and not satellite.lost
    if _is_alone(satellite) and satellite.mag_unit != 0.0:
        if satellite.searching and now - satellite.searching_since > LONGEST_INTERVAL:
            note(tally, MAG, AMBIGUOUS)
        if ended or (satellite.first_ring and now - satellite.ring_at > _SETTLING):
            reopen(satellite, leading(satellite), settings)
            satellite.lost, satellite.first_ring = satellite.first_ring, False
    elif satellite.mag_unit != 0.0 and not satellite.lost:
        satellite.first_ring = False
    satellite.decided |= ended and not satellite.lost

    dt, satellite.reviewed_at = min(now - satellite.reviewed_at, LONGEST_INTERVAL), now
    turning = max(spin_rate(satellite) - 3 * _FIELD_RATE, 0.0)  # what a wrong bias cannot fake
    proving = turning / _TURN + is_live(satellite.sun, now) / _SUNLIGHT
    spread = trace(leader_covariance(satellite))
    proving *= spread < 2.0 * KNOWN and not has_wrong_strength(satellite)
    satellite.unproven *= math.exp(-(1.0 / _ORBIT + proving) * dt)
    satellite.searching = satellite.lost or spread + 3 * satellite.unproven > KNOWN
    satellite.found |= not satellite.searching
