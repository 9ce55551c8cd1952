"""References that follow from `tle` or a fix. They are summed here, outside the kernels.

Each is a function of one reading's stamp and values, and goes in beside that reading. So it does
not matter whether readings come one at a time or in arrays.
"""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy as np

from mekf_ros.environment.frames import DAY, date_of
from mekf_ros.environment.igrf import check_date
from mekf_ros.environment.sky import gcrs_position, sky_at, zenith_at
from mekf_ros.environment.tle import Orbit
from mekf_ros.errors import InputError
from mekf_ros.estimator.health import Problem
from mekf_ros.estimator.site_field import field_at_fixes
from mekf_ros.jit.kernels import Array
from mekf_ros.parameters.settings import Settings
from mekf_ros.sensors.fix import is_place
from mekf_ros.sensors.reference import DERIVED, SHADOWED, ZENITH
from mekf_ros.sensors.table import FIX, MAG, MAG_REFERENCE, SUN, SUN_REFERENCE

_UNIX_TIMES = (1e8, 1e10)  # s: the years 1973 to 2286
_STALE, _USELESS = 7.0, 90.0  # days from a TLE's epoch
# An orbit is summed at knots, a block of them at once. Between two the field is off by 1″.
_KNOT_STEP, _BLOCK = 2.0, 256.0  # s
_STRAYS = 8  # readings without a reference; a few wild stamps are no problem
# A row of the sky: the field, the sun, 1 in sunlight, and the zenith.
_FIELD, _SUN, _SUNLIT, _ZENITH = slice(0, 3), slice(3, 6), 6, slice(7, 10)
_NOWHERE = np.full((1, 10), np.nan)


class DerivedReferences:
    def __init__(self, settings: Settings, with_zenith: bool = True) -> None:
        self.problems: dict[str, Problem] = {}  # the current ones
        self.count = 0  # of readings that had a reference
        self.fault = ""  # why the latest that had none did not
        self._failing, self._with_zenith = 0, with_zenith and settings.self_calibrate
        self._orbit = Orbit(settings.tle) if settings.tle else None
        # By the sensor whose readings they go beside: how, and which.
        self.sources: dict[int, tuple[Callable[[Array, Array], Array], tuple[int, ...]]] = {}
        if settings.mode != "spacecraft":
            if self._orbit:
                raise InputError(
                    f"tle is for mode spacecraft, not {settings.mode}: use the preset cubesat"
                )
            if settings.mode == "robot" and settings.use_mag:
                self.sources[FIX] = _on_the_ground, (MAG_REFERENCE,)
        elif self._orbit:
            self.sources[MAG] = self._along_orbit, (MAG_REFERENCE,)
            self.sources[SUN] = self._along_orbit, (SUN_REFERENCE,)
        else:
            self.sources[FIX] = self._at_fixes, (MAG_REFERENCE, SUN_REFERENCE)

    def derive(self, sensor: int, stamps: Array, values: Array) -> list[tuple[int, Array]]:
        """For readings of one of the `sources`: each reference, as rows of four, NaN for none."""
        find, wanted = self.sources[sensor]
        present = np.isfinite(stamps) & np.isfinite(values).all(axis=1)
        if sensor == FIX:
            present &= np.array([is_place(fix) for fix in values.tolist()], bool)
        sky = np.repeat(_NOWHERE, len(stamps), axis=0)
        if present.any():
            sky[present] = find(stamps[present], values[present])
            self._count(int(present.sum()), int(np.isfinite(sky[:, _SUNLIT]).sum()))
        rows = {
            MAG_REFERENCE: (sky[:, _FIELD], np.full(len(sky), DERIVED)),
            SUN_REFERENCE: (sky[:, _SUN], np.where(sky[:, _SUNLIT] < 0.5, SHADOWED, DERIVED)),
        }
        derived = [(each, np.column_stack(rows[each])) for each in wanted]
        if self._with_zenith and SUN_REFERENCE in wanted:
            zenith = np.column_stack([sky[:, _ZENITH], np.full(len(sky), ZENITH)])
            derived.append((SUN_REFERENCE, zenith))
        return derived

    def _count(self, asked: int, found: int) -> None:
        self.count += found
        self._failing = min(max(self._failing + asked - 2 * found, 0), 2 * _STRAYS)
        failing = self._failing > _STRAYS or asked - found > _STRAYS or self.count == 0
        self._report("unknown", self.fault * failing)

    def _report(self, key: str, message: str) -> None:
        self.problems.pop(key, None)
        if message:
            self.problems[key] = Problem(f"references_{key}", "mag_reference", message)

    def _at_fixes(self, stamps: Array, fixes: Array) -> Array:
        sky = np.repeat(_NOWHERE, len(stamps), axis=0)
        for _, rows in _grouped(stamps // DAY):
            try:
                _check_unix_time(stamps[rows][0], "a fix")
                sky[rows] = _rows(stamps[rows], gcrs_position(stamps[rows], fixes[rows]))
            except InputError as error:
                self.fault = str(error)
        return sky

    def _along_orbit(self, stamps: Array, _: Array) -> Array:
        sky, ages = np.repeat(_NOWHERE, len(stamps), axis=0), [0.0]
        for number, rows in _grouped(stamps // _BLOCK):
            try:
                _check_unix_time(stamps[rows][0], "tle")
                knots, age = _block(self._orbit, number)
            except InputError as error:
                self.fault = str(error)
                continue
            knot, share = np.divmod((stamps[rows] - number * _BLOCK) / _KNOT_STEP, 1.0)
            before, after = knots[knot.astype(int)], knots[knot.astype(int) + 1]
            sky[rows] = before + share[:, None] * (after - before)
            ages.append(age)
        oldest = max(ages, key=abs)
        self._report("stale", _staleness(oldest) if abs(oldest) > _STALE else "")
        return sky


@functools.lru_cache(maxsize=4)
def _block(orbit: Orbit, number: float) -> tuple[Array, float]:
    """The sky at its knots, and the TLE's age in days."""
    stamps = number * _BLOCK + np.arange(0.0, _BLOCK + 1.0, _KNOT_STEP)
    age = float(orbit.age(stamps[:1])[0]) / DAY
    check_date(stamps)
    try:
        positions = orbit.positions(stamps)
    except InputError as error:
        raise InputError(f"{error}; {_staleness(age)}" if abs(age) > _STALE else error) from None
    if abs(age) > _USELESS:
        raise InputError(f"on {date_of(stamps[0])}, {_staleness(age)}")
    return _rows(stamps, positions), age


def _on_the_ground(stamps: Array, fixes: Array) -> Array:
    """The field in ENU, and no sun."""
    return np.column_stack([field_at_fixes(stamps, fixes), np.zeros((len(stamps), 7))])


def _staleness(age: float) -> str:
    return (
        f"the stamps are {abs(age):.0f} days {'after' if age > 0.0 else 'before'} the nearest "
        "TLE's epoch, so the position may be far off, and with it the field and the eclipses: use "
        "a TLE from within a few days of the data"
    )


def _check_unix_time(stamp: float, user: str) -> None:
    if not _UNIX_TIMES[0] < stamp < _UNIX_TIMES[1]:
        raise InputError(
            f"references from {user} need the date, but the stamp {stamp:.6g} is not Unix time: "
            "give stamps in seconds since 1970, UTC"
        )


def _grouped(keys: Array) -> list[tuple[float, Array]]:
    """Each distinct key, and its rows."""
    order = np.argsort(keys, kind="stable")
    return [
        (float(keys[rows[0]]), rows)
        for rows in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1)
    ]


def _rows(stamps: Array, positions: Array) -> Array:
    sky = sky_at(stamps, positions)
    return np.column_stack([sky.field, sky.sun, sky.sunlit, zenith_at(positions)])
