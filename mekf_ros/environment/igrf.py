"""The Earth's main magnetic field: IGRF-14, to degree 13.

The potential is a·Σ Re(Kₙₘ·Eₙₘ), with K = g − ih and the solid harmonics
Eₙₘ = (a/r)ⁿ⁺¹·Pₙₘ(sin φ)·exp(imλ). Both they and their gradient follow from Cunningham's
recursions in x, y and z, so the poles are no special case.
"""

import functools
import math
from pathlib import Path

import numpy as np

from mekf_ros.environment.earth import itrs_from_enu, itrs_position
from mekf_ros.environment.frames import date_of, turned_back, unix_time
from mekf_ros.errors import InputError
from mekf_ros.jit.kernels import Array

_REFERENCE_RADIUS = 6371200.0  # m
_DEGREE = 13
_POINTS_AT_ONCE = 512
_N, _M = np.indices((_DEGREE + 1, _DEGREE + 1))


def check_date(stamps: Array) -> None:
    epochs, _ = _model()
    outside = ~((stamps >= epochs[0]) & (stamps <= epochs[-1]))
    if outside.any():
        stamp = stamps[outside][0]
        date = date_of(stamp) if abs(stamp) < 2e11 else f"the stamp {stamp:g}"
        raise InputError(
            f"{date} is outside IGRF-14, which gives the Earth's field from {date_of(epochs[0])} "
            f"to {date_of(epochs[-1])}: check the stamps, or supply mag_reference"
        )


def field_in_itrs(stamps: Array, positions: Array) -> Array:
    """The field in tesla, at Unix stamps and ITRS positions in m."""
    epochs, coefficients = _model()
    check_date(stamps)
    span = np.minimum(np.searchsorted(epochs, stamps, "right"), len(epochs) - 1) - 1
    share = ((stamps - epochs[span]) / np.diff(epochs)[span])[:, None, None]
    field = np.empty((len(stamps), 3))
    for first in range(0, len(stamps), _POINTS_AT_ONCE):
        rows = slice(first, first + _POINTS_AT_ONCE)
        before, after = coefficients[span[rows]], coefficients[span[rows] + 1]
        field[rows] = _field(before + share[rows] * (after - before), positions[rows])
    return field


def field_in_enu(stamps: Array, fixes: Array) -> Array:
    """The field in tesla, east, true north and up, at Unix stamps and fixes."""
    return turned_back(itrs_from_enu(fixes), field_in_itrs(stamps, itrs_position(fixes)))


@functools.cache
def _model() -> tuple[Array, Array]:
    """The epochs in Unix time, and K by epoch, degree and order: in tesla, not normalised."""
    header, *rows = np.loadtxt(Path(__file__).with_name("igrf14.txt"))
    epochs = np.array([unix_time(int(year)) for year in header[2:]])
    coefficients = np.zeros((len(epochs), *_N.shape), dtype=complex)
    for row in rows:
        n, m = int(row[0]), abs(int(row[1]))
        schmidt = math.sqrt((2.0 if m else 1.0) * math.factorial(n - m) / math.factorial(n + m))
        coefficients[:, n, m] += 1e-9 * schmidt * row[2:] * (-1j if row[1] < 0 else 1.0)
    return epochs, coefficients


def _field(coefficients: Array, positions: Array) -> Array:
    above = _harmonics(positions / _REFERENCE_RADIUS)[:, 1:]  # Eₙ₊₁ at index n
    raised = np.where(_M == 0, 1.0, 0.5) * coefficients * above[:, :, 1:]
    lowered = (0.5 * (_N - _M + 2) * (_N - _M + 1) * coefficients)[:, :, 1:] * above[:, :, :-2]
    across = raised.sum(axis=(1, 2)) - lowered.sum(axis=(1, 2)).conj()
    along = ((_N - _M + 1) * coefficients * above[:, :, :-1]).sum(axis=(1, 2))
    return np.column_stack([across.real, across.imag, along.real])


def _harmonics(positions: Array) -> Array:
    """E by point, degree and order, to one degree past the model's. Positions are in radii."""
    shrink = 1.0 / np.sum(positions**2, axis=1, keepdims=True)
    across, along = (
        (positions[:, 0] + 1j * positions[:, 1]) * shrink[:, 0],
        positions[:, 2:] * shrink,
    )
    e = np.zeros((len(positions), _DEGREE + 2, _DEGREE + 2), dtype=complex)
    e[:, 0, 0] = np.sqrt(shrink[:, 0])
    for n in range(1, _DEGREE + 2):
        m = np.arange(n)
        e[:, n, :n] = (
            (2 * n - 1) * along * e[:, n - 1, :n] - (n + m - 1) * shrink * e[:, n - 2, :n]
        ) / (n - m)
        e[:, n, n] = (2 * n - 1) * across * e[:, n - 1, n - 1]
    return e
