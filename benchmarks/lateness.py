"""What late sensors cost the live Estimator, as ratios to the same samples on time.

python benchmarks/lateness.py [--rounds 3]
"""

from __future__ import annotations

import argparse
import math
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from mekf_ros import Estimator
from mekf_ros.estimator.samples import AIDING_STREAMS, Array, Samples
from mekf_ros.filter.error_measures import attitude_error, rms
from mekf_ros.simulation.cubesat import TLE, Cubesat, fly_cubesat
from mekf_ros.simulation.vehicle import simulate_vehicle

ON_A_CAR = {"body_velocity": 0.023, "world_velocity": 0.15, "fix": 0.15}  # s
IN_ORBIT = {"mag": 0.7, "sun": 0.7}


def cases() -> Iterator[tuple[str, Samples, dict[str, float], dict[str, Any]]]:
    for rate in (100.0, 200.0):
        yield f"Car, {rate:.0f} Hz", simulate_vehicle("car", 0, 60.0, rate), ON_A_CAR, {}
    for rate in (2.0, 10.0):
        flight = fly_cubesat(Cubesat(rate=rate, start=0.0), 0, 2000.0 / rate).samples
        options = {"config": "cubesat", "tle": TLE}
        yield f"CubeSat, {rate:.0f} Hz", flight, IN_ORBIT, options


def arrivals(samples: Samples, delays: dict[str, float]) -> list[list[tuple[Any, ...]]]:
    """For each IMU sample, the readings that arrive just before it."""
    before: list[list[tuple[Any, ...]]] = [[] for _ in range(len(samples.t) + 1)]
    for name in AIDING_STREAMS:
        if (stream := getattr(samples, name)) is not None:
            rows = np.searchsorted(samples.t, stream.t + delays.get(name, 0.0) - 1e-6)
            for row, stamp, values in zip(rows, stream.t.tolist(), stream.vectors.tolist()):
                if not math.isnan(values[0]):
                    before[row].append((getattr(Estimator, f"add_{name}"), stamp, values))
    return before


def run(samples: Samples, delays: dict[str, float], options: dict[str, Any]) -> tuple[Array, float]:
    """The CPU time of each IMU sample with its readings, and the RMSE of the second half."""
    estimator, times, orientations = Estimator(**options), [], []
    forces = [None] * len(samples.t) if samples.accel is None else samples.accel.tolist()
    rows = zip(arrivals(samples, delays), samples.t.tolist(), samples.gyro.tolist(), forces)
    for readings, stamp, rate, force in rows:
        start = time.thread_time()
        for add, *reading in readings:
            add(estimator, *reading)
        answer = estimator.add_imu(stamp, rate, force)
        times.append(time.thread_time() - start)
        orientations.append(answer.orientation)
    errors = attitude_error(np.array(orientations), samples.truth.vectors)
    return np.array(times), math.degrees(rms(errors[len(errors) // 2 :]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--rounds", type=int, default=3, help="each sample's best time counts")
    rounds = parser.parse_args().rounds
    print("| | On time, µs | CPU | 99th percentile | Error |\n|---|---:|---:|---:|---:|")
    for name, samples, delays, options in cases():
        runs = [run(samples, each, options) for _ in range(rounds) for each in ({}, delays)]
        on_time, late = (np.min([times for times, _ in runs[at::2]], axis=0) for at in (0, 1))
        slowest = np.percentile(late, 99) / np.percentile(on_time, 99)
        print(
            f"| {name} | {on_time.mean() * 1e6:.0f} | {late.sum() / on_time.sum():.2f} "
            f"| {slowest:.2f} | {runs[1][1] / runs[0][1]:.2f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
