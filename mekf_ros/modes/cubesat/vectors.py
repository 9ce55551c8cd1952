"""One belief's update by the field or the sun, and how well it had foreseen the reading."""

import math
from dataclasses import dataclass

from mekf_ros.filter.algebra import (
    ZERO,
    Vector,
    add,
    angle_between,
    apply,
    cross,
    dot,
    scale,
    subtract,
    trace,
    transpose,
    unit,
)
from mekf_ros.filter.belief import Belief, block
from mekf_ros.filter.dense import read_vector
from mekf_ros.filter.measurement import Measurement, begin, set_slopes
from mekf_ros.filter.states import ATTITUDE
from mekf_ros.filter.update import CORRECT_ALL, GAUSSIAN, fuse, innovation_of
from mekf_ros.jit.kernels import Struct, kernel, part
from mekf_ros.modes.cubesat.states import Layout, mag_matrix

_SOFT_GATE = 9.0  # χ² of one component, past which it moves the estimate no further
_GATE = 25.0


@dataclass(slots=True)
class Verdict(Struct):
    """Of one reading. The caller sets the first four."""

    noise: float = 0.0  # variance of each component
    leeway: float = 0.0  # what errors that last add to that in the gate,
    lasting: float = 0.0  # and in the update
    gated: bool = True
    components: float = 0.0
    outlier: bool = False
    chi2: float = 0.0
    log_likelihood: float = 0.0
    slope: float = 0.0  # of twice that, by the logarithm of the noise
    information: float = 0.0  # on the noise, in components whose prediction was certain
    miss: Vector = ZERO  # the innovation
    first_miss: float = 0.0  # its first component, at the scale of the noise
    row: Measurement = part(Measurement)


@kernel
def _open(verdict: Verdict, miss: Vector) -> None:
    verdict.components = verdict.chi2 = verdict.log_likelihood = 0.0
    verdict.slope = verdict.information = 0.0
    verdict.outlier, verdict.miss = False, miss
    begin(verdict.row, 1, ZERO, (1.0, 1.0, 1.0))


@kernel
def _fuse_component(belief: Belief, verdict: Verdict, innovation: float, bend: float) -> None:
    """H is in `verdict.row`, and `bend` is the variance of what it leaves out."""
    row = verdict.row
    row.residual = (innovation, 0.0, 0.0)
    compared = innovation_of(belief, row)
    innovation, predicted = compared.residual[0], max(compared.predicted[0], 0.0)
    variance = predicted + bend + verdict.noise
    chi2, share = innovation * innovation / variance, verdict.noise / variance
    if verdict.components == 0.0:
        verdict.first_miss = innovation * math.sqrt(share)
    verdict.components += 1.0
    verdict.chi2 += chi2
    verdict.outlier |= verdict.gated and innovation**2 > _GATE * (variance + verdict.leeway)
    verdict.slope += share * (min(chi2, _SOFT_GATE) - 1.0)
    verdict.information += share * share
    weighed = variance + verdict.lasting
    verdict.log_likelihood -= 0.5 * (min(chi2, _GATE) * variance / weighed + math.log(weighed))
    if not verdict.outlier:
        row.noise = (max(weighed, variance * math.sqrt(chi2 / _SOFT_GATE)) - predicted, 1.0, 1.0)
        fuse(belief, row, GAUSSIAN, CORRECT_ALL)
    begin(row, 1, ZERO, (1.0, 1.0, 1.0))


@kernel
def _bend(belief: Belief, reference: Vector) -> float:
    """The variance of a unit vector's terms of second order in the attitude's error."""
    covariance = block(belief, ATTITUDE, ATTITUDE)
    across = trace(covariance) - dot(reference, apply(covariance, reference))
    return 0.25 * max(across, 0.0) * trace(covariance)


@kernel
def across(direction: Vector, towards: Vector) -> Vector:
    """A unit vector at right angles to both."""
    normal = cross(direction, towards)
    if dot(normal, normal) < 1e-18:
        normal = cross(direction, (1.0, 0.0, 0.0) if abs(direction[0]) < 0.7 else (0.0, 1.0, 0.0))
    return unit(normal)


@kernel
def fuse_field(
    belief: Belief, layout: Layout, verdict: Verdict, reading: Vector, reference: Vector
) -> None:
    """m = (I + M)·Rᵀ·B + b. Its strength goes first, as most bad readings fail on that."""
    field, matrix = apply(transpose(belief.rotation), reference), mag_matrix(belief, layout)
    expected = apply(matrix, field)
    miss = subtract(reading, add(expected, read_vector(belief.appended, layout.iron), 1.0))
    _open(verdict, miss)
    along = unit(expected)
    normal = across(along, miss)
    bend = _bend(belief, unit(reference)) * dot(expected, expected)
    for axis in (along, cross(normal, along), normal):
        in_world = apply(belief.rotation, apply(transpose(matrix), axis))
        set_slopes(verdict.row, 0, ATTITUDE, cross(in_world, reference))
        set_slopes(verdict.row, 0, layout.iron, axis)
        for row in range(3):
            set_slopes(verdict.row, 0, layout.mag_matrix + 3 * row, scale(field, axis[row]))
        _fuse_component(belief, verdict, dot(axis, miss), bend)


@kernel
def fuse_sun(belief: Belief, verdict: Verdict, reading: Vector, reference: Vector) -> None:
    """s = Rᵀ·r, as the turn from R̂·s to r, so that half a turn does not pass for none."""
    seen = apply(belief.rotation, reading)
    axis, angle = across(seen, reference), angle_between(seen, reference)
    _open(verdict, scale(axis, angle))
    bend = _bend(belief, reference)
    set_slopes(verdict.row, 0, ATTITUDE, axis)
    _fuse_component(belief, verdict, angle, bend)
    set_slopes(verdict.row, 0, ATTITUDE, cross(reference, axis))
    _fuse_component(belief, verdict, 0.0, bend)
