"""The magnetometer: its lag, its axes, and its iron by the fit of `mekf calibrate`."""

from __future__ import annotations

import contextlib
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from mekf_ros.calibration.check.axes import Axes, find_lag, gyro_on_iron, in_words
from mekf_ros.calibration.check.findings import TO_TEST, Check, mistimed
from mekf_ros.calibration.check.imu import check_axes
from mekf_ros.calibration.iron import calibrate
from mekf_ros.calibration.readings import collect
from mekf_ros.calibration.strength import calibrate_by_strength
from mekf_ros.errors import InputError
from mekf_ros.estimator.reference_track import ReferenceTrack
from mekf_ros.estimator.samples import Array
from mekf_ros.parameters.numeric import NumericSettings
from mekf_ros.recordings.logs import evidence

_HARMFUL_LAG = 0.08  # s
_HARMFUL_IRON = np.radians(5.0)  # RMS, by which it turns the field
_SCATTER = 0.04  # of the field's strength, that iron may leave unexplained
_BETTER = 0.8  # the most that removing iron may leave of that scatter, and of the gyro's misfit
_UNSTEADY = 0.25  # of that strength, between its 5th and 95th percentiles
_CLEAR_DIP = 0.2  # its sine
_TROPICS = 20.0  # degrees of latitude, within which the field may dip either way


def check_magnetometer(check: Check) -> None:
    if check.samples.mag is None:
        return
    report = check.reports["mag"]
    if lag := find_lag(check.mended(), check.field_axes):
        report.facts["lag"] = lag
    if abs(lag) > max(_HARMFUL_LAG, 1.0 / check.reports["gyro"].facts.get("rate", np.inf)):
        offset = round(check.settings.mag_time_offset - lag, 3)
        check.fault("mag", mistimed(lag), mag_time_offset=offset)
        check_axes(check)
    if axes := check.field_axes:
        _check_axes_and_iron(check, axes)
    else:
        in_orbit = check.settings.mode == "spacecraft"
        _report_iron(check, _find_iron(check, None) if in_orbit else None)
    if check.settings.mode != "robot":
        return
    samples = check.mended()
    low, size, high = np.percentile(np.linalg.norm(_field(check), axis=1), [5, 50, 95])
    turned = np.cumsum(samples.gyro * np.gradient(samples.t)[:, None], axis=0)
    if not np.ptp(_field(check), axis=0).any() and np.ptp(turned, 0).max() > 0.3:
        check.fault("mag", "is stuck: it gives one reading throughout, while the body turns")
    elif not (axes or evidence.follows_gyro(samples).get("mag", True)):
        finding = "does not turn as the gyro does"
        check.fault("mag", f"{finding}: it is disturbed, or the two are mixed up or of two outings")
    elif high - low > _UNSTEADY * size:
        finding = f"shows a field whose strength varies by {(high - low) / size:.0%}"
        check.fault("mag", f"{finding}: it is disturbed, or has iron that more turns would show")


def _check_axes_and_iron(check: Check, axes: Axes) -> None:
    """A field that is negated turns alike, and only its dip tells it from the true one."""
    before, back = check.settings, axes.turn.T * np.sign(np.linalg.det(axes.turn))
    mounting = Rotation.from_quat(before.mag_mounting).as_matrix()
    turned = _listed(Rotation.from_matrix(back @ mounting).as_quat())
    check.settings = before.replace(mag_mounting=turned)
    iron = _find_iron(check, axes)
    latitude, notes = _latitude(check), check.reports["mag"].notes
    is_reversed = _dip(check, iron) * np.sign(latitude or 1.0) < -_CLEAR_DIP
    check.settings = before
    if is_reversed and (axes.is_turned or (axes.is_sure and abs(latitude) > _TROPICS)):
        soft_iron = -mounting.T @ back @ mounting @ np.reshape(before.mag_soft_iron, (3, 3))
        site = "" if latitude else ", if this is north of the equator (else set latitude_deg)"
        finding = f"is mirrored: the IMU's axes are its {in_words(-back)}{site}"
        check.fault("mag", finding, mag_soft_iron=_listed(soft_iron))
        iron = _find_iron(check, axes)
    elif axes.is_turned:
        finding = f"is turned: the IMU's axes are its {in_words(back)}"
        check.fault("mag", finding, mag_mounting=turned)
    elif is_reversed:
        notes.append("shows a field that points up: north of the equator, it is mirrored")
    if axes.is_turned and not axes.is_sure:
        notes.append(f"fits other axes nearly as well: {TO_TEST['mag']}")
    _report_iron(check, iron)


def _find_iron(check: Check, axes: Axes | None) -> dict[str, Any] | None:
    """The parameters that remove it: none if it is harmless, and None if it does not show.

    Slopes bend the ring of a vehicle's readings as iron does. The gyro knows of slopes, so it
    chooses between no iron, the fit of `mekf calibrate`, and the hard iron that it sees itself.
    """
    samples, in_orbit = check.mended(), check.settings.mode == "spacecraft"
    readings = collect([samples], ReferenceTrack(check.settings) if in_orbit else None)
    fits = []
    with contextlib.suppress(InputError):
        fit = (calibrate_by_strength if in_orbit else calibrate)(readings)
        fits.append(_as_parameters(check, fit.hard_iron, fit.soft_iron))
    if axes and not in_orbit:
        plain, hard_iron = gyro_on_iron(samples, axes.span)
        is_shown = bool(fits)
        fits.append(_as_parameters(check, hard_iron, np.eye(3)))
        misfits = [gyro_on_iron(check.mended(**each), axes.span)[0] for each in fits]
        best = fits[int(np.argmin(misfits))]
        # An ellipsoid can be laid through a disturbed field too, but not closely.
        if (scatter := _scatter(_field(check, **best))) > _SCATTER:
            return None
        if min(misfits) > _BETTER * plain or scatter > _BETTER * _scatter(_field(check)):
            return {} if is_shown else None
        fits = [best]
    return None if not fits else fits[0] if _bend(check, fits[0]) > _HARMFUL_IRON else {}


def _scatter(field: Array) -> float:
    sizes = np.linalg.norm(field, axis=1)
    return float(np.percentile(np.abs(sizes / np.median(sizes) - 1.0), 80))


def _report_iron(check: Check, iron: dict[str, Any] | None) -> None:
    report = check.reports["mag"]
    if iron is None:
        report.notes.append("has not shown its iron: turn it every way, or drive two circles")
    elif iron:
        hard_iron, soft_iron = [iron[f"mag_bias_{axis}"] for axis in "xyz"], iron["mag_soft_iron"]
        report.facts |= {"hard_iron": hard_iron, "soft_iron": soft_iron}
        stretch = np.linalg.cond(np.reshape(soft_iron, (3, 3))) - 1.0
        bend, size = np.degrees(_bend(check, iron)), np.linalg.norm(hard_iron)
        finding = f"has iron that turns the field by {bend:.0f}°: hard iron of {size:.3g}"
        if stretch > 0.005:
            finding += f", and soft iron of {stretch:.0%}"
        if check.settings.mode == "spacecraft" and check.settings.learn_mag_bias:
            report.notes.append(f"{finding}; the filter learns that")
            check.fix(f"mag {finding}", **iron)
        else:
            check.fault("mag", finding, **iron)


def _as_parameters(check: Check, hard_iron: Array, soft_iron: Array) -> dict[str, Any]:
    """Of iron in the IMU's axes, beyond what the parameters so far remove."""
    numeric = NumericSettings(check.settings)
    correction = np.reshape(numeric.mag_correction, (3, 3))
    hard_iron = numeric.hard_iron + np.linalg.solve(correction, hard_iron)
    soft_iron = Rotation.from_quat(numeric.mag_mounting).as_matrix().T @ soft_iron @ correction
    values = {f"mag_bias_{axis}": float(f"{value:.6g}") for axis, value in zip("xyz", hard_iron)}
    return {**values, "mag_soft_iron": _listed(soft_iron)}


def _field(check: Check, **iron: Any) -> Array:
    mag = check.mended(**iron).mag
    assert mag is not None
    return mag.vectors


def _force(check: Check) -> Array | None:
    """At the magnetometer's stamps."""
    samples = check.mended()
    return None if samples.mag is None else evidence.filled(samples.mag.t, samples.t, samples.accel)


def _bend(check: Check, iron: dict[str, Any]) -> float:
    """The RMS angle by which removing it turns the field; about the vertical, if there is one."""
    raw, mended = _field(check), _field(check, **iron)
    if (force := _force(check)) is not None:
        raw, mended = np.cross(raw, force), np.cross(mended, force)
    angles = np.arctan2(np.linalg.norm(np.cross(raw, mended), axis=1), (raw * mended).sum(axis=1))
    return float(np.sqrt(np.mean(angles**2)))


def _dip(check: Check, iron: dict[str, Any] | None) -> float:
    """Its sine, which is positive where the field points down."""
    if (force := _force(check)) is None:
        return 0.0
    field = _field(check, **iron or {})
    sizes = np.linalg.norm(field, axis=1) * np.linalg.norm(force, axis=1)
    return -float((field * force).sum() / sizes.sum())


def _latitude(check: Check) -> float:
    """0 if it is not known."""
    if "latitude_deg" in check.settings.given:
        return float(check.settings.latitude_deg)
    known = np.empty(0) if check.samples.fix is None else check.samples.fix.vectors[:, 0]
    known = known[np.abs(known) <= 90.0]
    return float(np.median(known)) if len(known) else 0.0


def _listed(values: Array) -> list[float]:
    return (values.ravel().round(6) + 0.0).tolist()
