"""The sun sensor: s = Mᵀ·Rᵀ·r, with mounting M and the sun's direction r in the world."""

from mekf_ros.filter.algebra import ZERO, Vector, angle_between, apply, cross, norm, scale, unit
from mekf_ros.filter.belief import Belief
from mekf_ros.filter.measurement import Measurement, begin, set_slopes
from mekf_ros.filter.rotations import rotate
from mekf_ros.filter.states import ATTITUDE
from mekf_ros.jit.kernels import kernel
from mekf_ros.parameters.numeric import NumericSettings
from mekf_ros.sensors.context import Context
from mekf_ros.sensors.events import IN_SHADOW, NO_REFERENCE
from mekf_ros.sensors.reference import is_shadowed, reference_at
from mekf_ros.sensors.table import SUN
from mekf_ros.sensors.tally import note
from mekf_ros.sensors.vector_source import VectorSource, normal_to
from mekf_ros.states.earthshine import Earthshine, lighting, set_light_slopes, total_light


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


@kernel
def linearize_sun(
    source: VectorSource, earthshine: Earthshine, belief: Belief, out: Measurement
) -> Vector:
    """z is the turn from R̂·s to the light, so that half a turn does not pass for none.

    Returns that turn as a vector in the world.
    """
    light = total_light(earthshine, belief, source.reference)
    seen, expected = apply(belief.rotation, source.reading), unit(light)
    normal, angle = normal_to(expected, scale(seen, -1.0)), angle_between(seen, expected)
    begin(out, 2, (angle, 0.0, 0.0), ZERO)
    gain = lighting(source.reference, earthshine.zenith) / norm(light)
    for row in range(2):
        axis = normal if row == 0 else cross(expected, normal)
        set_slopes(out, row, ATTITUDE, axis)
        set_light_slopes(earthshine, out, row, scale(cross(expected, axis), gain))
    return scale(normal, angle)
