"""A differential drive with a badly placed IMU, as the messages that its drivers send."""

import math

import numpy as np
from geometry_msgs.msg import TwistStamped
from nav_msgs.msg import Odometry
from ros_rig import START, header, imu, mag, vector
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import NavSatFix, NavSatStatus

from mekf_ros.simulation.vehicle import FIELD_DATE, simulate_vehicle

BASE_FROM_IMU = {
    "level": Rotation.identity(),
    "on its side": Rotation.from_euler("xyz", [90, 0, 30], degrees=True),
    "on end": Rotation.from_euler("xyz", [0, -90, 0], degrees=True),
}
LATENESS = {"body_velocity": 0.023, "world_velocity": 0.15, "fix": 0.15}  # s
_IRON = 20e-6 * np.array([0.6, -0.64, 0.48])  # T, in base_link's axes
_BIAS = np.radians([0.3, -0.4, 0.5])  # rad/s, likewise
_TRACK_ERROR = 1.03  # of the wheels' yaw rate


class Drive:
    """It stands for 5 s. Then in each half minute it drives for 15 s, and turns on the spot."""

    start = FIELD_DATE + START

    def __init__(self, mounting, duration, rate=100.0, seed=0):
        self.base_from_imu = BASE_FROM_IMU[mounting]
        turn = self.base_from_imu.as_rotvec()
        self._samples = samples = simulate_vehicle(
            "rover", seed, duration, rate, mounting_error=turn
        )
        self.t = self.start + samples.t
        self.truth = Rotation.from_quat(samples.truth.vectors) * self.base_from_imu.inv()
        self._yaw = np.unwrap(self.truth.as_euler("xyz")[:, 2])
        self._random = np.random.default_rng(seed)

    def yaw_error_deg(self, stamps, orientations):
        yaw = Rotation.from_quat(orientations).as_euler("xyz")[:, 2]
        error = yaw - np.interp(stamps, self.t, self._yaw)
        return np.degrees((error + math.pi) % math.tau - math.pi)

    def messages(self):
        """(time of arrival, sensor, message), in that order."""
        sent = [
            (self.start + t + LATENESS.get(sensor, 0.0), sensor, message)
            for sensor in ("mag", "gyro", *LATENESS)
            for t, message in getattr(self, f"_{sensor}")()
        ]
        return sorted(sent, key=lambda each: each[0])

    def _gyro(self):
        samples = self._samples
        gyro = samples.gyro - samples.true_bias.vectors[0] + self.base_from_imu.inv().apply(_BIAS)
        for t, rates, force in zip(samples.t, gyro, samples.accel):
            yield t, imu(self.start + t, rates, force)

    def _mag(self):
        fields = self._samples.mag.vectors + self.base_from_imu.inv().apply(_IRON)
        for t, field in zip(self._samples.mag.t, fields):
            yield t, mag(self.start + t, field)

    def _body_velocity(self):
        wheels = self._samples.body_velocity
        turning = np.interp(wheels.t, self._samples.t, np.gradient(self._yaw, self._samples.t))
        turning[np.abs(turning) < 1e-6] = 0.0
        turning = _TRACK_ERROR * turning + np.sign(turning) * self._random.normal(
            0, 0.01, len(turning)
        )
        for t, velocity, yaw_rate in zip(wheels.t, wheels.vectors, turning):
            message = Odometry(header=header(self.start + t, "odom"), child_frame_id="base_link")
            message.twist.twist.linear = vector(velocity[:3])
            message.twist.twist.angular.z = float(yaw_rate)
            message.twist.covariance = np.diag([1e-3] * 5 + [1e-2]).ravel()
            yield t, message

    def _world_velocity(self):
        for t, velocity in zip(
            self._samples.world_velocity.t, self._samples.world_velocity.vectors
        ):
            message = TwistStamped(header=header(self.start + t, "base_link"))
            message.twist.linear = vector(velocity)
            yield t, message

    def _fix(self):
        for t, place in zip(self._samples.fix.t, self._samples.fix.vectors):
            message = NavSatFix(header=header(self.start + t, "base_link"))
            message.status.status = NavSatStatus.STATUS_FIX
            noise = self._random.normal(0.0, (5e-6, 7e-6, 1.0))  # half a metre, level
            message.latitude, message.longitude, message.altitude = (place + noise).tolist()
            message.position_covariance = np.diag([0.25, 0.25, 1.0]).ravel()
            yield t, message
