"""A robust ellipsoid through points in three dimensions, or an ellipse in two.

The model is |W (p − c)| = R, with W symmetric and of determinant one. Of W, only the terms that
the points determine are fitted; the others stay at the identity's.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from mekf_ros.calibration.cells import CELLS, cell_of, even_weights, weighted_quantile
from mekf_ros.estimator.samples import Array

_TRIALS = 400
_TRIAL_POINTS = 2000
_LOOSE = 0.1  # of the radius: how far soft iron may take good points from a sphere
_CUTOFF = 4.0  # σ, where a point's weight reaches zero
_LEAST_NOISE = 1e-4  # of the radius
# A term counts as determined if a unit of it moves the points by more than this, and by several
# times the noise, in a way that the centre and the radius cannot imitate.
_LEAST_EFFECT, _EFFECT_OVER_NOISE = 0.04, 3.0


@dataclass(frozen=True)
class Ellipsoid:
    centre: Array
    log_shape: Array  # the logarithm of W
    radius: float
    noise: float  # robust σ of the distance from it, over the radius
    kept: Array  # which points lie on it
    terms: int = 0  # how many terms of W were fitted

    @property
    def shape(self) -> Array:
        values, axes = np.linalg.eigh(self.log_shape)
        return (axes * np.exp(values)) @ axes.T

    def polar(self, points: Array) -> tuple[Array, Array]:
        """The corrected points' directions, and their lengths over the radius."""
        return _polar((points - self.centre) @ self.shape / self.radius)


def fit_ellipsoid(points: Array) -> Ellipsoid | None:
    """None if the points, which are in order of time, suggest no sphere at all."""
    fit = _consensus_sphere(points)
    terms = _all_terms(points.shape[1])
    for round_number in range(3):
        if fit is None:
            break
        # At first the residual is mostly soft iron, and says nothing of the noise.
        fit = _refine(points, fit, _determined(points, fit, terms, noisy=round_number > 0))
    return fit


def _polar(vectors: Array) -> tuple[Array, Array]:
    lengths = np.sqrt(np.einsum("ni,ni->n", vectors, vectors))
    return vectors / np.maximum(lengths, 1e-300)[:, None], lengths


def _consensus_sphere(points: Array) -> Ellipsoid | None:
    """RANSAC. A sphere scores for each direction in which most points lie on it, so neither a
    long rest nor a cloud of outliers can win."""
    random, size = np.random.default_rng(0), points.shape[1]
    some = points[random.permutation(len(points))[:_TRIAL_POINTS]]
    best, best_score = None, 0.0
    for corners in some[random.integers(len(some), size=(_TRIALS, size + 1))]:
        edges = corners[1:] - corners[0]
        offset = np.linalg.lstsq(2 * edges, (edges**2).sum(axis=1), rcond=1e-3)[0]
        if not (radius := float(np.linalg.norm(offset))):
            continue
        directions, lengths = _polar((some - corners[0] - offset) / radius)
        cells, closeness = cell_of(directions), np.exp(-0.5 * ((lengths - 1) / _LOOSE) ** 2)
        shares = np.bincount(cells, closeness) / (np.bincount(cells) + len(some) / CELLS[size] / 4)
        if (score := (shares**3).sum()) > best_score:
            best, best_score = (corners[0] + offset, radius), score
    if best is None:
        return None
    kept = np.abs(np.linalg.norm(points - best[0], axis=1) / best[1] - 1) < 2 * _LOOSE
    return Ellipsoid(best[0], np.zeros((size, size)), best[1], _LOOSE, kept)


def _all_terms(size: int) -> Array:
    """An orthonormal basis of the symmetric matrices without trace."""
    unit = np.eye(size)
    terms = [np.diag([1.0] * k + [-k] + [0.0] * (size - k - 1)) for k in range(1, size)]
    terms += [np.outer(a, b) + np.outer(b, a) for a, b in itertools.combinations(unit, 2)]
    return np.array([term / np.linalg.norm(term) for term in terms])


def _effects(directions: Array, terms: Array) -> Array:
    """dᵀ T d for each direction d and term T."""
    squares = (directions[:, :, None] * directions[:, None, :]).reshape(len(directions), -1)
    return squares @ terms.reshape(len(terms), squares.shape[1]).T


def _determined(points: Array, fit: Ellipsoid, terms: Array, noisy: bool) -> Array:
    directions, _ = fit.polar(points)
    root = np.sqrt(even_weights(directions, fit.kept))[:, None]
    sphere = root * np.column_stack([np.ones(len(points)), directions])
    effects = root * _effects(directions, terms)
    effects -= sphere @ np.linalg.lstsq(sphere, effects, rcond=None)[0]
    _, sizes, mixes = np.linalg.svd(effects, full_matrices=False)
    least = max(_LEAST_EFFECT, _EFFECT_OVER_NOISE * fit.noise * noisy)
    return np.tensordot(mixes[sizes > least], terms, 1)


def _refine(points: Array, fit: Ellipsoid, terms: Array) -> Ellipsoid | None:
    """Gauss-Newton with Tukey's weights, and a noise level that shrinks to the inliers'."""
    size = points.shape[1]
    log_shape = np.tensordot(np.tensordot(terms, fit.log_shape, 2), terms, 1)
    noise = max(fit.noise, float(np.linalg.norm(log_shape - fit.log_shape)))
    fit = Ellipsoid(fit.centre, log_shape, fit.radius, noise, fit.kept)
    for _ in range(40):
        directions, lengths = fit.polar(points)
        errors = lengths - 1
        kept = np.abs(errors) < _CUTOFF * fit.noise
        kept &= uniform_filter1d(kept.astype(float), 31) > 0.4  # a disturbance crosses the surface
        if kept.sum() < 20:
            return None
        weights = even_weights(directions, kept)
        noise = max(1.4826 * weighted_quantile(np.abs(errors), weights, 0.5), _LEAST_NOISE)
        noise = max(noise, 0.7 * fit.noise)  # slowly, or good points far from the start are lost
        root = np.sqrt(weights) * np.maximum(1 - (errors / (_CUTOFF * fit.noise)) ** 2, 0)
        slopes = np.column_stack(
            [
                -np.ones(len(points)),
                -directions @ fit.shape,
                lengths[:, None] * _effects(directions, terms),
            ]
        )
        step = np.linalg.lstsq(root[:, None] * slopes, -root * errors, rcond=1e-3)[0]
        step /= max(1.0, np.abs(step).max() / 0.2)
        settled = np.abs(step).max() < 1e-4 and abs(noise / fit.noise - 1) < 0.01
        fit = Ellipsoid(
            fit.centre + fit.radius * step[1 : 1 + size],
            fit.log_shape + np.tensordot(step[1 + size :], terms, 1),
            fit.radius * (1 + step[0]),
            noise,
            kept,
            len(terms),
        )
        if settled:
            break
    return fit
