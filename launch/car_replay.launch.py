"""A parked car finds north, from a bag, a PSINS .imu file or five simulated minutes."""

from launch import LaunchDescription

from mekf_ros.ros import launching


def generate_launch_description() -> LaunchDescription:
    return launching.replay("car", simulated_seconds=300)
