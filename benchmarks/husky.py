"""A real Husky with no heading source: how far its yaw wanders from its GNSS track, and its tilt.

python benchmarks/husky.py BAG  (test/test1.bag of robot_localization)
"""

from __future__ import annotations

import argparse
import logging
from pathlib import Path

import numpy as np
import peers
from scipy.spatial.transform import Rotation

from mekf_ros import estimate
from mekf_ros.estimator.samples import Array, Samples
from mekf_ros.filter.error_measures import rms
from mekf_ros.recordings import open_recording

TOPICS = ["truth=/imu/data", "body_velocity=/husky_velocity_controller/odom", "fix=/fix"]
FORWARD = Rotation.from_quat([-0.5, 0.5, 0.5, 0.5]).apply([1.0, 0.0, 0.0])  # in the IMU's axes
STRETCH = 80  # fixes
EARTH_RADIUS = 6.371e6  # m


def load(path: Path) -> Samples:
    return open_recording(path, topics=TOPICS).load()


def wander(husky: Samples, orientation: Array) -> float:
    """Dead-reckon the wheels along the yaw, and turn each stretch of that path onto the track.

    Returns the standard deviation of those turns, in degrees.
    """
    wheels, fix = husky.body_velocity, husky.fix
    assert wheels is not None
    assert fix is not None
    east, north, _ = Rotation.from_quat(orientation).apply(FORWARD).T
    speed = np.interp(husky.t, wheels.t, wheels.vectors[:, 0])
    travel = speed * np.exp(1j * np.arctan2(north, east)) * np.gradient(husky.t)
    path = np.interp(fix.t, husky.t, np.cumsum(travel))
    latitude, longitude = np.radians(fix.vectors[:, :2].T)
    track = EARTH_RADIUS * (longitude * np.cos(latitude[0]) + 1j * latitude)
    turns = []
    for start in range(0, len(track) - STRETCH + 1, STRETCH):
        reckoned, fixed = path[start : start + STRETCH], track[start : start + STRETCH]
        turns.append(np.angle(np.vdot(reckoned - reckoned.mean(), fixed - fixed.mean())))
    return float(np.degrees(np.unwrap(turns).std()))


def tilt_from_own(husky: Samples, orientation: Array) -> float:
    """RMS degrees between this vertical and that of the IMU's own filter."""
    assert husky.truth is not None
    ours, own = (
        Rotation.from_quat(each).inv().apply([0.0, 0.0, 1.0])
        for each in (orientation, husky.truth.vectors)
    )
    return float(np.degrees(rms(np.linalg.norm(np.cross(ours, own), axis=1))))


def unaided(husky: Samples) -> dict[str, Array]:
    gyro, accel = np.ascontiguousarray(husky.gyro), np.ascontiguousarray(husky.accel)
    return {
        "mekf_ros": estimate(husky.t, gyro, accel, use_mag=False).orientation,
        "vqf": peers.vqf(np.diff(husky.t).mean(), gyro, accel, None),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("bag", type=Path)
    husky = load(parser.parse_args().bag)
    logging.disable(logging.WARNING)
    for name, orientation in unaided(husky).items():
        print(
            f"{name:<10} yaw wanders {wander(husky, orientation):.1f}°, "
            f"tilt within {tilt_from_own(husky, orientation):.2f}° of the IMU's own"
        )


if __name__ == "__main__":
    main()
