"""The live node's memory while its publishers are killed and started again.

    python benchmarks/soak_node.py [--minutes 10]

The IMU (500 Hz) and the magnetometer (100 Hz) are processes of their own, killed in turn with
SIGKILL. In the second half they are best effort. Exits with 1 if memory grows over that half, an
answer is not a unit quaternion, or the answers do not resume.
"""

from __future__ import annotations

import argparse
import itertools
import math
import subprocess
import sys
import time

from node_probe import Listener, imu_message, mag_message, resident_mb, running
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import Imu, MagneticField

from mekf_ros.messages import cdr, formats
from mekf_ros.ros.context import ros_context
from mekf_ros.ros.isolation import isolate
from mekf_ros.ros.topics import INPUTS
from mekf_ros.ros.trial import NODE_COMMAND

_IMU = cdr.Codec(formats.IMU)
TURN_RATE = 0.2  # rad/s
UP, DOWN = 8.0, 2.0  # s of each cycle
ALLOWED_GROWTH = 2.0  # MB


def publish(sensor: str, best_effort: bool, seconds: float) -> None:
    """A level body that turns steadily, stamped by the wall clock."""
    with ros_context() as context:
        kind, period = (Imu, 0.002) if sensor == "gyro" else (MagneticField, 0.01)
        qos = qos_profile_sensor_data if best_effort else 10
        publisher = Node(sensor, context=context).create_publisher(kind, INPUTS[sensor], qos)
        end = time.time() + seconds
        while (t := time.time()) < end:
            if sensor == "gyro":
                publisher.publish(imu_message(t, (0, 0, TURN_RATE), (0, 0, 9.81)))
            else:
                yaw = TURN_RATE * t
                field = (20e-6 * math.sin(yaw), 20e-6 * math.cos(yaw), -44e-6)
                publisher.publish(mag_message(t, field))
            time.sleep(period - time.time() % period)


def start_publisher(sensor: str, best_effort: bool) -> subprocess.Popen[bytes]:
    options = ["--publish", sensor, *["--best-effort"] * best_effort]
    return subprocess.Popen([sys.executable, __file__, *options])


def soak(cycles: int) -> bool:
    answers, faulty, memory, silent = 0, 0, [], 0

    def listen(seconds: float) -> None:
        nonlocal answers, faulty
        end = time.monotonic() + seconds
        while (left := end - time.monotonic()) > 0.0:
            for data in listener.take(left):
                answers += 1
                faulty += not abs(math.hypot(*_IMU.decode(data)[2][:4]) - 1.0) < 1e-9

    isolate()
    with running([*NODE_COMMAND, "--ros-args", "--log-level", "error"]) as process:
        with ros_context() as context:
            listener = Listener(Node("listener", context=context), "imu/data")
            publishers = {sensor: start_publisher(sensor, False) for sensor in ("gyro", "mag")}
            try:
                for cycle, victim in zip(range(cycles), itertools.cycle(publishers)):
                    before = answers
                    listen(UP)
                    silent += answers == before
                    memory.append(resident_mb(process.pid))
                    print(f"cycle {cycle + 1}: {memory[-1]:.1f} MB, {answers} answers")
                    kill(publishers[victim])
                    listen(DOWN)
                    publishers[victim] = start_publisher(victim, cycle >= cycles // 2)
            finally:
                for publisher in publishers.values():
                    kill(publisher)
        alive = process.poll() is None
    growth = memory[-1] - memory[cycles // 2]
    print(
        f"Memory grew by {growth:.2f} MB over the second half. {faulty} of {answers} answers were "
        f"faulty, and {silent} of {cycles} cycles had none. "
        f"The node {'ran on' if alive else 'died'}."
    )
    return alive and growth < ALLOWED_GROWTH and not faulty and not silent


def kill(process: subprocess.Popen[bytes]) -> None:
    process.kill()
    process.wait()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--minutes", type=float, default=10.0)
    parser.add_argument("--publish", choices=("gyro", "mag"), help=argparse.SUPPRESS)
    parser.add_argument("--best-effort", action="store_true", help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.publish:
        publish(args.publish, args.best_effort, seconds=4 * (UP + DOWN))
        return 0
    return 0 if soak(max(round(60.0 * args.minutes / (UP + DOWN)), 2)) else 1


if __name__ == "__main__":
    sys.exit(main())
