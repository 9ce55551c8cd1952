"""Where a table's time comes from: a column of stamps, a counter, or only a rate."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from mekf_ros.estimator.samples import Array
from mekf_ros.recordings.tables import units
from mekf_ros.recordings.tables.columns import Columns, folded, own_name
from mekf_ros.recordings.tables.header import OWN_TIME_NAMES
from mekf_ros.recordings.tables.sheet import Sheet
from mekf_ros.recordings.tables.stamps import iso_seconds
from mekf_ros.recordings.tables.titles import name_and_unit
from mekf_ros.recordings.tables.words import COUNTER, TIME, sensors_named, words

_NO_STAMP = {"dt", "delta", "diff", "interval", "period", "duration", "step", "zone", "offset"}
_RATE = re.compile(
    r"(?:(?:sampl\w*|update|output|data|log\w*|imu|gyro\w*)[ _]?(?:rate|freq\w*)|\bodr|\bfs"
    r"|^\W*(?:rate|frequency)|(?:sampled|logged|recorded) at)"
    r"\W*?(?:(k?)hz\W*?)?([0-9]+(?:[.,][0-9]+)?)\s*(?:(k?)hz|sps|samples|\W*$)"
)


@dataclass(frozen=True)
class Clock:
    place: int | None = None  # of the stamps or the counter; None: the rows are counted
    unit: str | None = None
    rate: float | None = None  # counts a second
    fraction: tuple[int, str] | None = None  # the place and unit of a second's parts

    def describe(self, sheet: Sheet) -> str:
        if self.place is None:
            return f"rows at {self.rate:g} Hz" if self.rate else "none"
        places = [self.place, *(self.fraction or ())[:1]]
        titles = " and ".join(f"'{sheet.titles[int(place)]}'" for place in places)
        named = titles if sheet.has_titles else f"column {titles}"
        return f"{named} at {self.rate:g} Hz" if self.rate else named


def find_clock(sheet: Sheet, columns: Columns, rate: float | None) -> Clock | None:
    """The clock of one sensor. A `rate` that is given wins over any stamps."""
    if rate:
        return _counted(sheet, rate)
    if sheet.tick and (place := sheet.mapped.get("t", _own(sheet))) is not None:
        return Clock(place, rate=1.0 / sheet.tick)
    if "t" in sheet.mapped:
        place = sheet.mapped["t"]
        if "nsec" in sheet.mapped:
            return Clock(place, "s", fraction=(sheet.mapped["nsec"], "ns"))
        return Clock(place, _unit(sheet.titles[place]))
    own = _own(sheet) if any(o.is_ours and o.sensor == "gyro" for o in sheet.offers) else None
    if own is not None and _is_own_unit(title := sheet.titles[own]):
        is_temperature = title == "T" and _advancing(_stamps(sheet, Clock(own))) < 0.9
        if not is_temperature:
            return Clock(own, _unit(title))
    clock, stated = _by_rule(sheet, columns), _stated_rate(sheet)
    if clock is None and own is not None:
        if not _is_own_unit(sheet.titles[own]):
            raise sheet.error(
                f"the unit of '{sheet.titles[own]}' is not known; to take its values as they "
                f"are, pass --columns 't={sheet.titles[own]}'"
            )
        return Clock(own)
    return clock or (_counted(sheet, stated) if stated else None)


def unreadable_clock(sheet: Sheet) -> Clock | None:
    """A column titled as a time that holds something else; reading it names the fault."""
    for place, title in enumerate(sheet.titles):
        is_time = TIME.intersection(words(title)) and (any(sheet.cells(place)) or not sheet.rows)
        if is_time and np.isnan(_stamps(sheet, Clock(place))).all():
            return Clock(place, _unit(title))
    return None


def _own(sheet: Sheet) -> int | None:
    ranked: dict[int, list[int]] = {}
    for place, title in enumerate(sheet.titles):
        name, unit = own_name(title)
        is_ours = not unit or folded(title)[-1] in ")]" or units.time_unit(unit)
        if name in OWN_TIME_NAMES and is_ours and place not in sheet.mapped.values():
            ranked.setdefault(bool(unit) + 2 * (name != "t"), []).append(place)
    best = ranked[min(ranked)] if ranked else []
    best = [place for place in best if sheet.titles[place] == "t"] or best
    return best[0] if len(best) == 1 else None


def _is_own_unit(title: str) -> bool:
    unit = own_name(title)[1]
    return not unit or units.time_unit(unit) is not None


def _unit(title: str) -> str | None:
    """In a bracket, or the last word that is one. A lone `s` counts only at the end."""
    found = [word for word in words(title) if word != "utc"]
    spelt = [name_and_unit(title)[1], *found[-1:], *(w for w in found[::-1] if w != "s")]
    return next(filter(None, map(units.time_unit, spelt)), None)


def _by_rule(sheet: Sheet, columns: Columns) -> Clock | None:
    """Of the columns titled as a time that do advance, the best for this sensor."""
    ranked = []
    held = np.isfinite(sheet.numbers(columns.places[:1])[:, 0])
    used = {place for offer in sheet.offers for place in offer.places}
    for place, title in enumerate(sheet.titles):
        found = words(title)
        if place in used or _NO_STAMP.intersection(found) or not _is_time(title):
            continue
        named = {sensor for _, sensor in sensors_named(found)}
        clock = Clock(place, _unit(title), fraction=_fraction(sheet, place))
        stamps = _stamps(sheet, clock)
        if _is_part(sheet, place) or (named and "relative" in found):
            continue
        if not (share := _advancing(stamps[held] if held.any() else stamps)):
            continue
        if "fine" in found:  # Xsens counts at 10 kHz, and at 1 MHz in its DOT
            has_small_steps = (np.diff(stamps) < 1000).sum() > len(stamps) / 2
            clock = Clock(place, rate=1e4 if has_small_steps else 1e6)
        elif "ticks" in found or "tick" in found:
            continue
        rank = (
            (columns.sensor not in named) + bool(named - {columns.sensor}),
            share < 0.5,
            bool(np.isnan(stamps).sum() > 0.01 * len(stamps)),
            not {"header", "chip", "device", "sensor"}.intersection(found),
            not (own_name(title)[0] in OWN_TIME_NAMES and _is_own_unit(title)),
            # Where each sensor's columns begin with the same title, the nearest on its left.
            -place if sheet.titles.count(title) > 1 and place < columns.places[0] else 0,
        )
        ranked.append((rank, place, clock))
    return min(ranked)[2] if ranked else None


def _is_time(title: str) -> bool:
    name, unit = name_and_unit(title)
    found = words(title)
    if TIME.intersection(found) or units.time_unit(unit):
        return True
    return len(found) <= 3 and any(units.time_unit(word) for word in words(name)[-1:])


def _stem(title: str) -> tuple[str, ...]:
    return tuple(word for word in words(title) if not units.time_unit(word))


def _fraction(sheet: Sheet, place: int) -> tuple[int, str] | None:
    """The column that goes with whole seconds, as `nsecs` with `secs`."""
    if _unit(sheet.titles[place]) != "s":
        return None
    for other in (place + 1, place - 1):
        title = sheet.titles[other] if 0 <= other < len(sheet.titles) else ""
        unit = _unit(title)
        if unit and unit != "s" and _stem(title) == _stem(sheet.titles[place]):
            whole, part = sheet.numbers([place, other]).T
            if not ((whole % 1 > 0).any() or (part >= 10.0 ** -units.TIME_UNITS[unit]).any()):
                return other, unit
    return None


def _is_part(sheet: Sheet, place: int) -> bool:
    beside = [other for other in (place - 1, place + 1) if 0 <= other < len(sheet.titles)]
    return any((_fraction(sheet, other) or (None,))[0] == place for other in beside)


def _stamps(sheet: Sheet, clock: Clock) -> Array:
    stamps = sheet.numbers([clock.place or 0])[:, 0]
    if np.isnan(stamps).all():
        stamps = np.array(list(map(iso_seconds, sheet.cells(clock.place or 0))), float)
    if clock.fraction:
        place, unit = clock.fraction
        stamps = stamps + sheet.numbers([place])[:, 0] * 10.0 ** units.TIME_UNITS[unit]
    return stamps


def _advancing(stamps: Array) -> float:
    """The share of the steps that go forward; 0 if these cannot be stamps."""
    stamps = stamps[np.isfinite(stamps)]
    steps = np.diff(stamps)
    if not len(steps):
        return float(len(stamps))
    # A field of a clock, as the millisecond, falls back to where it began, over and over.
    returns = (stamps[1:][steps < 0] <= stamps[0]).sum()
    if returns > 1 or (steps < 0).sum() > 0.2 * (steps > 0).sum():
        return 0.0
    return float((steps > 0).mean())


def _stated_rate(sheet: Sheet) -> float | None:
    rates = {
        float(match[2].replace(",", ".")) * (1000 if match[1] or match[3] else 1)
        for line in sheet.preamble
        if (match := _RATE.search(line[:200].lower()))
        and not re.search("mag|baro|gps|baud", line.lower())
    }
    return rates.pop() if len(rates) == 1 else None


def _counted(sheet: Sheet, rate: float) -> Clock:
    """By a counter of the rows, if there is one, so that lost rows leave a gap."""
    for place, title in enumerate(sheet.titles):
        if not COUNTER.intersection(words(title)):
            continue
        steps = np.diff(sheet.numbers([place])[:, 0])
        if (steps == 1).sum() > 0.9 * len(steps):
            return Clock(place, rate=rate)
    return Clock(rate=rate)
