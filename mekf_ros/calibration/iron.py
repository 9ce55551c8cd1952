"""Hard and soft iron: as much of them as the recorded motion determines."""

from __future__ import annotations

import logging
import math
from dataclasses import dataclass

import numpy as np

from mekf_ros.calibration.axis import Plane, best_plane, gyro_shows_one_axis, turning_axis
from mekf_ros.calibration.cells import CELLS, cell_of, even_weights
from mekf_ros.calibration.ellipsoid import Ellipsoid, fit_ellipsoid
from mekf_ros.calibration.readings import Readings, by_distance
from mekf_ros.errors import InputError
from mekf_ros.estimator.samples import Array

LEAST_READINGS = 50
MOST_FITTED = 10_000
_THIN = 0.08  # of the radius: points this close to a plane do not place a sphere's centre
_MOST_STRETCH = 3.0  # longest over shortest axis; real soft iron stays far below
_LEAST_KEPT = 0.4
# By dimension. On a ring, the tilts of rough ground count as noise.
_MOST_NOISE = {2: 0.15, 3: 0.08}
_LEAST_SPREAD = {2: 0.2, 3: 0.07}  # σ of the directions along their weakest axis
_LEAST_COVERAGE = {2: 0.4, 3: 0.12}
_WIDE = 0.4  # coverage
_TOO_LITTLE = "the sensor turned too little"
_ADVICE = (
    "Record again while turning the sensor slowly through every direction, or drive two full "
    "circles, away from steel and motors"
)


@dataclass(frozen=True)
class Calibration:
    """corrected = soft_iron @ (reading − hard_iron), in the readings' unit."""

    hard_iron: Array
    soft_iron: Array
    axis: Array | None  # the only axis of turning, along which nothing was fitted
    soft_terms: tuple[int, int]  # fitted, and of how many
    radius: float  # the field's strength; with an axis, its part across that
    spread_before: float  # RMS deviation of that strength, over its mean
    spread_after: float
    coverage: float  # share of all directions, or of a full turn
    readings: Array  # those that were looked at
    kept: Array  # which of them were fitted
    expected: Array | None = None  # the strength that each should have, if that varies

    def correct(self, readings: Array) -> Array:
        return (readings - self.hard_iron) @ self.soft_iron.T


def calibrate(readings: Readings) -> Calibration:
    """Raises InputError if the motion determines nothing."""
    if len(readings.field) < LEAST_READINGS:
        raise InputError(
            f"there are {len(readings.field)} usable magnetometer readings, and a calibration "
            f"needs at least {LEAST_READINGS}"
        )
    field = by_distance(readings.field, MOST_FITTED)
    unit = float(np.median(np.abs(field).max(axis=1)))
    field = field[np.abs(field).max(axis=1) < 1e6 * unit]
    points = field / unit
    planes = [best_plane(points, np.full(len(points), 1 / len(points)))]
    whole, flaw = None, _TOO_LITTLE
    if (solid := fit_ellipsoid(points)) is not None:
        planes.append(best_plane(points, even_weights(solid.polar(points)[0], solid.kept)))
        thickness = min(plane.thickness for plane in planes) / solid.radius
        one_axis = gyro_shows_one_axis(readings.gyro)
        # A disturbance can lend a ring a third dimension, but hardly a wide coverage.
        may_be_ring = one_axis or thickness < max(_THIN, 3 * solid.noise)
        quality = _quality(points, solid)
        if (quality[2] > _WIDE or not may_be_ring) and not (flaw := _flaw(points, solid)):
            centre, radius, terms = solid.centre * unit, solid.radius * unit, (solid.terms, 5)
            whole = Calibration(
                centre, solid.shape, None, terms, radius, *quality, field, solid.kept
            )
            if not one_axis:
                return whole
    for plane in planes:
        try:
            return _about_one_axis(readings, field, unit, plane)
        except _Undetermined as ring_flaw:
            flaw = str(ring_flaw) if flaw == _TOO_LITTLE else flaw
    if whole is None:
        raise InputError(f"cannot calibrate: {flaw}. {_ADVICE}")
    return whole


class _Undetermined(Exception):
    pass


def _about_one_axis(readings: Readings, field: Array, unit: float, plane: Plane) -> Calibration:
    """Make the readings a centred circle across the axis, and constant along it."""
    points = field / unit
    axis = turning_axis(readings, plane.normal)
    along = plane.normal if axis is None else axis
    along = along * np.sign(along[np.abs(along).argmax()])
    across = np.linalg.svd(along[None])[2][1:]
    flat = points[plane.near] @ across.T
    ring = fit_ellipsoid(flat)
    if ring is None:
        raise _Undetermined(_TOO_LITTLE)
    if flaw := _flaw(flat, ring) or _ring_flaw(plane, ring):
        raise _Undetermined(flaw)
    if axis is None and len(readings.gyro) and np.ptp(readings.gyro, axis=0).any():
        raise _Undetermined(
            "the field turns about one axis, but the IMU does not turn about it; if the "
            "magnetometer has axes of its own, pass --mag-mounting"
        )
    quality = _quality(flat, ring)
    if axis is None and quality[2] < 0.8:  # nothing else vouches that this is a turn at all
        raise _Undetermined(_TOO_LITTLE)
    if axis is None:
        logging.getLogger("mekf_ros").warning(
            "without a gyro or an accelerometer the axis is taken from the field, which soft iron "
            "tilts; a recording with the IMU gives a better heading"
        )
    centred = (flat - ring.centre)[ring.kept]
    heights = points[plane.near][ring.kept] @ along
    slope = np.linalg.lstsq(np.column_stack([centred, np.ones(len(centred))]), heights, rcond=None)
    soft_iron = across.T @ ring.shape @ across + np.outer(along, along - slope[0][:2] @ across)
    kept = plane.near.copy()
    kept[plane.near] = ring.kept
    return Calibration(
        ring.centre @ across * unit,
        soft_iron,
        along,
        (ring.terms, 2),
        ring.radius * unit,
        *quality,
        field,
        kept,
    )


def _flaw(points: Array, fit: Ellipsoid) -> str:
    """Why the fit cannot be trusted; empty if it can."""
    size = points.shape[1]
    directions, _ = fit.polar(points)
    if fit.noise > _MOST_NOISE[size] or fit.kept.mean() < _LEAST_KEPT:
        return (
            "the readings lie on no ellipsoid: the sensor turned too little, or the field around "
            "it changed"
        )
    spread = np.cov(directions.T, aweights=even_weights(directions, fit.kept), bias=True)
    weakest = math.sqrt(max(np.linalg.eigvalsh(spread)[0], 0.0))
    # A sensor at rest flickers between a few values, and those can lie on a sphere exactly.
    distinct = len(np.unique(points[fit.kept], axis=0))
    coverage = _quality(points, fit)[2]
    if weakest < _LEAST_SPREAD[size] or coverage < _LEAST_COVERAGE[size] or distinct < 30:
        return _TOO_LITTLE
    if np.ptp(np.linalg.eigvalsh(fit.log_shape)) > math.log(_MOST_STRETCH):
        return "the readings are flatter than soft iron makes them: the sensor turned too little"
    return ""


def _ring_flaw(plane: Plane, ring: Ellipsoid) -> str:
    if plane.thickness > 0.3 * ring.radius or ring.kept.sum() < _LEAST_KEPT * len(plane.near):
        return "the sensor turned too little, or the field around it changed"
    return ""


def _quality(points: Array, fit: Ellipsoid) -> tuple[float, float, float]:
    """The spread before and after, and the coverage."""
    directions, lengths = fit.polar(points)
    weights = even_weights(directions, fit.kept)

    def spread(values: Array) -> float:
        mean = weights @ values
        return float(np.sqrt(weights @ (values - mean) ** 2) / mean)

    counts = np.bincount(cell_of(directions[fit.kept]))
    least = min(3, 1 + fit.kept.sum() // 1000)
    coverage = float((counts >= least).sum() / CELLS[points.shape[1]])
    return spread(np.linalg.norm(points, axis=1)), spread(lengths), coverage
