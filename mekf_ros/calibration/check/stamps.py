"""Each sensor's rate, jitter, gaps and lateness."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.ndimage import median_filter

from mekf_ros.calibration.check.axes import LONGEST_LAG
from mekf_ros.calibration.check.findings import Check
from mekf_ros.errors import InputError
from mekf_ros.estimator.clock import LARGEST_STAMP
from mekf_ros.estimator.samples import Array, Stream
from mekf_ros.recordings.tables.stamps import shortest_gap, typical_step
from mekf_ros.sensors.table import AIDING, BY_NAME

_FEWEST = 20  # gyro samples
_AROUND = 101  # stamps, among which one is judged wild
_LONGEST_PAUSE = 600.0  # s: beyond it, the stamps are of another clock or another run
_HARMFUL_GAP = 0.25  # s without the gyro
_STRAYS = 0.01  # the share of the gyro's samples that may be lost
_LONGEST_LATENCY = 2.0  # s: a reading that comes later is taken to be on another clock


def put_in_order(check: Check) -> None:
    """Keep the longest stretch on one clock, and in it the readings that are of use."""
    samples, gyro = check.samples, check.reports["gyro"]
    period, held = check.settings.constant_dt, ~np.isnan(samples.gyro).all(axis=1)
    stamps = np.arange(len(samples.t)) * period if period else samples.t
    rows = np.flatnonzero(_rising(stamps) & held)
    if lost := held.sum() - len(rows):
        listed = gyro.faults if lost > _STRAYS * len(rows) else gyro.notes
        listed.append(f"has {lost} stamps that are wild or go back")
    if len(jumps := np.flatnonzero(np.diff(stamps[rows]) > _LONGEST_PAUSE) + 1):
        check.fault("gyro", "has stamps that jump, as when a clock is set; one part is checked")
    rows = max(np.split(rows, jumps), key=len)
    rows = rows[_usable(check, "gyro", samples.gyro[rows])]
    if len(rows) < _FEWEST:
        raise InputError(f"there are {len(rows)} usable gyro samples; a check needs {_FEWEST}")
    if not typical_step(t := stamps[rows]):
        raise InputError("the gyro's stamps stand still: set constant_dt to the sample period")
    gyro.facts |= _timing(t)
    if (longest := gyro.facts.get("longest_gap", 0.0)) > _HARMFUL_GAP:
        gaps = f"{gyro.facts['gaps']} gaps, the longest" if gyro.facts["gaps"] > 1 else "a gap"
        check.fault("gyro", f"has {gaps} of {longest:.3g} s: samples are lost")
    kept: dict[str, Any] = {"accel": None, "truth": None, "true_bias": None}
    if samples.accel is not None and (held := _usable(check, "accel", samples.accel[rows])).any():
        kept["accel"] = np.where(np.c_[held], samples.accel[rows], np.nan)
        check.reports["accel"].facts |= _timing(t[held])
    for name in check.reports.keys() - {"gyro", "accel"}:
        stream = getattr(samples, name)
        if period and stream.position is not None:
            stream = replace(stream, t=stream.position * period)
        kept[name] = _in_order(check, name, stream, stamps)
    for name in (sensor.name for sensor in AIDING if sensor.standing):
        if (stream := getattr(samples, name)) is not None and stream.position is not None:
            kept[name] = replace(stream, position=np.searchsorted(rows, stream.position))
    check.samples = check.with_spikes = replace(samples, t=t, gyro=samples.gyro[rows], **kept)


def check_lateness(check: Check) -> None:
    """A reading that comes after `max_delay` is lost. If its stamps are right, raise that."""
    for name, report in check.reports.items():
        late = report.facts.get("lateness", 0.0)
        if abs(late) <= check.settings.max_delay or f"{name}_time_offset" in check.fixes:
            continue
        if late > 0.0 and (not report.untested or late < _LONGEST_LATENCY):
            finding = f"arrives {late:.3g} s late, which is more than max_delay"
            check.fault(name, finding, max_delay=round(1.5 * late, 2))
        else:
            _mend_clock(check, name)


def _in_order(check: Check, name: str, stream: Stream, t: Array) -> Stream | None:
    rows = np.flatnonzero(_usable(check, name, stream.vectors) & np.isfinite(stream.t))
    if len(rows) < 2:
        return None
    if not np.ptp(stream.t[rows]):
        check.fault(name, "has stamps that stand still: mend its driver")
        return None
    facts = check.reports[name].facts
    if stream.position is not None:  # from its stamp to those of the IMU's rows around it
        before, after = (t[(stream.position[rows] - k).clip(0, len(t) - 1)] for k in (1, 0))
        stamps = stream.t[rows] + getattr(check.settings, f"{name}_time_offset")
        facts["lateness"] = float(np.nanmedian(np.clip(stamps, before, after) - stamps))
        if abs(facts["lateness"]) > LONGEST_LAG:
            _mend_clock(check, name)
    rows = rows[_rising(stream.t[rows])]
    facts |= _timing(stream.t[rows])
    covariance = None if stream.covariance is None else stream.covariance[rows]
    return Stream(stream.t[rows], stream.vectors[rows], None, covariance)


def _mend_clock(check: Check, name: str) -> None:
    late, parameter = check.reports[name].facts["lateness"], f"{name}_time_offset"
    finding = f"has stamps {abs(late):.4g} s {'behind' if late > 0 else 'ahead of'} the IMU's"
    offset = round(getattr(check.settings, parameter) + late, 3)
    check.fault(name, f"{finding}, as on another clock", **{parameter: offset})


def _usable(check: Check, name: str, vectors: Array) -> Array:
    least, most = (0.0, 1e6) if name == "gyro" else BY_NAME[name].sizes
    sizes = np.abs(vectors[:, : BY_NAME[name].width]).max(axis=1, initial=0.0)
    usable = (sizes >= least / 2) & (sizes < most)
    if not usable.any():
        check.fault(name, "has no usable reading: all are absent, zero, absurd or not finite")
    elif lost := np.count_nonzero(~usable & ~np.isnan(sizes)):  # as padding is, or the sun at night
        check.reports[name].notes.append(f"has {lost} readings that are zero, absurd or not finite")
    return usable


def _rising(t: Array) -> Array:
    """Which stamps are in order. Those of a second run from the start are not."""
    rows = np.flatnonzero(np.abs(t) < LARGEST_STAMP)
    if (np.diff(t[rows]) < 0.0).any():
        middle = median_filter(t[rows], _AROUND, mode="nearest")
        rows = rows[np.abs(t[rows] - middle) <= _AROUND / 2 * (typical_step(t[rows]) or 0.0)]
        rows = rows[t[rows] == np.maximum.accumulate(t[rows])]
    return np.bincount(rows, minlength=len(t)) > 0


def _timing(t: Array) -> dict[str, float]:
    steps = np.diff(t)
    gaps = steps > shortest_gap(t)
    if not steps[~gaps].any():
        return {}
    usual = {"rate": 1.0 / steps[~gaps].mean(), "jitter": steps[~gaps].std()}
    return usual | {"gaps": gaps.sum(), "longest_gap": steps[gaps].max(initial=0.0)}
