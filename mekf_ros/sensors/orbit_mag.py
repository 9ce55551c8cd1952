"""A raw magnetometer in orbit, whose offset and matrix are states: m = (I + M)·Rᵀ·B + b."""

from mekf_ros.filter.algebra import (
    UP,
    ZERO,
    Vector,
    add,
    apply,
    cross,
    row_of,
    scale,
    subtract,
    transpose,
    unit,
)
from mekf_ros.filter.belief import Belief
from mekf_ros.filter.measurement import Measurement, begin, set_slopes
from mekf_ros.filter.states import ATTITUDE
from mekf_ros.jit.kernels import kernel
from mekf_ros.sensors.vector_source import VectorSource, normal_to
from mekf_ros.states.mag_calibration import MagCalibration, mag_matrix, mag_offset


@kernel
def linearize_field(
    source: VectorSource, calibration: MagCalibration, belief: Belief, out: Measurement
) -> Vector:
    """The first row is the strength, which no attitude explains. Returns the body's residual."""
    field = apply(transpose(belief.rotation), source.reference)
    matrix = mag_matrix(calibration, belief)
    expected = apply(matrix, field)
    residual = subtract(source.reading, add(expected, mag_offset(calibration, belief), 1.0))
    along = unit(expected)
    normal = normal_to(along, residual)
    axes = along + cross(normal, along) + normal
    begin(out, 3, apply(axes, residual), ZERO)
    for row in range(3):
        axis = row_of(axes, row)
        in_world = apply(belief.rotation, apply(transpose(matrix), axis))
        set_slopes(out, row, ATTITUDE, cross(in_world, source.reference))
        set_slopes(out, row, calibration.offset, axis)
        for i in range(3):
            set_slopes(out, row, calibration.matrix + 3 * i, scale(field, axis[i]))
    return residual


@kernel
def field_direction(source: VectorSource, calibration: MagCalibration, belief: Belief) -> Vector:
    """Of the reading, less this belief's offset: near enough to start from."""
    field = subtract(source.reading, mag_offset(calibration, belief))
    return unit(field) if field != ZERO else UP
