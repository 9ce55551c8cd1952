"""The filter on a spacecraft's bag, or on ten simulated minutes of a tumbling one."""

from launch import LaunchDescription

from mekf_ros.ros import launching


def generate_launch_description() -> LaunchDescription:
    return launching.replay("spacecraft", simulated_seconds=600, others={"cubesat": "cubesat"})
