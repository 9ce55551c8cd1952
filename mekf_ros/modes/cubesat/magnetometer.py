"""Finds the magnetometer's unit and offset well enough for a linearised filter to go on from."""

import math

from mekf_ros.filter.algebra import UP, ZERO, Vector, norm, scale, subtract, trace, unit
from mekf_ros.filter.belief import Belief
from mekf_ros.filter.dense import read_vector
from mekf_ros.jit.kernels import kernel
from mekf_ros.modes.cubesat.gyro_noise import forget_walk
from mekf_ros.modes.cubesat.noise import forget_noise
from mekf_ros.modes.cubesat.sphere import add_reading
from mekf_ros.modes.cubesat.state import Satellite
from mekf_ros.modes.cubesat.states import Layout, mag_matrix, reset_gyro, reset_magnetometer
from mekf_ros.parameters.numeric import NumericSettings
from mekf_ros.sensors.events import NO_OFFSET
from mekf_ros.sensors.table import MAG
from mekf_ros.sensors.tally import Tally, note

_AS_IS = 0.3  # a reading this close to its reference, but for an SI prefix, is tried as it is
_AS_IS_IRON, _FITTED_IRON = 0.3, 0.25  # σ, in fields
_OVERRULED = 0.35  # fields between the sphere and the filter
_WAITING = 60.0  # s before it is reported


@kernel
def in_fields(
    satellite: Satellite, settings: NumericSettings, tally: Tally, reading: Vector, strength: float
) -> Vector:
    """The reading as the beliefs take it; zero until they can. `strength` is zero if unknown."""
    sphere, size = satellite.sphere, norm(reading)
    fitting = settings.learn_mag_bias and strength > 0.0
    if strength > 0.0:
        add_reading(sphere, reading, strength, satellite.time)
    if fitting and sphere.rough and (satellite.mag_unit == 0.0 or _is_overruled(satellite)):
        iron = scale(sphere.centre, 1.0 / (sphere.gain * strength))
        _begin(satellite, settings, sphere.gain * strength, strength, iron, _FITTED_IRON)
    if satellite.mag_unit == 0.0:
        iron_stddev = _AS_IS_IRON if settings.learn_mag_bias else 0.0
        prefix = 10.0 ** round(math.log10(size / strength)) if fitting else 0.0
        if not fitting:
            _begin(satellite, settings, size, strength, ZERO, iron_stddev)
        elif sphere.count == 1.0 and abs(size / (prefix * strength) - 1.0) < _AS_IS:
            _begin(satellite, settings, prefix * strength, strength, ZERO, iron_stddev)
        else:
            if satellite.time > _WAITING:
                note(tally, MAG, NO_OFFSET)
            return ZERO
    return scale(reading, 1.0 / satellite.mag_unit)


@kernel
def _is_overruled(satellite: Satellite) -> bool:
    """Once the two have agreed, the filter is believed for as long as it fits as well."""
    sphere, belief, layout = satellite.sphere, satellite.belief, satellite.layout
    unit_shown = sphere.gain * satellite.reference_unit
    iron = scale(read_vector(belief.appended, layout.iron), satellite.mag_unit)
    gain = trace(mag_matrix(belief, layout)) / 3.0 * satellite.mag_unit
    apart = (norm(subtract(iron, sphere.centre)) + abs(gain - unit_shown)) / unit_shown
    if apart < _OVERRULED:
        satellite.confirmed |= sphere.firm
        return False
    fits_worse = satellite.mag_noise.variance > 4.0 * sphere.scatter**2
    return fits_worse or (sphere.firm and not satellite.confirmed)


@kernel
def _begin(
    satellite: Satellite,
    settings: NumericSettings,
    mag_unit: float,
    strength: float,
    iron: Vector,
    iron_stddev: float,
) -> None:
    belief = satellite.belief
    if satellite.mag_unit != 0.0:  # all that it has taught is wrong
        reset_gyro(belief, satellite.layout, settings)
        forget_noise(satellite.sun_noise)
        forget_walk(satellite.gyro_noise)
    satellite.lost |= satellite.mag_unit != 0.0 or not satellite.decided
    satellite.count, satellite.confirmed, satellite.rehearsing = 1, False, True
    satellite.mag_unit, satellite.reference_unit = mag_unit, strength
    reset_magnetometer(belief, satellite.layout, iron, iron_stddev)
    forget_noise(satellite.mag_noise)


@kernel
def field_direction(belief: Belief, layout: Layout, reading: Vector) -> Vector:
    """Of a reading in fields, by this belief's calibration: near enough to start from."""
    field = subtract(reading, read_vector(belief.appended, layout.iron))
    return unit(field) if field != ZERO else UP
