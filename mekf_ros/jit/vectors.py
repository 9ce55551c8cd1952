"""Loops over short buffers. Compiled, `numba_vectors` does them in whole machine vectors.

So a buffer needs room up to the next multiple of LANES, and a matrix's rows are such a multiple
apart.
"""

from mekf_ros.jit.kernels import Floats

LANES = 8


def after(values: Floats, start: int) -> Floats:
    """The same floats, from `start` on."""
    return memoryview(values)[start:]


def add_scaled(target: Floats, at: int, source: Floats, start: int, weight: float, n: int) -> None:
    """target[at:at+n] += weight·source[start:start+n]. Compiled, it runs on to a whole vector."""
    for i in range(n):
        target[at + i] += weight * source[start + i]


def fill_zeros(target: Floats, n: int) -> None:
    for i in range(n):
        target[i] = 0.0


def sum_products(a: Floats, b: Floats, n: int) -> float:
    return sum(a[i] * b[i] for i in range(n))


def combine_rows(matrix: Floats, stride: int, weights: Floats, target: Floats, n: int) -> None:
    """target = the first n rows, weighted; zero from n to `stride`. Quickest for sparse weights."""
    fill_zeros(target, stride)
    for i in range(n):
        add_scaled(target, 0, matrix, i * stride, weights[i], n)


def add_products(matrix: Floats, stride: int, u: Floats, sign: float, n: int) -> None:
    """matrix ± u·uᵀ, over n rows and columns."""
    for i in range(n):
        add_scaled(matrix, i * stride, u, 0, sign * u[i], n)
