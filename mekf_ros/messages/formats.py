"""Each message type as a header followed by doubles, and where a reading lies among them."""

from __future__ import annotations

from dataclasses import dataclass

IMU = "sensor_msgs/msg/Imu"
FIELD = "sensor_msgs/msg/MagneticField"
FIX = "sensor_msgs/msg/NavSatFix"
VECTOR = "geometry_msgs/msg/Vector3Stamped"
QUATERNION = "geometry_msgs/msg/QuaternionStamped"
POSE = "geometry_msgs/msg/PoseStamped"
POSE_WITH_COVARIANCE = "geometry_msgs/msg/PoseWithCovarianceStamped"
TWIST = "geometry_msgs/msg/TwistStamped"
TWIST_WITH_COVARIANCE = "geometry_msgs/msg/TwistWithCovarianceStamped"
ODOMETRY = "nav_msgs/msg/Odometry"


@dataclass(frozen=True)
class Format:
    doubles: int
    reading: slice
    covariance: tuple[int, ...] = ()  # of the reading, row-major, if the estimator takes it
    optional: tuple[int, ...] = ()  # further values of the reading: a twist's yaw rate
    optional_variance: tuple[int, ...] = ()  # of those, where the type has one
    names_world: bool = False  # the header's frame is the world's, not the sensor's
    child_frame: bool = False  # the sensor's frame follows the header
    status: bool = False  # a NavSatStatus precedes the doubles, and a covariance type follows

    @property
    def names_sensor(self) -> bool:
        return self.child_frame or not self.names_world


def _block(first: int, row_length: int) -> tuple[int, ...]:
    return tuple(first + row_length * row + column for row in range(3) for column in range(3))


FORMATS = {
    IMU: Format(37, slice(0, 4), _block(4, 3)),
    FIELD: Format(12, slice(0, 3)),
    FIX: Format(12, slice(0, 3), _block(3, 3), status=True),
    VECTOR: Format(3, slice(0, 3)),
    QUATERNION: Format(4, slice(0, 4)),
    POSE: Format(7, slice(3, 7), names_world=True),
    POSE_WITH_COVARIANCE: Format(43, slice(3, 7), _block(7 + 21, 6), names_world=True),
    TWIST: Format(6, slice(0, 3), optional=(5,)),
    TWIST_WITH_COVARIANCE: Format(42, slice(0, 3), _block(6, 6), (5,), (41,)),
    ODOMETRY: Format(
        85, slice(43, 46), _block(49, 6), (48,), (84,), names_world=True, child_frame=True
    ),
}

# Where the parts of an Imu lie among its doubles, each followed by its covariance.
ORIENTATION, GYRO, ACCEL = slice(0, 13), slice(13, 25), slice(25, 37)

# A variance from this on, or below 0, is how drivers mark a value that they do not measure.
UNMEASURED = 1e3
# NavSatStatus. From Jazzy on, a driver that never sets it sends UNKNOWN beside real fixes.
NO_FIX, UNKNOWN_STATUS = -1, -2
FLAGGED_READINGS = (
    "covariance[0] is -1, which says 'no reading', beside readings that are not zero; they are used"
)
