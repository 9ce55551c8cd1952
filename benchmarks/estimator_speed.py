"""The estimator's time for a sample of one BROAD trial, as ratios to other filters.

python benchmarks/estimator_speed.py TRIAL.mat
"""

from __future__ import annotations

import argparse
import functools
import logging
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import peers
from vqf import VQF

from mekf_ros import Estimator, estimate
from mekf_ros.estimator.samples import Array
from mekf_ros.jit.build import expect
from mekf_ros.parameters.declaration import PLATFORMS
from mekf_ros.recordings import open_recording

PYTHON_ROWS = slice(8000, 14000)  # where a trial's rest gives way to motion


def best_times(jobs: list[Callable[[], object]], rounds: int) -> Array:
    """Each job's best wall time. They take turns, so that a busy moment hits all alike."""
    times = np.empty((rounds, len(jobs)))
    for row in times:
        for index, job in enumerate(jobs):
            start = time.perf_counter()
            job()
            row[index] = time.perf_counter() - start
    return times.min(axis=0)


def one_at_a_time(t: Array, gyro: Array, accel: Array, mag: Array) -> None:
    estimator = Estimator()
    for stamp, rate, force, field in zip(t, gyro, accel, mag):
        estimator.add_mag(stamp, field)
        estimator.add_imu(stamp, rate, force)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("trial", type=Path)
    samples = open_recording(parser.parse_args().trial).load()
    logging.disable(logging.WARNING)
    expect()
    t, period = samples.t, samples.t[1] - samples.t[0]
    readings = [np.ascontiguousarray(v) for v in (samples.gyro, samples.accel, samples.mag.vectors)]

    jobs: list[Callable[[], object]]
    jobs = [functools.partial(estimate, t, *readings, platform=name) for name in PLATFORMS]
    jobs.append(lambda: VQF(period).updateBatch(*readings))
    *times, theirs = best_times(jobs, 20) / len(t) * 1e6
    print(f"VQF.updateBatch {theirs:.2f} µs")
    for name, ours in zip(PLATFORMS, times):
        print(f"estimate(platform={name!r}) {ours:.2f} µs: {ours / theirs:.2f}")

    stamps, part = t[PYTHON_ROWS], [values[PYTHON_ROWS] for values in readings]
    jobs = [lambda: one_at_a_time(stamps, *part), lambda: peers.ahrs_ekf(period, *part)]
    ours, theirs = best_times(jobs, 5) / len(stamps) * 1e6
    print(f"Estimator {ours:.1f} µs, ahrs EKF {theirs:.1f} µs: {ours / theirs:.2f}")


if __name__ == "__main__":
    main()
