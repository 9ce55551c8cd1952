"""Other orientation filters behind one call: SI readings in, x y z w sensor-to-ENU out.

The field may be in any unit, or None.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.spatial.transform import Rotation

from mekf_ros.estimator.samples import Array
from mekf_ros.parameters.numeric import STANDARD_GRAVITY

Peer = Callable[[float, Array, Array, Array | None], Array]

SCALAR_LAST, SCALAR_FIRST = [1, 2, 3, 0], [3, 0, 1, 2]
ENU_FROM_NWU = Rotation.from_euler("z", 90.0, degrees=True)


def vqf(period: float, gyro: Array, accel: Array, mag: Array | None, **options: float) -> Array:
    from vqf import VQF

    result = VQF(period, **options).updateBatch(gyro, accel, _in_microtesla(mag))
    return result["quat6D" if mag is None else "quat9D"][:, SCALAR_LAST]


def imufusion(period: float, gyro: Array, accel: Array, mag: Array | None) -> Array:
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
    update = ahrs.update_no_magnetometer if mag is None else ahrs.update
    rows = zip(np.degrees(gyro), accel / STANDARD_GRAVITY, *([] if mag is None else [mag]))
    quaternions = [update(bias.update(g), *rest).get_quaternion().copy() for g, *rest in rows]
    return _from_nwu(quaternions)


def madgwick(period: float, gyro: Array, accel: Array, mag: Array | None) -> Array:
    """Its world is NWU."""
    from ahrs.filters import Madgwick

    filter_ = Madgwick(Dt=period, gain=0.033 if mag is None else 0.041)  # its defaults
    q = (ENU_FROM_NWU.inv() * _first_fit(accel, mag)).as_quat()[SCALAR_FIRST]
    if mag is None:
        return _from_nwu([q := filter_.updateIMU(q, *row) for row in zip(gyro, accel)])
    return _from_nwu([q := filter_.updateMARG(q, *row) for row in zip(gyro, accel, mag)])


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


def _in_microtesla(mag: Array | None) -> Array | None:
    return mag * 1e6 if mag is not None and abs(mag).max() < 0.1 else mag


def _first_fit(accel: Array, mag: Array | None) -> Rotation:
    """A start for the filters that cannot find their own."""
    up = accel[:100].mean(axis=0)
    east = np.cross((0.3, 1.0, 0.1) if mag is None else mag[:100].mean(axis=0), up)
    axes = np.array([east, np.cross(up, east), up])
    return Rotation.from_matrix(axes / np.linalg.norm(axes, axis=1, keepdims=True))


PEERS = {"vqf": vqf, "imufusion": imufusion, "ahrs Madgwick": madgwick, "ahrs EKF": ahrs_ekf}
