"""A MEMS IMU and magnetometer on a robot, with truth in ENU and magnetic north along y."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from mekf_ros.errors import InputError
from mekf_ros.estimator.samples import Samples, Stream
from mekf_ros.simulation.motions import GRAVITY, MOTIONS, Motion
from mekf_ros.simulation.sampling import Seed, generators, read_gyro, stamps

FIELD = (0.0, 20e-6, -44e-6)  # T, at middle northern latitudes
_FINE_RATE = 400.0  # Hz: the motion is followed at least this finely


def simulate_robot(
    motion: str | Motion = "handheld",
    seed: Seed = 0,
    duration: float = 120.0,
    rate: float = 100.0,
    gyro_bias: Sequence[float] | None = None,
    *,
    initial_rest: float = 5.0,
    mag_rate: float | None = None,
    gyro_noise_density: float = 2e-4,
    gyro_bias_random_walk: float = 1e-5,
    accel_noise_density: float = 2e-3,
    accel_bias_stddev: float = 0.02,
    mag_noise: float = 0.5e-6,
) -> Samples:
    """One run. Without `gyro_bias`, it is drawn with 0.3°/s on each axis.

    `motion` is a name in `MOTIONS` or a function like those; a negative `initial_rest` starts in
    the middle of it. The magnetometer reads at every nth IMU stamp, as near `mag_rate` as that
    allows; 0 is none. The accelerometer and magnetometer give their value at the stamp.
    """
    if isinstance(motion, str):
        if motion not in MOTIONS:
            raise InputError(f"motion must be one of {', '.join(MOTIONS)}, not {motion!r}")
        motion = MOTIONS[motion]
    t = stamps(duration, rate)
    path, start_noise, gyro_noise, accel_noise, field_noise = generators(seed, 5)

    parts = max(math.ceil(_FINE_RATE / rate), 2)
    fine = np.arange(-parts, (len(t) - 1) * parts + 1) / (rate * parts)
    attitude, acceleration = motion(fine - initial_rest, path)
    turns = (attitude[:-1].inv() * attitude[1:]).as_rotvec()
    mean_rate = turns.reshape(len(t), parts, 3).sum(axis=1) * rate
    truth = attitude[parts::parts]

    accel = truth.inv().apply(acceleration[parts::parts] + np.array([0.0, 0.0, GRAVITY]))
    accel += start_noise.normal(0.0, accel_bias_stddev, 3)
    accel += accel_noise.normal(0.0, accel_noise_density * math.sqrt(rate), accel.shape)
    drawn_bias = start_noise.normal(0.0, math.radians(0.3), 3)
    initial_bias = drawn_bias if gyro_bias is None else np.array(gyro_bias, dtype=float)
    gyro, bias = read_gyro(
        mean_rate, 1.0 / rate, initial_bias, gyro_noise_density, gyro_bias_random_walk, gyro_noise
    )
    mag = None
    if mag_rate != 0:
        every = max(round(rate / (mag_rate or rate)), 1)
        field = truth[::every].inv().apply(FIELD)
        mag = Stream(t[::every].copy(), field + field_noise.normal(0.0, mag_noise, field.shape))
    return Samples(t, gyro, accel, mag, truth=Stream(t, truth.as_quat()), true_bias=Stream(t, bias))
