"""How robots move. Each motion gives ENU-from-body and the ENU acceleration at any times.

Body axes are x forward, y left, z up. Every motion is at rest before time 0.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy.spatial.transform import Rotation

from mekf_ros.estimator.samples import Array

GRAVITY = 9.80665

Motion = Callable[[Array, np.random.Generator], tuple[Rotation, Array]]


def rest(t: Array, random: np.random.Generator) -> tuple[Rotation, Array]:
    """Standing still, a few degrees off level."""
    angles = [*random.normal(0.0, 0.05, 2), random.uniform(-math.pi, math.pi)]
    return Rotation.from_euler("xyz", np.tile(angles, (len(t), 1))), np.zeros((len(t), 3))


def ground(t: Array, random: np.random.Generator) -> tuple[Rotation, Array]:
    """A wheeled vehicle: legs at 0.5 to 3 m/s with turns, on rough ground, and stops between."""
    heading = random.uniform(-math.pi, math.pi)
    slopes, bumps = _waves(t, random, 0.03, 0.02, 0.2), _waves(t, random, 0.3, 2.0, 10.0)
    speed, yaw_rate = np.zeros(len(t)), np.zeros(len(t))
    time = 0.0
    while time < t[-1]:
        length, ramp = random.uniform(10.0, 30.0), random.uniform(1.5, 3.0)
        leg = slice(*np.searchsorted(t, [time, time + length]))
        moving = _ease((t[leg] - time) / ramp) * _ease((time + length - t[leg]) / ramp)
        speed[leg] = random.uniform(0.5, 3.0) * moving
        yaw_rate[leg] = moving * _waves(t[leg], random, 0.25, 0.01, 0.15)[:, 0]
        time += length + random.uniform(2.0, 8.0)

    yaw = heading + np.cumsum(yaw_rate) * (t[1] - t[0])
    roughness = np.tanh(speed)[:, None]
    attitude = Rotation.from_euler("xyz", np.column_stack([roughness * slopes[:, :2], yaw]))
    velocity = speed[:, None] * attitude.apply((1.0, 0.0, 0.0))
    return attitude, np.gradient(velocity, t, axis=0) + roughness * bumps


def handheld(t: Array, random: np.random.Generator) -> tuple[Rotation, Array]:
    """Waved about: any attitude, some 100°/s and 2 m/s², within arm's reach."""
    heading = Rotation.from_euler("z", random.uniform(-math.pi, math.pi))
    turn = _waves(t, random, 0.8, 0.02, 0.3) + _waves(t, random, 0.15, 0.3, 2.0)
    position = _waves(t, random, 0.2, 0.05, 0.4) + _waves(t, random, 0.02, 0.5, 2.0)
    moving = _ease(t / 3.0)[:, None]
    return heading * Rotation.from_rotvec(moving * turn), _acceleration(moving * position, t)


def drone(t: Array, random: np.random.Generator) -> tuple[Rotation, Array]:
    """A multirotor: it tilts to accelerate, so its accelerometer points along z throughout."""
    heading = random.uniform(-math.pi, math.pi)
    moving = _ease(t / 10.0)[:, None]
    position = _waves(t, random, 4.0, 0.02, 0.1) + _waves(t, random, 0.15, 0.1, 0.6)
    acceleration = _acceleration(moving * position * (1.0, 1.0, 0.3), t)
    thrust = acceleration + np.array([0.0, 0.0, GRAVITY])
    thrust /= np.linalg.norm(thrust, axis=1, keepdims=True)
    tilt = np.column_stack([-thrust[:, 1], thrust[:, 0], np.zeros(len(t)), 1.0 + thrust[:, 2]])
    yaw = heading + moving * _waves(t, random, 1.5, 0.005, 0.08)[:, :1]
    attitude = Rotation.from_quat(tilt) * Rotation.from_rotvec(yaw * (0.0, 0.0, 1.0))
    return attitude, acceleration + moving * _waves(t, random, 0.5, 5.0, 12.0)


MOTIONS: dict[str, Motion] = {"rest": rest, "ground": ground, "handheld": handheld, "drone": drone}


def _waves(t: Array, random: np.random.Generator, rms: float, low: float, high: float) -> Array:
    """Three smooth signals, each a sum of sines between `low` and `high` Hz."""
    count = 6
    frequencies = np.exp(random.uniform(math.log(low), math.log(high), (count, 3)))
    phases = random.uniform(0.0, math.tau, (count, 3))
    total = np.zeros((len(t), 3))
    for frequency, phase in zip(frequencies, phases):
        total += np.sin(math.tau * np.outer(t, frequency) + phase)
    return rms * math.sqrt(2.0 / count) * total


def _ease(x: Array) -> Array:
    """From 0 at x = 0 to 1 at x = 1, with three continuous derivatives."""
    x = np.clip(x, 0.0, 1.0)
    return x**4 * (35.0 - x * (84.0 - x * (70.0 - 20.0 * x)))


def _acceleration(position: Array, t: Array) -> Array:
    return np.gradient(np.gradient(position, t, axis=0, edge_order=2), t, axis=0, edge_order=2)
