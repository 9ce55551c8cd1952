"""From a raw reading of the field to one that a linearised filter can use.

Those that coils have spoilt are left out. The others give a first unit and offset, by the sphere.
"""

import math

from mekf_ros.filter.algebra import ZERO, Vector, norm, scale, subtract, trace
from mekf_ros.jit.kernels import kernel
from mekf_ros.modes.cubesat.model import (
    SPINNING,
    Satellite,
    keep_leader,
    leading,
    reset_gyro,
    spin_rate,
)
from mekf_ros.parameters.numeric import NumericSettings
from mekf_ros.sensors.coils import JUMP, NEW_LEVEL, SPOILT, screen_coils
from mekf_ros.sensors.events import COIL_PULSES, COILS_ON, NO_OFFSET
from mekf_ros.sensors.table import MAG
from mekf_ros.sensors.tally import Tally, note
from mekf_ros.sensors.vector_source import hold_reading, reset_noise, white_variance
from mekf_ros.starts.sphere import add_reading, shift_sphere
from mekf_ros.states.earthshine import reset_earthshine
from mekf_ros.states.gyro_bias import reset_bias_walk
from mekf_ros.states.mag_calibration import mag_matrix, mag_offset, reset_calibration, shift_offset

_NEAR = 0.3  # fields: a strength or an offset that is this close to another agrees with it
TUMBLING = 0.015  # rad/s, at which the body shows the sphere far sooner than the orbit does
_WAITING = 60.0  # s before a magnetometer that is not yet used is reported
_UNTURNED = 0.03**2  # fields² of errors that last, presumed until the readings show a sphere
_PROVING = 1500.0  # s for which scale and skew count as such errors
_COIL_MEMORY = 600.0  # s
_COILS_ON = 0.07**2  # fields² of errors that last in the strength


@kernel
def hold_field(
    satellite: Satellite,
    settings: NumericSettings,
    tally: Tally,
    reading: Vector,
    reference: Vector,
    strength: float,
) -> None:
    """`reference` is a unit vector, and its `strength` is zero if unknown."""
    if satellite.mag_unit == 0.0 and abs(norm(reading) - 1.0) < 1e-4:
        strength = 0.0  # a reading that was normalised has none either
    if settings.recovery and _is_spoilt(satellite, tally, reading):
        note(tally, MAG, COIL_PULSES)
        return
    if strength > 0.0:
        add_reading(satellite.sphere, reading, strength, satellite.time)
    _find_unit(satellite, settings, norm(reading), strength)
    if satellite.mag_unit != 0.0:
        if strength > 0.0 and satellite.reference_unit > 0.0:
            reference = scale(reference, strength / satellite.reference_unit)
        reading = scale(reading, 1.0 / satellite.mag_unit)
        hold_reading(satellite.mag, reading, reference, settings.mag_variance, satellite.time)
        _presume_errors(satellite)
    elif satellite.time > _WAITING:
        note(tally, MAG, NO_OFFSET)


@kernel
def _is_spoilt(satellite: Satellite, tally: Tally, reading: Vector) -> bool:
    """A step that may be a turn that the gyro missed is left to the bank to explain."""
    coils, now, last_level = satellite.coils, satellite.time, satellite.coils.adopted_at
    may_jump = now - coils.pulsed_at > _COIL_MEMORY and spin_rate(satellite) > SPINNING
    verdict = screen_coils(coils, reading, learnt_offset(satellite), may_jump, now)
    satellite.phase_lost |= verdict == JUMP and not satellite.decided  # else rivals will tell
    if verdict == NEW_LEVEL:
        is_lone = satellite.decided and now - max(last_level, coils.pulsed_at) > _COIL_MEMORY
        if (is_lone or coils.may_be_turn) and satellite.mag_unit != 0.0:
            satellite.sphere.count, satellite.stepped = 0.0, True
        else:
            _shift(satellite, coils.level)
            if now - last_level < _COIL_MEMORY and coils.pulsed_at < last_level:
                satellite.coils_on_at = now
    if _are_coils_on(satellite):
        note(tally, MAG, COILS_ON)
    return verdict == SPOILT


@kernel
def _shift(satellite: Satellite, step: Vector) -> None:
    """Move the offset by a step that is known to about half its size."""
    shift_sphere(satellite.sphere, step)
    if satellite.mag_unit != 0.0:
        step = scale(step, 1.0 / satellite.mag_unit)
        for index in range(satellite.bank.count):
            belief = satellite.bank.members[index].belief
            shift_offset(satellite.calibration, belief, step, (0.5 * norm(step)) ** 2)


@kernel
def _are_coils_on(satellite: Satellite) -> bool:
    bent = satellite.mag.correlated.variance > _COILS_ON and satellite.decided
    return bent or satellite.time - satellite.coils_on_at < 0.5 * _COIL_MEMORY


@kernel
def has_wrong_strength(satellite: Satellite) -> bool:
    """Lately. The strength needs no attitude, so then the magnetometer is at fault."""
    return _are_coils_on(satellite) or satellite.time - satellite.strength_off_at < _WAITING


@kernel
def learnt_offset(satellite: Satellite) -> Vector:
    """In the magnetometer's unit."""
    return scale(mag_offset(satellite.calibration, leading(satellite)), satellite.mag_unit)


@kernel
def _find_unit(
    satellite: Satellite, settings: NumericSettings, size: float, strength: float
) -> None:
    """From the sphere; or from the first reading, if its strength is right but for a prefix."""
    sphere, unknown = satellite.sphere, satellite.mag_unit == 0.0
    if not (settings.learn_mag_bias and strength > 0.0):
        if unknown:
            _start_calibration(satellite, settings, size, strength, ZERO)
    elif sphere.rough and (unknown or _is_overruled(satellite)):
        _start_calibration(satellite, settings, sphere.gain * strength, strength, sphere.centre)
    elif unknown and sphere.count == 1.0:
        expected = strength * 10 ** float(round(math.log10(size / strength)))
        if abs(size / expected - 1.0) < _NEAR:
            _start_calibration(satellite, settings, expected, strength, ZERO)


@kernel
def _is_overruled(satellite: Satellite) -> bool:
    """The filter is believed while it fits as well, unless a tumble's sphere has never agreed."""
    sphere, matrix = satellite.sphere, mag_matrix(satellite.calibration, leading(satellite))
    radius, gain = sphere.gain * satellite.reference_unit, trace(matrix) / 3 * satellite.mag_unit
    if (
        norm(subtract(learnt_offset(satellite), sphere.centre)) + abs(gain - radius)
        < _NEAR * radius
    ):
        satellite.confirmed |= sphere.firm
        return False
    if satellite.confirmed and satellite.time - satellite.coils.adopted_at < _COIL_MEMORY:
        return False  # the coils have spoilt the sphere as much
    misfit = white_variance(satellite.mag) + satellite.mag.correlated.variance
    is_surer = sphere.firm and not satellite.confirmed and spin_rate(satellite) > TUMBLING
    return is_surer or misfit > (2.0 * sphere.scatter) ** 2


@kernel
def _start_calibration(
    satellite: Satellite,
    settings: NumericSettings,
    mag_unit: float,
    strength: float,
    offset: Vector,
) -> None:
    belief = keep_leader(satellite)
    if satellite.mag_unit != 0.0:  # all that the last one has taught is wrong
        reset_gyro(satellite, belief, settings)
        reset_earthshine(satellite.earthshine, belief)
        reset_noise(satellite.sun)
        reset_bias_walk(satellite.drift)
    satellite.lost |= satellite.mag_unit != 0.0 or not satellite.decided
    satellite.confirmed, satellite.first_ring, satellite.calibrated_for = False, True, 0.0
    satellite.mag_unit, satellite.reference_unit = mag_unit, strength
    offset = scale(offset, 1.0 / mag_unit)
    reset_calibration(satellite.calibration, belief, offset, settings.learn_mag_bias)
    reset_noise(satellite.mag)


@kernel
def _presume_errors(satellite: Satellite) -> None:
    """Over a short arc, scale and skew can explain away any error.

    So the scatter about a plain sphere counts as an error until they have held for a time.
    """
    source, sphere = satellite.mag, satellite.sphere
    satellite.calibrated_for += source.interval
    scatter = sphere.variance / satellite.mag_unit**2 if sphere.rough else 0.0
    scatter += (0.0 if sphere.firm else _UNTURNED) - 1.5 * white_variance(source)
    source.presumed_variance = scatter * math.exp(-satellite.calibrated_for / _PROVING)
