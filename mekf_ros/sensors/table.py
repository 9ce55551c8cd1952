"""The one table of sensors.

The queues, the keywords of `estimate`, the subscriptions, the bag roles, the CSV columns and the
diagnostics all follow from it.
"""

from __future__ import annotations

from dataclasses import dataclass

_IMU = ("sensor_msgs/msg/Imu",)
_FIELD = ("sensor_msgs/msg/MagneticField",)
_POSES = tuple(
    f"geometry_msgs/msg/{kind}Stamped" for kind in ("Quaternion", "Pose", "PoseWithCovariance")
)
_VECTOR = ("geometry_msgs/msg/Vector3Stamped",)
_TWIST = ("geometry_msgs/msg/TwistStamped", "geometry_msgs/msg/TwistWithCovarianceStamped")
_SPEEDS = (0.0, 1e3)  # m/s


@dataclass(frozen=True)
class Sensor:
    name: str
    topic: str
    types: tuple[str, ...]  # of its messages; bags are written with the first
    columns: tuple[str, ...]  # in a CSV
    sizes: tuple[float, float] = (1e-12, 1e12)  # the least and greatest norm of a usable reading
    mounting: str = ""  # the parameter that turns its axes into the IMU's
    standing: bool = False  # a reading holds until the next, and is never too late
    heading: bool = False  # whether it can show a robot's heading
    optional: tuple[str, ...] = ()  # columns that a reading may have after those
    hint: str = ""  # what to check when its readings are rejected

    @property
    def width(self) -> int:
        return len(self.columns)


def _xyz(prefix: str) -> tuple[str, ...]:
    return tuple(prefix + axis for axis in "xyz")


# fmt: off
SENSORS = (
    Sensor("gyro", "imu/data_raw", _IMU, _xyz("g")),
    Sensor("accel", "imu/data_raw", _IMU, _xyz("a"),
           hint="the body is accelerating or being shaken"),
    Sensor("mag", "imu/mag", _FIELD, _xyz("m"), mounting="mag_mounting", heading=True,
           hint="look for a disturbance, or check mag_stddev, mag_mounting and the "
                "magnetometer's calibration (mekf calibrate, or learn_mag_bias)"),
    Sensor("sun", "sun/vector", _VECTOR, _xyz("s"), mounting="sun_mounting", heading=True,
           hint="check sun_stddev, sun_mounting and the reference"),
    Sensor("mag_reference", "imu/mag_reference", _FIELD, _xyz("mr"), standing=True),
    Sensor("sun_reference", "sun/reference", _VECTOR, _xyz("sr"), standing=True),
    Sensor("body_velocity", "aiding/odometry", ("nav_msgs/msg/Odometry", *_TWIST), _xyz("v"),
           sizes=_SPEEDS, mounting="vehicle_mounting", optional=("vyaw",),
           hint="the wheels slip, the robot is carried or the encoder is dead; else check "
                "vehicle_mounting"),
    Sensor("world_velocity", "aiding/velocity", (*_TWIST, *_VECTOR), ("ve", "vn", "vu"),
           sizes=_SPEEDS, heading=True,
           hint="the reception is poor; else check that it is east, north, up in m/s, and on the "
                "IMU's clock"),
    Sensor("fix", "aiding/fix", ("sensor_msgs/msg/NavSatFix",), ("lat", "lon", "alt"),
           standing=True),
    Sensor("attitude", "aiding/attitude", (*_POSES, *_IMU), ("aqx", "aqy", "aqz", "aqw"),
           sizes=(0.5, 2.0), mounting="attitude_mounting", heading=True,
           hint="check attitude_stddev, attitude_mounting, its world frame and its clock"),
)
# fmt: on
GYRO, ACCEL, MAG, SUN, MAG_REFERENCE, SUN_REFERENCE = range(6)
BODY_VELOCITY, WORLD_VELOCITY, FIX, ATTITUDE_FIX = range(6, len(SENSORS))

AIDING = SENSORS[MAG:]  # those with stamps of their own
BY_NAME = {sensor.name: sensor for sensor in SENSORS}
