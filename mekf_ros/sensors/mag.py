"""The magnetometer: m = S⁻¹·Mᵀ·Rᵀ·B + h, with soft iron S, mounting M and hard iron h."""

from mekf_ros.filter.algebra import ZERO, Vector, apply, norm, subtract
from mekf_ros.jit.kernels import kernel
from mekf_ros.parameters.numeric import NumericSettings
from mekf_ros.sensors.context import Context
from mekf_ros.sensors.events import INVALID, NO_REFERENCE
from mekf_ros.sensors.reference import reference_at
from mekf_ros.sensors.table import MAG, SENSORS
from mekf_ros.sensors.tally import note
from mekf_ros.sensors.turn_check import check_turn

_LEAST, _MOST = SENSORS[MAG].sizes


@kernel
def read_field(settings: NumericSettings, context: Context) -> Vector:
    """The reading at hand, calibrated and in the IMU's axes; zero if nothing is left of it."""
    field = apply(settings.mag_correction, subtract(context.reading.vector, settings.hard_iron))
    if not _LEAST < norm(field) < _MOST:
        note(context.tally, MAG, INVALID)
        return ZERO
    check_turn(context.mag_turn_check, context.tally, field, context.gyro.angle)
    return field


@kernel
def field_reference(settings: NumericSettings, context: Context) -> Vector:
    """The direction of B at the reading's stamp; zero if it is not known."""
    reference = reference_at(context.references.mag, context.reading.stamp, settings.mag_stddev)
    if reference == ZERO:
        note(context.tally, MAG, NO_REFERENCE)
    return reference
