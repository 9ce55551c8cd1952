"""The six filters of the paper, written in the coordinates of the reference error.

Each error state is a linear map T(R̂, β̂) of the reference one:

    body (11)         δαᵇ = R̂ᵀδα    δβ
    SE(3) right (25)  δαᵇ           δβ − [β̂]×δαᵇ
    reference (16)    δα            δβ
    SE(3) left (28)   δα            R̂δβ

Mapped back through T, the retractions (29) and (31) to (33) are one and the same. What is left
to tell the variants apart is the vector in H, and that each keeps its own covariance across the
retraction, which moves the reference one by T(after)⁻¹·T(before).
"""

from mekf_ros.filter import VARIANTS
from mekf_ros.filter.algebra import EYE, ZERO_MATRIX, Matrix, Vector, product, skew, transpose
from mekf_ros.filter.belief import Belief, mix
from mekf_ros.filter.states import ATTITUDE, BIAS
from mekf_ros.jit.kernels import kernel

MEKF, GEKF, IMEKF, IGEKF, MEKF_REF, QRIEKF = range(len(VARIANTS))


@kernel
def measurement_matrix(variant: int, measured_in_world: Vector, reference: Vector) -> Matrix:
    """H for the innovation R̂b − r: (13) turns into [R̂b]×, and (12) into [r]×, which is (19)."""
    if variant == IMEKF or variant == IGEKF:  # noqa: SIM109
        return skew(measured_in_world)
    return skew(reference)


@kernel
def carry_covariance(
    belief: Belief, variant: int, before: Matrix, bias_step: Vector, keep_vertical: bool
) -> None:
    """Apply T(after)⁻¹·T(before), once the state has moved from the rotation `before`.

    With `keep_vertical`, an error about z stays one. Otherwise the body-frame variants tip it
    over, and gravity then seems to show the yaw.
    """
    if variant == MEKF_REF:
        return
    if variant == QRIEKF:
        mix(belief, BIAS, product(transpose(belief.rotation), before), ATTITUDE, ZERO_MATRIX)
        return
    if variant == GEKF or variant == IGEKF:  # noqa: SIM109
        leak = product(skew(bias_step), transpose(before))
        mix(belief, BIAS, EYE, ATTITUDE, _with_z_column(leak, 0.0) if keep_vertical else leak)
    turn = product(belief.rotation, transpose(before))
    mix(belief, ATTITUDE, _with_z_column(turn, 1.0) if keep_vertical else turn, BIAS, ZERO_MATRIX)


@kernel
def _with_z_column(m: Matrix, corner: float) -> Matrix:
    return (m[0], m[1], 0.0, m[3], m[4], 0.0, m[6], m[7], corner)
