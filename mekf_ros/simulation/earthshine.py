"""The light of the Earth on a satellite's photodiodes, summed over the patches of its disc."""

from __future__ import annotations

import math

import numpy as np

from mekf_ros.environment.earth import EARTH_RADIUS
from mekf_ros.jit.kernels import Array

_PATCHES = 96
_WAVES = 12  # whose sum is the pattern of the clouds
_WAVELENGTHS = (2e6, 2e7)  # m
_WEATHER = 3.0 * 3600.0  # s in which a wave moves on by about a radian
_STEP = 5.0  # s between the sums; the light is interpolated


def earthshine(
    t: Array, positions: Array, sun: Array, albedo: tuple[float, float], random: np.random.Generator
) -> Array:
    """What it adds to the unit sun vector of three opposed pairs of photodiodes, in the world.

    The ground scatters by Lambert's law, with an albedo that clouds move between the two bounds.
    """
    rows = np.unique(np.searchsorted(t, np.append(np.arange(t[0], t[-1], _STEP), t[-1])))
    sights, solid_angle, ground = _disc(positions[rows])
    waves = random.standard_normal((3, _WAVES))
    waves *= 2.0 * math.pi / np.geomspace(*_WAVELENGTHS, _WAVES) / np.linalg.norm(waves, axis=0)
    drift = np.outer(t[rows] - t[0], random.standard_normal(_WAVES) / _WEATHER)
    phases = ground @ waves + (drift + random.uniform(0.0, 2.0 * math.pi, _WAVES))[:, None]
    cover = 0.5 + 0.5 * np.tanh(np.cos(phases).sum(axis=2) * math.sqrt(2.0 / _WAVES))
    lit = np.maximum(np.einsum("npi,ni->np", ground, sun[rows]) / EARTH_RADIUS, 0.0)
    radiance = np.interp(cover, (0.0, 1.0), albedo) * lit / math.pi
    light = np.einsum("np,npi->ni", radiance * solid_angle, sights)
    return np.column_stack([np.interp(t, t[rows], axis) for axis in light.T])


def _disc(positions: Array) -> tuple[Array, Array, Array]:
    """Lines of sight that share the disc evenly, the solid angle of each, and where it lands."""
    distance = np.linalg.norm(positions, axis=1, keepdims=True)
    up = positions / distance
    east = np.cross([0.0, 0.0, 1.0], up)
    east /= np.linalg.norm(east, axis=1, keepdims=True)
    depth = 1.0 - np.sqrt(1.0 - (EARTH_RADIUS / distance) ** 2)  # 1 − the cosine at the limb
    cosine = 1.0 - depth * (np.arange(_PATCHES) + 0.5) / _PATCHES
    sine, azimuth = np.sqrt(1.0 - cosine**2), math.pi * (3 - math.sqrt(5)) * np.arange(_PATCHES)
    local = np.stack([sine * np.cos(azimuth), sine * np.sin(azimuth), -cosine], axis=2)
    sights = local @ np.stack([east, np.cross(up, east), up], axis=1)
    reach = distance * cosine - np.sqrt(EARTH_RADIUS**2 - (distance * sine) ** 2)
    return sights, 2.0 * math.pi * depth / _PATCHES, positions[:, None] + reach[..., None] * sights
