"""Wall time of `mekf study large` once compiled, on all cores and on one.

python benchmarks/study_speed.py [--runs 100] [--duration 3600]
"""

from __future__ import annotations

import argparse
import os
import subprocess
import sys
import tempfile
import time


def timed_study(runs: int, duration: float, cores: set[int]) -> float:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "mekf_ros.cli.main", "study", "large", "--out", folder]
        start = time.perf_counter()
        subprocess.run(
            [*command, "--runs", str(runs), "--duration", str(duration)],
            check=True,
            stdout=subprocess.DEVNULL,
            preexec_fn=lambda: os.sched_setaffinity(0, cores),
        )
        return time.perf_counter() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--duration", type=float, default=3600.0)
    args = parser.parse_args()

    cores = os.sched_getaffinity(0)
    timed_study(1, args.duration, cores)  # fills numba's cache
    overhead = timed_study(1, args.duration, cores)
    together = timed_study(args.runs, args.duration, cores)
    alone = timed_study(args.runs, args.duration, {min(cores)})
    print(f"One run, with start-up and figures: {overhead:.1f} s")
    print(f"{args.runs} runs on {len(cores)} cores: {together:.1f} s")
    print(f"{args.runs} runs on one core: {alone:.1f} s, {alone / together:.2f} times as long")


if __name__ == "__main__":
    main()
