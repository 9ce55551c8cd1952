"""Other orientation filters behind one call: SI readings in, x y z w sensor-to-ENU out."""

from __future__ import annotations

import numpy as np
from scipy.spatial.transform import Rotation

from mekf_ros.estimator.samples import Array
from mekf_ros.parameters.numeric import STANDARD_GRAVITY

SCALAR_LAST, SCALAR_FIRST = [1, 2, 3, 0], [3, 0, 1, 2]
ENU_FROM_NWU = Rotation.from_euler("z", 90.0, degrees=True)


def vqf(period: float, gyro: Array, accel: Array, mag: Array) -> Array:
    from vqf import VQF

    return VQF(period).updateBatch(gyro, accel, mag * 1e6)["quat9D"][:, SCALAR_LAST]


def imufusion(period: float, gyro: Array, accel: Array, mag: Array) -> Array:
    """With its bias tracker and its rejection of disturbances switched on. Its world is NWU."""
    import imufusion as fusion

    ahrs, bias = fusion.Ahrs(), fusion.Bias()
    bias.set_settings(fusion.BiasSettings(sample_rate=1.0 / period))
    ahrs.set_settings(
        fusion.AhrsSettings(
            sample_rate=1.0 / period,
            gain=0.5,
            gyroscope_range=2000.0,
            acceleration_rejection=10.0,
            magnetic_rejection=10.0,
            rejection_timeout=5.0,
        )
    )
    rows = zip(np.degrees(gyro), accel / STANDARD_GRAVITY, mag * 1e6)
    quaternions = [ahrs.update(bias.update(g), a, m).get_quaternion().copy() for g, a, m in rows]
    return _from_nwu(quaternions)


def madgwick(period: float, gyro: Array, accel: Array, mag: Array) -> Array:
    """Its world is NWU."""
    from ahrs.filters import Madgwick

    filter_ = Madgwick(Dt=period, gain=0.041)  # its default with a magnetometer
    q = (ENU_FROM_NWU.inv() * _first_fit(accel, mag)).as_quat()[SCALAR_FIRST]
    quaternions = [q := filter_.updateMARG(q, *row) for row in zip(gyro, accel, mag * 1e9)]
    return _from_nwu(quaternions)


def ahrs_ekf(period: float, gyro: Array, accel: Array, mag: Array) -> Array:
    """Its "NED" expects +z from a resting accelerometer; with an ENU field, that is ENU."""
    from ahrs.filters import EKF

    start = _first_fit(accel, mag)
    field = start.apply(mag[:100].mean(axis=0))
    ekf = EKF(
        gyro,
        accel,
        mag * 1e9,
        frequency=1.0 / period,
        frame="NED",
        magnetic_ref=field,
        q0=start.as_quat()[SCALAR_FIRST],
    )
    return ekf.Q[:, SCALAR_LAST]


def _from_nwu(quaternions: list[Array]) -> Array:
    return (ENU_FROM_NWU * Rotation.from_quat(np.array(quaternions)[:, SCALAR_LAST])).as_quat()


def _first_fit(accel: Array, mag: Array) -> Rotation:
    """A start for the filters that cannot find their own."""
    up = accel[:100].mean(axis=0)
    east = np.cross(mag[:100].mean(axis=0), up)
    axes = np.array([east, np.cross(up, east), up])
    return Rotation.from_matrix(axes / np.linalg.norm(axes, axis=1, keepdims=True))


PEERS = {"vqf": vqf, "imufusion": imufusion, "ahrs Madgwick": madgwick, "ahrs EKF": ahrs_ekf}
