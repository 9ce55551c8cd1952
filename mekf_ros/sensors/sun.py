"""The sun sensor: s = Mᵀ·Rᵀ·r, with mounting M and the sun's direction r in the world."""

from mekf_ros.filter.algebra import ZERO, Vector
from mekf_ros.filter.rotations import rotate
from mekf_ros.jit.kernels import kernel
from mekf_ros.parameters.numeric import NumericSettings
from mekf_ros.sensors.context import Context
from mekf_ros.sensors.events import IN_SHADOW, NO_REFERENCE
from mekf_ros.sensors.reference import is_shadowed, reference_at
from mekf_ros.sensors.table import SUN
from mekf_ros.sensors.tally import note


@kernel
def read_sun(settings: NumericSettings, context: Context) -> tuple[Vector, Vector]:
    """The reading at hand in the IMU's axes, and r, which is zero if unknown or hidden."""
    reading = context.reading
    if is_shadowed(context.references.sun, reading.stamp):
        note(context.tally, SUN, IN_SHADOW)
        return ZERO, ZERO
    reference = reference_at(context.references.sun, reading.stamp, settings.sun_stddev)
    if reference == ZERO:
        note(context.tally, SUN, NO_REFERENCE)
    return rotate(settings.sun_mounting, reading.vector), reference
