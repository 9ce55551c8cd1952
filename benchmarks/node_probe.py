"""What the two benchmarks of the live node share. Linux only: it reads /proc."""

from __future__ import annotations

import os
import subprocess
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from mekf_ros.ros import wire

_NO_COVARIANCE = (0.0,) * 9


@contextmanager
def running(command: Sequence[str]) -> Iterator[subprocess.Popen[bytes]]:
    process = subprocess.Popen(command)
    try:
        yield process
    finally:
        process.terminate()
        process.wait()


def cpu_seconds(pid: int) -> float:
    """User and system time of all the process's threads."""
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def resident_mb(pid: int) -> float:
    pages = int(Path(f"/proc/{pid}/statm").read_text().split()[1])
    return pages * os.sysconf("SC_PAGE_SIZE") / 1e6


def stamp(t: float) -> wire.Stamp:
    return divmod(round(t * 1e9), 10**9)


def imu_message(t: float, gyro: Sequence[float], accel: Sequence[float]) -> bytes:
    readings = (*gyro, *_NO_COVARIANCE, *accel, *_NO_COVARIANCE)
    return wire.IMU.encode(stamp(t), b"imu_link", 0, 0, 0, 1, *_NO_COVARIANCE, *readings)


def mag_message(t: float, field: Sequence[float]) -> bytes:
    return wire.MAGNETIC_FIELD.encode(stamp(t), b"imu_link", *field, *_NO_COVARIANCE)
