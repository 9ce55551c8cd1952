"""3-vectors and row-major 3x3 matrices as tuples: quick in Python, in registers when compiled."""

import math

from mekf_ros.jit.kernels import kernel

Vector = tuple[float, float, float]
Matrix = tuple[float, float, float, float, float, float, float, float, float]

ZERO: Vector = (0.0, 0.0, 0.0)
UP: Vector = (0.0, 0.0, 1.0)
ZERO_MATRIX: Matrix = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
EYE: Matrix = (1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0)


@kernel
def add(a: Vector, b: Vector, weight: float) -> Vector:
    """a + weight·b."""
    return (a[0] + weight * b[0], a[1] + weight * b[1], a[2] + weight * b[2])


@kernel
def subtract(a: Vector, b: Vector) -> Vector:
    return (a[0] - b[0], a[1] - b[1], a[2] - b[2])


@kernel
def scale(a: Vector, factor: float) -> Vector:
    return (a[0] * factor, a[1] * factor, a[2] * factor)


@kernel
def blend(a: Vector, b: Vector, share: float) -> Vector:
    """The point `share` of the way from a to b."""
    return add(a, subtract(b, a), share)


@kernel
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@kernel
def cross(a: Vector, b: Vector) -> Vector:
    return (a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0])


@kernel
def norm(a: Vector) -> float:
    return math.sqrt(a[0] * a[0] + a[1] * a[1] + a[2] * a[2])


@kernel
def unit(a: Vector) -> Vector:
    """a normalised; zero stays zero."""
    length = norm(a)
    return scale(a, 1.0 / length) if length > 0.0 else a


@kernel
def angle_between(a: Vector, b: Vector) -> float:
    return math.atan2(norm(cross(a, b)), dot(a, b))


@kernel
def skew(a: Vector) -> Matrix:
    """[a]×, the matrix of the cross product."""
    return (0.0, -a[2], a[1], a[2], 0.0, -a[0], -a[1], a[0], 0.0)


@kernel
def outer(a: Vector, b: Vector) -> Matrix:
    return scale(b, a[0]) + scale(b, a[1]) + scale(b, a[2])


@kernel
def diagonal(value: float) -> Matrix:
    return (value, 0.0, 0.0, 0.0, value, 0.0, 0.0, 0.0, value)


@kernel
def diagonal_of(a: Vector) -> Matrix:
    return (a[0], 0.0, 0.0, 0.0, a[1], 0.0, 0.0, 0.0, a[2])


@kernel
def trace(m: Matrix) -> float:
    return m[0] + m[4] + m[8]


@kernel
def row_of(m: Matrix, index: int) -> Vector:
    return (m[3 * index], m[3 * index + 1], m[3 * index + 2])


@kernel
def transpose(m: Matrix) -> Matrix:
    return (m[0], m[3], m[6], m[1], m[4], m[7], m[2], m[5], m[8])


@kernel
def symmetric_part(m: Matrix) -> Matrix:
    xy, xz, yz = 0.5 * (m[1] + m[3]), 0.5 * (m[2] + m[6]), 0.5 * (m[5] + m[7])
    return (m[0], xy, xz, xy, m[4], yz, xz, yz, m[8])


@kernel
def axial(m: Matrix) -> Vector:
    """The a with [a]× = m − mᵀ."""
    return (m[7] - m[5], m[2] - m[6], m[3] - m[1])


@kernel
def matrix_add(a: Matrix, b: Matrix, weight: float) -> Matrix:
    """a + weight·b."""
    return (
        a[0] + weight * b[0], a[1] + weight * b[1], a[2] + weight * b[2],
        a[3] + weight * b[3], a[4] + weight * b[4], a[5] + weight * b[5],
        a[6] + weight * b[6], a[7] + weight * b[7], a[8] + weight * b[8],
    )  # fmt: skip


@kernel
def matrix_scale(m: Matrix, factor: float) -> Matrix:
    return matrix_add(ZERO_MATRIX, m, factor)


@kernel
def apply(m: Matrix, a: Vector) -> Vector:
    """m·a."""
    x, y, z = a
    return (
        m[0] * x + m[1] * y + m[2] * z,
        m[3] * x + m[4] * y + m[5] * z,
        m[6] * x + m[7] * y + m[8] * z,
    )


@kernel
def product(a: Matrix, b: Matrix) -> Matrix:
    a0, a1, a2, a3, a4, a5, a6, a7, a8 = a
    b0, b1, b2, b3, b4, b5, b6, b7, b8 = b
    return (
        a0 * b0 + a1 * b3 + a2 * b6, a0 * b1 + a1 * b4 + a2 * b7, a0 * b2 + a1 * b5 + a2 * b8,
        a3 * b0 + a4 * b3 + a5 * b6, a3 * b1 + a4 * b4 + a5 * b7, a3 * b2 + a4 * b5 + a5 * b8,
        a6 * b0 + a7 * b3 + a8 * b6, a6 * b1 + a7 * b4 + a8 * b7, a6 * b2 + a7 * b5 + a8 * b8,
    )  # fmt: skip


@kernel
def congruence(a: Matrix, m: Matrix) -> Matrix:
    """a·m·aᵀ for a symmetric m."""
    return symmetric_part(product(product(a, m), transpose(a)))


@kernel
def decorrelate(m: Matrix) -> tuple[Matrix, Vector]:
    """L⁻¹ and D of a covariance LDLᵀ: errors times L⁻¹ are independent, with the variances D."""
    floor = 1e-15 * trace(m) + 1e-100
    d0 = max(m[0], floor)
    l10, l20 = m[1] / d0, m[2] / d0
    d1 = max(m[4] - l10 * m[1], floor)
    l21 = (m[5] - l20 * m[1]) / d1
    d2 = max(m[8] - l20 * m[2] - l21 * l21 * d1, floor)
    return (1.0, 0.0, 0.0, -l10, 1.0, 0.0, l10 * l21 - l20, -l21, 1.0), (d0, d1, d2)


@kernel
def inverse(m: Matrix) -> Matrix:
    """The inverse of a symmetric positive matrix.

    By LDLᵀ: cofactors fail on a covariance with one unknown axis and two precise ones.
    """
    unwind, (d0, d1, d2) = decorrelate(m)
    return congruence(transpose(unwind), diagonal_of((1.0 / d0, 1.0 / d1, 1.0 / d2)))


@kernel
def is_positive(m: Matrix) -> bool:
    """Whether a symmetric matrix is positive definite, by the pivots of LDLᵀ. False for NaN."""
    if not m[0] > 0.0:
        return False
    l10, l20 = m[1] / m[0], m[2] / m[0]
    d1, shared = m[4] - l10 * m[1], m[5] - l20 * m[1]
    return d1 > 0.0 and m[8] - l20 * m[2] - shared / d1 * shared > 0.0
