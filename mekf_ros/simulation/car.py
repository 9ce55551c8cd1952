"""The paper's section VII: a navigation-grade IMU in a parked car that people get in and out of.

Axes are x right, y forward, z up; the world is ENU with true north.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.signal import lfilter
from scipy.spatial.transform import Rotation

from mekf_ros.environment.earth import EARTH_RATE
from mekf_ros.estimator.samples import Array, Samples, Stream
from mekf_ros.parameters.declaration import PARAMETERS
from mekf_ros.simulation.sampling import Seed, generators, read_gyro, stamps

RATE = 100.0  # Hz
DURATION = 1000.0  # s
SITE = {name: PARAMETERS[name].default for name in ("latitude_deg", "altitude")}

GYRO_BIAS = math.radians(0.003) / 3600.0
GYRO_NOISE_DENSITY = math.radians(0.001) / 60.0  # 0.001°/√h
ACCEL_BIAS = 3e-4  # m/s², 30 µg
ACCEL_NOISE_DENSITY = 1e-4  # m/s²/√Hz
LEVER_ARM = (0.2, -0.6, 0.35)  # m, from the centre of sway to the IMU

# The body's modes: turns about x, y and z in rad, and heave in m.
_MODE_FREQUENCIES = (1.5, 1.2, 2.5, 1.3)  # Hz
_MODE_DAMPING = 0.2
_PASSENGER = np.array([math.radians(0.1), math.radians(0.2), math.radians(0.01), -0.006])
_SEATS = np.array([[1, 1, 1, 1], [1, -1, -1, 1], [-1, 1, -1, 1], [-1, -1, 1, 1]])
_FIDGETING = 0.004  # white load, in passengers/√Hz


def simulate_car(
    seed: Seed = 0, duration: float = DURATION, latitude_deg: float = SITE["latitude_deg"]
) -> Samples:
    """A car on a slight slope, with a heading drawn from the seed."""
    t = stamps(duration, RATE)
    dt = 1.0 / RATE
    start_noise, people, fidgeting, gyro_noise, accel_noise = generators(seed, 5)
    slope = start_noise.normal(0.0, math.radians(1.0), 2)
    parked = Rotation.from_euler("xyz", [*slope, start_noise.uniform(-math.pi, math.pi)])

    # Half steps, from one and a half before the first stamp to one half after the last.
    fine = 0.5 * dt * np.arange(-3, 2 * len(t))
    sway = _sway(fine, people, fidgeting)
    attitude = parked * Rotation.from_rotvec(sway[:, :3])
    at_stamps, at_middles = attitude[1::2], attitude[2:-1:2]
    position = attitude[::2].apply(LEVER_ARM) + np.outer(sway[::2, 3], (0.0, 0.0, 1.0))
    velocity = np.diff(position, axis=0) / dt

    latitude = math.radians(latitude_deg)
    spin = EARTH_RATE * np.array([0.0, math.cos(latitude), math.sin(latitude)])
    turn = at_stamps[:-1].inv() * Rotation.from_rotvec(spin * dt) * at_stamps[1:]
    force = np.diff(velocity, axis=0) / dt + np.cross(spin, velocity[:-1] + velocity[1:])
    force[:, 2] += gravity(latitude, SITE["altitude"])

    initial_bias = start_noise.normal(0.0, GYRO_BIAS, 3)
    gyro, bias = read_gyro(
        turn.as_rotvec() / dt, dt, initial_bias, GYRO_NOISE_DENSITY, 0.0, gyro_noise
    )
    accel = at_middles.inv().apply(force) + start_noise.normal(0.0, ACCEL_BIAS, 3)
    accel += accel_noise.normal(0.0, ACCEL_NOISE_DENSITY / math.sqrt(dt), accel.shape)
    truth = Stream(t, at_stamps[1:].as_quat())
    return Samples(t=t, gyro=gyro, accel=accel, truth=truth, true_bias=Stream(t, bias))


def _sway(t: Array, people: np.random.Generator, fidgeting: np.random.Generator) -> Array:
    """The suspension's response to passengers, who come or go every 5 to 30 s."""
    dt = t[1] - t[0]
    load = np.zeros((len(t), 4))
    taken = np.zeros(len(_SEATS), dtype=bool)
    time = 0.0
    while (time := time + people.uniform(5.0, 30.0)) < t[-1]:
        seat = people.integers(len(_SEATS))
        taken[seat] = not taken[seat]
        first, steps = int(np.searchsorted(t, time)), round(people.uniform(0.3, 1.0) / dt)
        load[first : first + steps] += _SEATS[seat] * (1.0 if taken[seat] else -1.0) / steps
    load = np.cumsum(load, axis=0) + fidgeting.normal(0.0, _FIDGETING / math.sqrt(dt), load.shape)

    for mode, frequency in enumerate(_MODE_FREQUENCIES):
        pole = np.exp(
            math.tau * frequency * dt * complex(-_MODE_DAMPING, math.sqrt(1.0 - _MODE_DAMPING**2))
        )
        denominator = [1.0, -2.0 * pole.real, abs(pole) ** 2]
        load[:, mode] = lfilter([sum(denominator)], denominator, load[:, mode])
    return load * _PASSENGER


def gravity(latitude: float, altitude: float) -> float:
    """Normal gravity on WGS 84 (Somigliana), with the free-air gradient."""
    square = math.sin(latitude) ** 2
    surface = 9.7803253359 * (1.0 + 0.00193185265 * square) / math.sqrt(1.0 - 0.00669438 * square)
    return surface - 3.086e-6 * altitude
