"""The filter on a live robot: imu/data_raw and imu/mag in, imu/data out."""

from launch import LaunchDescription

from mekf_ros.ros import launching


def generate_launch_description() -> LaunchDescription:
    return launching.live()
