"""The update that holds at any error: Wahba's problem, with the prior as one more term.

An attitude with information F is the density exp(tr(Sᵀ·D)) over corrections D, where
S = ½·tr(F)·I − F. An observation adds r·(R̂b)ᵀ/σ² to S with no approximation, and the peak and
curvature of the sum are the new attitude and information. Going round that loop loses nothing,
so one vector seen over time is solved as a batch would solve it.
"""

import math

from mekf_ros.filter.algebra import (
    EYE,
    Matrix,
    Vector,
    add,
    apply,
    axial,
    congruence,
    diagonal,
    dot,
    inverse,
    matrix_add,
    matrix_scale,
    outer,
    product,
    scale,
    symmetric_part,
    trace,
    transpose,
)
from mekf_ros.filter.belief import UNKNOWN, Belief, block, set_attitude, set_block
from mekf_ros.filter.rotations import Quaternion, matrix_of, multiply, normalise
from mekf_ros.filter.states import ATTITUDE, BIAS
from mekf_ros.filter.tape import SEARCH, record_break
from mekf_ros.jit.kernels import kernel


@kernel
def solve(profile: Matrix) -> Quaternion:
    """The rotation D that maximises tr(profileᵀ·D).

    Davenport's eigenvector, by Jacobi rotations, which stay accurate at 180° and when one axis
    is all but free.
    """
    z, total = axial(profile), trace(profile)
    s = matrix_add(matrix_add(profile, transpose(profile), 1.0), EYE, -total)
    k = [
        s[0], s[1], s[2], z[0],
        s[3], s[4], s[5], z[1],
        s[6], s[7], s[8], z[2],
        z[0], z[1], z[2], total,
    ]  # fmt: skip
    vectors = [1.0 if i % 5 == 0 else 0.0 for i in range(16)]
    negligible = 1e-17 * (abs(k[0]) + abs(k[5]) + abs(k[10]) + abs(k[15]))
    for _ in range(12):
        settled = True
        for a in range(3):
            for b in range(a + 1, 4):
                if abs(k[4 * a + b]) > negligible:
                    _annul(k, vectors, a, b)
                    settled = False
        if settled:
            break
    best = 3
    for i in range(3):
        if k[5 * i] > k[5 * best]:
            best = i
    return normalise((vectors[best], vectors[4 + best], vectors[8 + best], vectors[12 + best]))


@kernel
def _annul(k: list[float], vectors: list[float], a: int, b: int) -> None:
    difference = k[5 * b] - k[5 * a]
    angle = 0.5 * math.atan2(math.copysign(2.0, difference) * k[4 * a + b], abs(difference))
    cosine, sine = math.cos(angle), math.sin(angle)
    for i in range(4):
        _turn_pair(k, 4 * i + a, 4 * i + b, cosine, sine)
        _turn_pair(vectors, 4 * i + a, 4 * i + b, cosine, sine)
    for i in range(4):
        _turn_pair(k, 4 * a + i, 4 * b + i, cosine, sine)
    k[4 * a + b] = k[4 * b + a] = 0.0


@kernel
def _turn_pair(values: list[float], i: int, j: int, cosine: float, sine: float) -> None:
    first, second = values[i], values[j]
    values[i], values[j] = cosine * first - sine * second, sine * first + cosine * second


@kernel
def prior_profile(belief: Belief) -> Matrix:
    information = inverse(block(belief, ATTITUDE, ATTITUDE))
    return matrix_add(diagonal(0.5 * trace(information)), information, -1.0)


@kernel
def add_direction(
    profile: Matrix, measured_in_world: Vector, reference: Vector, variance: float
) -> Matrix:
    return matrix_add(profile, outer(reference, measured_in_world), 1.0 / variance)


@kernel
def misfit(belief: Belief, measured_in_world: Vector, reference: Vector, variance: float) -> float:
    """Twice the loss that one observation adds: the χ² of its innovation, at any error."""
    prior = prior_profile(belief)
    profile = add_direction(prior, measured_in_world, reference, variance)
    reached = trace(product(profile, transpose(matrix_of(solve(profile)))))
    return max(2.0 * (trace(prior) + 1.0 / variance - reached), 0.0)


@kernel
def fuse_profile(belief: Belief, observed: Matrix) -> None:
    """Update attitude, bias and their covariance with a sum of `add_direction` terms."""
    prior = prior_profile(belief)
    profile = matrix_add(prior, observed, 1.0)
    step = solve(profile)
    turn = matrix_of(step)
    information = symmetric_part(_curvature(product(profile, transpose(turn))))
    covariance = inverse(information)
    if trace(covariance) > 3.0 * UNKNOWN:
        covariance = inverse(matrix_add(information, EYE, 1.0 / UNKNOWN))

    # The bias regresses on the slope of the prior, which is F·δα for a small step and vanishes
    # for a turn of any size about an axis that the prior leaves free.
    shared = block(belief, BIAS, ATTITUDE)
    turned_prior = product(prior, turn)
    slope = axial(turned_prior)
    regression = product(shared, product(_curvature(turned_prior), transpose(turn)))
    explained = congruence(shared, _curvature(prior))
    unexplained = matrix_add(block(belief, BIAS, BIAS), explained, -1.0)
    # When the observations contradict the prior, its firm axes leak into the slope about a loose
    # one, and each update would multiply the bias. So keep to what holds of any linear update:
    # the step is no more improbable than the prior's loss, and the variance does not grow.
    surprise = dot(slope, apply(block(belief, ATTITUDE, ATTITUDE), slope))
    slope = scale(slope, _shrink(surprise, 2.0 * (trace(prior) - trace(turned_prior))))
    growth = _shrink(trace(congruence(regression, covariance)), trace(explained))
    regression = matrix_scale(regression, growth)

    record_break(belief.tape, SEARCH)
    set_attitude(belief, multiply(step, belief.attitude))
    belief.bias = add(belief.bias, apply(shared, slope), 1.0)
    set_block(belief, ATTITUDE, ATTITUDE, covariance)
    set_block(belief, BIAS, ATTITUDE, product(regression, covariance))
    set_block(belief, BIAS, BIAS, matrix_add(unexplained, congruence(regression, covariance), 1.0))


@kernel
def _shrink(square: float, most: float) -> float:
    """The factor that brings a square down to `most`."""
    return math.sqrt(max(most, 0.0) / square) if square > max(most, 0.0) else 1.0


@kernel
def _curvature(m: Matrix) -> Matrix:
    return matrix_add(diagonal(trace(m)), transpose(m), -1.0)
