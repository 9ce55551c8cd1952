"""Offset, scale and skew against a field whose strength is known: |W·(m − b)| = k·|B|.

k is the readings' unit. It needs no attitude, so it serves in orbit, where the strength varies.
"""

from __future__ import annotations

import dataclasses
import math

import numpy as np
from scipy.optimize import least_squares

from mekf_ros.calibration.cells import CELLS, cell_of
from mekf_ros.calibration.iron import LEAST_READINGS, MOST_FITTED, Calibration, calibrate
from mekf_ros.calibration.readings import Readings
from mekf_ros.errors import InputError
from mekf_ros.estimator.samples import Array
from mekf_ros.starts.sphere import Sphere, add_reading

_STEADY = 0.03  # σ of the strength over its mean, below which the sensor stayed in one place
_SAME_UNIT = 0.3  # a gain this close to a power of ten is the sensor's error, and not its unit
_SHAPE_PRIOR = 0.1  # σ of each term of W
_INDEPENDENT = 200  # the most readings that count as independent, as errors are correlated
_CUTOFF = 4.0  # σ
_MOST_NOISE, _MOST_STDDEV = 0.15, 0.1  # of the field: the scatter, and the offset's σ
_UPPER = np.triu_indices(3)
_UNDETERMINED = (
    "cannot calibrate: the field turned too little in the sensor's axes, or the readings do not "
    "follow its known strength. Use more data, best an orbit or more while the body turns, and "
    "check the TLE"
)


def calibrate_by_strength(readings: Readings) -> Calibration:
    """Raises InputError if the readings determine nothing."""
    known = np.isfinite(readings.strength)
    field, strength = readings.field[known], readings.strength[known]
    if len(field) < LEAST_READINGS or np.std(strength) < _STEADY * np.mean(strength):
        return _scaled(calibrate(readings), strength)
    step = len(field) // MOST_FITTED + 1
    field, strength = field[::step], strength[::step]
    centre, gain = _first_guess(field, strength)
    size = gain * np.mean(strength)
    points, radii = (field - centre) / size, strength / np.mean(strength)
    terms, stddev, noise = _refine(points, radii)
    if noise > _MOST_NOISE or stddev[:3].max() > _MOST_STDDEV:
        raise InputError(_UNDETERMINED)

    hard_iron, shape = centre + size * terms[:3], _shape(terms)
    own_gain = gain / np.cbrt(np.linalg.det(shape))
    unit = _unit_of(own_gain)
    soft_iron, expected = shape * unit / gain, unit * strength
    corrected = (field - hard_iron) @ soft_iron.T
    lengths = np.linalg.norm(corrected, axis=1)
    kept = np.abs(lengths - expected) < _CUTOFF * noise * np.mean(expected)
    cells = np.bincount(cell_of(corrected[kept] / lengths[kept, None]))
    return Calibration(
        hard_iron=hard_iron,
        soft_iron=soft_iron,
        axis=None,
        soft_terms=(int(np.sum(stddev[3:] < 0.5 * _SHAPE_PRIOR)), 6),
        radius=float(np.mean(expected)),
        spread_before=_misfit(np.linalg.norm(field, axis=1)[kept], expected[kept]),
        spread_after=_misfit(lengths[kept], expected[kept]),
        coverage=float(np.count_nonzero(cells) / CELLS[3]),
        readings=field,
        kept=kept,
        expected=expected,
    )


def _scaled(fit: Calibration, strength: Array) -> Calibration:
    """At one site, the known strength adds only the scale, and only to a whole ellipsoid."""
    if fit.axis is not None or not len(strength):
        return fit
    radius = _unit_of(fit.radius / np.mean(strength)) * float(np.mean(strength))
    return dataclasses.replace(fit, soft_iron=fit.soft_iron * radius / fit.radius, radius=radius)


def _unit_of(gain: float) -> float:
    prefix = 10.0 ** round(math.log10(gain))
    return prefix if abs(gain / prefix - 1.0) < _SAME_UNIT else float(gain)


def _first_guess(field: Array, strength: Array) -> tuple[Array, float]:
    """The filter's own sphere, through the readings that are not far from all others."""
    distances = np.linalg.norm(field - np.median(field, axis=0), axis=1)
    near = distances <= 2.0 * np.percentile(distances, 90)
    sphere, step = Sphere(), len(field) // 2000 + 1
    for (x, y, z), size in zip(field[near][::step].tolist(), strength[near][::step].tolist()):
        add_reading(sphere, (x, y, z), size, 0.0)
    if not sphere.rough:
        raise InputError(_UNDETERMINED)
    return np.array(sphere.centre), sphere.gain


def _shape(terms: Array) -> Array:
    upper = np.zeros((3, 3))
    upper[_UPPER] = terms[3:]
    return np.eye(3) + upper + np.triu(upper, 1).T


def _refine(points: Array, radii: Array) -> tuple[Array, Array, float]:
    """b and the terms of W − I, their σ, and the noise. A prior holds those that do not show."""

    def errors(terms: Array) -> Array:
        return np.linalg.norm((points - terms[:3]) @ _shape(terms), axis=1) - radii

    def weighed(terms: Array, weights: Array) -> Array:
        return np.append(weights * errors(terms), terms[3:] / _SHAPE_PRIOR)

    terms, worth = np.zeros(9), math.sqrt(min(_INDEPENDENT / len(points), 1.0))
    for _ in range(6):
        left = errors(terms)
        noise = max(1.4826 * float(np.median(np.abs(left))), 1e-4)
        tukey = np.maximum(1.0 - (left / (1.5 * _CUTOFF * noise)) ** 2, 0.0)
        fit = least_squares(weighed, terms, args=(tukey * worth / noise,), method="lm")
        terms = fit.x
    information = fit.jac.T @ fit.jac + 1e-9 * np.eye(9)
    return terms, np.sqrt(np.diag(np.linalg.inv(information))), noise


def _misfit(lengths: Array, expected: Array) -> float:
    return float(np.sqrt(np.mean((lengths - expected) ** 2)) / np.mean(expected))
