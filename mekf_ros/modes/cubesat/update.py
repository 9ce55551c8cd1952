"""The field and the sun of one stamp, through every belief."""

import math

from mekf_ros.filter.algebra import ZERO, Vector, apply, norm, scale, transpose, unit
from mekf_ros.filter.gate import RESET
from mekf_ros.filter.update import Innovation, retract
from mekf_ros.filter.variants import MEKF_REF
from mekf_ros.jit.kernels import kernel
from mekf_ros.modes.cubesat.magnetometer import has_wrong_strength
from mekf_ros.modes.cubesat.model import Satellite, leading, predict_earthshine
from mekf_ros.modes.cubesat.search import (
    challenge,
    choose_leader,
    credit,
    prepare_search,
    review_search,
)
from mekf_ros.parameters.numeric import NumericSettings
from mekf_ros.sensors.events import MISFIT
from mekf_ros.sensors.orbit_mag import field_direction, linearize_field
from mekf_ros.sensors.sun import linearize_sun
from mekf_ros.sensors.table import MAG, SUN
from mekf_ros.sensors.tally import Tally, note_value, note_vectors, note_verdict
from mekf_ros.sensors.vector_source import (
    fuse_vector,
    is_live,
    lasting_variance,
    learn_noise,
    second_order_variance,
    white_variance,
)
from mekf_ros.states.earthshine import rule_out_earthshine
from mekf_ros.states.gyro_bias import adapt_bias_walk, before_update, bound_bias

_MISFIT = 0.15**2  # rad² of noise, from which users are told
_BETWEEN = 8  # readings from one challenge to the next


@kernel
def fuse_readings(satellite: Satellite, settings: NumericSettings, tally: Tally) -> None:
    prepare_search(satellite, settings)
    if satellite.mag.reading != ZERO:
        _fuse_field(satellite, settings, tally)
    if satellite.sun.reading != ZERO and not satellite.lost:
        _fuse_sun(satellite, settings, tally)
    satellite.mag.reading = satellite.sun.reading = ZERO
    review_search(satellite, settings, tally)


@kernel
def _fuse_field(satellite: Satellite, settings: NumericSettings, tally: Tally) -> None:
    source, reference = satellite.mag, unit(satellite.mag.reference)
    innovation, residual = _fuse_all(satellite, settings, MAG)
    strength, is_outlier = innovation.residual[0], innovation.nis > source.gate.limit
    expected = innovation.predicted[0] + white_variance(source) + lasting_variance(source)
    if is_outlier and strength * strength > 9 * expected:
        satellite.strength_off_at = satellite.time
    learn_noise(source, innovation, residual, 3, (strength, 0.0, 0.0))
    measured = field_direction(source, satellite.calibration, leading(satellite))
    note_vectors(tally, MAG, measured, reference)
    in_world = apply(leading(satellite).rotation, residual)
    lasted = _judge(satellite, settings, tally, MAG, innovation.nis, in_world)
    if lasted or (satellite.stepped and is_outlier):
        miss = norm(residual) / norm(source.reference)
        challenge(satellite, settings, measured, reference, miss, True)
    satellite.stepped = False


@kernel
def _fuse_sun(satellite: Satellite, settings: NumericSettings, tally: Tally) -> None:
    measured, reference = satellite.sun.reading, satellite.sun.reference
    predict_earthshine(satellite)
    innovation, residual = _fuse_all(satellite, settings, SUN)
    learn_noise(satellite.sun, innovation, residual, 2, scale(residual, math.sqrt(0.5)))
    note_vectors(tally, SUN, measured, reference)
    if _judge(satellite, settings, tally, SUN, innovation.nis, residual):
        if is_live(satellite.mag, satellite.time):
            # About the field, which is content: if the sun lies, no turn about that will fit it.
            reference = unit(satellite.mag.reference)
            measured = apply(transpose(leading(satellite).rotation), reference)
        challenge(satellite, settings, measured, reference, norm(residual), False)


@kernel
def _fuse_all(
    satellite: Satellite, settings: NumericSettings, sensor: int
) -> tuple[Innovation, Vector]:
    """Returns the leader's innovation, and its residual as a vector.

    A ring's members share one R. With its own, the surest would win, right or wrong.
    """
    bank, measurement, now = satellite.bank, satellite.measurement, satellite.time
    source, shared = satellite.mag if sensor == MAG else satellite.sun, 0.0
    for index in range(0 if satellite.decided else bank.count):
        shared += second_order_variance(source, bank.members[index].belief) / bank.count
    is_settled = satellite.decided and not satellite.searching
    for step in range(bank.count):
        index = (bank.leader + 1 + step) % bank.count  # the leader comes last
        belief, leads = bank.members[index].belief, index == bank.leader
        if sensor == MAG:
            residual = linearize_field(source, satellite.calibration, belief, measurement)
        else:
            residual = linearize_sun(source, satellite.earthshine, belief, measurement)
        second_order = second_order_variance(source, belief) if satellite.decided else shared
        if leads:
            before_update(satellite.drift, belief, now)
        innovation = fuse_vector(source, belief, measurement, second_order, settings.recovery)
        if leads:
            adapt_bias_walk(satellite.drift, belief, settings.bias_noise, now)
        if sensor == SUN and is_settled:
            rule_out_earthshine(satellite.earthshine, belief, measurement)
        credit(satellite, index, innovation.log_likelihood)
        retract(belief, settings.variant if is_settled else MEKF_REF, False)
        bound_bias(belief, settings)
    return innovation, residual


@kernel
def _judge(
    satellite: Satellite,
    settings: NumericSettings,
    tally: Tally,
    sensor: int,
    nis: float,
    residual_in_world: Vector,
) -> bool:
    """Rank the beliefs. Returns whether the leader's outliers have lasted, and call for rivals."""
    source, leader = satellite.mag if sensor == MAG else satellite.sun, satellite.bank.leader
    accepted = nis < source.gate.limit or not settings.recovery
    note_verdict(tally, sensor, accepted, 1.0, nis / (3 if sensor == MAG else 2))
    variance = white_variance(source) + source.correlated.variance
    may_be_named = sensor == MAG or not has_wrong_strength(satellite)
    if variance > _MISFIT and satellite.decided and may_be_named:
        note_value(tally, sensor, MISFIT, math.sqrt(variance))
    choose_leader(satellite, tally)
    verdict = source.gate.judge(Innovation(residual_in_world, ZERO, nis, 0.0), satellite.time)
    rested = satellite.time - satellite.challenged_at > _BETWEEN * source.interval
    return verdict == RESET and not accepted and rested and leader == satellite.bank.leader
