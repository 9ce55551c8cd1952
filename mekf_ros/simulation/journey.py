"""A navigation-grade IMU on a car that parks, drives over the turning Earth, and parks again."""

from __future__ import annotations

import math

import numpy as np
from scipy.spatial.transform import Rotation

from mekf_ros.environment.earth import EARTH_RATE, itrs_from_enu, itrs_position
from mekf_ros.estimator.samples import Array, Samples, Stream
from mekf_ros.simulation import car
from mekf_ros.simulation.routes import Route, one_lap
from mekf_ros.simulation.sampling import Seed, generators, read_gyro, stamps


def simulate_journey(
    seed: Seed = 0,
    duration: float = 700.0,
    parked: float = 300.0,
    latitude_deg: float = 48.0,
    rate: float = 50.0,
    route: Route = one_lap,
) -> Samples:
    """`route` begins after `parked` seconds. The wheels are 2% off, and GNSS is 0.1 s late."""
    t, dt = stamps(duration, rate), 1.0 / rate
    path, start, gyro_noise, accel_noise, wheels, gnss = generators(seed, 6)
    edges = np.append(-dt, t)
    attitude, velocity = route(edges - parked, path)
    fixes = _fixes(velocity, dt, latitude_deg)
    inertial_from_itrs = Rotation.from_rotvec(np.outer(edges, (0.0, 0.0, EARTH_RATE)))
    itrs_from_local = Rotation.from_matrix(itrs_from_enu(fixes))
    inertial = inertial_from_itrs * itrs_from_local * attitude
    turn = (inertial[:-1].inv() * inertial[1:]).as_rotvec()

    # In the Earth's own frame, where gravity holds the centrifugal force already.
    moving, up = itrs_from_local.apply(velocity), itrs_from_local.apply((0.0, 0.0, 1.0))
    force = np.diff(moving, axis=0) / dt + np.cross(
        (0.0, 0.0, EARTH_RATE), moving[:-1] + moving[1:]
    )
    force += 0.5 * car.gravity(math.radians(latitude_deg), 0.0) * (up[:-1] + up[1:])
    middles = (itrs_from_local * attitude)[:-1] * Rotation.from_rotvec(0.5 * turn)
    accel = middles.inv().apply(force) + start.normal(0.0, car.ACCEL_BIAS, 3)
    accel += accel_noise.normal(0.0, car.ACCEL_NOISE_DENSITY * math.sqrt(rate), accel.shape)
    first_bias = start.normal(0.0, car.GYRO_BIAS, 3)
    gyro, bias = read_gyro(turn * rate, dt, first_bias, car.GYRO_NOISE_DENSITY, 0.0, gyro_noise)

    every, late = max(round(rate / 5.0), 1), round(0.1 * rate)
    rolling = 1.02 * attitude.inv().apply(velocity)[1::every] * (1.0, 0.0, 0.0)
    rolling += (rolling > 1e-6) * wheels.normal(0.0, 0.02, rolling.shape)
    measured = velocity[np.maximum(np.arange(1, len(edges), every) - late, 0)]
    return Samples(
        t,
        gyro,
        accel,
        truth=Stream(t, attitude[1:].as_quat()),
        true_bias=Stream(t, bias),
        body_velocity=Stream(t[::every], rolling),
        world_velocity=Stream(t[::every], measured + gnss.normal(0.0, 0.05, measured.shape)),
        fix=Stream(t[:: 5 * every], fixes[1 :: 5 * every]),
    )


def _fixes(velocity: Array, dt: float, latitude_deg: float) -> Array:
    site = np.array([latitude_deg, 11.0, 0.0])
    steps = itrs_position(site + np.diag([1e-3, 1e-3, 0.0])) - itrs_position(site[None])
    per_metre = 1e-3 / np.linalg.norm(steps[:2], axis=1)
    east, north, up = (np.cumsum(velocity, axis=0) * dt).T
    return site + np.column_stack([north * per_metre[0], east * per_metre[1], up])
