"""The live node's CPU beside an empty `rclpy.spin` relay's, and whether it keeps up at 3 kHz.

    python benchmarks/node_speed.py [--seconds 15]

First an IMU at 1 kHz and a magnetometer at 100 Hz; then both at 3 kHz, with the last answer held
against `mekf run` on the same messages. Latency is the round trip as the publisher sees it. Each
field follows the IMU message of its stamp, as from most drivers, which is the costlier order. A
subject that falls behind gets 10 s to catch up. Exits with 1 if a target is missed.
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

import numpy as np
from node_probe import Listener, cpu_seconds, imu_message, mag_message, resident_mb, running, stamp
from rclpy.node import Node
from sensor_msgs.msg import Imu, MagneticField

from mekf_ros.estimator.samples import Samples, Stream
from mekf_ros.filter.error_measures import attitude_error
from mekf_ros.recordings import write_bag
from mekf_ros.ros.context import ros_context
from mekf_ros.ros.isolation import isolate
from mekf_ros.ros.topics import QUEUE_DEPTH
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
# Each with the most CPU that it may take, as a multiple of the relay's.
SUBJECTS = {
    "empty relay": (RELAY, 1.0),
    "relay of bytes": (BYTES_RELAY, 1.0),
    "node": (NODE.format(hidden=[]), 0.5),
    "node, with only what Humble has": (NODE.format(hidden=["numba", "rclpy.experimental"]), 1.0),
}
PATIENCE = 10.0  # s, for discovery and for the last answer
SAME_ANSWER = 1e-3  # degrees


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

    def __init__(self, node: Node) -> None:
        self._answers = Listener(node, "imu/data")
        self._mag = node.create_publisher(MagneticField, "imu/mag", QUEUE_DEPTH)
        self._imu = node.create_publisher(Imu, "imu/data_raw", QUEUE_DEPTH)

    def connect(self) -> None:
        """Until it answers. A message with no readings leaves the filter as it was."""
        deadline = time.perf_counter() + 3 * PATIENCE
        while not self._answers.take(0.05):
            self._imu.publish(imu_message(0.0, [np.nan] * 3, [np.nan] * 3))
            if time.perf_counter() > deadline:
                raise SystemExit(f"no answer within {3 * PATIENCE:g} s")
        while self._answers.take(0.5):
            pass

    def stream(self, samples: Samples, pid: int) -> Run:
        fields = dict(zip(samples.mag.t[:-1], samples.mag.vectors))  # none after the last answer
        messages = [
            (t, imu_message(t, gyro, accel), t in fields and mag_message(t, fields[t]))
            for t, gyro, accel in zip(samples.t, samples.gyro, samples.accel)
        ]
        sent, heard, longest = {}, [], 0.0
        before, start = cpu_seconds(pid), time.perf_counter() - samples.t[0]
        deadline = start + samples.t[-1] + PATIENCE
        for t, imu, mag in messages:
            while (wait := start + t - time.perf_counter()) > 0.0:
                heard += [(time.perf_counter(), data) for data in self._answers.take(wait)]
            if (now := time.perf_counter()) > deadline:
                break
            sent[stamp(t)] = now
            self._imu.publish(imu)
            if mag:
                self._mag.publish(mag)
            longest = max(longest, time.perf_counter() - now)
            heard += [(time.perf_counter(), data) for data in self._answers.take(0.0)]
        while len(heard) < len(sent) and time.perf_counter() < deadline:
            heard += [(time.perf_counter(), data) for data in self._answers.take(0.1)]
        busy = cpu_seconds(pid)
        time.sleep(3.0)
        decode = cdr.Codec(formats.IMU).decode
        answers = [(when, decode(data)) for when, data in heard]
        latency = [when - sent[key] for when, (key, _, _) in answers if key in sent]
        return Run(
            sent=len(messages),
            latency=np.array(latency or [np.nan]),
            cpu=(busy - before) / len(messages),
            longest_publish=longest,
            last=answers[-1][1][2][:4] if answers else [np.nan] * 4,
            memory=resident_mb(pid),
            idle=(cpu_seconds(pid) - busy) / 3.0,
        )


def measure(program: str, samples: Samples) -> Run:
    isolate()  # a domain for each subject, so that none meets what the last one left
    command = [sys.executable, "-c", program, "--ros-args", "--log-level", "error"]
    with running(command) as process, ros_context() as context:
        driver = Driver(Node("driver", context=context))
        driver.connect()
        return driver.stream(samples, process.pid)


def offline(samples: Samples) -> np.ndarray:
    """The last orientation that `mekf run` gives."""
    mag = Stream(samples.mag.t[:-1], samples.mag.vectors[:-1])
    with tempfile.TemporaryDirectory() as folder:
        bag, table = Path(folder, "bag"), Path(folder, "out.csv")
        write_bag([Samples(samples.t, samples.gyro, samples.accel, mag)], bag)
        command = [sys.executable, "-c", RUN, "run", bag, "--out", table]
        subprocess.run(command, check=True, capture_output=True, timeout=180)
        return np.loadtxt(table, delimiter=",", skiprows=len(samples.t), usecols=(1, 2, 3, 4))


def row(name: str, run: Run, relay: Run) -> str:
    median, p99 = 1e6 * np.percentile(run.latency, [50, 99])
    return (
        f"| {name} | {len(run.latency)} of {run.sent} | {1e6 * run.cpu:.0f} "
        f"| {run.cpu / relay.cpu:.2f} | {median:.0f} | {p99:.0f} "
        f"| {1e3 * run.longest_publish:.1f} | {run.memory:.0f} | {100 * run.idle:.1f} |"
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seconds", type=float, default=15.0, help="for each subject")
    seconds = parser.parse_args().seconds
    print(
        "| | Answered | CPU a message, µs | × relay | Median latency, µs | p99, µs "
        "| Longest publish, ms | Memory, MB | Idle, % |\n" + "|---" * 9 + "|"
    )
    samples = simulate_robot(duration=seconds, rate=1000.0, mag_rate=100.0, initial_rest=1.0)
    relay, missed = None, []
    for name, (program, limit) in SUBJECTS.items():
        run = measure(program, samples)
        relay = relay or run
        print(row(f"{name}, 1 kHz", run, relay), flush=True)
        if run.cpu > limit * relay.cpu:
            missed.append(f"{name}: over {limit:g} times the relay's CPU")

    samples = simulate_robot(duration=seconds, rate=3000.0, initial_rest=1.0)
    run = measure(SUBJECTS["node"][0], samples)
    print(row("node, both at 3 kHz", run, relay), flush=True)
    difference = np.degrees(attitude_error(run.last, offline(samples)))
    print(f"\nAt 3 kHz, the last answer is {difference:.1e}° from that of mekf run.")
    if len(run.latency) < run.sent or not difference < SAME_ANSWER:
        missed.append("3 kHz: not every message was answered, or not as mekf run does")
    print("\n".join(f"Missed: {each}" for each in missed) or "Every target is met.")
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main())
