"""The gyro and the accelerometer: units, faulty readings, noise, bias, gravity and axes."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from mekf_ros.calibration.check import screening
from mekf_ros.calibration.check.axes import Axes, coarse, find_axes, in_words
from mekf_ros.calibration.check.findings import Check
from mekf_ros.estimator.samples import Array, Samples, Stream
from mekf_ros.parameters.numeric import STANDARD_GRAVITY
from mekf_ros.recordings.logs import evidence, scaling
from mekf_ros.recordings.recording import Recording

_QUIET = 0.01  # rad/s: few gyros that read in deg/s scatter less at rest
_LONG_REST = 60.0  # s, to give the noise parameters
_WRONG_GRAVITY = 0.08  # of its size
_EXPLAINED = {"mag": 0.6, "accel": 0.85}  # the share of a direction's turning, to judge by it
_SCALED = 0.2  # the logarithm of a gyro's gain that is a fault


def check_units(check: Check, recording: Recording) -> None:
    samples, settings = check.samples, check.settings
    for name, mistaken in recording.mistaken_units.items():
        _wrong_unit(check, name, mistaken)
    check.settings = settings  # the reader has converted those
    if settings.mode != "robot":  # the field may turn by itself
        samples = replace(samples, mag=None)
    if "gyro" not in recording.known_units and samples.gyro.any():
        rest = screening.longest_rest(samples)
        is_quiet = rest and 0.0 < samples.gyro[rest].std(axis=0).max() < _QUIET
        unit = scaling.gyro_scale(part := coarse(samples), quick=True)[0]
        if not (unit or (is_quiet and settings.gyro_unit == "rad/s")):
            unit = scaling.search_unit([part])[0]
        if unit and unit != settings.gyro_unit:
            _wrong_unit(check, "gyro", unit)
    if samples.accel is not None:
        unit = scaling.accel_unit(evidence.gravity_size(samples.accel))
        if unit and unit != settings.accel_unit:
            _wrong_unit(check, "accel", unit)
        elif not evidence.shows_gravity(check.mended()):
            check.fault("accel", scaling.NO_GRAVITY)


def _wrong_unit(check: Check, name: str, unit: str) -> None:
    check.fault(name, f"is in {unit}", **{} if unit == "mg" else {f"{name}_unit": unit})


def check_readings(check: Check) -> None:
    """Clipping, spikes and stuck spells; the magnetometer's too."""
    samples = check.mended()
    # For each: its readings, the narrowest range of such sensors, the least spike, and the unit.
    sensors = {"gyro": (Stream(samples.t, samples.gyro), 1.7, 0.5, " rad/s")}
    if samples.accel is not None:
        held = np.isfinite(samples.accel[:, 0])
        sensors["accel"] = Stream(samples.t[held], samples.accel[held]), 18.0, 10.0, " m/s²"
    if (mag := check.samples.mag) is not None:
        size = float(np.median(np.linalg.norm(mag.vectors, axis=1)))
        sensors["mag"] = mag, 0.5 * size, 0.5 * size, ""
    for name, (stream, least_range, least_spike, unit) in sensors.items():
        t = stream.t - stream.t[0]
        clipped, limit = screening.clipping(stream.vectors, least_range)
        spikes = screening.spikes(stream.vectors, least_spike)
        spells = screening.stuck_spells(t, stream.vectors)
        check.reports[name].facts |= {
            "clipped": clipped,
            "spikes": len(spikes),
            "stuck": len(spells),
        }
        if clipped:
            finding = f"clips at {limit:.3g}{unit}, in {clipped} readings: choose a wider range"
            check.fault(name, finding, **{"gyro_range": round(limit, 3)} if name == "gyro" else {})
        if len(spikes):
            when = f"{len(spikes)}, the first at {t[spikes[0]]:.1f} s"
            check.fault(name, f"has spikes ({when}): check its wiring and its driver")
            _drop_spikes(check, name, spikes)
        if spells:
            start, length = max(spells, key=lambda spell: spell[1])
            more = f" (of {len(spells)} such spells)" * (len(spells) > 1)
            when = f"for {length:.3g} s from {start:.1f} s{more}"
            check.fault(name, f"is stuck {when}: check its driver")


def _drop_spikes(check: Check, name: str, spikes: Array) -> None:
    """As the filter does. Otherwise the sensors that are compared with this one get the blame."""
    held = getattr(check.samples, name)
    vectors = (held.vectors if name == "mag" else held).copy()
    rows = np.flatnonzero(np.isfinite(vectors[:, 0]))
    vectors[rows[spikes]] = vectors[rows[spikes - 1]]
    changes: dict[str, Any] = {name: replace(held, vectors=vectors) if name == "mag" else vectors}
    check.samples = replace(check.samples, **changes)


def check_rest(check: Check) -> None:
    samples, gyro = check.mended(), check.reports["gyro"]
    force = evidence.filled(samples.t, samples.t, samples.accel)
    if force is None:
        return
    if (rest := screening.longest_rest(samples)) is None:
        gyro.notes.append("has not shown its noise and bias: leave it at rest for 10 s or more")
        return
    span, period = float(np.ptp(samples.t[rest])), float(np.diff(samples.t[rest]).mean())
    check.allan = curve = screening.allan(samples.gyro[rest], period)
    noise = {"noise_density": curve.density, "bias_random_walk": curve.walk}
    gyro.facts |= noise | {"bias": samples.gyro[rest].mean(axis=0), "rest": span}
    gyro.facts["allan"] = {"tau": curve.times, "deviation": curve.deviations}
    accel, size = check.reports["accel"], float(np.linalg.norm(force[rest].mean(axis=0)))
    accel.facts |= {"gravity": size, "noise_density": screening.allan(force[rest], period).density}
    if abs(size / STANDARD_GRAVITY - 1.0) > _WRONG_GRAVITY and not accel.faults:
        check.fault("accel", f"reads {size:.3g} m/s² at rest, not 9.8: check its scale")
    # A gyro that can find north is far quieter than a parked vehicle's sway.
    if span > _LONG_REST and curve.density > 1e-9 and check.settings.mode != "alignment":
        parameters = {f"gyro_{name}": float(f"{each:.3g}") for name, each in noise.items() if each}
        check.fix(f"from the Allan deviation of {span:.0f} s at rest", **parameters)


def take_mean_rates(check: Check) -> None:
    """The tests that follow want the mean rate since the last stamp."""
    if check.settings.gyro_sampling == "instant":
        earlier = np.vstack([check.samples.gyro[:1], check.samples.gyro[:-1]])
        check.samples = replace(check.samples, gyro=(check.samples.gyro + earlier) / 2)
        check.settings = check.settings.replace(gyro_sampling="mean")


def check_axes(check: Check) -> bool:
    """Of the gyro, against gravity and the field. Returns whether the IMU can judge the others."""
    samples = check.mended()
    if "accel" in check.reports and scaling.NO_GRAVITY in check.reports["accel"].faults:
        return False
    found = {
        name: axes
        for name, least in _EXPLAINED.items()
        if (axes := find_axes(samples, name)) and axes.explained > least
    }
    if fault := _contradiction(found, samples):
        check.fault(*fault)
        return False
    for name, axes in found.items():
        check.confirm("gyro", name * axes.is_sure)
        check.reports["gyro"].facts.setdefault("scale", 1.0 / axes.gain)
    check.field_axes = found.get("mag")
    return True


def _contradiction(found: dict[str, Axes], samples: Samples) -> tuple[str, str] | None:
    """The sensor at fault and the finding. No parameter mends these."""
    accel, mag = found.get("accel"), found.get("mag")
    force = evidence.filled(samples.t, samples.t, samples.accel)
    if not np.ptp(samples.gyro, axis=0).any() and force is not None and force.std(0).max() > 0.1:
        return "gyro", "is stuck: it gives one reading throughout, while the body moves"
    wrong = "is turned or mirrored, which its driver must mend: the"
    if accel and accel.is_turned and mag and not mag.is_turned:
        return "accel", f"{wrong} gyro's axes are its ±({in_words(accel.turn.T)})"
    if accel and accel.is_turned:
        return "gyro", f"{wrong} accelerometer's axes are its {in_words(accel.turn)}"
    if mag and not accel and mag.is_sure and np.linalg.det(mag.turn) < 0.0:
        return "gyro", f"{wrong} magnetometer's axes are its {in_words(mag.turn)}"
    best = max(found.values(), key=lambda axes: axes.explained, default=None)
    is_scaled = all(abs(np.log(axes.gain)) > _SCALED for axes in found.values())
    if best and is_scaled and best.explained > _EXPLAINED["accel"]:
        finding = f"reads {1.0 / best.gain:.2f} times the turns that the others show"
        return "gyro", f"{finding}: check its range in the driver, and the rate of its stamps"
    if not (accel or evidence.follows_gyro(replace(samples, mag=None)).get("accel", True)):
        return "accel", "does not turn as the gyro does: they are not of one recording or one clock"
    return None
