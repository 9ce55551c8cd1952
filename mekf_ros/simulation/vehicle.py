"""A vehicle with a MEMS IMU, a magnetometer, wheels and GNSS. The truth is in ENU, true north."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy.spatial.transform import Rotation

from mekf_ros.environment.igrf import field_in_enu
from mekf_ros.errors import InputError
from mekf_ros.estimator.samples import Array, Samples, Stream
from mekf_ros.simulation.routes import GRAVITY, LAP, ROUTES, Route
from mekf_ros.simulation.sampling import Seed, generators, read_gyro, stamps

SITE = (47.6, -122.3, 50.0)  # the declination is 15° east
FIELD_DATE = 1735689600.0  # 1 January 2025
LEVER_ARM = (1.2, 0.4, 0.5)  # m, from the axle to the IMU
ANTENNA = (0.7, 0.0, 1.1)  # m, from the axle

_FINE_RATE = 200.0  # Hz: the motion is followed at least this finely
_EARTH_RADIUS = 6.371e6  # m


def simulate_vehicle(
    route: str | Route = "car",
    seed: Seed = 0,
    duration: float = LAP,
    rate: float = 100.0,
    *,
    initial_rest: float = 5.0,
    mounting_error: Sequence[float] = (0.01, -0.03, 0.035),
    wheel_scale: float = 1.02,
    gnss_delay: float = 0.1,
    size: float = 1.0,
    yaw_rate: bool = False,
) -> Samples:
    """One run; a negative `initial_rest` starts on the way.

    The IMU is turned from the vehicle by the rotation vector `mounting_error`. The magnetometer
    and the wheels read at 20 Hz, GNSS velocity at 5 Hz and the fix at 1 Hz. What flies has no
    wheels. `size` multiplies the distances of the IMU and the antenna. With `yaw_rate` the wheels
    read that too.
    """
    if isinstance(route, str) and route not in ROUTES:
        raise InputError(f"route must be one of {', '.join(ROUTES)}, not {route!r}")
    t = stamps(duration, rate)
    path, start, gyro_noise, accel_noise, field_noise, wheels, gnss = generators(seed, 7)
    parts = max(math.ceil(_FINE_RATE / rate), 2)
    step = 1.0 / (rate * parts)
    fine = np.arange(-parts, (len(t) - 1) * parts + 2) * step
    vehicle, velocity = (ROUTES[route] if isinstance(route, str) else route)(
        fine - initial_rest, path
    )
    imu = vehicle * Rotation.from_rotvec(mounting_error)
    at_stamps = slice(parts, -1, parts)
    truth = imu[at_stamps]

    def velocity_of(point: Sequence[float]) -> Array:
        return velocity + np.gradient(size * vehicle.apply(point), step, axis=0, edge_order=2)

    turns = (imu[:-2].inv() * imu[1:-1]).as_rotvec().reshape(len(t), parts, 3).sum(axis=1)
    first_bias = start.normal(0.0, math.radians(0.3), 3)
    gyro, bias = read_gyro(turns * rate, 1.0 / rate, first_bias, 2e-4, 1e-5, gyro_noise)
    force = np.gradient(velocity_of(LEVER_ARM), step, axis=0)[at_stamps] + (0.0, 0.0, GRAVITY)
    accel = truth.inv().apply(force) + start.normal(0.0, 0.02, 3)
    shaking = 2e-3 + 3e-3 * np.tanh(np.linalg.norm(velocity[at_stamps], axis=1, keepdims=True))
    accel += shaking * math.sqrt(rate) * accel_noise.standard_normal(accel.shape)

    every = max(round(rate / 20.0), 1)
    field = truth[::every].inv().apply(field_in_enu(np.array([FIELD_DATE]), np.array([SITE]))[0])
    field += field_noise.normal(0.0, 0.5e-6, field.shape)

    rolling = wheel_scale * vehicle.inv().apply(velocity)[at_stamps][::every] * (1.0, 0.0, 0.0)
    rolling[np.abs(rolling) < 1e-6] = 0.0
    rolling += np.sign(rolling) * wheels.normal(0.0, 0.02, (len(rolling), 1))
    if yaw_rate:
        turning = Rotation.from_rotvec(mounting_error).apply(turns * rate)[::every, 2]
        rolling = np.column_stack([rolling, np.where(np.abs(turning) < 1e-6, 0.0, turning)])

    epochs = np.arange(0.03, t[-1], 0.2)
    measured = _sample(velocity_of(ANTENNA), fine, epochs - gnss_delay)
    measured += gnss.normal(0.0, (0.05, 0.05, 0.1), measured.shape)
    metres = _sample(np.cumsum(velocity, axis=0) * step, fine, epochs[::5])
    return Samples(
        t,
        gyro,
        accel,
        Stream(t[::every].copy(), field),
        body_velocity=None
        if route in ("aircraft", "multirotor")
        else Stream(t[::every].copy(), rolling),
        world_velocity=Stream(epochs, measured),
        fix=Stream(epochs[::5].copy(), _geodetic(metres)),
        truth=Stream(t, truth.as_quat()),
        true_bias=Stream(t, bias),
    )


def _sample(values: Array, t: Array, at: Array) -> Array:
    return np.column_stack([np.interp(at, t, column) for column in values.T])


def _geodetic(metres: Array) -> Array:
    east, north, up = metres.T
    latitude = SITE[0] + np.degrees(north / _EARTH_RADIUS)
    longitude = SITE[1] + np.degrees(east / _EARTH_RADIUS) / math.cos(math.radians(SITE[0]))
    return np.column_stack([latitude, longitude, SITE[2] + up])
