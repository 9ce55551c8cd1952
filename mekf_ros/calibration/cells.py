"""Directions in cells of equal size, on a sphere or on a circle."""

from __future__ import annotations

import numpy as np

from mekf_ros.estimator.samples import Array

_BANDS, _SECTORS = 8, 12
CELLS = {2: 36, 3: _BANDS * _SECTORS}  # by dimension


def cell_of(directions: Array) -> Array:
    turn = np.arctan2(directions[:, 1], directions[:, 0]) / (2 * np.pi) + 0.5
    if directions.shape[1] == 2:
        return (turn * CELLS[2]).astype(int) % CELLS[2]
    band = np.minimum(((directions[:, 2] + 1) / 2 * _BANDS).astype(int), _BANDS - 1)
    return band * _SECTORS + (turn * _SECTORS).astype(int) % _SECTORS


def even_weights(directions: Array, kept: Array) -> Array:
    """Weights that sum to one, the same for each cell but those with only a few strays."""
    cells = cell_of(directions)
    counts = np.bincount(cells[kept], minlength=CELLS[directions.shape[1]])
    weights = kept / np.maximum(counts[cells], 0.25 * kept.sum() / np.count_nonzero(counts))
    return weights / weights.sum()


def weighted_quantile(values: Array, weights: Array, share: float) -> float:
    order = np.argsort(values)
    reached = np.cumsum(weights[order])
    return float(values[order[np.searchsorted(reached, share * reached[-1])]])
