"""A CubeSat's raw telemetry: a point-sampled MEMS gyro, a magnetometer and a sun sensor."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from mekf_ros.environment.frames import unix_time
from mekf_ros.environment.sky import Sky, sky_at
from mekf_ros.environment.tle import Orbit
from mekf_ros.errors import InputError
from mekf_ros.estimator.samples import Samples, Stream
from mekf_ros.jit.kernels import Array
from mekf_ros.simulation.earthshine import earthshine
from mekf_ros.simulation.sampling import Seed, generators, read_gyro, stamps

# A made-up satellite in a sun-synchronous orbit at 510 km, dark for 35 minutes of its 95.
TLE = (
    "1 99999U 25999A   25152.00000000  .00001000  00000-0  50000-4 0    18\n"
    "2 99999  97.4500  47.0000 0010000  90.0000 330.0000 15.19000000    16"
)
EPOCH = unix_time(2025, 6, 1)
MOTIONS = ("tumbling", "nadir", "still")
CLOUDY = (0.1, 0.5)  # the albedo of open sea, and of thick cloud
_LONG_TO_CROSS_INERTIA = 0.6
_COIL_PERIOD = 4.0  # s


@dataclass(frozen=True)
class Cubesat:
    """How it moves, and what is wrong with its sensors. Each error has a random direction."""

    rate: float = 2.0  # Hz, of every sensor
    motion: str = "tumbling"
    spin: float = 0.04  # rad/s, when tumbling
    start: float | None = None  # s after the TLE's epoch; None: any time that day
    gyro_noise_density: float = 1e-4
    gyro_bias_random_walk: float = 2e-6
    gyro_bias: float = 0.01  # rad/s
    gyro_matrix: float = 0.0  # σ of its scale and axes
    mag_noise: float = 0.3e-6  # T
    mag_offset: float = 30e-6  # T
    mag_matrix: float = 0.0  # σ of its scale and skew
    mag_mounting: float = 0.0  # rad
    sun_stddev: float = math.radians(1.0)
    sun_mounting: float = 0.0  # rad
    albedo: tuple[float, float] = (0.0, 0.0)  # its bounds, for a sun sensor that sees the Earth
    coil_duty: float = 0.0  # the share of each period for which the magnetorquers are on
    coil_field: float = 10e-6  # T, from each of the three, at the magnetometer
    coil_start: float = 0.0  # s


@dataclass(frozen=True)
class Flight:
    samples: Samples
    sky: Sky
    hard_iron: Array  # T

    def with_references(self) -> Samples:
        t = self.samples.t
        field, sun = Stream(t, self.sky.field), Stream(t, self.sky.sun)
        return replace(self.samples, mag_reference=field, sun_reference=sun)


def simulate_cubesat(
    seed: Seed = 0, duration: float | None = None, earthshine: bool = False, coil_duty: float = 0.0
) -> Samples:
    """By default an orbit, which begins 20 minutes before an eclipse. Filter it with `TLE`."""
    cubesat = Cubesat(start=0.0, gyro_matrix=0.005, mag_matrix=0.02, coil_duty=coil_duty)
    cubesat = replace(cubesat, albedo=CLOUDY) if earthshine else cubesat
    return fly_cubesat(cubesat, seed, 5700.0 if duration is None else duration).samples


def fly_cubesat(cubesat: Cubesat, seed: Seed, duration: float) -> Flight:
    if cubesat.motion not in MOTIONS:
        raise InputError(f"motion must be one of {', '.join(MOTIONS)}, not {cubesat.motion!r}")
    if not 0.0 <= cubesat.coil_duty <= 1.0:
        raise InputError(f"the coils' duty must be from 0 to 1, not {cubesat.coil_duty:g}")
    setting, flaws, gyro_noise, mag_noise, sun_noise, weather = generators(seed, 6)
    elapsed, start = stamps(duration, cubesat.rate), float(setting.integers(86400))
    t = EPOCH + (start if cubesat.start is None else cubesat.start) + elapsed
    positions = Orbit(TLE).positions(t)
    sky = sky_at(t, positions)
    if cubesat.motion == "nadir":
        truth, rates = _facing_down(elapsed, positions)
    else:
        truth, rates = _torque_free(elapsed, cubesat.spin * (cubesat.motion != "still"), setting)

    gyro_matrix, mag_matrix = flaws.standard_normal((2, 3, 3))
    bias, offset, mag_axis, sun_axis = _unit(flaws.standard_normal((4, 3)))
    gyro, true_bias = read_gyro(
        rates + cubesat.gyro_matrix * rates @ gyro_matrix,
        1.0 / cubesat.rate,
        cubesat.gyro_bias * bias,
        cubesat.gyro_noise_density,
        cubesat.gyro_bias_random_walk,
        gyro_noise,
    )
    mag = (Rotation.from_rotvec(cubesat.mag_mounting * mag_axis) * truth.inv()).apply(sky.field)
    mag += cubesat.mag_matrix * mag @ (np.triu(mag_matrix) + np.triu(mag_matrix, 1).T)
    mag += cubesat.mag_offset * offset + mag_noise.normal(0.0, cubesat.mag_noise, mag.shape)
    mag += _coils(cubesat, elapsed, np.cross(rates, truth.inv().apply(sky.field)))
    light = sky.sun
    if any(cubesat.albedo):
        light = light + earthshine(t, positions, sky.sun, cubesat.albedo, weather)
    sun = (Rotation.from_rotvec(cubesat.sun_mounting * sun_axis) * truth.inv()).apply(light)
    sun = _unit(sun + sun_noise.normal(0.0, cubesat.sun_stddev, sun.shape))
    samples = Samples(
        t=t,
        gyro=gyro,
        mag=Stream(t, mag),
        sun=Stream(t[sky.sunlit], sun[sky.sunlit]),
        truth=Stream(t, truth.as_quat()),
        true_bias=Stream(t, true_bias),
    )
    return Flight(samples, sky, cubesat.mag_offset * offset)


def _coils(cubesat: Cubesat, elapsed: Array, against_change: Array) -> Array:
    """The field of a bang-bang B-dot controller, which opposes the change of the Earth's.

    It decides once in each period. Its torque is left out.
    """
    periods, phase = np.divmod(elapsed / _COIL_PERIOD, 1.0)
    is_on = (phase < cubesat.coil_duty) & (elapsed >= cubesat.coil_start)
    command = np.sign(against_change[np.searchsorted(periods, periods)])
    return cubesat.coil_field * command * is_on[:, None]


def _torque_free(
    elapsed: Array, spin: float, random: np.random.Generator
) -> tuple[Rotation, Array]:
    """Attitudes and rates of a body that is symmetric about z: Euler's equations, solved."""
    start = Rotation.from_quat(random.standard_normal(4))
    rate = spin * _unit(random.standard_normal(3))
    about_z = np.array([0.0, 0.0, (1.0 - _LONG_TO_CROSS_INERTIA) * rate[2]])
    precession = start.apply(rate - about_z)
    turns = [Rotation.from_rotvec(np.outer(elapsed, axis)) for axis in (precession, about_z)]
    truth = turns[0] * start * turns[1]
    return truth, truth.inv().apply(precession) + about_z


def _facing_down(elapsed: Array, positions: Array) -> tuple[Rotation, Array]:
    """With z towards the Earth's centre, and x ahead."""
    down = -_unit(positions)
    right = _unit(np.cross(down, np.gradient(positions, axis=0)))
    axes = np.stack([np.cross(right, down), right, down], axis=2)
    turning = axes.transpose(0, 2, 1) @ np.gradient(axes, elapsed, axis=0)
    return Rotation.from_matrix(axes), turning[:, [2, 0, 1], [1, 2, 0]]


def _unit(vectors: Array) -> Array:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)
