"""What the node publishes for an IMU message. Nothing is built without a subscriber."""

from __future__ import annotations

import time
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import (
    PoseWithCovarianceStamped,
    Quaternion,
    TransformStamped,
    Vector3Stamped,
)
from rclpy.node import Node
from sensor_msgs.msg import MagneticField
from std_msgs.msg import Header
from transforms3d.euler import quat2euler
from visualization_msgs.msg import MarkerArray

from mekf_ros.errors import InputError
from mekf_ros.estimator.live import Estimate, Estimator
from mekf_ros.filter.rotations import matrix_of
from mekf_ros.messages import cdr, formats
from mekf_ros.messages.cdr import Doubles
from mekf_ros.ros.endpoints import BytesPublisher, advertise
from mekf_ros.ros.imu_outputs import ImuOutputs
from mekf_ros.ros.inputs import Received
from mekf_ros.ros.markers import attitude_markers

_FIELD = cdr.Codec(formats.FIELD)
_POSE_WITH_COVARIANCE = cdr.Codec(formats.POSE_WITH_COVARIANCE)
_VECTOR = cdr.Codec(formats.VECTOR)
_MARKER_PERIOD = 0.05  # s of wall time: as fast as a screen needs
_SHEDDING_PERIOD = 0.02  # s of wall time between answers while overloaded
_ZEROS = (0.0, 0.0, 0.0)


class Outputs:
    def __init__(self, node: Node, estimator: Estimator) -> None:
        self._node = node
        self._estimator = estimator
        self.imus = ImuOutputs(node, estimator)
        self._bias = BytesPublisher(node, Vector3Stamped, "imu/gyro_bias")
        self._mag_bias = BytesPublisher(node, MagneticField, "imu/mag_bias")
        self._pose = BytesPublisher(node, PoseWithCovarianceStamped, "imu/pose")
        self._markers = advertise(node, MarkerArray, "imu/markers", 1)
        self._body_pose = BytesPublisher(node, PoseWithCovarianceStamped, "imu/pose_body", 1)
        self._next_markers = self._published = 0.0
        self._tf: Any = None
        if estimator.settings.publish_tf:
            self.advertise_tf()
        if estimator.settings.publish_debug_topics:
            self._rpy = BytesPublisher(node, Vector3Stamped, "imu/rpy/filtered")
            self._raw_rpy = BytesPublisher(node, Vector3Stamped, "imu/rpy/raw")

    def advertise_tf(self) -> None:
        try:
            from tf2_msgs.msg import TFMessage
        except ImportError as error:
            raise InputError("publish_tf needs the ROS package tf2_msgs") from error
        if self._tf is None:
            self._tf = advertise(self._node, TFMessage, "/tf", 100)

    def publish(self, message: Received, estimate: Estimate) -> None:
        if self.imus.awaits_tare:
            estimate = self.imus.tare()
        self.imus.publish(message, estimate)
        settings, stamp, frame = self._estimator.settings, message.stamp, message.frame
        if self._bias.get_subscription_count():
            self._bias.publish(_VECTOR.encode(stamp, frame, *estimate.bias))
        if self._pose.get_subscription_count():
            self._pose.publish(
                _pose(stamp, settings.fixed_frame, estimate.orientation, estimate.covariance)
            )
        if settings.publish_tf and self._tf.get_subscription_count():
            self._publish_tf(stamp, cdr.text(frame), estimate.orientation)
        if settings.publish_debug_topics:
            self._publish_angles(stamp, frame, estimate.orientation)
        now = self._published = time.monotonic()
        if now >= self._next_markers:
            self._next_markers = now + _MARKER_PERIOD
            self._publish_views(stamp, estimate)

    def publish_mag_bias(self, stamp: cdr.Stamp, frame: bytes) -> None:
        """With a field message's own header, so that the two can be subtracted."""
        if self._mag_bias.get_subscription_count():
            iron = self._estimator.mag_bias()
            self._mag_bias.publish(_FIELD.encode(stamp, frame, *iron, *_ZEROS * 3))

    def is_overdue(self) -> bool:
        """Whether even an overloaded node should answer now."""
        return time.monotonic() - self._published > _SHEDDING_PERIOD

    def _publish_tf(self, stamp: cdr.Stamp, frame: str, orientation: Doubles) -> None:
        settings = self._estimator.settings
        parent, child = settings.fixed_frame, frame
        if frame in ("", parent):  # tf2 rejects these; the wiring check reports them
            return
        x, y, z, w = orientation
        if settings.reverse_tf:
            parent, child, x, y, z = child, parent, -x, -y, -z
        transform = TransformStamped(header=_header(stamp, parent), child_frame_id=child)
        transform.transform.rotation = Quaternion(x=x, y=y, z=z, w=w)
        self._tf.publish(self._tf.msg_type(transforms=[transform]))

    def _publish_angles(self, stamp: cdr.Stamp, frame: bytes, orientation: Doubles) -> None:
        if self._rpy.get_subscription_count():
            self._rpy.publish(_angles(stamp, frame, orientation))
        if self._raw_rpy.get_subscription_count() and (raw := self._estimator.raw_orientation()):
            self._raw_rpy.publish(_angles(stamp, frame, raw))

    def _publish_views(self, stamp: cdr.Stamp, estimate: Estimate) -> None:
        frame, orientation = self._estimator.settings.fixed_frame, estimate.orientation
        if self._markers.get_subscription_count():
            health = self._estimator.health()
            self._markers.publish(attitude_markers(_header(stamp, frame), estimate, health))
        if self._body_pose.get_subscription_count():
            # rviz draws a covariance on the body only if it is about the body's axes.
            turn = np.reshape(matrix_of(orientation), (3, 3))
            covariance = turn.T @ np.reshape(estimate.covariance, (3, 3)) @ turn
            self._body_pose.publish(_pose(stamp, frame, orientation, tuple(covariance.flat)))


def _header(stamp: cdr.Stamp, frame: str) -> Header:
    return Header(stamp=Time(sec=stamp[0], nanosec=stamp[1]), frame_id=frame)


def _pose(stamp: cdr.Stamp, frame: str, orientation: Doubles, attitude: Doubles) -> bytes:
    covariance = _ZEROS * 7 + attitude[:3] + _ZEROS + attitude[3:6] + _ZEROS + attitude[6:]
    return _POSE_WITH_COVARIANCE.encode(stamp, frame.encode(), *_ZEROS, *orientation, *covariance)


def _angles(stamp: cdr.Stamp, frame: bytes, orientation: Doubles) -> bytes:
    x, y, z, w = orientation
    return _VECTOR.encode(stamp, frame, *quat2euler((w, x, y, z), "sxyz"))
