"""`mekf run` beside merely reading the same input and writing as many rows.

    python benchmarks/run_speed.py [--minutes 60] [--repeats 3]

The input is a simulated robot: IMU at 200 Hz, magnetometer at 100 Hz. The baselines read the bag
with rosbags, or the CSV with numpy, and write 17 columns with numpy.savetxt. Each figure is the
best of the repeats of a whole process, start-up included, with numba's cache warm. A second
recording, a tenth as long, shows how time and memory grow.
"""

from __future__ import annotations

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

RATE = 200
FIELD = (0.0, 2e-5, -4.4e-5)


def make_inputs(stem: str, rows: str) -> None:
    """A robot that sways and turns, as stem.csv and as the bag stem.bag2."""
    import numpy as np
    from scipy.spatial.transform import Rotation

    from mekf_ros.recordings import open_recording, write_bag

    random = np.random.default_rng(0)
    t = np.arange(int(rows) + 1) / RATE
    angles = np.column_stack([0.2 * t, 0.3 * np.sin(0.5 * t), 0.3 * np.sin(0.7 * t)])
    attitude = Rotation.from_euler("ZYX", angles)
    gyro = (attitude[:-1].inv() * attitude[1:]).as_rotvec() * RATE
    seen = [attitude[1:].inv().apply(vector) for vector in ((0.0, 0.0, 9.81), FIELD)]
    table = np.hstack([gyro, *seen])
    table += random.normal(size=table.shape) * np.repeat([0.003, 0.05, 4e-7], 3)
    with open(f"{stem}.csv", "w") as file:
        file.write("t,gx,gy,gz,ax,ay,az,mx,my,mz\n")
        for number, row in enumerate(table):
            cells = [f"{value:.9g}" for value in row[: 6 if number % 2 else 9]]
            stamp = f"{1.7e9 + t[number + 1]:.3f}"
            file.write(",".join([stamp, *cells, *[""] * (9 - len(cells))]) + "\n")
    # numpy.loadtxt takes no empty cell, and genfromtxt is too slow to be a fair baseline.
    text = Path(f"{stem}.csv").read_text()
    Path(f"{stem}.nan.csv").write_text(text.replace(",,,\n", ",nan,nan,nan\n"))
    write_bag(open_recording(f"{stem}.csv").chunks(), f"{stem}.bag2")


def baseline(source: str, out: str) -> None:
    import numpy as np

    if source.endswith(".csv"):
        table = np.loadtxt(source, delimiter=",", skiprows=1)[:, :7]
    else:
        from rosbags.highlevel import AnyReader

        rows = []
        with AnyReader([Path(source)]) as reader:
            for connection, stamp, data in reader.messages():
                message = reader.deserialize(data, connection.msgtype)
                if connection.msgtype == "sensor_msgs/msg/Imu":
                    rate, force = message.angular_velocity, message.linear_acceleration
                    rows.append((stamp * 1e-9, rate.x, rate.y, rate.z, force.x, force.y, force.z))
        table = np.array(rows)
    np.savetxt(out, table[:, [0, *(1 + np.arange(16) % 6)]], fmt="%.9g", delimiter=",")


def measure(arguments: list[str], repeats: int) -> tuple[float, float]:
    """The least seconds and the most resident MB of a Python process."""
    seconds, megabytes = [], []
    for _ in range(repeats):
        start = time.perf_counter()
        process = subprocess.Popen([sys.executable, *arguments], stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode:
            sys.exit(f"{' '.join(arguments)} failed")
        seconds.append(time.perf_counter() - start)
        megabytes.append(usage.ru_maxrss * 1024 / 1e6)
    return min(seconds), max(megabytes)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--minutes", type=float, default=60.0, help="length of the recording")
    parser.add_argument("--repeats", type=int, default=3)
    args = parser.parse_args()
    rows = round(args.minutes * 60 * RATE)
    with tempfile.TemporaryDirectory() as folder:
        out = f"{folder}/out.csv"

        def run(source: str, repeats: int = args.repeats) -> tuple[float, float]:
            return measure(["-m", "mekf_ros.cli.main", "run", source, "--out", out], repeats)

        # In processes of their own: a child's peak memory starts at its parent's.
        measure([__file__, "make_inputs", f"{folder}/long", str(rows)], 1)
        measure([__file__, "make_inputs", f"{folder}/short", str(rows // 10)], 1)
        run(f"{folder}/long.csv", 1)
        lines = [
            f"{args.minutes:g} minutes at {RATE} Hz, {rows} rows\n",
            "| Input | mekf run | Baseline | Ratio | Memory | Time, memory over a tenth's |",
            "|---|---|---|---|---|---|",
        ]
        for name, ours, theirs in (("bag", "bag2", "bag2"), ("CSV", "csv", "nan.csv")):
            seconds, memory = run(f"{folder}/long.{ours}")
            short_seconds, short_memory = run(f"{folder}/short.{ours}")
            plain, _ = measure([__file__, "baseline", f"{folder}/long.{theirs}", out], args.repeats)
            lines.append(
                f"| {name} | {seconds:.1f} s | {plain:.1f} s | {seconds / plain:.2f} | "
                f"{memory:.0f} MB | {seconds / short_seconds:.1f}×, {memory / short_memory:.2f}× |"
            )
    print("\n".join(lines))


if __name__ == "__main__":
    if step := {"make_inputs": make_inputs, "baseline": baseline}.get("".join(sys.argv[1:2])):
        step(*sys.argv[2:])
    else:
        main()
