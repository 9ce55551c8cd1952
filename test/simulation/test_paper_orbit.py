"""The paper's orbit and its shadow."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from mekf_ros.simulation import orbit


def degrees_between(a, b):
    return np.degrees(np.arctan2(np.linalg.norm(np.cross(a, b)), np.dot(a, b)))


def test_sun_at_the_epoch_matches_astropy():
    """get_sun, in PrecessedGeocentric of the date."""
    sun = orbit.sky(np.zeros(1)).sun[0]
    assert degrees_between(sun, [0.330646, 0.865890, 0.375377]) < 0.005


def test_orbit_is_keplers_with_the_papers_elements():
    node, inclination, radius = np.radians(120), np.radians(60), 6878137.0
    start = radius * np.array([np.cos(node), np.sin(node), 0])
    pole = [*(np.sin(inclination) * np.array([np.sin(node), -np.cos(node)])), np.cos(inclination)]
    velocity = np.sqrt(3.986004418e14 / radius) * np.cross(pole, start / radius)

    def gravity(_, state):
        return [*state[3:], *(-3.986004418e14 * state[:3] / np.linalg.norm(state[:3]) ** 3)]

    t = np.linspace(0, 6000, 7)
    flown = solve_ivp(gravity, t[[0, -1]], [*start, *velocity], "DOP853", t, rtol=1e-11, atol=1e-6)
    np.testing.assert_allclose(orbit.position(t), flown.y[:3].T, atol=0.1)


def test_shadow_lasts_as_long_as_the_beta_angle_says():
    t = np.arange(orbit.PERIOD)
    position, sky = orbit.position(t), orbit.sky(t)
    sun, dark = sky.sun, ~sky.sunlit
    beta = np.radians(90 - degrees_between(np.cross(position[0], position[100]), sun[2500]))
    horizon = np.sqrt(1 - (orbit.EARTH_RADIUS / orbit.RADIUS) ** 2)
    assert dark.mean() == pytest.approx(np.arccos(horizon / np.cos(beta)) / np.pi, abs=1e-3)
    assert np.all(np.sum(position * sun, axis=1)[dark] < 0)
