"""The readings of one stamp, through every belief."""

import math

from mekf_ros.filter.algebra import ZERO, Vector, apply, dot, norm, trace, transpose, unit
from mekf_ros.filter.belief import block
from mekf_ros.filter.dense import read_vector
from mekf_ros.filter.states import ATTITUDE, BIAS
from mekf_ros.filter.update import retract
from mekf_ros.filter.variants import MEKF_REF
from mekf_ros.jit.kernels import kernel
from mekf_ros.modes.cubesat.bank import credit, member
from mekf_ros.modes.cubesat.gyro_noise import learn_from_correction
from mekf_ros.modes.cubesat.magnetometer import field_direction
from mekf_ros.modes.cubesat.noise import VectorNoise, brief, is_heard, learn_lasting, learn_noise
from mekf_ros.modes.cubesat.progress import reorder, take_stock
from mekf_ros.modes.cubesat.search import challenge, slip, start_ring
from mekf_ros.modes.cubesat.state import Satellite
from mekf_ros.modes.cubesat.vectors import fuse_field, fuse_sun
from mekf_ros.modes.directions.bias import bound_bias
from mekf_ros.parameters.numeric import NumericSettings
from mekf_ros.sensors.events import MISFIT
from mekf_ros.sensors.table import MAG, SUN
from mekf_ros.sensors.tally import Tally, note_value, note_vectors, note_verdict

_WIDEST = 1.5**2  # rad²; a leader less sure than this is no longer Gaussian
_OUTLIERS, _OUTLIERS_BETWEEN = 3, 10  # in a row, before a challenge and from one to the next
_SUN_LEEWAY = 0.1  # rad; a coarse sun sensor errs by this much at some angles
_MISFIT = 0.15**2  # rad²


@kernel
def update(satellite: Satellite, settings: NumericSettings, tally: Tally) -> None:
    satellite.lost |= trace(block(satellite.belief, ATTITUDE, ATTITUDE)) > _WIDEST
    satellite.verdict.gated = settings.recovery
    if satellite.field != ZERO:
        _take_field(satellite, settings, tally)
    waits = satellite.lost and is_heard(satellite.mag_noise, satellite.time)
    if satellite.sun != ZERO and not waits:  # a ring is best made about the field
        _take_sun(satellite, settings, tally)
    satellite.field = satellite.sun = ZERO
    take_stock(satellite, settings, tally)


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
    for index in range(satellite.count - 1, -1, -1):
        belief = member(satellite, index)
        before = trace(block(belief, BIAS, BIAS))
        fuse_field(belief, layout, verdict, reading, reference)
        _conclude(satellite, settings, index, before)
    measured = field_direction(satellite.belief, layout, reading)
    learn_lasting(noise, verdict, satellite.sphere, satellite.mag_unit)
    _learn(satellite, tally, MAG, noise, measured, direction)
    if _calls_for_challenge(noise):
        miss = norm(verdict.miss) / norm(reference)
        challenge(satellite, settings, measured, direction, miss, True)


@kernel
def _take_sun(satellite: Satellite, settings: NumericSettings, tally: Tally) -> None:
    noise, verdict = satellite.sun_noise, satellite.verdict
    reading, reference = satellite.sun, satellite.sun_reference
    if satellite.lost:
        start_ring(satellite, reading, reference)
    brief(verdict, noise, settings.sun_variance, satellite.time)
    for index in range(satellite.count - 1, -1, -1):
        belief = member(satellite, index)
        before = trace(block(belief, BIAS, BIAS))
        fuse_sun(belief, verdict, reading, reference)
        _conclude(satellite, settings, index, before)
    _learn(satellite, tally, SUN, noise, reading, reference)
    if _calls_for_challenge(noise):
        if is_heard(satellite.mag_noise, satellite.time):
            # About the field, which is content: if the sun lies, no turn about that will fit it.
            reference = unit(satellite.field_reference)
            reading = apply(transpose(satellite.belief.rotation), reference)
        challenge(satellite, settings, reading, reference, norm(verdict.miss), False)


@kernel
def _conclude(satellite: Satellite, settings: NumericSettings, index: int, before: float) -> None:
    """Finish one belief's update. `before` is the variance that its bias had."""
    belief = member(satellite, index)
    credit(satellite, index, satellite.verdict.log_likelihood)
    if index == 0:
        removed = before - trace(block(belief, BIAS, BIAS))
        correction = read_vector(belief.correction, BIAS)
        learn_from_correction(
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
    gross = sensor == MAG or norm(verdict.miss) > _SUN_LEEWAY
    learn_noise(noise, verdict, verdict.outlier and gross)
    note_verdict(tally, sensor, not verdict.outlier, 1.0, verdict.chi2 / verdict.components)
    note_vectors(tally, sensor, measured, reference)
    if noise.variance > _MISFIT and satellite.decided:
        note_value(tally, sensor, MISFIT, math.sqrt(noise.variance))
    if reorder(satellite, tally):
        noise.outliers = 0


@kernel
def _calls_for_challenge(noise: VectorNoise) -> bool:
    return noise.outliers % _OUTLIERS_BETWEEN == _OUTLIERS
