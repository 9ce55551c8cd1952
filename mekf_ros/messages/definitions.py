"""The fields of the types that bags are written with, for readers that have no ROS install."""

from __future__ import annotations

import re

_HEADER = "std_msgs/Header header"
_XYZ = "float64 x; float64 y; float64 z"
_FIELDS = {
    "builtin_interfaces/Time": "int32 sec; uint32 nanosec",
    "std_msgs/Header": "builtin_interfaces/Time stamp; string frame_id",
    "geometry_msgs/Point": _XYZ,
    "geometry_msgs/Vector3": _XYZ,
    "geometry_msgs/Quaternion": "float64 x 0; float64 y 0; float64 z 0; float64 w 1",
    "geometry_msgs/Pose": "geometry_msgs/Point position; geometry_msgs/Quaternion orientation",
    "geometry_msgs/Twist": "geometry_msgs/Vector3 linear; geometry_msgs/Vector3 angular",
    "geometry_msgs/PoseWithCovariance": "geometry_msgs/Pose pose; float64[36] covariance",
    "geometry_msgs/TwistWithCovariance": "geometry_msgs/Twist twist; float64[36] covariance",
    "geometry_msgs/Transform": (
        "geometry_msgs/Vector3 translation; geometry_msgs/Quaternion rotation"
    ),
    "geometry_msgs/TransformStamped": (
        f"{_HEADER}; string child_frame_id; geometry_msgs/Transform transform"
    ),
    **{
        f"geometry_msgs/{kind}Stamped": f"{_HEADER}; geometry_msgs/{kind} {field}"
        for kind, field in (
            ("Vector3", "vector"),
            ("Quaternion", "quaternion"),
            ("Pose", "pose"),
            ("PoseWithCovariance", "pose"),
            ("Twist", "twist"),
            ("TwistWithCovariance", "twist"),
        )
    },
    "nav_msgs/Odometry": (
        f"{_HEADER}; string child_frame_id; geometry_msgs/PoseWithCovariance pose; "
        "geometry_msgs/TwistWithCovariance twist"
    ),
    "sensor_msgs/Imu": (
        f"{_HEADER}; geometry_msgs/Quaternion orientation; float64[9] orientation_covariance; "
        "geometry_msgs/Vector3 angular_velocity; float64[9] angular_velocity_covariance; "
        "geometry_msgs/Vector3 linear_acceleration; float64[9] linear_acceleration_covariance"
    ),
    "sensor_msgs/MagneticField": (
        f"{_HEADER}; geometry_msgs/Vector3 magnetic_field; float64[9] magnetic_field_covariance"
    ),
    "sensor_msgs/NavSatStatus": "int8 status; uint16 service",
    "sensor_msgs/NavSatFix": (
        f"{_HEADER}; sensor_msgs/NavSatStatus status; float64 latitude; float64 longitude; "
        "float64 altitude; float64[9] position_covariance; uint8 position_covariance_type"
    ),
    "tf2_msgs/TFMessage": "geometry_msgs/TransformStamped[] transforms",
}


def definition(kind: str) -> str:
    """A type and those that it is made of, in rosbag2's `ros2msg` encoding."""
    names = [kind.replace("/msg/", "/")]
    for name in names:
        parts = dict.fromkeys(re.findall(r"\w+/\w+", _FIELDS[name]))
        names += [part for part in parts if part not in names]
    titles = ["", *(f"{'=' * 80}\nMSG: {name}\n" for name in names[1:])]
    return "".join(
        title + _FIELDS[name].replace("; ", "\n") + "\n" for title, name in zip(titles, names)
    )
