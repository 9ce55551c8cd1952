"""The readings of one stamp, through every belief."""

import math

from mekf_ros.filter.algebra import ZERO, Vector, apply, dot, norm, scale, trace, transpose, unit
from mekf_ros.filter.belief import block, variance_of, widen
from mekf_ros.filter.dense import read_vector
from mekf_ros.filter.states import ATTITUDE, BIAS
from mekf_ros.filter.update import retract
from mekf_ros.filter.variants import MEKF_REF
from mekf_ros.jit.kernels import kernel
from mekf_ros.modes.cubesat.bank import credit, doubtful_covariance, member, rank
from mekf_ros.modes.cubesat.magnetometer import field_direction
from mekf_ros.modes.cubesat.noise import (
    VectorNoise,
    brief,
    lasting_variance,
    learn_bias_noise,
    learn_vector,
)
from mekf_ros.modes.cubesat.search import challenge, slip, start_ring
from mekf_ros.modes.cubesat.state import Satellite
from mekf_ros.modes.cubesat.states import catch_up, widen_gain
from mekf_ros.modes.cubesat.vectors import fuse_field, fuse_sun
from mekf_ros.modes.directions.bias import bound_bias
from mekf_ros.parameters.numeric import NumericSettings
from mekf_ros.sensors.events import AMBIGUOUS, MISFIT, RESTART
from mekf_ros.sensors.table import GYRO, MAG, SUN
from mekf_ros.sensors.tally import Tally, note, note_value, note_vectors, note_verdict

_WIDEST = 1.5**2  # rad²; a leader less sure than this is no longer Gaussian
_KNOWN = 0.015  # rad²: 7°
_OUTLIERS, _OUTLIERS_BETWEEN = 3, 10  # in a row, before a challenge and from one to the next
_IRON_WALK, _IRON_MEMORY = 1e-5**2, 300.0  # fields²/s at the least; s
_FREE_GAIN_WALK = 0.01**2  # a second, when the field's strength is not given
_MISFIT = 0.15**2  # rad²
_UNDECIDED = 60.0  # s before it is reported


@kernel
def catch_all_up(satellite: Satellite) -> None:
    """Bring every covariance up to the present."""
    elapsed, layout = satellite.belief.pending_time, satellite.layout
    if elapsed <= 0.0:
        return
    walk = _IRON_WALK + lasting_variance(satellite.mag_noise) / satellite.iron_walk
    for index in range(satellite.count):
        belief = member(satellite, index)
        catch_up(belief, layout, scale(satellite.turned, 1.0 / elapsed))
        if satellite.mag_unit != 0.0 and variance_of(belief, layout.iron) > 0.0:
            widen(belief, layout.iron, 3, walk * min(elapsed, _IRON_MEMORY))
        if satellite.mag_unit != 0.0 and satellite.reference_unit == 0.0:
            widen_gain(belief, layout, _FREE_GAIN_WALK * min(elapsed, _IRON_MEMORY))
    satellite.turned = ZERO


@kernel
def update(satellite: Satellite, settings: NumericSettings, tally: Tally) -> None:
    satellite.lost |= trace(block(satellite.belief, ATTITUDE, ATTITUDE)) > satellite.widest**2
    if satellite.field != ZERO:
        _take_field(satellite, settings, tally)
    field_is_near = (
        satellite.time - satellite.mag_noise.seen_at < 2.0 * satellite.mag_noise.interval
    )
    if satellite.sun != ZERO and not (satellite.lost and field_is_near):
        _take_sun(satellite, settings, tally)
    satellite.field = satellite.sun = ZERO
    take_stock(satellite, tally)


@kernel
def take_stock(satellite: Satellite, tally: Tally) -> None:
    satellite.decided |= satellite.count == 1
    if not satellite.decided and satellite.time - satellite.searching_since > _UNDECIDED:
        note(tally, MAG if satellite.mag_unit != 0.0 else SUN, AMBIGUOUS)
    spread = trace(doubtful_covariance(satellite))
    satellite.searching = satellite.lost or not satellite.decided or spread > _KNOWN
    satellite.found |= not satellite.searching


@kernel
def _take_field(satellite: Satellite, settings: NumericSettings, tally: Tally) -> None:
    noise, layout, verdict = satellite.mag_noise, satellite.layout, satellite.verdict
    reading, reference = satellite.field, satellite.field_reference
    direction = unit(reference)
    if satellite.lost:
        start_ring(satellite, field_direction(satellite.belief, layout, reading), direction)
    elif satellite.slipped:
        for index in range(satellite.count):
            belief = member(satellite, index)
            slip(satellite, belief, field_direction(belief, layout, reading), direction)
    satellite.slipped = False
    brief(verdict, noise, settings.mag_variance * dot(reference, reference), satellite.time)
    verdict.gated = settings.recovery
    for index in range(satellite.count - 1, -1, -1):
        belief = member(satellite, index)
        before = trace(block(belief, BIAS, BIAS))
        fuse_field(belief, layout, verdict, reading, reference)
        _conclude(satellite, settings, index, before)
    measured = field_direction(satellite.belief, layout, reading)
    _learn(satellite, tally, MAG, noise, measured, direction)
    if _calls_for_challenge(noise):
        miss = norm(verdict.miss) / norm(reference)
        challenge(satellite, settings, measured, direction, miss)


@kernel
def _take_sun(satellite: Satellite, settings: NumericSettings, tally: Tally) -> None:
    noise, verdict = satellite.sun_noise, satellite.verdict
    reading, reference = satellite.sun, satellite.sun_reference
    if satellite.lost:
        start_ring(satellite, reading, reference)
    brief(verdict, noise, settings.sun_variance, satellite.time)
    verdict.gated = settings.recovery
    for index in range(satellite.count - 1, -1, -1):
        belief = member(satellite, index)
        before = trace(block(belief, BIAS, BIAS))
        fuse_sun(belief, verdict, reading, reference)
        _conclude(satellite, settings, index, before)
    _learn(satellite, tally, SUN, noise, reading, reference)
    if _calls_for_challenge(noise):
        if satellite.time - satellite.mag_noise.seen_at < 2.0 * satellite.mag_noise.interval:
            # About the field, which is content: if the sun lies, no turn about that will fit it.
            reference = unit(satellite.field_reference)
            reading = apply(transpose(satellite.belief.rotation), reference)
        challenge(satellite, settings, reading, reference, 0.0)


@kernel
def _conclude(satellite: Satellite, settings: NumericSettings, index: int, before: float) -> None:
    """Finish one belief's update. `before` is the variance that its bias had."""
    belief = member(satellite, index)
    credit(satellite, index, satellite.verdict.log_likelihood)
    if index == 0:
        removed = before - trace(block(belief, BIAS, BIAS))
        correction = read_vector(belief.correction, BIAS)
        learn_bias_noise(
            satellite.gyro_noise, correction, removed, settings.bias_noise, satellite.time
        )
    retract(belief, MEKF_REF if satellite.searching else settings.variant, False)
    bound_bias(belief, settings)


@kernel
def _learn(
    satellite: Satellite,
    tally: Tally,
    sensor: int,
    noise: VectorNoise,
    measured: Vector,
    reference: Vector,
) -> None:
    """From the leader's verdict, which came last."""
    verdict = satellite.verdict
    learn_vector(noise, verdict)
    note_verdict(tally, sensor, not verdict.outlier, 1.0, verdict.chi2 / verdict.components)
    note_vectors(tally, sensor, measured, reference)
    if noise.variance > _MISFIT and satellite.decided:
        note_value(tally, sensor, MISFIT, math.sqrt(noise.variance))
    if rank(satellite):
        noise.outliers = 0
        if satellite.decided and not satellite.overtaken:
            satellite.overtaken = True
            note(tally, GYRO, RESTART)


@kernel
def _calls_for_challenge(noise: VectorNoise) -> bool:
    return noise.outliers % _OUTLIERS_BETWEEN == _OUTLIERS
