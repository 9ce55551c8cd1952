"""The recipes of config/ with the real robot_localization, on a simulated differential drive.

    python benchmarks/node_localization.py [indoor] [outdoor] [--seeds 2] [--crash]

It runs the commands in each recipe's comments, so it needs `ros2`, with this package and
robot_localization installed. The IMU lies on its side or stands on end, in turns. Its driver and
then the node are restarted on the way. Simulated time waits for every answer, so a busy computer
changes little.
"""

from __future__ import annotations

import argparse
import os
import re
import signal
import tempfile
import time
from pathlib import Path

import numpy as np
from nav_msgs.msg import Odometry
from node_probe import ROOT, Drive
from rclpy.qos import DurabilityPolicy, QoSProfile
from ros_rig import Process, Rig, header, seconds, xyzw
from rosgraph_msgs.msg import Clock
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import Imu
from tf2_msgs.msg import TFMessage

from mekf_ros.ros.context import ros_context
from mekf_ros.ros.isolation import isolate

TOPICS = {
    "gyro": "imu/data_raw",
    "mag": "imu/mag",
    "body_velocity": "wheel/odometry",
    "world_velocity": "gps/fix_velocity",
    "fix": "gps/fix",
}
EKFS = {"indoor": ["odometry/filtered"], "outdoor": ["odometry/local", "odometry/global"]}
DURATION = 120.0  # s
DRIVER_DOWN = (54.0, 56.0)  # s: as a turn on the spot begins
NODE_DOWN = (70.0, 73.0)  # s: while driving
TICK = 0.04  # s of simulated time, a little over the EKFs' period
UTM_CONVERGENCE = 0.517  # degrees from true north to the grid's, at the simulated site


def commands(recipe: str) -> list[str]:
    text = (ROOT / "config" / f"{recipe}.yaml").read_text(encoding="utf-8")
    lines = re.findall(r"^#   (ros2 .*)", re.sub(r"\\\n# +", "", text), re.MULTILINE)
    return [f"{line} -p use_sim_time:=true" for line in lines]


class Trial:
    def __init__(self, rig: Rig, recipe: str, drive: Drive, home: str) -> None:
        self._rig, self._drive, self._home = rig, drive, home
        self._messages = drive.messages()
        self.ekfs = [rig.listen(Odometry, topic) for topic in EKFS[recipe]]
        self.headings = rig.listen(Imu, "imu/heading") if recipe == "outdoor" else []
        self.latched: tuple[float, Rotation] | None = None  # when, and map from UTM
        self._answers = rig.listen(Imu, "imu/data_relative", raw=True)
        self._clock = rig.node.create_publisher(Clock, "/clock", 10)
        kinds = {sensor: type(message) for _, sensor, message in self._messages}
        self._out = {
            sensor: rig.node.create_publisher(kinds[sensor], topic, 100)
            for sensor, topic in TOPICS.items()
        }
        latched = QoSProfile(depth=10, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        rig.node.create_subscription(TFMessage, "/tf_static", self._on_transforms, latched)
        self._description = rig.describe(("base_link", "imu_link", drive.base_from_imu.as_quat()))
        self._now = drive.start
        self._node_command, *others = commands(recipe)
        self.processes = [self._run(command) for command in others]
        self._start_node()

    def _run(self, command: str) -> Process:
        environment = {**os.environ, "HOME": self._home}
        return self._rig.run("sh", "-c", command, cwd=ROOT / "config", env=environment)

    def _start_node(self) -> None:
        rig = self._rig
        rig.filter = self._run(self._node_command)
        rig.wait_for_log("listening")
        rig.wait_for(self._out["gyro"].get_subscription_count)
        rig.pause(4.0)  # for the EKFs to find it, which cannot be seen from here

    def _on_transforms(self, message: TFMessage) -> None:
        for each in message.transforms:
            if each.child_frame_id == "utm":
                self.latched = self._now, Rotation.from_quat(xyzw(each.transform.rotation))

    def play(self, crash: bool) -> None:
        rig, expected = self._rig, 0
        for arrival, sensor, message in self._messages:
            t = arrival - self._drive.start
            if arrival > self._now + TICK:
                rig.wait_for(lambda count=expected: len(self._answers) >= count)
                self._tick()
            node_is_down = NODE_DOWN[0] <= t < NODE_DOWN[1]
            if node_is_down and rig.filter.running:
                rig.wait_for(lambda count=expected: len(self._answers) >= count)
                interrupt(rig.filter, signal.SIGKILL if crash else signal.SIGINT)
            elif not node_is_down and not rig.filter.running:
                self._start_node()
            if sensor not in ("gyro", "mag") or not DRIVER_DOWN[0] <= t < DRIVER_DOWN[1]:
                self._out[sensor].publish(message)
                expected += sensor == "gyro" and not node_is_down

    def _tick(self) -> None:
        """Move the clock on, and give each EKF a while to answer."""
        self._now += TICK
        counts, deadline = [len(each) for each in self.ekfs], time.monotonic() + 0.5
        self._clock.publish(Clock(clock=header(self._now).stamp))
        self._rig.wait_for(
            lambda: (
                time.monotonic() > deadline
                or all(len(each) > count for each, count in zip(self.ekfs, counts))
            )
        )

    def yaw_errors(self, ekf: int) -> tuple[np.ndarray, np.ndarray]:
        stamps = np.array([seconds(each) for each in self.ekfs[ekf]])
        orientations = [xyzw(each.pose.pose.orientation) for each in self.ekfs[ekf]]
        return stamps, self._drive.yaw_error_deg(stamps, orientations)


def interrupt(process: Process, number: int = signal.SIGINT) -> None:
    """As Ctrl-C does: `ros2 run` passes no signal on."""
    if process.group_is_alive:
        os.killpg(process.popen.pid, number)
    process.wait()


def row(trial: Trial, drive: Drive) -> str:
    odom = np.unwrap(trial.yaw_errors(0)[1], period=360.0)
    cells = [f"{np.abs(np.diff(odom)).max():.2f}°", f"{np.abs(odom - odom[0]).max():.2f}°"]
    if trial.latched:
        when, map_from_utm = trial.latched
        turned = map_from_utm.as_euler("xyz", degrees=True)[2] + UTM_CONVERGENCE
        stamps, error = trial.yaw_errors(1)
        opened = seconds(trial.headings[0])
        cells += [f"{opened - drive.start:.0f} s", f"{when - drive.start:.0f} s"]
        cells += [f"{np.abs(error[stamps >= when] - turned).max():.2f}°"]
    return " | ".join(cells)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("recipes", nargs="*", default=list(EKFS))
    parser.add_argument("--seeds", type=int, default=2)
    parser.add_argument("--crash", action="store_true", help="the node dies with nothing saved")
    args = parser.parse_args()
    print(
        "| Recipe | IMU | Largest step of `odom` | Its drift | North at | Latched at "
        "| Worst heading in `map` since |\n" + "|---" * 7 + "|"
    )
    for recipe in args.recipes:
        for seed in range(args.seeds):
            mounting = ("on its side", "on end")[seed % 2]
            drive = Drive(mounting, DURATION, seed=seed)
            isolate()
            with tempfile.TemporaryDirectory() as home, ros_context() as context:
                rig = Rig(context, "/", Path(home))
                try:
                    trial = Trial(rig, recipe, drive, home)
                    trial.play(args.crash)
                    for process in (rig.filter, *trial.processes):
                        interrupt(process)
                finally:
                    rig.close()
            print(f"| {recipe} | {mounting} | {row(trial, drive)} |", flush=True)


if __name__ == "__main__":
    main()
