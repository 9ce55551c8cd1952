"""The live node beside an empty `rclpy.spin` relay: IMU at 1 kHz, magnetometer at 100 Hz.

    python benchmarks/node_speed.py [--seconds 60]

Latency is the round trip as the publisher sees it. Each field follows the IMU message of its
stamp, which makes the filter go back a step. The time to the first answer includes discovery, in
which Fast DDS now and then loses 3 s for any node; so it is given for several starts.
"""

from __future__ import annotations

import argparse
import itertools
import sys
import time
from collections.abc import Sequence
from contextlib import closing
from importlib.util import find_spec

import numpy as np
from node_probe import cpu_seconds, imu_message, mag_message, resident_mb, running, stamp
from rclpy.node import Node
from sensor_msgs.msg import Imu, MagneticField

from mekf_ros.estimator.samples import Samples
from mekf_ros.ros import wire
from mekf_ros.ros.context import ros_context
from mekf_ros.ros.isolation import isolate
from mekf_ros.ros.spinning import Spinner
from mekf_ros.ros.topics import QUEUE_DEPTH
from mekf_ros.simulation.robot import simulate_robot

RATE = 1000.0
MAG_EVERY = 10
RELAY = f"""
import contextlib, rclpy
from sensor_msgs.msg import Imu
rclpy.init()
node = rclpy.create_node("relay")
output = node.create_publisher(Imu, "imu/data", {QUEUE_DEPTH})
node.create_subscription(Imu, "imu/data_raw", output.publish, {QUEUE_DEPTH})
with contextlib.suppress(rclpy.executors.ExternalShutdownException):
    rclpy.spin(node)
"""
NODE = """
import sys
sys.modules.update(dict.fromkeys({hidden}))
from mekf_ros.ros.main import main
main()
"""
SUBJECTS = {
    "empty relay": RELAY,
    **({"node, numba installed": NODE.format(hidden=[])} if find_spec("numba") else {}),
    "node, no numba": NODE.format(hidden=["numba"]),
    "node, Humble's executor": NODE.format(hidden=["numba", "rclpy.experimental"]),
}


class Driver:
    """Plays the sensors, and times the answers."""

    def __init__(self, node: Node) -> None:
        self.answered: dict[wire.Stamp, float] = {}
        node.create_subscription(Imu, "imu/data", self._note, QUEUE_DEPTH, raw=True)
        self._mag = node.create_publisher(MagneticField, "imu/mag", QUEUE_DEPTH)
        self._imu = node.create_publisher(Imu, "imu/data_raw", QUEUE_DEPTH)
        self.spinner = Spinner(node)

    def _note(self, data: bytes) -> None:
        self.answered[wire.IMU.decode(data)[0]] = time.perf_counter()

    def first_answer(self, samples: Samples) -> float:
        """Seconds until an IMU message is answered. The samples then come as a looping bag's."""
        start = time.perf_counter()
        self.answered.clear()
        for step in range(3000):
            self._imu.publish(imu_message(1e4 + step / 100, samples.gyro[0], samples.accel[0]))
            self.spinner.spin(0.01)
            if self.answered:
                return time.perf_counter() - start
        raise SystemExit("no answer within 30 s")

    def stream(self, messages: Sequence[tuple[wire.Stamp, bytes, bytes | None]]) -> np.ndarray:
        """The latency of each message that was answered."""
        sent = {}
        start = time.perf_counter()
        for step, (key, imu, mag) in enumerate(messages):
            if (wait := start + step / RATE - time.perf_counter()) > 0.0:
                self.spinner.spin(wait)
            sent[key] = time.perf_counter()
            self._imu.publish(imu)
            if mag:
                self._mag.publish(mag)
        deadline = time.perf_counter() + 10.0
        while not sent.keys() <= self.answered.keys() and time.perf_counter() < deadline:
            self.spinner.spin(0.1)
        return np.array([self.answered[key] - sent[key] for key in sent if key in self.answered])


def measure(driver: Driver, program: str, samples: Samples, starts: int) -> dict[str, float]:
    command = [sys.executable, "-c", program, "--ros-args", "--log-level", "error"]
    fields = itertools.chain.from_iterable(
        [mag_message(t, field)] + [None] * (MAG_EVERY - 1)
        for t, field in zip(samples.mag.t, samples.mag.vectors)
    )
    messages = [
        (stamp(t), imu_message(t, gyro, accel), mag)
        for t, gyro, accel, mag in zip(samples.t, samples.gyro, samples.accel, fields)
    ]
    first = []
    for _ in range(starts - 1):
        with running(command):
            first.append(driver.first_answer(samples))
        driver.spinner.spin(0.2)
    with running(command) as process:
        first.append(driver.first_answer(samples))
        before = cpu_seconds(process.pid)
        latency = driver.stream(messages)
        busy = cpu_seconds(process.pid)
        idle_time = min(samples.t[-1], 10.0)
        time.sleep(idle_time)
        return {
            "lost": len(messages) - len(latency),
            "cpu": 1e6 * (busy - before) / len(messages),
            "median": 1e6 * np.median(latency),
            "p99": 1e6 * np.percentile(latency, 99),
            "memory": resident_mb(process.pid),
            "idle": 100 * (cpu_seconds(process.pid) - busy) / idle_time,
            "soonest": min(first),
            "latest": max(first),
        }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seconds", type=float, default=60.0, help="for each subject")
    parser.add_argument("--starts", type=int, default=5, help="for the time to the first answer")
    args = parser.parse_args()
    samples = simulate_robot(
        duration=args.seconds, rate=RATE, mag_rate=RATE / MAG_EVERY, initial_rest=1.0
    )
    isolate()
    print(
        "| | Lost | CPU a message, µs | × relay | Median latency, µs | × relay | p99, µs "
        "| Memory, MB | Idle, % | First answer, s |\n" + "|---" * 10 + "|"
    )
    with ros_context() as context:
        driver, relay = Driver(Node("driver", context=context)), None
        with closing(driver.spinner):
            for name, program in SUBJECTS.items():
                row = measure(driver, program, samples, args.starts)
                relay = relay or row
                print(
                    f"| {name} | {row['lost']} | {row['cpu']:.0f} "
                    f"| {row['cpu'] / relay['cpu']:.2f} "
                    f"| {row['median']:.0f} | {row['median'] / relay['median']:.2f} "
                    f"| {row['p99']:.0f} | {row['memory']:.0f} | {row['idle']:.1f} "
                    f"| {row['soonest']:.1f} to {row['latest']:.1f} |"
                )


if __name__ == "__main__":
    main()
