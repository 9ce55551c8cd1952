"""What the field's reference gives a robot: where north is, and from a fix what field to expect."""

from mekf_ros.filter.algebra import ZERO, Vector, scale, unit
from mekf_ros.filter.belief import reset_covariance, variance_of
from mekf_ros.filter.rotations import about_z, conjugate, heading_error, rotate
from mekf_ros.filter.states import ABSENT, YAW
from mekf_ros.jit.kernels import kernel
from mekf_ros.modes.robot.contest import pick
from mekf_ros.modes.robot.field import local_parts
from mekf_ros.modes.robot.hypothesis import face
from mekf_ros.modes.robot.state import Fusion, has_field, is_confirmed
from mekf_ros.parameters.numeric import NumericSettings
from mekf_ros.sensors.fix import KNOWN_DECLINATION
from mekf_ros.sensors.reference import Reference

_NORTH: Vector = (0.0, 1.0, 0.0)
_NEW_SITE = 0.01  # rad of declination


@kernel
def follow_reference(
    fusion: Fusion, settings: NumericSettings, reference: Reference, offset: float
) -> None:
    """One that the user gives is in the output's world. One from a fix is in true ENU.

    `offset` is how far an attitude sensor has shown the field to lie from it.
    """
    field, direction = fusion.field, reference.direction
    if reference.supplied:
        direction, field.expected = rotate(conjugate(settings.output_from_filter), direction), ZERO
    elif direction != ZERO:
        field.expected = local_parts(scale(direction, reference.strength))
        if settings.declination_given:
            direction = _NORTH
    north = unit((direction[0], direction[1], 0.0))
    north = _NORTH if north == ZERO else north
    if field.expected != ZERO and field.north != ZERO:
        turn = heading_error(field.north, north)
        if abs(turn) > _NEW_SITE:
            _change_north(fusion, turn)
    field.north, field.heading.reference = north, rotate(about_z(offset), north)


@kernel
def _change_north(fusion: Fusion, turn: float) -> None:
    """A heading that came from the magnetometer alone turns with the declination."""
    declination = fusion.field.declination
    magnetic = has_field(fusion) and not (fusion.aiding.gnss.north_found or is_confirmed(fusion))
    for role in range(3):
        hypothesis = pick(fusion.contest, role)
        if magnetic:
            face(hypothesis, turn, variance_of(hypothesis.belief, YAW) + turn * turn)
        if declination != ABSENT:
            reset_covariance(hypothesis.belief, declination, 1, KNOWN_DECLINATION)
            hypothesis.belief.appended[declination] = 0.0
