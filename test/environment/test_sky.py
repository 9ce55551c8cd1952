"""The field, the sun and the frames against published values, ppigrf and astropy."""

import warnings
from datetime import datetime, timedelta

import numpy as np
import pytest

from mekf_ros.environment.earth import itrs_position
from mekf_ros.environment.frames import gcrs_from_teme, sidereal_angle, turned, unix_time
from mekf_ros.environment.igrf import field_in_enu, field_in_itrs
from mekf_ros.environment.sky import gcrs_position, sky_at
from mekf_ros.environment.sun import sun_of_date
from mekf_ros.errors import InputError


def degrees_between(a, b):
    return np.degrees(np.arctan2(np.linalg.norm(np.cross(a, b), axis=-1), np.sum(a * b, axis=-1)))


def anywhere(count, seed=0):
    random = np.random.default_rng(seed)
    return random.uniform([-89.9, -180, 0], [89.9, 180, 2000e3], (count, 3))


def ppigrf_enu(stamp, fixes):
    date = datetime(1970, 1, 1) + timedelta(seconds=stamp)
    igrf = pytest.importorskip("ppigrf").igrf
    return 1e-9 * np.vstack(igrf(fixes[:, 1], fixes[:, 0], fixes[:, 2] / 1e3, date)).T


@pytest.fixture(scope="module")
def astropy():
    """Offline, with the Earth's orientation from the tables that it ships."""
    astropy = pytest.importorskip("astropy")
    for module in ("coordinates", "time", "units", "utils.iers", "utils.data"):
        pytest.importorskip(f"astropy.{module}")
    iers = astropy.utils.iers
    with (
        iers.conf.set_temp("auto_download", False),
        astropy.utils.data.conf.set_temp("allow_internet", False),
        iers.earth_orientation_table.set(iers.IERS_B.open()),
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("ignore")
        yield astropy


def in_gcrs(astropy, frame, stamp, vectors):
    coordinates, time = astropy.coordinates, astropy.time.Time(stamp, format="unix")
    points = coordinates.CartesianRepresentation(vectors.T * astropy.units.m)
    moved = getattr(coordinates, frame)(points, obstime=time).transform_to(
        coordinates.GCRS(obstime=time)
    )
    return moved.cartesian.xyz.to_value("m").T


def test_sun_matches_vallado_example_5_1():
    sun = sun_of_date(np.array([unix_time(2006, 4, 2)]))[0]
    assert degrees_between(sun, np.array([0.9771945, 0.1924424, 0.0834308])) < 1e-3
    assert np.linalg.norm(sun) == pytest.approx(1.0)


def test_sidereal_time_matches_vallado_example_3_5():
    angle = sidereal_angle(np.array([unix_time(1992, 8, 20, 12) + 14 * 60.0]))
    assert np.degrees(angle[0]) == pytest.approx(152.578787810, abs=1e-5)


def test_field_matches_the_fortran_igrf_12():
    """65° N, 85° E at sea level, as the tests of github.com/space-physics/igrf give it."""
    field = field_in_enu(np.array([unix_time(2012, 7, 12, 12)]), np.array([[65.0, 85.0, 0.0]]))
    np.testing.assert_allclose(1e9 * field[0], [2530.5, 9218.3, -59711.7], atol=10.0)


@pytest.mark.parametrize("year", [1972, 2024, 2029])
def test_field_matches_ppigrf(year):
    stamp, fixes = unix_time(year, 8, 3), anywhere(600, year)
    field = field_in_enu(np.full(len(fixes), stamp), fixes)
    np.testing.assert_allclose(field, ppigrf_enu(stamp, fixes), atol=0.1e-9)


def test_field_is_smooth_over_the_pole():
    positions = np.array([[0.0, 0.0, 7e6], [1.0, 1.0, 7e6]])
    field = field_in_itrs(np.full(2, unix_time(2025)), positions)
    np.testing.assert_allclose(field[0], field[1], atol=0.1e-9)


@pytest.mark.parametrize("stamp", [unix_time(2030, 1, 2), unix_time(1899), 1.7e12, np.nan])
def test_a_date_outside_igrf_is_named(stamp):
    with pytest.raises(InputError, match="outside IGRF-14"):
        field_in_enu(np.array([unix_time(2020), stamp]), anywhere(2))


@pytest.mark.parametrize("date", [(1998, 2, 9), (2011, 11, 30), (2023, 6, 4)])
def test_references_match_astropy_and_ppigrf(astropy, date):
    stamp, fixes = unix_time(*date, 7), anywhere(50, date[0])
    stamps, units = np.full(len(fixes), stamp), astropy.units

    def itrs(fixes):
        place = astropy.coordinates.EarthLocation.from_geodetic(*fixes.T[[1, 0]], fixes[:, 2])
        return units.Quantity(place.geocentric).to_value("m").T

    np.testing.assert_allclose(itrs_position(fixes), itrs(fixes), atol=1e-3)
    steps = [itrs(fixes + step) - itrs(fixes) for step in ([0, 1e-6, 0], [1e-6, 0, 0], [0, 0, 1])]
    axes = np.stack([step / np.linalg.norm(step, axis=1)[:, None] for step in steps], axis=2)
    field = in_gcrs(astropy, "ITRS", stamp, turned(axes, 1e12 * ppigrf_enu(stamp, fixes)))
    positions = in_gcrs(astropy, "ITRS", stamp, itrs(fixes))
    sun = astropy.coordinates.get_sun(astropy.time.Time(stamp, format="unix"))

    sky = sky_at(stamps, gcrs_position(stamps, fixes))
    assert degrees_between(gcrs_position(stamps, fixes), positions).max() < 0.005
    assert degrees_between(sky.field, field).max() < 0.005
    assert degrees_between(sky.sun, sun.cartesian.xyz.to_value("m").T - positions).max() < 0.01
    from_teme = in_gcrs(astropy, "TEME", stamp, positions)
    assert degrees_between(turned(gcrs_from_teme(stamps), positions), from_teme).max() < 0.0005
