"""Wheels, GNSS, attitude sensors and the sun, by the filter's own test of their integrity."""

from __future__ import annotations

import logging
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from mekf_ros.calibration.aid_check import check_aid
from mekf_ros.calibration.check.axes import LAG_STEP, correlate, in_words
from mekf_ros.calibration.check.findings import Check, mistimed
from mekf_ros.errors.log import logging_at
from mekf_ros.estimator.batch import Batch
from mekf_ros.estimator.reference_track import ReferenceTrack
from mekf_ros.estimator.samples import Estimates, Samples
from mekf_ros.filter.integrity.fit import finds_fault
from mekf_ros.parameters.settings import Settings
from mekf_ros.recordings.logs.evidence import filled
from mekf_ros.sensors.mountings import SQUARE_TURNS
from mekf_ros.sensors.table import MAG_REFERENCE, SUN_REFERENCE
from mekf_ros.sensors.tally import EXCLUDED

_AIDS = ("sun", "attitude", "body_velocity", "world_velocity")
_STRETCH = 240.0  # s that are searched for a cause; in orbit, ten times as long
_USUAL_LAGS = {"body_velocity": (-0.15, 0.15), "world_velocity": (-0.15, 0.3)}  # s
_EXPLAINED = 0.1  # the most that a fit may leave, to name a fault that no parameter mends
_ROUNDS = 3  # of the test of an aid, each with the fixes of the last
# Problems of a whole run, by the end of their keys, that are a fault of the set-up.
_FAULTS = ("excluded", "unresponsive", "unrelated", "mirrored", "turned", "scaled", "lagging")
_FAULTS_IN_ORBIT = ("misfit", "coils_on", "no_reference")


def check_aids(check: Check) -> None:
    """The cause of a fault is sought in the liveliest stretch, and the filter tests the whole."""
    names = [name for name in _AIDS if getattr(check.samples, name) is not None]
    in_orbit = check.settings.mode == "spacecraft"
    if not (names or in_orbit):
        return
    without = {*names} - ({"sun"} if in_orbit else set())  # in orbit nothing else gives the bias
    if "mag" in check.reports and check.reports["mag"].faults and not check.field_axes:
        without.add("mag")
    unaided, problems = _filtered(check, without)
    whole, rows = check.samples, _liveliest(check, names, _STRETCH * (10.0 if in_orbit else 1.0))
    accel = None if whole.accel is None else whole.accel[rows]
    part = replace(whole, t=whole.t[rows], gyro=whole.gyro[rows], accel=accel)
    part = replace(part, sun_reference=None) if in_orbit else part  # held against the gyro alone
    for name in names:
        # On the ground, an attitude sensor's world need not face north.
        has_north = in_orbit if name == "attitude" else check.field_axes is not None
        _check_aid(check, name, part, unaided.rows(rows), has_north)
    faulty = {name for name in without if name == "mag" or check.reports[name].faults}
    if len(part.t) < len(whole.t) and faulty != without:
        problems = _filtered(check, faulty)[1]
    for key, problem in problems.items():
        report = check.reports.get(problem.sensor)
        if report and not report.faults and key.endswith(_FAULTS + _FAULTS_IN_ORBIT * in_orbit):
            check.fault(problem.sensor, problem.message.removeprefix(f"{problem.sensor} "))
    if in_orbit:
        _find_mounting(check)


def _find_mounting(check: Check) -> None:
    """Of the sun sensor or the magnetometer, if one of them is at fault and no fit says why.

    At any attitude, the angle between the two readings is that between their references.
    """
    sun, mag = check.samples.sun, check.mended().mag
    if sun is None or mag is None:
        return
    faulty = [name for name in ("sun", "mag") if check.reports[name].faults]
    faulty = [name for name in faulty if f"{name}_mounting" not in check.fixes]
    if len(faulty) != 1:
        return
    (track := ReferenceTrack(check.settings)).see(check.samples)
    t, name = sun.t + check.settings.sun_time_offset, faulty[0]
    read = Rotation.from_quat(check.settings.sun_mounting).apply(sun.vectors)
    pair = [read, filled(t, mag.t, mag.vectors)][:: 1 if name == "sun" else -1]
    vectors = np.array([*pair, track.at(SUN_REFERENCE, t), track.at(MAG_REFERENCE, t)])
    vectors = vectors[:, (np.linalg.norm(vectors, axis=2) > 0.0).all(axis=0) & ~track.in_shadow(t)]
    if not vectors.size:
        return
    own, other, *references = vectors / np.linalg.norm(vectors, axis=2, keepdims=True)
    turns, cosines = Rotation.from_quat(SQUARE_TURNS), np.prod(references, axis=0).sum(axis=1)
    misfits = [np.abs((turn.apply(own) * other).sum(axis=1) - cosines).mean() for turn in turns]
    best, second = np.argsort(misfits)[:2]
    if best and 2.0 * misfits[best] < misfits[second]:
        mounting = turns[best] * Rotation.from_quat(getattr(check.settings, f"{name}_mounting"))
        check.reports[name].faults.clear()
        finding = f"is turned: the IMU's axes are its {in_words(turns[best].as_matrix())}"
        check.fault(name, finding, **{f"{name}_mounting": mounting.as_quat().round(6) + 0.0})


def _check_aid(check: Check, name: str, samples: Samples, unaided: Estimates, north: bool) -> None:
    """A fix stands only if the aid then fits."""
    lag, settings, report = f"{name}_time_offset", check.settings, check.reports[name]
    before = getattr(settings, lag)
    faults: list[tuple[list[str], dict[str, Any]]] = []
    test = partial(check_aid, name, samples, unaided, has_north=north, lags=_USUAL_LAGS.get(name))
    first = found = check.aids[name] = test(settings)
    if name == "body_velocity" and (late := _wheel_lag(samples, unaided, settings)):
        offset = {lag: round(getattr(settings, lag) - late, 3)}
        if (shifted := test(settings.replace(**offset))).fit.holds:
            faults.append(([mistimed(late)], offset))
            found, settings = shifted, settings.replace(**offset)
    while found.verdict == "fault" and found.parameters and len(faults) < _ROUNDS:
        findings, parameters = found.findings, found.parameters
        if lag in parameters:  # a lag can look like a rotation, so it is mended first
            findings = [each for each in findings if "stamped" in each]
            parameters = {lag: parameters[lag]}
        faults.append((findings, parameters))
        settings = settings.replace(**parameters)
        found = test(settings)
    is_explained = (
        finds_fault(found.fit) and found.fit.unexplained < _EXPLAINED and not found.parameters
    )
    is_explained |= found.verdict == "ok" and (found.fit.holds or not faults)
    moved = getattr(settings, lag) - before
    if is_explained and abs(moved) < 0.5 * np.ptp(samples.t):  # a shorter overlap fits anything
        faults += [(found.findings, {})] * (found.verdict == "fault")
        for findings, parameters in faults:
            check.fault(name, ", and ".join(findings), **parameters)
        if found.fit.holds:
            report.facts |= {"lag": found.fit.lag - moved, "scale": first.fit.gain}
    elif first.verdict == "fault" and EXCLUDED in first.status:
        unrelated = "does not follow the motion that the IMU feels"
        check.fault(name, unrelated if faults else ", and ".join(first.findings))
    if found.verdict == "ok":
        check.confirm(name, "gyro", "accel" * ("velocity" in name))
        if name == "world_velocity" and not north:
            report.notes.append("has not shown where its north is: that takes a compass")


def _wheel_lag(samples: Samples, unaided: Estimates, settings: Settings) -> float:
    """By the changes of speed alone; 0 unless it is clear, and a fault.

    In a turn the test of integrity sees mostly the centripetal force, which shows no lag.
    """
    wheels, t = samples.body_velocity, np.arange(samples.t[0], samples.t[-1], LAG_STEP)
    assert wheels is not None and unaided.acceleration is not None
    read = filled(t, wheels.t + settings.body_velocity_time_offset, wheels.vectors[:, :3])
    force = Rotation.from_quat(unaided.orientation).inv().apply(np.nan_to_num(unaided.acceleration))
    felt = filled(t, samples.t, np.cumsum(force * np.gradient(samples.t)[:, None], axis=0))
    if read is None or felt is None or len(t) < 10 * (n := round(1.0 / LAG_STEP)):
        return 0.0
    read, felt = (each[2 * n :] - 2 * each[n:-n] + each[: -2 * n] for each in (read, felt))
    lag, left, without = correlate(read[:, read.std(axis=0).argmax()], felt)
    is_clear = left < min(0.7, 0.85 * without)
    return lag if is_clear and abs(lag) > _USUAL_LAGS["body_velocity"][1] else 0.0


def _filtered(check: Check, without: set[str]) -> tuple[Estimates, Any]:
    """The estimates and the problems. The filter is silenced: it would miss the sensors."""
    absent: dict[str, Any] = dict.fromkeys(without)
    samples = replace(check.samples, **absent)
    batch = Batch(check.settings.replace(use_mag=samples.mag is not None))
    with logging_at(logging.ERROR):
        return batch.finish(samples), batch.problems


def _liveliest(check: Check, names: list[str], span: float) -> slice:
    """The stretch in which the rate and the force change most, while the aids have readings."""
    samples, mended = check.samples, check.mended()
    if np.ptp(samples.t) < 1.25 * span:
        return slice(None)
    edges = np.arange(samples.t[0], samples.t[-1], span / 100)
    rows, changes = np.searchsorted(samples.t, edges), np.zeros(len(edges) - 2)
    for each, size in ((mended.gyro, 0.1), (filled(samples.t, samples.t, mended.accel), 1.0)):
        if each is not None:
            means = np.diff(np.cumsum(each, axis=0)[rows], axis=0) / np.diff(rows).clip(1)[:, None]
            changes += np.tanh(np.linalg.norm(np.diff(means, axis=0), axis=1) / size)
    stamps = [getattr(samples, n).t + getattr(check.settings, f"{n}_time_offset") for n in names]
    changes *= 1e-3 + sum(np.diff(np.searchsorted(each, edges[1:])) > 0 for each in stamps)
    first = int(np.convolve(changes, np.ones(100), "valid").argmax())
    return slice(rows[first], rows[first + 100])
