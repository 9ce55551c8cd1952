"""Refusals of text logs, each leading to the flags that would open the file."""

from __future__ import annotations

import itertools
import logging
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from mekf_ros.errors import InputError
from mekf_ros.recordings.logs.evidence import turn_fits
from mekf_ros.recordings.logs.scaling import windows
from mekf_ros.recordings.recording import Recording
from mekf_ros.recordings.tables import units
from mekf_ros.recordings.tables.columns import OPTIONAL, SENSOR_OF, SENSORS, own_name
from mekf_ros.recordings.tables.header import file_sensor
from mekf_ros.recordings.tables.sheet import Sheet
from mekf_ros.recordings.tables.titles import name_and_unit, read_title
from mekf_ros.recordings.tables.words import TIME, sensors_named, words


def no_columns(sheet: Sheet, needs: str, mapping: Mapping[str, str], has_time: bool) -> InputError:
    """For a file that lacks the sensor, or what --columns names."""
    required = [*["t"] * (needs == "gyro"), *SENSORS[needs]]
    absent = [f"'{title}'" for name, title in mapping.items() if name not in sheet.mapped]
    missing = [n for n in required if n not in sheet.mapped and not (n == "t" and has_time)]
    wanted = ", ".join(absent or missing)
    if not sheet.has_titles:
        more = ". Without stamps add --sample-rate HZ, and for raw counts "
        more += "--scale gyro=1/131deg/s,accel=1/16384g, or as the data sheet has it"
        return sheet.error(
            f"there is no header, and so no column {wanted}. Name its {len(sheet.titles)} columns "
            f"by number from 1, {_guess(sheet, needs)}{more * (needs == 'gyro')}"
        )
    if others := sorted({offer.sensor for offer in sheet.offers} & set(SENSORS) - {needs}):
        others = [
            f"It holds {', '.join(others)}: give the {needs}'s file with it, or their folder. "
        ]
    return sheet.error(
        f"the header has no column {wanted}; it has {_likely_first(sheet.titles, needs)}. "
        f"{''.join(others) * (not absent)}Name the columns {','.join(required)}, or map them by "
        f"title or number, as in --columns {SENSORS[needs][0]}=TITLE or --columns {needs}=2-4"
    )


def no_stamps(sheet: Sheet, rate: float | None) -> InputError:
    """`rate` is the one that the motion suggests."""
    suggestion = f" The gyro explains the turning at about {rate:.3g} Hz." if rate else ""
    others = sheet.unclaimed_titles()
    titles = f" among {_likely_first(others, 't')}" if sheet.has_titles and others else ""
    return sheet.error(
        f"there is no column t of stamps that advance{titles}, and no rate is stated. Pass "
        "--sample-rate HZ (mekf run also takes -p constant_dt:=SECONDS), or name the column with "
        f"--columns t={'TITLE' if sheet.has_titles else 'NUMBER'}.{suggestion}"
    )


def likely_rate(recording: Recording, rate: float) -> float | None:
    """Of a recording that was opened at `rate`, with a gyro in SI."""
    best = max(turn_fits(next(windows(recording))), default=None)
    return rate / best.scale if best and best.explained > 0.9 and best.scale > 0 else None


def mention_unused(sheets: Sequence[Sheet], used: Collection[str]) -> None:
    """Titles of a sensor that is done without, as for want of one axis."""
    for sheet in sheets:
        by_sensor: dict[str, dict[str, str]] = {}  # the titles, by our name for each axis
        for text in sheet.titles:
            name, title = own_name(text)[0], read_title(text, file_sensor(sheet.path))
            if sensor := SENSOR_OF.get(name) or OPTIONAL.get(name):
                by_sensor.setdefault(sensor, {})[name] = text
            elif title and title.sensor in ("accel", "mag"):
                by_sensor.setdefault(title.sensor, {})[title.sensor[0] + title.axis] = text
        for sensor, titles in by_sensor.items():
            missing = [name for name in SENSORS[sensor] if name not in titles]
            if sensor not in used and len(titles) > 1 and missing:  # one alone may be anything
                logging.getLogger("mekf_ros").warning(
                    "%s: '%s' not used, as the %s also needs %s; --columns can map its axes",
                    *(sheet.path, "', '".join(titles.values()), sensor, ", ".join(missing)),
                )


def _likely_first(titles: Sequence[str], needs: str) -> str:
    def unlikeliness(title: str) -> tuple[bool, ...]:
        found = words(title)
        named = {sensor for _, sensor in sensors_named(found)}
        named |= {units.sensor_of(name_and_unit(title)[1]) or "", "t" * bool(TIME & set(found))}
        is_axis = title.lower().endswith(tuple("xyz")) or bool({"x", "y", "z"} & set(found))
        is_spread = bool({"covariance", "cov"} & set(found))
        return is_spread, needs not in named, "t" not in named, not is_axis, not any(named)

    shown = [repr(title[:60]) for title in sorted(titles, key=unlikeliness)]
    count = sum(length <= 400 for length in itertools.accumulate(len(each) + 2 for each in shown))
    return ", ".join(shown[:count]) + f" and {len(shown) - count} more" * (count < len(shown))


def _guess(sheet: Sheet, needs: str) -> str:
    """A value for --columns from the numbers, with the reasons, for the user to check."""
    table = sheet.numbers(range(min(len(sheet.titles), 50)))
    rising = np.flatnonzero((np.diff(table, axis=0) > 0).sum(axis=0) > 0.9 * len(table))
    free = [place for place in range(table.shape[1]) if place not in rising]
    spreads: dict[str, float] = {}
    while len(free) >= 3 and len(spreads) < 3:
        if is_triple := free[2] == free[0] + 2:
            sizes = np.linalg.norm(np.nan_to_num(table[:, free[:3]]), axis=1)
            spreads[f"{free[0] + 1}-{free[2] + 1}"] = sizes.std() / max(sizes.mean(), 1e-300)
        free = free[3 if is_triple else 1 :]
    if needs != "gyro" or len(spreads) < 2 or len(table) < 20:
        return f"as in --columns {'t=1,gyro=2-4,accel=5-7' if needs == 'gyro' else f'{needs}=2-4'}"
    gyro = max(spreads, key=lambda span: spreads[span])
    pairs = [f"t={place + 1}" for place in rising[:1]] + [f"gyro={gyro}"]
    pairs += map("=".join, zip(("accel", "mag"), (span for span in spreads if span != gyro)))
    return (
        f"perhaps --columns {','.join(pairs)} (a guess, by which count up and which keep their "
        "length: check it)"
    )
