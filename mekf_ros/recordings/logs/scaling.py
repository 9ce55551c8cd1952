"""Units that a text log does not state, told from its readings."""

from __future__ import annotations

import dataclasses
import itertools
import logging
from collections.abc import Collection, Iterable, Iterator

import numpy as np

from mekf_ros.errors import InputError
from mekf_ros.estimator.samples import Samples
from mekf_ros.recordings.logs.evidence import (
    beyond_any_range,
    force_in_space,
    gravity_size,
    gravity_when_calm,
    steadies_gravity,
    too_fast_for_radians,
    turn_fits,
)
from mekf_ros.recordings.recording import Recording, joined
from mekf_ros.recordings.tables.units import DEGREE, GRAVITY

ACCEL_UNITS = {"m/s^2": 1.0, "g": GRAVITY, "mg": GRAVITY / 1000}
_GYRO_UNITS = {"rad/s": 1.0, "deg/s": DEGREE}
_WINDOW, _MOST_WINDOWS = 20_000, 30  # gyro rows that are judged together
_RAW_GRAVITY = 100.0  # a steady force above this is in counts
_FAIR, _GOOD = 0.5, 0.9  # shares of the turning that the gyro explains
NO_GRAVITY = (
    "shows no gravity, which the filter needs. Add the file that has it: Sensor Logger's "
    "TotalAcceleration.csv or Gravity.csv, or phyphox's Accelerometer.csv (acceleration with g); "
    "or have the driver leave gravity in"
)
_log = logging.getLogger("mekf_ros")


def windows(recording: Recording) -> Iterator[Samples]:
    held: list[Samples] = []
    for chunk in recording.chunks():
        held.append(chunk)
        if sum(len(each.t) for each in held) >= _WINDOW:
            yield joined(held)
            held = []
    if held:
        yield joined(held)


def accel_unit(size: float | None) -> str | None:
    """The unit in which gravity has about this size."""
    near = (name for name, unit in ACCEL_UNITS.items() if 0.8 < (size or 0) * unit / GRAVITY < 1.25)
    return next(near, None)


def gyro_scale(samples: Samples, quick: bool = False) -> tuple[str | None, float | None]:
    """The one unit in which the gyro explains the turning; or else the scale that does."""
    fits = [fit for fit in turn_fits(samples) if fit.explained > _FAIR]
    best = max(fits, default=None)
    for name, unit in _GYRO_UNITS.items() if best else ():
        if 0.6 < max(fits).scale / unit < 1.5 and all(0.1 < fit.scale / unit < 10 for fit in fits):
            return name, None
    if not quick:
        steady = [name for name, unit in _GYRO_UNITS.items() if steadies_gravity(samples, unit)]
        if len(steady) == 1 and not (steady == ["rad/s"] and too_fast_for_radians(samples)):
            return steady[0], None
    if best and best.explained > _GOOD:
        return None, best.scale
    return "deg/s" if beyond_any_range(samples.gyro) and not _are_counts(samples) else None, None


def settle_units(
    recording: Recording, first: Samples, unknown: Collection[str], presumed: Collection[str]
) -> None:
    """Convert the `unknown` sensors. One that is `presumed` stays SI unless it clearly is not."""
    told: dict[str, str] = {}
    faults: list[str] = []
    size = gravity_size(first.accel) if "accel" in unknown and first.accel is not None else None
    if size and size > _RAW_GRAVITY and not accel_unit(size):
        presumed = ()
    if "gyro" in unknown:
        trusted = "gyro" in presumed and accel_unit(size) in (None, "m/s^2")
        stretches = itertools.chain([first], itertools.islice(windows(recording), 1, _MOST_WINDOWS))
        unit, scale = gyro_scale(first, quick=True) if trusted else search_unit(stretches)
        if unit or "gyro" in presumed:
            told["gyro"] = unit or "rad/s"
        else:
            faults.append(_gyro_fault(recording, scale, first))
        if scale and "gyro" in presumed:
            _log.warning("%s: %s", recording.path, _gyro_fault(recording, scale, first))
        elif not unit and not trusted and "gyro" in presumed:
            _log.warning("the gyro is taken to be in rad/s; if not, pass -p gyro_unit:=deg/s")
    if "accel" in unknown:
        if not accel_unit(size) and (size or 0.0) < _RAW_GRAVITY:  # in violent motion
            turned = force_in_space(first, _GYRO_UNITS[told.get("gyro", "rad/s")])
            calm = gravity_when_calm(first) or 0.0  # if it is near 1, that may be mere motion
            others = [None if faults else gravity_size(turned), calm * (calm > 2.0)]
            size = next(filter(accel_unit, others), size or others[0])
        if (unit := accel_unit(size)) or "accel" in presumed:
            told["accel"] = unit or "m/s^2"
        else:
            faults.append(_accel_fault(recording.taken["accel"], size))
    if faults:
        raise InputError(f"{recording.path}: {'. And '.join(faults)}")
    _convert(recording, told, presumed)


def check_gyro(recording: Recording, first: Samples) -> None:
    """Warn where a gyro of known unit and its stamps clearly do not fit the motion."""
    best = max(turn_fits(first), default=None)
    if best and best.explained > _GOOD and not 0.6 < best.scale < 1.5:
        _log.warning(
            "%s: the other sensors turn %.3g times as far as the gyro says; check --scale gyro, "
            "--time-unit and --sample-rate",
            *(recording.path, best.scale),
        )


def search_unit(stretches: Iterable[Samples]) -> tuple[str | None, float | None]:
    """As `gyro_scale`, reading on, since a log may begin with a long rest."""
    too_fast, turns = False, False
    for samples in stretches:
        if any(found := gyro_scale(samples)):
            return found
        too_fast |= too_fast_for_radians(samples) and not _are_counts(samples)
        turns |= bool(samples.gyro.any())
    return "deg/s" if too_fast else None if turns else "rad/s", None


def _are_counts(samples: Samples) -> bool:
    gyro = samples.gyro[np.isfinite(samples.gyro)]
    return bool((gyro % 1 == 0).all() or np.abs(gyro).max() > 4000)


def _accel_fault(title: str, size: float | None) -> str:
    if size is None or size < 0.5:
        return f"the accelerometer, {title}, {NO_GRAVITY}"
    advice = f"for raw counts, pass --scale accel=1/{size:.5g}g or the data sheet's figure"
    if size < 5 * GRAVITY:
        advice = "if the motion is violent, pass --scale accel=m/s^2 or --scale accel=g"
    return f"gravity reads {size:.5g} in the accelerometer, {title}, which fits no unit; {advice}"


def _gyro_fault(recording: Recording, scale: float | None, samples: Samples) -> str:
    title = recording.taken["gyro"]
    if scale:
        return (
            f"the gyro, {title}, explains the turning in neither rad/s nor deg/s; pass "
            f"--scale gyro={scale / DEGREE:.3g}deg/s, which does, or the data sheet's figure; "
            "or, if the time is at fault, --time-unit or --sample-rate"
        )
    if _are_counts(samples):
        return (
            f"the gyro, {title}, seems to be raw counts; pass what the data sheet gives for one "
            "count, as in --scale gyro=1/131deg/s for a range of 250 deg/s"
        )
    return (
        f"the gyro, {title}, could be in rad/s or deg/s, and the motion does not tell; pass "
        "--scale gyro=rad/s or --scale gyro=deg/s (mekf run also takes -p gyro_unit:=...)"
    )


def _convert(recording: Recording, told: dict[str, str], presumed: Collection[str]) -> None:
    reasons = {"gyro": "by its turns", "accel": "by gravity's size"}
    factors = {sensor: (_GYRO_UNITS | ACCEL_UNITS)[unit] for sensor, unit in told.items()}
    factors = {sensor: size for sensor, size in factors.items() if size != 1.0}
    for sensor, unit in told.items():
        if sensor in factors or sensor not in presumed:
            recording.taken[sensor] += f" in {unit} {reasons[sensor]}"
            recording.known_units |= {sensor}
    mistaken = {name: unit for name, unit in told.items() if name in factors and name in presumed}
    if mistaken:
        recording.mistaken_units = mistaken
        flags = " ".join(
            "--scale accel=mg" if unit == "mg" else f"-p {name}_unit:={unit}"
            for name, unit in mistaken.items()
        )
        _log.warning("%s is not in SI units, and is read as with %s", recording.path, flags)

    def converted(chunk: Samples) -> Samples:
        with np.errstate(over="ignore"):
            changes = {name: getattr(chunk, name) * size for name, size in factors.items()}
        return dataclasses.replace(chunk, **changes)

    if factors:
        recording.corrections.append(converted)
