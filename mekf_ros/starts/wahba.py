"""A start from directions, at any error: Wahba's fit, kept within the Cramér-Rao bound.

Left alone, the fit slowly comes to believe in the spin about a direction that stands still.
"""

from dataclasses import dataclass

from mekf_ros.filter.algebra import (
    EYE,
    ZERO_MATRIX,
    Matrix,
    Vector,
    apply,
    inverse,
    matrix_add,
    outer,
    trace,
)
from mekf_ros.filter.belief import Belief, block, set_block
from mekf_ros.filter.states import ATTITUDE
from mekf_ros.filter.wahba import add_direction, fuse_profile
from mekf_ros.jit.kernels import Struct, kernel


@dataclass(slots=True)
class WahbaSearch(Struct):
    profile: Matrix = ZERO_MATRIX  # of the directions of one stamp
    information: Matrix = ZERO_MATRIX  # the most that the references allow; zero between searches


@kernel
def add_to_search(
    search: WahbaSearch, belief: Belief, measured: Vector, reference: Vector, variance: float
) -> None:
    if search.information == ZERO_MATRIX:
        search.information = inverse(block(belief, ATTITUDE, ATTITUDE))
    seen, across = (
        apply(belief.rotation, measured),
        matrix_add(EYE, outer(reference, reference), -1.0),
    )
    search.profile = add_direction(search.profile, seen, reference, variance)
    search.information = matrix_add(search.information, across, 1.0 / variance)


@kernel
def solve_search(search: WahbaSearch, belief: Belief) -> None:
    fuse_profile(belief, search.profile)
    search.profile = ZERO_MATRIX
    least, covariance = inverse(search.information), block(belief, ATTITUDE, ATTITUDE)
    shortfall = 1.0 - trace(covariance) / trace(least)
    if shortfall > 0.0:
        set_block(belief, ATTITUDE, ATTITUDE, matrix_add(covariance, least, shortfall))
