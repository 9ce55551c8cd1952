"""The few operations on a whole covariance: by numpy when plain, as loops when compiled.

A matrix is symmetric, `size` by `size`, in rows STRIDE apart. Beyond `size`, all is zero.
H, and what is made of it, has room for three such rows; those of H that are not in use are zero.
"""

import numpy as np

from mekf_ros.filter.algebra import Matrix, Vector, add, apply
from mekf_ros.jit.kernels import Array, Floats, compiled_as, floats, kernel
from mekf_ros.jit.vectors import (
    add_products,
    add_scaled,
    after,
    combine_rows,
    fill_zeros,
    sum_products,
)

STRIDE = 48  # the most states; see `jit.vectors`
_ROUNDING = 1e-14  # of what is taken from a variance, this much always stays
_ZEROS = floats(3 * STRIDE)
_STRIDES = (8 * STRIDE, 8)


@kernel
def read_vector(values: Floats, start: int) -> Vector:
    return (values[start], values[start + 1], values[start + 2])


@kernel
def read_matrix(values: Floats, start: int) -> Matrix:
    first, second = read_vector(values, start), read_vector(values, start + 3)
    return first + second + read_vector(values, start + 6)


@kernel
def write_matrix(values: Floats, start: int, matrix: Matrix) -> None:
    for i in range(9):
        values[start + i] = matrix[i]


@kernel
def write_vector(values: Floats, start: int, vector: Vector) -> None:
    values[start], values[start + 1], values[start + 2] = vector


def square(p: Floats, size: int) -> Array:
    """A view of a matrix."""
    return np.ndarray((size, size), float, p, 0, _STRIDES)


def _clear(vector: Floats, size: int) -> None:
    fill_zeros(vector, size)


@compiled_as(_clear)
def clear(vector: Floats, size: int) -> None:
    vector[:size] = _ZEROS[:size]


def _copy(target: Floats, at: int, source: Floats, start: int, size: int) -> None:
    for i in range(size):
        target[at + i] = source[start + i]


@compiled_as(_copy)
def copy(target: Floats, at: int, source: Floats, start: int, size: int) -> None:
    target[at : at + size] = source[start : start + size]


def _inner(a: Floats, b: Floats, size: int) -> float:
    return sum_products(a, b, size)


@compiled_as(_inner)
def inner(a: Floats, b: Floats, size: int) -> float:
    """aᵀ·b."""
    return float(np.frombuffer(a, float, size).dot(np.frombuffer(b, float, size)))


def _accumulate(target: Floats, source: Floats, weight: float, size: int) -> None:
    add_scaled(target, 0, source, 0, weight, size)


@compiled_as(_accumulate)
def accumulate(target: Floats, source: Floats, weight: float, size: int) -> None:
    """target += weight·source."""
    view = np.frombuffer(target, float, size)
    view += weight * np.frombuffer(source, float, size)


def _multiply(p: Floats, h: Floats, product: Floats, size: int) -> None:
    combine_rows(p, STRIDE, h, product, size)


@compiled_as(_multiply)
def multiply_by(p: Floats, h: Floats, product: Floats, size: int) -> None:
    """product = P·h."""
    view = np.frombuffer(product)
    view[:size], view[size:] = square(p, size) @ np.frombuffer(h, float, size), 0.0


def _add_outer(p: Floats, u: Floats, sign: float, size: int) -> None:
    add_products(p, STRIDE, u, sign, size)
    for i in range(size):
        p[i * (STRIDE + 1)] = max(p[i * (STRIDE + 1)], _ROUNDING * u[i] * u[i])


@compiled_as(_add_outer)
def add_outer(p: Floats, u: Floats, sign: float, size: int) -> None:
    """P ± u·uᵀ, for a sign of ±1. Rounding cannot take a variance to zero or below."""
    matrix, vector = square(p, size), np.frombuffer(u, float, size)
    matrix += np.multiply.outer(sign * vector, vector)
    variances = np.frombuffer(p)[: size * (STRIDE + 1) : STRIDE + 1]
    np.maximum(variances, _ROUNDING * vector * vector, out=variances)


def _rows(values: Floats, rows: int, size: int) -> Array:
    return np.ndarray((rows, size), float, values, 0, _STRIDES)


def _project(p: Floats, h: Floats, spread: Floats, rows: int, size: int) -> Matrix:
    for row in range(rows):
        combine_rows(p, STRIDE, after(h, row * STRIDE), after(spread, row * STRIDE), size)
    x, y, z = apply_rows(h, spread, rows, size)
    yy = yz = zz = 0.0
    if rows > 1:
        yy, yz, _ = apply_rows(after(h, STRIDE), after(spread, STRIDE), rows - 1, size)
    if rows > 2:
        zz = sum_products(after(h, 2 * STRIDE), after(spread, 2 * STRIDE), size)
    return (x, y, z, y, yy, yz, z, yz, zz)


@compiled_as(_project)
def project(p: Floats, h: Floats, spread: Floats, rows: int, size: int) -> Matrix:
    """spread = H·P, for an H of up to three rows. Returns H·P·Hᵀ, padded with zeros."""
    slopes = _rows(h, 3, size)
    projected = _rows(spread, 3, STRIDE)
    np.dot(slopes, _rows(p, size, STRIDE), out=projected)
    return tuple(projected[:, :size].dot(slopes.T).ravel().tolist())


def _apply_rows(h: Floats, vector: Floats, rows: int, size: int) -> Vector:
    return (
        sum_products(h, vector, size),
        sum_products(after(h, STRIDE), vector, size) if rows > 1 else 0.0,
        sum_products(after(h, 2 * STRIDE), vector, size) if rows > 2 else 0.0,
    )


@compiled_as(_apply_rows)
def apply_rows(h: Floats, vector: Floats, rows: int, size: int) -> Vector:
    """H·vector, padded with zeros."""
    return tuple(_rows(h, 3, STRIDE).dot(np.frombuffer(vector)).tolist())


def _mix_rows(lower: Matrix, source: Floats, target: Floats, rows: int, size: int) -> None:
    fill_zeros(target, rows * STRIDE)
    for row in range(rows):
        for other in range(row + 1):
            add_scaled(target, row * STRIDE, source, other * STRIDE, lower[3 * row + other], size)


@compiled_as(_mix_rows)
def mix_rows(lower: Matrix, source: Floats, target: Floats, rows: int, size: int) -> None:
    """target = lower·source, for a lower triangular matrix."""
    np.dot(np.array(lower).reshape(3, 3), _rows(source, 3, STRIDE), out=_rows(target, 3, STRIDE))


def _add_update(
    p: Floats, x: Floats, u: Floats, weights: Vector, sign: float, rows: int, size: int
) -> None:
    for row in range(rows):
        add_scaled(x, 0, u, row * STRIDE, -sign * weights[row], size)
        add_outer(p, after(u, row * STRIDE), sign, size)


@compiled_as(_add_update)
def add_update(
    p: Floats, x: Floats, u: Floats, weights: Vector, sign: float, rows: int, size: int
) -> None:
    """P ± Uᵀ·U and x ∓ Uᵀ·weights. Rounding cannot take a variance to zero or below."""
    factors, mean, matrix = _rows(u, 3, STRIDE), np.frombuffer(x), _rows(p, size, STRIDE)
    change = factors[:, :size].T.dot(factors)
    if sign > 0.0:
        mean -= np.dot(weights, factors)
        matrix += change
        return
    mean += np.dot(weights, factors)
    matrix -= change
    variances = np.ndarray(size, float, p, 0, (8 * STRIDE + 8,))
    np.maximum(variances, _ROUNDING * change.diagonal(), out=variances)


def _add_to_rows(
    p: Floats, first: int, change: Floats, corner: Matrix, rows: int, size: int
) -> None:
    for i in range(rows):
        add_scaled(p, (first + i) * STRIDE, change, i * STRIDE, 1.0, size)
    for i in range(rows):
        for j in range(rows):
            p[(first + i) * STRIDE + first + j] += (
                change[j * STRIDE + first + i] + corner[3 * i + j]
            )
    for i in range(first, first + rows):
        for j in range(size):
            p[j * STRIDE + i] = p[i * STRIDE + j]


@compiled_as(_add_to_rows)
def add_to_rows(
    p: Floats, first: int, change: Floats, corner: Matrix, rows: int, size: int
) -> None:
    """Add to some states' rows and to their columns, and `corner` where those cross."""
    matrix, own, added = square(p, size), slice(first, first + rows), _rows(change, rows, size)
    moved = matrix[own] + added
    crossing = moved[:, own] + added[:, own].T + np.array(corner).reshape(3, 3)[:rows, :rows]
    moved[:, own] = 0.5 * (crossing + crossing.T)
    matrix[own], matrix[:, own] = moved, moved.T


def _subtract_symmetric(p: Floats, h: Floats, v: Floats, size: int) -> None:
    for j in range(size):
        add_scaled(p, j * STRIDE, h, 0, -v[j], size)
        if h[j] != 0.0:
            add_scaled(p, j * STRIDE, v, 0, -h[j], size)


@compiled_as(_subtract_symmetric)
def subtract_symmetric(p: Floats, h: Floats, v: Floats, size: int) -> None:
    """P − h·vᵀ − v·hᵀ."""
    matrix = square(p, size)
    half = np.multiply.outer(np.frombuffer(h, float, size), np.frombuffer(v, float, size))
    matrix -= half + half.T


def _scale_cross(p: Floats, start: int, count: int, factor: float, size: int) -> None:
    for i in range(start, start + count):
        for j in range(size):
            p[i * STRIDE + j] *= factor
            p[j * STRIDE + i] *= factor


@compiled_as(_scale_cross)
def scale_cross(p: Floats, start: int, count: int, factor: float, size: int) -> None:
    """Multiply some states' rows, and their columns."""
    matrix = square(p, size)
    matrix[start : start + count] *= factor
    matrix[:, start : start + count] *= factor


def _transform(p: Floats, target: int, keep: Matrix, source: int, gain: Matrix, size: int) -> None:
    for j in range(size):
        _transform_row(p, j * STRIDE, target, keep, source, gain)
    for j in range(size):
        for i in range(target, target + 3):
            if j < target or j >= target + 3:
                p[i * STRIDE + j] = p[j * STRIDE + i]
    a, b = target * STRIDE + target, source * STRIDE + target
    for j in range(3):
        kept = apply(keep, (p[a + j], p[a + STRIDE + j], p[a + 2 * STRIDE + j]))
        gained = apply(gain, (p[b + j], p[b + STRIDE + j], p[b + 2 * STRIDE + j]))
        p[a + j], p[a + STRIDE + j], p[a + 2 * STRIDE + j] = add(kept, gained, 1.0)
    p[a + 1], p[a + 2], p[a + STRIDE + 2] = p[a + STRIDE], p[a + 2 * STRIDE], p[a + 2 * STRIDE + 1]


@kernel
def _transform_row(
    p: Floats, row: int, target: int, keep: Matrix, source: int, gain: Matrix
) -> None:
    kept = apply(keep, read_vector(p, row + target))
    write_vector(p, row + target, add(kept, apply(gain, read_vector(p, row + source)), 1.0))


@compiled_as(_transform)
def transform(p: Floats, target: int, keep: Matrix, source: int, gain: Matrix, size: int) -> None:
    """P = F·P·Fᵀ, where F is I but for three rows: `keep` at `target`, and `gain` at `source`."""
    matrix, rows = square(p, size), np.zeros((3, size))
    own = slice(target, target + 3)
    rows[:, source : source + 3], rows[:, own] = np.array((gain, keep)).reshape(2, 3, 3)
    moved = rows @ matrix
    corner = moved @ rows.T
    moved[:, own] = 0.5 * (corner + corner.T)
    matrix[own], matrix[:, own] = moved, moved.T
