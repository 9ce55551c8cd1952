"""The orbit, sun and field against published values."""

from datetime import datetime

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from mekf_ros.simulation import orbit, sky

NOW = np.zeros(1)


def degrees_between(a, b):
    return np.degrees(np.arctan2(np.linalg.norm(np.cross(a, b)), np.dot(a, b)))


def test_sun_matches_vallado_example_5_1():
    sun = sky.sun_direction(datetime(2006, 4, 2), NOW)[0]
    assert degrees_between(sun, [0.9771945, 0.1924424, 0.0834308]) < 1e-3
    assert np.linalg.norm(sun) == pytest.approx(1.0)


def test_sun_at_the_epoch_matches_astropy():
    """get_sun, in PrecessedGeocentric of the date."""
    sun = sky.sun_direction(orbit.EPOCH, NOW)[0]
    assert degrees_between(sun, [0.330646, 0.865890, 0.375377]) < 0.005


def test_sidereal_time_matches_vallado_example_3_5():
    angle = sky.sidereal_angle(datetime(1992, 8, 20, 12), np.array([14 * 60.0]))
    assert np.degrees(angle[0]) == pytest.approx(152.578787810, abs=1e-5)


def test_field_matches_the_fortran_igrf_12():
    """65° N, 85° E at sea level, as the tests of github.com/space-physics/igrf give it."""
    pytest.importorskip("ppigrf")
    date, latitude = datetime(2012, 7, 12, 12), np.radians(65.0)
    ascension = np.radians(85.0) + sky.sidereal_angle(date, NOW)[0]
    east = np.array([-np.sin(ascension), np.cos(ascension), 0.0])
    up = np.cos(latitude) * np.cross(east, [0, 0, 1]) + np.array([0, 0, np.sin(latitude)])
    squared_eccentricity = 0.00669438
    normal = 6378.137 / np.sqrt(1 - squared_eccentricity * np.sin(latitude) ** 2)
    position = normal * up * (1, 1, 1 - squared_eccentricity)

    field = 1e9 * sky.magnetic_field(date, NOW, position[None])[0]
    north_east_down = np.array([np.cross(up, east), east, -up]) @ field
    np.testing.assert_allclose(north_east_down, [9218.3, 2530.5, 59711.7], atol=10.0)


def test_field_of_a_long_track_is_that_of_each_point():
    pytest.importorskip("ppigrf")
    t = np.arange(4100.0)
    field = sky.magnetic_field(orbit.EPOCH, t, orbit.position(t))
    some = t[[0, 3999, 4000, 4099]]
    alone = sky.magnetic_field(orbit.EPOCH, some, orbit.position(some))
    np.testing.assert_allclose(field[some.astype(int)], alone, rtol=1e-9)


def test_orbit_is_keplers_with_the_papers_elements():
    node, inclination, radius = np.radians(120), np.radians(60), 6878.137
    start = radius * np.array([np.cos(node), np.sin(node), 0])
    pole = [*(np.sin(inclination) * np.array([np.sin(node), -np.cos(node)])), np.cos(inclination)]
    velocity = np.sqrt(398600.4418 / radius) * np.cross(pole, start / radius)

    def gravity(_, state):
        return [*state[3:], *(-398600.4418 * state[:3] / np.linalg.norm(state[:3]) ** 3)]

    t = np.linspace(0, 6000, 7)
    flown = solve_ivp(gravity, t[[0, -1]], [*start, *velocity], "DOP853", t, rtol=1e-11, atol=1e-9)
    np.testing.assert_allclose(orbit.position(t), flown.y[:3].T, atol=1e-4)


def test_shadow_lasts_as_long_as_the_beta_angle_says():
    t = np.arange(orbit.PERIOD)
    position, sun = orbit.position(t), sky.sun_direction(orbit.EPOCH, t)
    beta = np.radians(90 - degrees_between(np.cross(position[0], position[100]), sun[2500]))
    horizon = np.sqrt(1 - (orbit.EARTH_RADIUS / orbit.RADIUS) ** 2)
    dark = sky.in_shadow(position, sun)
    assert dark.mean() == pytest.approx(np.arccos(horizon / np.cos(beta)) / np.pi, abs=1e-3)
    assert np.all(np.sum(position * sun, axis=1)[dark] < 0)
