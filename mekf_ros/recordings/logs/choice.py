"""Which columns, of which files, serve for each sensor."""

from __future__ import annotations

import logging
import re
import shlex
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from mekf_ros.errors import InputError
from mekf_ros.recordings.logs.evidence import gravity_size
from mekf_ros.recordings.logs.scaling import ACCEL_UNITS, accel_unit
from mekf_ros.recordings.recording import Recording
from mekf_ros.recordings.tables.columns import MAPPED, SENSORS, STRICT, Columns
from mekf_ros.recordings.tables.sheet import Sheet, number
from mekf_ros.recordings.tables.words import OTHER_QUANTITY, tier, words

Source = Sheet | Recording
_log = logging.getLogger("mekf_ros")


@dataclass(frozen=True, eq=False)
class Offer:
    source: Source
    columns: Columns

    @property
    def rank(self) -> tuple[int, bool]:
        """Between files, where the name counts too, as in GyroscopeUncalibrated.csv."""
        version, is_bare = self.columns.rank[:2]
        return version + tier(words(self.source.path.name)), is_bare

    @property
    def title(self) -> str:
        if not isinstance(self.source, Sheet):
            return self.source.taken.get(self.columns.sensor, "")
        if not self.source.has_titles:
            return "columns " + ",".join(str(place + 1) for place in self.columns.places)
        return f"'{self.source.titles[self.columns.places[0]]}'…"


def choose(
    sources: Sequence[Source], needs: str, left_out: Collection[str]
) -> dict[str, list[Offer]]:
    """For each sensor its offer; or several, from files that may be parts of one log."""
    offers = [offer for source in sources for offer in _offers(source)]
    lead = _best([o for o in offers if o.columns.sensor == needs], [], optional=False)
    if not lead:
        return {}
    homes = [offer.source for offer in lead]
    is_ours = lead[0].columns.is_ours
    # Beside the sensors' files lie those of set-points, biases and the like.
    other = OTHER_QUANTITY.difference(*(words(home.path.name) for home in homes)) - {"position"}
    offers = [o for o in offers if other.isdisjoint(words(o.source.path.name)) or o.columns.is_ours]
    chosen = {needs: lead}

    def plausible(sensor: str) -> list[Offer]:
        return [o for o in offers if o.columns.sensor == sensor and _is_plausible(o, is_ours)]

    for sensor in {*SENSORS, *(o.columns.sensor for o in offers)} - {needs, "gravity", "euler"}:
        rivals = plausible(sensor) or (plausible("euler") if sensor == "truth" else [])
        if sensor == "accel" and not (is_ours and any(o.columns.is_ours for o in rivals)):
            gravity = [o for o in offers if o.columns.sensor == "gravity" and _has_gravity(o)]
            whole = [o for o in rivals if o.columns.known_by == MAPPED or _has_gravity(o, gravity)]
            if whole:
                rivals = whole
            elif rivals and gravity and sensor not in left_out:
                chosen["gravity"] = _best(gravity, homes, optional=False)
        optional = sensor not in STRICT or needs != "gyro" or is_ours
        if sensor not in left_out and (best := _best(rivals, homes, optional)):
            chosen[sensor] = best
    if "gravity" in chosen and "accel" in chosen:
        _take_gravitys_unit(chosen)
    if needs != "gyro":  # only filtering finds the convention of a device's orientation
        chosen = {n: o for n, o in chosen.items() if n != "truth" or o[0].columns.is_ours}
    if "gyro" not in chosen:
        return {needs: lead}
    return {name: chosen[name] for name in (*SENSORS, *sorted(chosen)) if name in chosen}


def _take_gravitys_unit(chosen: dict[str, list[Offer]]) -> None:
    """Gravity alone shows its unit in any motion, and what is added to it has the same."""
    sheet, columns = chosen["gravity"][0].source, chosen["gravity"][0].columns
    unit = isinstance(sheet, Sheet) and accel_unit(gravity_size(sheet.numbers(columns.places)))
    for name in ("gravity", "accel") if unit and not columns.scales else ():
        for index, offer in enumerate(chosen[name]):
            scales = offer.columns.scales or (ACCEL_UNITS[str(unit)],) * 3
            chosen[name][index] = Offer(offer.source, replace(offer.columns, scales=scales))


def _offers(source: Source) -> list[Offer]:
    if isinstance(source, Sheet):
        return [Offer(source, columns) for columns in source.offers]
    return [Offer(source, Columns(sensor, (), None, 0)) for sensor in sorted(source.sensors)]


def _best(rivals: list[Offer], homes: Sequence[Source], optional: bool) -> list[Offer]:
    """What --columns names comes first, and then what is in the gyro's own file."""
    rivals = [offer for offer in rivals if offer.columns.known_by == MAPPED] or rivals
    rivals = [offer for offer in rivals if any(offer.source is home for home in homes)] or rivals
    least = min((offer.rank for offer in rivals), default=None)
    by_file: dict[Path, list[Offer]] = {}
    for offer in [offer for offer in rivals if offer.rank == least]:
        by_file.setdefault(offer.source.path, []).append(offer)
    best = []
    for offers in by_file.values():
        first, *others = sorted(offers, key=lambda offer: offer.columns.rank)
        if others and others[0].columns.rank == first.columns.rank:
            # Beside one gyro, two accelerometers are two ranges of one device.
            if first.columns.sensor != "accel" or _devices(first.source) > 1:
                return _undecided(_two_sets(first, others[0]), optional)
            _log.info("%s. The first is used", _two_sets(first, others[0]))
        best.append(first)
    if len({_kind(offer) for offer in best}) > 1:
        names = ", ".join(str(offer.source.path) for offer in best[:6])
        message = f"several files hold '{best[0].columns.sensor}': {names}; give those to use"
        return _undecided(message, optional)
    return best


def _devices(source: Source) -> int:
    """The number of its gyros that are equally good."""
    ranks = [offer.columns.rank for offer in _offers(source) if offer.columns.sensor == "gyro"]
    is_chosen = any(known_by == MAPPED for _, _, known_by, _ in ranks)
    return len(ranks) if is_chosen or not ranks else ranks.count(min(ranks))


def _kind(offer: Offer) -> object:
    """What the parts of one log share."""
    source = offer.source
    return (source.path.parent, *source.titles) if isinstance(source, Sheet) else type(source)


def _two_sets(first: Offer, second: Offer) -> str:
    assert isinstance(first.source, Sheet)
    sensor, titles = first.columns.sensor, first.source.titles
    message = f"{first.source.path}: {first.title} and {second.title} could both be '{sensor}'"
    if sensor not in SENSORS:
        return message
    pairs = [
        f"{name}={place + 1 if titles.count(titles[place]) > 1 else titles[place]}"
        for name, place in zip(SENSORS[sensor], first.columns.places)
    ]
    return f"{message}; choose, as in --columns {shlex.quote(','.join(pairs))}"


def _undecided(message: str, optional: bool) -> list[Offer]:
    if not optional:
        raise InputError(message)
    _log.info("%s. Neither is used", message)
    return []


def _has_gravity(offer: Offer, gravities: Sequence[Offer] = ()) -> bool:
    if not isinstance(sheet := offer.source, Sheet):
        return True
    force = sheet.numbers(offer.columns.places)
    for other in gravities:  # in the same rows: a swung arm's force can be a steady 1 g too
        if isinstance(other.source, Sheet) and other.source.cells(0) == sheet.cells(0):
            gravity = other.source.numbers(other.columns.places)
            if square := np.nansum(gravity**2 + 0.0 * force):
                return bool(abs(np.nansum(force * gravity)) > 0.5 * square)
    size = gravity_size(force) or 0.0
    if offer.columns.scales:
        return accel_unit(size * offer.columns.scales[0]) == "m/s^2"
    return accel_unit(size) is not None or size > 50.0  # raw counts


def _is_plausible(offer: Offer, gyro_is_ours: bool) -> bool:
    """Whether the first rows bear the titles out."""
    sheet, columns = offer.source, offer.columns
    if not isinstance(sheet, Sheet) or columns.known_by == MAPPED:
        return True
    if columns.is_ours and columns.sensor in STRICT:
        return True
    values = sheet.numbers(columns.places)
    filled = [cell for cell in sheet.cells(columns.places[0]) if cell.lower() not in ("", "nan")]
    if len(filled) > 2 * np.isfinite(values[:, 0]).sum():
        text = next(cell for cell in filled if np.isnan(number(cell)))
        if re.search("[0-9]", text):
            _log.warning("%s: %s is not used: %r is not a number", sheet.path, offer.title, text)
        return False
    if columns.sensor == "fix":
        known = values[np.isfinite(values[:, 0]), 0]
        return not (np.abs(known) > 90).any() and (columns.is_ours or bool(known.any()))
    if columns.sensor == "world_velocity":  # a receiver without a fix gives zeros
        return columns.is_ours or bool(np.nan_to_num(values).any())
    if columns.sensor == "body_velocity":  # other programs mean the world's axes by vx
        return gyro_is_ours or len(sheet.titles) <= 4
    return True
