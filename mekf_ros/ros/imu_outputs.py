"""The three Imu topics. Each is built only while it has a subscriber."""

from __future__ import annotations

import math
from typing import Any

from rclpy.node import Node
from sensor_msgs.msg import Imu

from mekf_ros.estimator.live import Estimate, Estimator
from mekf_ros.filter.algebra import apply, congruence, subtract
from mekf_ros.filter.belief import UNKNOWN
from mekf_ros.filter.rotations import IDENTITY, Quaternion, conjugate, matrix_of, multiply
from mekf_ros.messages import cdr, formats
from mekf_ros.messages.cdr import Doubles
from mekf_ros.ros.endpoints import BytesPublisher
from mekf_ros.ros.inputs import Received
from mekf_ros.ros.readings import ABSENT, filled_covariance, publishable, without_gravity
from mekf_ros.ros.topics import IMU_OUT

# A reading that is missing for less repeats the last one. Cartographer aborts on "no reading",
# and LIO-SAM would take its zeros for a free fall.
_HOLD = 0.2  # s


class ImuOutputs:
    def __init__(self, node: Node, estimator: Estimator) -> None:
        self._estimator = estimator
        self._data = BytesPublisher(node, Imu, IMU_OUT)
        self._relative = BytesPublisher(node, Imu, "imu/data_relative")
        self._heading = BytesPublisher(node, Imu, "imu/heading")
        self._encode = cdr.Codec(formats.IMU).encode
        self._frame = estimator.settings.output_frame.encode()
        self._held: dict[str, tuple[float, Doubles]] = {}  # the last usable reading, with its time
        self.awaits_tare = False
        self.mount(IDENTITY, afresh=False)

    def mount(self, imu_from_output: Quaternion, afresh: bool) -> None:
        """With `afresh`, the relative yaw starts at 0 in these axes."""
        self._imu_from_output = imu_from_output
        self._output_from_imu = matrix_of(conjugate(imu_from_output))
        self.awaits_tare |= afresh

    def tare(self) -> Estimate:
        """The first tare is repeated until there is a tilt to go by."""
        estimate = self._estimator.tare(self._imu_from_output)
        self.awaits_tare &= estimate.covariance[0] + estimate.covariance[4] >= UNKNOWN
        return estimate

    def publish(self, message: Received, estimate: Estimate) -> None:
        # Subscribers are counted for each message, so that a new one misses nothing.
        estimator, (orientation, _, covariance) = self._estimator, estimate
        corrected: tuple[Doubles, Doubles] | None = None
        if self._relative.get_subscription_count():
            corrected = self._corrected(message)
            self._send(self._relative, message, *estimator.relative(), *corrected)
        if self._heading.get_subscription_count() and estimator.heading_known:
            corrected = corrected or self._corrected(message)
            self._send(self._heading, message, orientation, covariance, *corrected)
        if self._data.get_subscription_count():
            settings = estimator.settings
            gyro, accel = message.values[formats.GYRO], message.values[formats.ACCEL]
            if settings.remove_gyro_bias:
                gyro = (corrected or self._corrected(message))[0]
            if settings.remove_gravity_vector:
                accel = without_gravity(accel, estimator.resting_accel())
            self._send(
                self._data, message, orientation, covariance, publishable(gyro), publishable(accel)
            )

    def _corrected(self, message: Received) -> tuple[Doubles, Doubles]:
        """Rates and acceleration in SI, less the learnt errors, each with its covariance."""
        sample, settings = self._estimator.corrected_imu(), self._estimator.settings
        force = sample.force
        if settings.remove_gravity_vector:
            force = subtract(force, sample.gravity)
        rate_scale = math.radians(1.0) if settings.gyro_unit == "deg/s" else 1.0
        gyro, accel = message.values[formats.GYRO], message.values[formats.ACCEL]
        gyro = sample.rate + filled_covariance(gyro, rate_scale, sample.rate_variance)
        accel = force + filled_covariance(accel, sample.force_scale, sample.force_variance)
        return self._or_held("gyro", message.t, gyro), self._or_held("accel", message.t, accel)

    def _or_held(self, sensor: str, t: float, reading: Doubles) -> Doubles:
        if math.isfinite(sum(reading)):
            self._held[sensor] = t, reading
            return reading
        since, held = self._held.get(sensor, (t, ABSENT))
        return held if abs(t - since) < _HOLD else ABSENT

    def _send(
        self,
        publisher: BytesPublisher,
        message: Received,
        orientation: Quaternion,
        covariance: Doubles,
        gyro: Doubles,
        accel: Doubles,
    ) -> None:
        if self._imu_from_output != IDENTITY:  # the orientation's covariance is in the world's axes
            orientation = multiply(orientation, self._imu_from_output)
            gyro, accel = self._turned(gyro), self._turned(accel)
        frame = self._frame or message.frame
        publisher.publish(
            self._encode(message.stamp, frame, *orientation, *covariance, *gyro, *accel)
        )

    def _turned(self, reading: Any) -> Doubles:
        vector, covariance = reading[:3], reading[3:]
        if covariance[0] != -1.0:  # which is a flag, and stays where it is
            covariance = congruence(self._output_from_imu, covariance)
        return apply(self._output_from_imu, vector) + covariance
