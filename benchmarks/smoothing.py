"""The smoother beside offline VQF, and its cost beside the filter's.

python benchmarks/smoothing.py accuracy BROAD_FOLDER IMUS_FOLDER
python benchmarks/smoothing.py cost BROAD_TRIAL.mat
"""

from __future__ import annotations

import argparse
import logging
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from imu_scores import COVERAGE, Recording, angles, by_source, load, ratios, score

from mekf_ros import estimate
from mekf_ros.estimator.samples import Array
from mekf_ros.estimator.smoother import Smoother
from mekf_ros.filter.error_measures import nees, rms
from mekf_ros.filter.rotations import conjugate, multiply
from mekf_ros.jit.build import expect
from mekf_ros.parameters.settings import load_settings
from mekf_ros.recordings import open_recording
from mekf_ros.simulation.spacecraft import CASES, simulate_spacecraft


def smoothed(each: Recording) -> tuple[Array, Array]:
    result = estimate(each.t, each.gyro, each.accel, each.mag, smooth=True)
    return result.orientation, result.covariance


def offline_vqf(each: Recording, **parameters: float) -> Array:
    from vqf import offlineVQF

    result = offlineVQF(each.gyro, each.accel, each.mag, np.diff(each.t).mean(), parameters)
    return result["quat6D" if each.mag is None else "quat9D"][:, [1, 2, 3, 0]]


def trial(path: Path) -> tuple[Recording, Array]:
    """A trial of BROAD, and the rows that it scores."""
    recording = open_recording(path)
    samples = recording.load()
    columns = (samples.t, samples.gyro, samples.accel, samples.mag.vectors, samples.truth.vectors)
    each = Recording("broad", *(np.ascontiguousarray(column) for column in columns))
    return each, recording.movement & np.isfinite(each.truth[:, 0])


def accuracy(broad: Path, imus: Path) -> None:
    scores = []
    for each, rows in map(trial, sorted(broad.glob("*.mat"))):
        for orientation in (smoothed(each)[0], offline_vqf(each)):
            tilt, _, total = angles(multiply(orientation[rows].T, conjugate(each.truth[rows].T)))
            scores.append(np.degrees([rms(tilt), rms(total)]))
    ours, theirs = np.reshape(scores, (-1, 2, 2)).mean(axis=0)
    print(f"{'':<11}{'tilt, total':>14}{'offline VQF':>14}{'ratio':>14}  in 3σ")
    print_row("BROAD", ours, theirs)

    recordings = [load(path) for path in sorted(imus.glob("*__*.npz"))]
    own = by_source(recordings, [score(each, *smoothed(each)) for each in recordings])
    usual, wide = (
        by_source(recordings, [score(each, offline_vqf(each, **options)) for each in recordings])
        for options in ({}, {"biasClip": 10.0})
    )
    peer = {source: np.fmin(usual[source], wide[source]) for source in usual}
    for source, row in own.items():
        print_row(source, row[:2], peer[source][:2], f"{row[COVERAGE]:7.0%}")
    print("Ratio over these sources: {:.2f} in tilt, {:.2f} in total".format(*ratios(own, peer)))

    case, consistency = CASES["large"], []
    for seed in range(1000, 1100):
        samples = simulate_spacecraft(case, seed, None, seed % 2 == 0)
        result = Smoother(load_settings("spacecraft", case.parameters())).finish(samples)
        consistency.append(
            nees(result.orientation, samples.truth.vectors, result.covariance).mean()
        )
    print(f"Simulated spacecraft, 100 runs, half with an eclipse: NEES {np.mean(consistency):.2f}")


def print_row(name: str, ours: Array, theirs: Array, more: str = "") -> None:
    print(f"{name:<11}" + "".join(f"{x:7.2f}" for x in (*ours, *theirs, *(ours / theirs))) + more)


def timed(path: Path, rows: int, smooth: bool, repeats: int) -> None:
    """Prints the best time and the peak memory, on the trial played to and fro at 200 Hz."""
    each = trial(path)[0]
    there_and_back = ((each.gyro, -each.gyro), (each.accel,) * 2, (each.mag,) * 2)
    gyro, accel, mag = (np.resize(np.vstack([a, b[::-1]]), (rows, 3)) for a, b in there_and_back)
    gyro *= 200.0 * (each.t[1] - each.t[0])
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        estimate(np.arange(rows) / 200.0, gyro, accel, mag, smooth=smooth)
        times.append(time.perf_counter() - began)
    print(min(times), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)


def cost(path: Path) -> None:
    def child(rows: int, smooth: bool, repeats: int, **environment: str) -> list[float]:
        command = [sys.executable, __file__, "timed", str(path), str(rows), f"{smooth:d}"]
        output = subprocess.check_output([*command, str(repeats)], env=os.environ | environment)
        return [float(word) for word in output.split()]

    subprocess.run([sys.executable, "-m", "mekf_ros.cli.main", "compile", "robot"], check=True)
    for rows in (72_000, 720_000):
        (filtering, _), (smoothing, memory) = child(rows, False, 4), child(rows, True, 4)
        print(
            f"{rows} rows: filter {filtering:.2f} s, smoother {smoothing:.2f} s "
            f"({smoothing / filtering:.1f} times) and {memory:.0f} MB"
        )
    with tempfile.TemporaryDirectory() as empty:
        cold = child(50_000, False, 1, NUMBA_CACHE_DIR=empty)[0]
        Path(empty, "numba.py").write_text("raise ModuleNotFoundError(name='numba')")
        without = os.pathsep.join([empty, *sys.path])
        plain = child(50_000, False, 1, NUMBA_CACHE_DIR=empty, PYTHONPATH=without)[0]
    print(f"A first 50000 rows: {cold:.1f} s, and {plain:.1f} s without numba ({cold / plain:.2f})")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["accuracy", "cost", "timed"], metavar="accuracy|cost")
    parser.add_argument("arguments", nargs="+", metavar="PATH")
    args = parser.parse_args()
    logging.disable(logging.WARNING)
    first, *rest = args.arguments
    if args.what == "accuracy":
        expect()
        accuracy(Path(first), *map(Path, rest))
    elif args.what == "cost":
        cost(Path(first))
    else:
        timed(Path(first), int(rest[0]), rest[1] == "1", int(rest[2]))


if __name__ == "__main__":
    main()
