"""Accuracy on the BROAD trials in a folder, beside other filters: as recorded, and spoilt.

python benchmarks/broad.py FOLDER [--peers vqf ...] [--seed 0]
"""

from __future__ import annotations

import argparse
import functools
import logging
import math
from pathlib import Path
from typing import NamedTuple

import numpy as np
from imu_scores import angles
from peers import PEERS

from mekf_ros import estimate
from mekf_ros.estimator.samples import Array
from mekf_ros.filter.error_measures import error_vector, rms
from mekf_ros.filter.rotations import conjugate, multiply
from mekf_ros.jit.build import expect
from mekf_ros.recordings import open_recording


class Trial(NamedTuple):
    t: Array
    gyro: Array
    accel: Array
    mag: Array
    truth: Array
    scored: Array


def load(path: Path) -> Trial:
    recording = open_recording(path)
    samples = recording.load()
    truth = samples.truth.vectors
    scored = recording.movement & np.isfinite(truth[:, 0])
    return Trial(samples.t, samples.gyro, samples.accel, samples.mag.vectors, truth, scored)


def in_motion(trial: Trial) -> Trial:
    rows = trial.t > trial.t[trial.scored][0] + 5.0
    return Trial(*(values[rows] for values in trial))


def clipped(degrees: float, trial: Trial) -> Trial:
    return trial._replace(gyro=trial.gyro.clip(-math.radians(degrees), math.radians(degrees)))


def with_iron(random: np.random.Generator, trial: Trial) -> Trial:
    """30 µT in a random direction, scored after 30 s of motion."""
    direction = random.normal(size=3)
    return trial._replace(
        mag=trial.mag + 30e-6 * direction / np.linalg.norm(direction),
        scored=trial.scored & (trial.t > trial.t[trial.scored][0] + 30.0),
    )


def score(trial: Trial, orientation: Array) -> Array:
    """Tilt, heading and total RMSE in degrees."""
    error = multiply(orientation[trial.scored].T, conjugate(trial.truth[trial.scored].T))
    return np.degrees([rms(each) for each in angles(error)])


def ours(trial: Trial) -> Array:
    """The scores, and the share of errors within 3σ about all three axes."""
    result, rows = estimate(*trial[:4]), trial.scored
    error = error_vector(result.orientation[rows], trial.truth[rows])
    inside = abs(error) < 3.0 * np.sqrt(np.einsum("nii->ni", result.covariance[rows]))
    return np.append(score(trial, result.orientation), inside.all(axis=1).mean())


def theirs(name: str, trial: Trial) -> Array:
    readings = map(np.ascontiguousarray, trial[1:4])
    return score(trial, PEERS[name](trial.t[1] - trial.t[0], *readings))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--peers", nargs="*", choices=list(PEERS), default=["vqf"])
    parser.add_argument("--seed", type=int, default=0, help="of the iron's directions")
    args = parser.parse_args()
    trials = [load(path) for path in sorted(args.folder.glob("*.mat"))]
    if not trials:
        parser.error(f"{args.folder} has no .mat files")
    logging.disable(logging.WARNING)
    expect()

    cases = {
        "As recorded": lambda trial: trial,
        "Started 5 s into the motion": in_motion,
        "Clipped at 500°/s": functools.partial(clipped, 500.0),
        "Clipped at 250°/s": functools.partial(clipped, 250.0),
        "With 30 µT of hard iron": functools.partial(with_iron, np.random.default_rng(args.seed)),
    }
    print(f"RMSE over {len(trials)} trials, deg: mean tilt, heading and total; median total")
    for case, spoil in cases.items():
        spoilt = [spoil(trial) for trial in trials]
        table = {"mekf_ros": np.array([ours(trial) for trial in spoilt])}
        table |= {name: np.array([theirs(name, each) for each in spoilt]) for name in args.peers}
        print(case)
        for name, rows in table.items():
            means = "".join(f"{mean:8.2f}" for mean in rows.mean(axis=0)[:3])
            within = f"{rows[:, 3].mean():7.0%} within 3σ" if name == "mekf_ros" else ""
            print(f"  {name:<16}{means}{np.median(rows[:, 2]):8.2f}{within}")


if __name__ == "__main__":
    main()
