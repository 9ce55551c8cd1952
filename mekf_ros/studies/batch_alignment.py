"""A parked vehicle's attitude from its whole recording: the reference where there is no truth.

It shares no code with the estimator. The gyro alone carries a frame; specific force integrated in
it must match the local vertical integrated in the inertial frame, but for one constant rotation.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from mekf_ros.environment.earth import EARTH_RATE
from mekf_ros.estimator.samples import Array


@dataclass(frozen=True)
class Alignment:
    """One row for each IMU row. The inertial frame is ENU as it stood at the first."""

    inertial_from_local: Rotation
    inertial_from_sensor: Rotation
    force_integral: Array  # from the first row, in the inertial frame, m/s
    vertical_integral: Array  # s

    @property
    def orientation(self) -> Array:
        return (self.inertial_from_local.inv() * self.inertial_from_sensor).as_quat()


def align(t: Array, gyro: Array, accel: Array, latitude_deg: float) -> Alignment:
    """Fit readings that are finite, in SI units, and at rising stamps."""
    dt = np.diff(t, prepend=t[0])[:, None]
    carried_from_sensor = _running_product(Rotation.from_rotvec(gyro * dt))
    at_middles = carried_from_sensor * Rotation.from_rotvec(-0.5 * gyro * dt)
    force = np.cumsum(at_middles.apply(accel * dt), axis=0)

    latitude = math.radians(latitude_deg)
    spin = EARTH_RATE * np.array([0.0, math.cos(latitude), math.sin(latitude)])
    elapsed = (t - t[0])[:, None]
    up = Rotation.from_rotvec((elapsed - 0.5 * dt) * spin).apply((0.0, 0.0, 1.0))
    vertical = np.cumsum(up * dt, axis=0)

    u, _, vt = np.linalg.svd(vertical.T @ force)  # Wahba's problem
    u[:, 2] *= np.linalg.det(u @ vt)
    fit = Rotation.from_matrix(u @ vt)
    return Alignment(
        Rotation.from_rotvec(elapsed * spin), fit * carried_from_sensor, fit.apply(force), vertical
    )


def _running_product(turns: Rotation) -> Rotation:
    """q₀, q₀q₁, q₀q₁q₂ and so on, by halves so that the work is done on whole arrays."""
    quaternions = turns.as_quat()
    if len(turns) > 1:
        quaternions[1::2] = _running_product(turns[:-1:2] * turns[1::2]).as_quat()
    if len(turns) > 2:
        quaternions[2::2] = (Rotation.from_quat(quaternions[1:-1:2]) * turns[2::2]).as_quat()
    return Rotation.from_quat(quaternions)
