"""The filter on a robot's bag or log, or on a few simulated minutes."""

from launch import LaunchDescription

from mekf_ros.ros import launching


def generate_launch_description() -> LaunchDescription:
    others = {
        motion: f"robot --motion {motion}"
        for motion in ("handheld", "drone", "car", "rover", "aircraft")
    }
    return launching.replay("robot", simulated_seconds=120, others=others)
