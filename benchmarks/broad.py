"""Accuracy on the BROAD trials in a folder, beside other filters.

python benchmarks/broad.py FOLDER [--peers vqf ...] [--cross-validate]
"""

from __future__ import annotations

import argparse
import dataclasses
import functools
import logging
import math
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from peers import PEERS
from scipy.spatial.transform import Rotation

from mekf_ros.estimator.batch import Batch
from mekf_ros.estimator.samples import Array, Estimates, Samples
from mekf_ros.filter.error_measures import error_vector, rms
from mekf_ros.modes.robot.mode import Robot
from mekf_ros.modes.robot.model import Model
from mekf_ros.modes.robot.state import Fusion
from mekf_ros.parameters.settings import load_settings
from mekf_ros.recordings import open_recording

FOLDS = 5


@functools.cache
def load(path: Path) -> tuple[Samples, Array]:
    """A trial, and the rows that are scored."""
    recording = open_recording(path)
    samples = recording.load()
    return samples, recording.movement & np.isfinite(samples.truth.vectors[:, 0])


def score(path: Path, orientation: Array) -> tuple[float, float, float]:
    """Total, heading and inclination RMSE in degrees, as BROAD defines them."""
    samples, rows = load(path)
    truth = Rotation.from_quat(samples.truth.vectors[rows])
    _, _, z, w = (Rotation.from_quat(orientation[rows]) * truth.inv()).as_quat().T
    halves = np.arccos(abs(w).clip(max=1)), np.arctan2(abs(z), abs(w))
    inclination = np.arccos(np.hypot(w, z).clip(max=1))
    total, heading, tilt = (math.degrees(2.0 * rms(half)) for half in (*halves, inclination))
    return total, heading, tilt


def ours(path: Path, model: Model | None = None) -> Estimates:
    return Batch(load_settings("robot"), Robot(fusion=Fusion(model or Model()))).finish(
        load(path)[0]
    )


def score_peer(name: str, path: Path) -> tuple[float, float, float]:
    samples = load(path)[0]
    readings = map(np.ascontiguousarray, (samples.gyro, samples.accel, samples.mag.vectors))
    return score(path, PEERS[name](samples.t[1] - samples.t[0], *readings))


def coverage(path: Path, result: Estimates) -> Array:
    """The share of errors within the reported 3σ: about x, y and z, and all three at once."""
    samples, rows = load(path)
    error = error_vector(result.orientation[rows], samples.truth.vectors[rows])
    inside = abs(error) < 3.0 * np.sqrt(np.einsum("nii->ni", result.covariance[rows]))
    return np.append(inside.mean(axis=0), inside.all(axis=1).mean())


def refit(paths: list[Path]) -> Model:
    """Coordinate search from each constant's nearest power of ten, to forget the shipped fit."""

    def cost(model: Model) -> float:
        scores = np.mean([score(path, ours(path, model).orientation) for path in paths], axis=0)
        return scores[0] + 2.0 * scores[2]

    model = Model(*(10.0 ** round(math.log10(value)) for value in dataclasses.astuple(Model())))
    best = cost(model)
    for factor in (3.0, 3.0, 1.6):
        for name in dataclasses.asdict(model):
            for step in (factor, 1.0 / factor):
                candidate = dataclasses.replace(model, **{name: getattr(model, name) * step})
                if (tried := cost(candidate)) < best - 1e-3:
                    model, best = candidate, tried
                    break
    return model


def held_out_scores(paths: list[Path], fold: int) -> dict[Path, tuple[float, float, float]]:
    held_out = paths[fold::FOLDS]
    model = refit([path for path in paths if path not in held_out])
    return {path: score(path, ours(path, model).orientation) for path in held_out}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--peers", nargs="*", choices=list(PEERS), default=list(PEERS))
    parser.add_argument("--cross-validate", action="store_true", help="takes some minutes")
    args = parser.parse_args()
    paths = sorted(args.folder.glob("*.mat"))
    if len(paths) < (FOLDS if args.cross_validate else 1):
        parser.error(f"{args.folder} has too few .mat files: {len(paths)}")
    logging.disable(logging.WARNING)

    results = [ours(path) for path in paths]
    table = {"mekf_ros": [score(path, item.orientation) for path, item in zip(paths, results)]}
    with ProcessPoolExecutor() as pool:
        if args.cross_validate:
            folds = pool.map(functools.partial(held_out_scores, paths), range(FOLDS))
            scores = {path: row for fold in folds for path, row in fold.items()}
            table["cross-validated"] = [scores[path] for path in paths]
        for name in args.peers:
            table[name] = list(pool.map(functools.partial(score_peer, name), paths))

    print(f"{'Total RMSE, deg':<44}" + "".join(f"{name:>17}" for name in table))
    for index, path in enumerate(paths):
        print(f"{path.stem[:43]:<44}" + "".join(f"{row[index][0]:17.2f}" for row in table.values()))
    for column, label in enumerate(("total", "heading", "inclination")):
        means = (np.mean(rows, axis=0)[column] for rows in table.values())
        print(f"{'Mean ' + label:<44}" + "".join(f"{mean:17.2f}" for mean in means))
    shares = np.mean([coverage(path, item) for path, item in zip(paths, results)], axis=0)
    print("Within 3σ: x {:.0%}, y {:.0%}, z {:.0%}, all three {:.0%}".format(*shares))


if __name__ == "__main__":
    main()
