"""The loops in machine vectors against their plain definitions, at every awkward length."""

from dataclasses import dataclass

import numpy as np
import pytest

from mekf_ros.jit import vectors
from mekf_ros.jit.kernels import Floats, Struct, buffer
from mekf_ros.jit.vectors import add_products, combine_rows, fill_zeros, sum_products

STRIDE = 6 * vectors.LANES


@dataclass(slots=True)
class Operands(Struct):
    total: float = 0.0
    matrix: Floats = buffer(STRIDE * STRIDE)
    u: Floats = buffer(STRIDE)
    v: Floats = buffer(STRIDE)


def all_loops(operands, n):
    combine_rows(operands.matrix, STRIDE, operands.u, operands.v, n)
    add_products(operands.matrix, STRIDE, operands.u, -1.0, n)
    operands.total = sum_products(operands.u, operands.u, n)
    fill_zeros(operands.u, n)


def test_compiled_loops_equal_the_plain_ones():
    numba = pytest.importorskip("numba")
    from mekf_ros.jit.numba_structs import Packed

    pytest.importorskip("mekf_ros.jit.numba_vectors")
    compiled, random = numba.njit(all_loops), np.random.default_rng(0)
    for n in range(1, STRIDE + 1):
        plain = Operands()
        np.frombuffer(plain.matrix).reshape(STRIDE, STRIDE)[:n, :n] = random.normal(size=(n, n))
        np.frombuffer(plain.u)[:] = random.normal(size=STRIDE) * (random.random(STRIDE) < 0.6)
        np.frombuffer(plain.v)[:] = np.nan
        twin = plain.copy()
        all_loops(plain, n)
        compiled(packed := Packed(twin), n)
        packed.unpack()
        for name, value in plain.by_name().items():
            np.testing.assert_allclose(getattr(twin, name), value, atol=1e-12, equal_nan=False)
