"""One recording from the columns and files that were chosen."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mekf_ros.estimator.samples import Samples
from mekf_ros.recordings.logs import advice
from mekf_ros.recordings.logs.choice import Offer
from mekf_ros.recordings.logs.orientation import settle_truth
from mekf_ros.recordings.logs.scaling import check_gyro, settle_units, windows
from mekf_ros.recordings.merged import Merged
from mekf_ros.recordings.recording import Recording
from mekf_ros.recordings.tables.clock import Clock, find_clock, unreadable_clock
from mekf_ros.recordings.tables.columns import OWN, STRICT, Columns
from mekf_ros.recordings.tables.dialects import has_apples_sign
from mekf_ros.recordings.tables.reader import CsvRecording
from mekf_ros.recordings.tables.sheet import Sheet
from mekf_ros.recordings.tables.words import words

_TRIAL_RATE = 100.0  # Hz


@dataclass(frozen=True)
class TextOptions:
    needs: str
    time_unit: str | None
    rate: float | None
    fallback_rate: float | None
    scales: Mapping[str, float]
    tell_units: Collection[str] | None


def assemble(path: Path, chosen: Mapping[str, Sequence[Offer]], options: TextOptions) -> Recording:
    """Also logs which columns were taken for each sensor."""
    lead = "gyro" if "gyro" in chosen else options.needs
    head = chosen[lead][0]
    clock = _clock(head, options)
    if isinstance(head.source, Sheet) and clock is None and options.needs == "gyro":
        rate = None
        if head.columns.scales or "gyro" in options.scales:
            trial = _build(path, chosen, dataclasses.replace(options, rate=_TRIAL_RATE), lead)
            rate = advice.likely_rate(trial, _TRIAL_RATE)
        raise advice.no_stamps(head.source, rate)
    recording = _build(path, chosen, options, lead)
    several = len({offer.source.path for offers in chosen.values() for offer in offers}) > 1
    if isinstance(head.source, Sheet):
        recording.taken["time"] = (clock or Clock()).describe(head.source)
        if device := head.source.device:
            title = head.source.titles[device[0]]
            recording.taken["only the first device,"] = f"the rows whose '{title}' is {device[1]}"
    for sensor, offers in chosen.items():
        files = offers[0].source.path.name + f" and {len(offers) - 1} more" * (len(offers) > 1)
        parts = [offers[0].title, f"of {files}" * several]
        parts += ["negated, as from an Apple device"] * _is_negated(sensor, offers[0], options)
        role = "added gravity" if sensor == "gravity" else sensor
        recording.taken[role] = " ".join(filter(None, parts))
    if options.needs == "gyro":
        _settle(recording, chosen, options)
    is_plain = all(o[0].columns.known_by == OWN and name in STRICT for name, o in chosen.items())
    is_plain &= not getattr(head.source, "device", None)
    if several or not is_plain or (clock and (clock.rate or clock.fraction)):
        recording.say_what_was_taken()
    return recording


def _clock(offer: Offer, options: TextOptions) -> Clock | None:
    if not isinstance(offer.source, Sheet):
        return None
    clock = find_clock(offer.source, offer.columns, options.rate)
    if clock is None and options.fallback_rate:
        return find_clock(offer.source, offer.columns, options.fallback_rate)
    return clock or (unreadable_clock(offer.source) if options.needs == "gyro" else None)


def _is_negated(sensor: str, offer: Offer, options: TextOptions) -> bool:
    is_force = sensor in ("accel", "gravity") and "accel" not in options.scales
    sheet = offer.source
    return (
        is_force
        and not offer.columns.is_ours
        and isinstance(sheet, Sheet)
        and has_apples_sign(sheet)
    )


def _build(
    path: Path, chosen: Mapping[str, Sequence[Offer]], options: TextOptions, lead: str
) -> Recording:
    """A table for each file and clock, merged if there are several."""
    groups: dict[tuple[Path, Clock], tuple[Sheet, dict[str, Columns]]] = {}
    sources: dict[str, list[Recording]] = {sensor: [] for sensor in chosen}
    for sensor, offers in chosen.items():
        for offer in offers:
            if not isinstance(sheet := offer.source, Sheet):
                sources[sensor].append(sheet)
                continue
            clock = _clock(offer, options)
            if clock is None and sheet is not chosen[lead][0].source and options.needs == "gyro":
                raise advice.no_stamps(sheet, None)
            columns = offer.columns
            if scale := options.scales.get("accel" if sensor == "gravity" else sensor):
                scales = (scale,) * 3 + (columns.scales or ())[3:]  # not a yaw rate
                columns = dataclasses.replace(columns, scales=scales)
            groups.setdefault((sheet.path, clock or Clock()), (sheet, {}))[1][sensor] = columns
    tables = []
    for (_, clock), (sheet, held) in groups.items():
        # For a calibration only the order of the stamps matters.
        is_alone = options.needs != "gyro" and len(groups) == 1
        time_unit = options.time_unit or ("s" if is_alone and not clock.unit else None)
        tables.append(CsvRecording(sheet, held, clock, time_unit))
        tables[-1].has_accelerometer = "accel" in chosen
        for sensor in held:
            sources[sensor].append(tables[-1])
    recording: Recording
    if len({part for parts in sources.values() for part in parts}) == 1 and tables:
        recording = tables[0]
        recording.sensors -= {"gravity"}
    else:
        _put_in_order(sources, tables, lead)
        if sources.get("gravity") == sources.get("accel"):  # added as they are read
            sources.pop("gravity", None)
        recording = Merged(path, sources, lead)
    if "accel" in chosen and _is_negated("accel", chosen["accel"][0], options):
        recording.corrections.append(_negated)
    return recording


def _negated(chunk: Samples) -> Samples:
    return dataclasses.replace(chunk, accel=None if chunk.accel is None else -chunk.accel)


def _put_in_order(
    sources: dict[str, list[Recording]], tables: list[CsvRecording], lead: str
) -> None:
    """Parts by their first stamps. The gyro's go first, as the others may need their unit."""

    def start(part: Recording, sensor: str) -> float:
        stamps = next((each.t for each in part.stream(sensor) if len(each.t)), np.empty(0))[:5]
        return float(np.median(stamps)) if len(stamps) else math.inf

    for sensor in sorted(sources, key=lambda name: name != lead):
        if sensor == lead or len(sources[sensor]) > 1:
            sources[sensor].sort(key=lambda part: start(part, sensor))
        if sensor == lead:
            for table in tables:
                table.usual_time_unit = getattr(sources[lead][0], "time_unit", None)


def _settle(
    recording: Recording, chosen: Mapping[str, Sequence[Offer]], options: TextOptions
) -> None:
    """What only the readings can tell: units, and the convention of a device's orientation."""
    text = {name: o[0] for name, o in chosen.items() if isinstance(o[0].source, Sheet)}
    foreign = {name for name, offer in text.items() if not offer.columns.is_ours}
    by_custom = "gyro" in text and _is_si_by_custom(text["gyro"])
    asked = options.tell_units
    if asked is None:  # programs count on the values under our own titles as they are
        asked = foreign if by_custom and "gyro" not in foreign else text
    unknown = ({"gyro", "accel"} & set(asked) & text.keys()) - recording.known_units
    if not (unknown or foreign & {"gyro", "truth"}):
        return
    first = next(windows(recording))
    if "gyro" in foreign & recording.known_units:
        check_gyro(recording, first)
    presumed = [name for name in unknown if by_custom and _is_si_by_custom(text[name])]
    settle_units(recording, first, unknown, presumed)
    if "truth" in foreign:
        settle_truth(recording, first)


def _is_si_by_custom(offer: Offer) -> bool:
    """Our own titles, those of ROS's messages, and Sensor Logger's."""
    sheet = offer.source
    assert isinstance(sheet, Sheet)
    ros = [{"angular", "velocity"}, {"linear", "acceleration"}]
    is_ros = all(any(pair <= set(words(title)) for title in sheet.titles) for pair in ros)
    is_logger = "seconds_elapsed" in sheet.titles and offer.columns.sensor == "gyro"
    return (offer.columns.is_ours and sheet.has_titles) or is_ros or is_logger
