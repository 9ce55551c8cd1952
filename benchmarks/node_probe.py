"""What the benchmarks of the live node share. Linux only: it reads /proc."""

from __future__ import annotations

import os
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from rclpy.node import Node
from rclpy.qos import QoSProfile
from sensor_msgs.msg import Imu

from mekf_ros.messages import cdr, formats
from mekf_ros.ros.endpoints import Waiter, subscribe_to_bytes, take_all
from mekf_ros.ros.topics import QUEUE_DEPTH

ROOT = Path(__file__).resolve().parents[1]
sys.path.append(str(ROOT / "test" / "ros"))  # the benchmarks use the tests' drive and rig
from ros_drive import Drive as Drive  # noqa: E402

_FIELD = cdr.Codec(formats.FIELD)
_IMU = cdr.Codec(formats.IMU)
_NO_COVARIANCE = (0.0,) * 9


@contextmanager
def running(command: Sequence[str]) -> Iterator[subprocess.Popen[bytes]]:
    process = subprocess.Popen(command)
    try:
        yield process
    finally:
        process.terminate()
        with suppress(subprocess.TimeoutExpired):
            process.wait(5.0)
        process.kill()
        process.wait()


class Listener:
    """Imu messages as bytes, at a small part of an executor's cost."""

    def __init__(self, node: Node, topic: str) -> None:
        self._handle = subscribe_to_bytes(node, Imu, topic, QoSProfile(depth=QUEUE_DEPTH)).handle
        self._waiter = Waiter(node)

    def take(self, timeout: float) -> list[bytes]:
        if timeout > 0.0:
            self._waiter.wait(self._handle, timeout)
        return take_all(self._handle, Imu)


def cpu_seconds(pid: int) -> float:
    """User and system time of all the process's threads."""
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def resident_mb(pid: int) -> float:
    pages = int(Path(f"/proc/{pid}/statm").read_text().split()[1])
    return pages * os.sysconf("SC_PAGE_SIZE") / 1e6


def stamp(t: float) -> cdr.Stamp:
    return divmod(round(t * 1e9), 10**9)


def imu_message(t: float, gyro: Sequence[float], accel: Sequence[float]) -> bytes:
    readings = (*gyro, *_NO_COVARIANCE, *accel, *_NO_COVARIANCE)
    return _IMU.encode(stamp(t), b"imu_link", 0, 0, 0, 1, *_NO_COVARIANCE, *readings)


def mag_message(t: float, field: Sequence[float]) -> bytes:
    return _FIELD.encode(stamp(t), b"imu_link", *field, *_NO_COVARIANCE)
