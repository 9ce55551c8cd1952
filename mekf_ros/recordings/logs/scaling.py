"""Units that a text log does not state, told from its readings."""

from __future__ import annotations

import dataclasses
import itertools
import logging
from collections.abc import Collection, Iterator

import numpy as np

from mekf_ros.errors import InputError
from mekf_ros.estimator.samples import Samples
from mekf_ros.recordings.logs.evidence import (
    force_in_space,
    gravity_size,
    steadies_gravity,
    too_fast_for_radians,
    turn_fits,
)
from mekf_ros.recordings.recording import Recording, joined
from mekf_ros.recordings.tables.units import DEGREE, GRAVITY

_ACCEL_UNITS = {"m/s^2": 1.0, "g": GRAVITY, "mg": GRAVITY / 1000}
_GYRO_UNITS = {"rad/s": 1.0, "deg/s": DEGREE}
_WINDOW, _MOST_WINDOWS = 20_000, 30  # gyro rows that are judged together
_RAW_GRAVITY = 100.0  # a steady force above this is in counts
_FAIR, _GOOD = 0.5, 0.9  # shares of the turning that the gyro explains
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
    near = (
        name for name, unit in _ACCEL_UNITS.items() if 0.8 < (size or 0) * unit / GRAVITY < 1.25
    )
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
    return None, best.scale if best and best.explained > _GOOD else None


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
        unit, scale = gyro_scale(first, quick=True) if trusted else _search(recording, first)
        if unit or "gyro" in presumed:
            told["gyro"] = unit or "rad/s"
        else:
            faults.append(_gyro_fault(recording.taken["gyro"], scale, first))
        if scale and "gyro" in presumed:
            _log.warning(
                "%s: %s", recording.path, _gyro_fault(recording.taken["gyro"], scale, first)
            )
        elif not unit and not trusted and "gyro" in presumed:
            _log.warning("the gyro is taken to be in rad/s; if not, pass -p gyro_unit:=deg/s")
    if "accel" in unknown:
        if size is None and not faults:  # in violent motion
            size = gravity_size(force_in_space(first, _GYRO_UNITS[told.get("gyro", "rad/s")]))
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


def _search(recording: Recording, first: Samples) -> tuple[str | None, float | None]:
    """Read on, since a log may begin with a long rest."""
    too_fast, turns = False, False
    later = itertools.islice(windows(recording), 1, _MOST_WINDOWS)
    for samples in itertools.chain([first], later):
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
        return (
            f"the accelerometer, {title}, shows no gravity, so its unit is unclear. If gravity "
            "was removed, give the total acceleration or add the gravity's file; if not, name the "
            "unit with --scale accel=g or --scale accel=m/s^2"
        )
    return (
        f"gravity reads {size:.5g} in the accelerometer, {title}, which fits no unit; "
        f"for raw counts, pass --scale accel=1/{size:.5g}g or the data sheet's figure"
    )


def _gyro_fault(title: str, scale: float | None, samples: Samples) -> str:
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
    factors = {sensor: (_GYRO_UNITS | _ACCEL_UNITS)[unit] for sensor, unit in told.items()}
    factors = {sensor: size for sensor, size in factors.items() if size != 1.0}
    for sensor, unit in told.items():
        if sensor in factors or sensor not in presumed:
            recording.taken[sensor] += f" in {unit} {reasons[sensor]}"
            recording.known_units |= {sensor}
    if surprising := [
        sensor for sensor in ("gyro", "accel") if sensor in factors.keys() & presumed
    ]:
        _log.warning(
            "%s is not in SI units, and is read as with %s",
            recording.path,
            " ".join(
                f"-p {name}_unit:={told[name]}" if told[name] != "mg" else "--scale accel=mg"
                for name in surprising
            ),
        )

    def converted(chunk: Samples) -> Samples:
        with np.errstate(over="ignore"):
            changes = {name: getattr(chunk, name) * size for name, size in factors.items()}
        return dataclasses.replace(chunk, **changes)

    if factors:
        recording.corrections.append(converted)
