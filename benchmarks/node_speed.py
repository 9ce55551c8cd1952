"""The live node's CPU beside an empty `rclpy.spin` relay's, and whether it keeps up at 3 kHz.

    python benchmarks/node_speed.py [--seconds 15] [--only drive]

Three scenes: an IMU at 1 kHz with a magnetometer at 100 Hz; a drive with an IMU at 200 Hz, a
magnetometer and wheels 23 ms late at 20 Hz, and GNSS 150 ms late at 5 Hz; and an IMU and a
magnetometer at 3 kHz, with the last answer held against `mekf run` on the same messages. The relay
takes only the IMU, and CPU is counted for each IMU message. Latency is the round trip as the
publisher sees it. At 1 and 3 kHz each field follows the IMU message of its stamp, as from most
drivers, which is the costlier order. Exits with 1 if a target is missed.
"""

from __future__ import annotations

import argparse
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from node_probe import Drive, Listener, cpu_seconds, imu_message, mag_message, resident_mb, running
from rclpy.node import Node
from rclpy.serialization import serialize_message
from sensor_msgs.msg import Imu, MagneticField

from mekf_ros.estimator.samples import Samples, Stream
from mekf_ros.filter.error_measures import attitude_error
from mekf_ros.messages import cdr, formats
from mekf_ros.recordings import write_bag
from mekf_ros.ros.context import ros_context
from mekf_ros.ros.isolation import isolate
from mekf_ros.ros.topics import IMU_OUT, INPUTS, QUEUE_DEPTH
from mekf_ros.simulation.robot import simulate_robot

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
# What the middleware alone costs: the node's own calls, with nothing between them.
BYTES_RELAY = f"""
import contextlib, rclpy
from sensor_msgs.msg import Imu
from mekf_ros.ros.endpoints import BytesPublisher, Waiter, subscribe_to_bytes, take_all
rclpy.init()
node = rclpy.create_node("relay")
output, waiter = BytesPublisher(node, Imu, "imu/data"), Waiter(node)
source = subscribe_to_bytes(node, Imu, "imu/data_raw", {QUEUE_DEPTH}).handle
with contextlib.suppress(KeyboardInterrupt):
    while rclpy.ok():
        waiter.wait(source, 0.1)
        for data in take_all(source, Imu):
            output.publish(data)
"""
NODE = """
import sys
sys.modules.update(dict.fromkeys({hidden}))
from mekf_ros.ros.main import main
sys.exit(main())
"""
RUN = NODE.format(hidden=["numba"]).replace("ros.main", "cli.main")  # with no time to compile
PLAIN_NODE = NODE.format(hidden=["numba", "rclpy.experimental"])  # only what Humble has
MOST_AT_1_KHZ, MOST_WITH_AIDS = 0.6, 1.2  # times the relay's CPU
PATIENCE = 10.0  # s, for discovery and for the last answer
SAME_ANSWER = 0.001  # degrees

Message = tuple[float, str, Any, bytes]  # when it is due in s, its topic, its type and its bytes


@dataclass(frozen=True)
class Run:
    sent: int
    latency: np.ndarray  # s, of each message that was answered
    cpu: float  # s a message
    longest_publish: float  # s
    last: Sequence[float]  # the last answer's orientation
    memory: float  # MB
    idle: float  # share of a core


class Driver:
    """Plays the sensors, and times the answers."""

    def __init__(self, node: Node, messages: list[Message]) -> None:
        self._answers, self._messages = Listener(node, IMU_OUT), messages
        self._publishers = {
            topic: node.create_publisher(kind, topic, QUEUE_DEPTH)
            for topic, kind in {topic: kind for _, topic, kind, _ in messages}.items()
        }
        self._imu = self._publishers[INPUTS["gyro"]]

    def connect(self) -> None:
        """Until it answers. A message with no readings leaves the filter as it was."""
        deadline = time.perf_counter() + 3 * PATIENCE
        while not self._answers.take(0.05):
            self._imu.publish(imu_message(0.0, [np.nan] * 3, [np.nan] * 3))
            if time.perf_counter() > deadline:
                raise SystemExit(f"no answer within {3 * PATIENCE:g} s")
        while self._answers.take(0.5):
            pass

    def stream(self, pid: int) -> Run:
        decode = cdr.Codec(formats.IMU).decode
        count = sum(kind is Imu for _, _, kind, _ in self._messages)
        sent, heard, longest = {}, [], 0.0
        before, start = cpu_seconds(pid), time.perf_counter() - self._messages[0][0]
        deadline = start + self._messages[-1][0] + PATIENCE
        for t, topic, kind, data in self._messages:
            while (wait := start + t - time.perf_counter()) > 0.0:
                heard += [(time.perf_counter(), data) for data in self._answers.take(wait)]
            if (now := time.perf_counter()) > deadline:
                break
            self._publishers[topic].publish(data)
            longest = max(longest, time.perf_counter() - now)
            if kind is Imu:
                sent[decode(data)[0]] = now
        while len(heard) < len(sent) and time.perf_counter() < deadline:
            heard += [(time.perf_counter(), data) for data in self._answers.take(0.1)]
        busy = cpu_seconds(pid)
        time.sleep(3.0)
        answers = [(when, decode(data)) for when, data in heard]
        latency = [when - sent[key] for when, (key, _, _) in answers if key in sent]
        return Run(
            sent=count,
            latency=np.array(latency or [np.nan]),
            cpu=(busy - before) / count,
            longest_publish=longest,
            last=answers[-1][1][2][:4] if answers else [np.nan] * 4,
            memory=resident_mb(pid),
            idle=(cpu_seconds(pid) - busy) / 3.0,
        )


def handheld(samples: Samples) -> list[Message]:
    fields = dict(zip(samples.mag.t[:-1], samples.mag.vectors))  # none after the last answer
    messages: list[Message] = []
    for t, gyro, accel in zip(samples.t, samples.gyro, samples.accel):
        messages.append((t, INPUTS["gyro"], Imu, imu_message(t, gyro, accel)))
        if t in fields:
            messages.append((t, INPUTS["mag"], MagneticField, mag_message(t, fields[t])))
    return messages


def driving(seconds: float) -> list[Message]:
    return [
        (t, INPUTS[sensor], type(message), serialize_message(message))
        for t, sensor, message in Drive("level", seconds, rate=200.0).messages()
    ]


def measure(program: str, messages: list[Message]) -> Run:
    isolate()  # a domain for each subject, so that none meets what the last one left
    command = [sys.executable, "-c", program, "--ros-args", "--log-level", "error"]
    with running(command) as process, ros_context() as context:
        driver = Driver(Node("driver", context=context), messages)
        driver.connect()
        return driver.stream(process.pid)


def offline(samples: Samples) -> np.ndarray:
    """The last orientation that `mekf run` gives."""
    mag = Stream(samples.mag.t[:-1], samples.mag.vectors[:-1])
    with tempfile.TemporaryDirectory() as folder:
        bag, table = Path(folder, "bag"), Path(folder, "out.csv")
        write_bag([Samples(samples.t, samples.gyro, samples.accel, mag)], bag)
        command = [sys.executable, "-c", RUN, "run", bag, "--out", table]
        subprocess.run(command, check=True, capture_output=True, timeout=180)
        return np.loadtxt(table, delimiter=",", skiprows=len(samples.t), usecols=(1, 2, 3, 4))


def row(name: str, run: Run, ratio: str) -> str:
    median, p99 = 1e6 * np.percentile(run.latency, [50, 99])
    return (
        f"| {name} | {len(run.latency)} of {run.sent} | {1e6 * run.cpu:.0f} "
        f"| {ratio} | {median:.0f} | {p99:.0f} "
        f"| {1e3 * run.longest_publish:.1f} | {run.memory:.0f} | {100 * run.idle:.1f} |"
    )


def compare(scene: str, messages: list[Message], most: float) -> list[str]:
    """Print a row for each subject, and give the targets that were missed."""
    relay = None
    for name, program in (
        ("empty relay", RELAY),
        ("relay of bytes", BYTES_RELAY),
        ("node", PLAIN_NODE),
    ):
        run = measure(program, messages)
        relay = relay or run
        print(row(f"{name}, {scene}", run, f"{run.cpu / relay.cpu:.2f}"), flush=True)
    is_met = len(run.latency) == run.sent and run.cpu <= most * relay.cpu
    return [] if is_met else [f"{scene}: not all answered within {most:g} times the relay's CPU"]


def keep_up(samples: Samples) -> list[str]:
    run = measure(PLAIN_NODE, handheld(samples))
    print(row("node, both at 3 kHz", run, ""), flush=True)
    difference = np.degrees(attitude_error(run.last, offline(samples)))
    print(f"\nAt 3 kHz, the last answer is {difference:.1e}° from that of mekf run.")
    is_met = len(run.latency) == run.sent and difference < SAME_ANSWER
    return [] if is_met else ["3 kHz: not every message was answered, or not as mekf run does"]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seconds", type=float, default=15.0, help="twice that for the drive")
    parser.add_argument("--only", choices=("1kHz", "drive", "3kHz"))
    args = parser.parse_args()
    print(
        "| | Answered | CPU a message, µs | × relay | Median latency, µs | p99, µs "
        "| Longest publish, ms | Memory, MB | Idle, % |\n" + "|---" * 9 + "|"
    )
    missed = []
    if args.only in (None, "1kHz"):
        samples = simulate_robot(duration=args.seconds, rate=1e3, mag_rate=100.0, initial_rest=1.0)
        missed += compare("1 kHz", handheld(samples), MOST_AT_1_KHZ)
    if args.only in (None, "drive"):
        missed += compare("drive", driving(2 * args.seconds), MOST_WITH_AIDS)
    if args.only in (None, "3kHz"):
        missed += keep_up(simulate_robot(duration=args.seconds, rate=3e3, initial_rest=1.0))
    print("\n".join(f"Missed: {each}" for each in missed) or "Every target is met.")
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main())
