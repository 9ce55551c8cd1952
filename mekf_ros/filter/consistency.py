"""How far the updates have lately pulled the tilt one way.

An error that lasts, such as a long acceleration, drags a filter along with no rise in its own
covariance. The sum of the recent corrections shows it, and is about as large.
"""

from dataclasses import dataclass

from mekf_ros.filter.algebra import ZERO, Matrix, Vector
from mekf_ros.jit.kernels import Struct, kernel


@dataclass(slots=True)
class TiltCorrections(Struct):
    total: Vector = ZERO  # rad, in the world's axes
    variance: float = 0.0  # of the tilt: its recent peak, but at most twice the present one


@kernel
def add_correction(
    corrections: TiltCorrections, correction: Vector, covariance: Matrix, kept: float
) -> None:
    """Earlier ones fade to the share `kept`, and all fade as the filter converges."""
    total, variance = corrections.total, covariance[0] + covariance[4]
    before = max(corrections.variance, variance, 1e-30)
    corrections.variance = min(before, 2.0 * variance)  # so that a ripple is no convergence
    left = corrections.variance / before
    # One beyond the filter's own σ is a reset, such as the fall back from a faulty aid.
    x, y, _ = correction if correction[0] ** 2 + correction[1] ** 2 < before else ZERO
    x, y = kept * total[0] + x, kept * total[1] + y
    corrections.total = (left * x, left * y, 0.0)
