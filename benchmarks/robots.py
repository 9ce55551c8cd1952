"""Robot mode on simulated robots: error, honesty of the covariance, and a 5°/s gyro bias.

python benchmarks/robots.py [--runs 30] [--seed 0]
"""

from __future__ import annotations

import argparse
import logging

import numpy as np

from mekf_ros.estimator.batch import filter_samples
from mekf_ros.estimator.samples import Array, Samples
from mekf_ros.filter.error_measures import attitude_error, nees, rms
from mekf_ros.parameters.settings import load_settings
from mekf_ros.simulation.motions import MOTIONS
from mekf_ros.simulation.robot import simulate_robot


def errors(samples: Samples) -> tuple[Array, Array]:
    """Degrees, and NEES."""
    result, truth = filter_samples(samples, load_settings()), samples.truth.vectors
    angle = np.degrees(attitude_error(result.orientation, truth))
    return angle, nees(result.orientation, truth, result.covariance)


def worst_with_large_bias(motion: str, seed: tuple[int, int], initial_rest: float) -> float:
    direction = np.random.default_rng(seed).normal(size=3)
    bias = np.radians(5.0) * direction / np.linalg.norm(direction)
    samples = simulate_robot(motion, seed, gyro_bias=bias, initial_rest=initial_rest)
    return errors(samples)[0][samples.t >= 40.0].max()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--runs", type=int, default=30)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    logging.disable(logging.WARNING)
    seeds = [(args.seed, run) for run in range(args.runs)]

    print("Two minutes at 100 Hz. RMSE and NEES from 10 s on. With 5°/s of bias: the runs under")
    print("2° from 40 s on, and the median and largest of their worst errors.")
    print(
        f"{'':<10}{'RMSE':>6}{'NEES':>6}{'bias, after 5 s at rest':>28}{'bias, moving start':>28}"
    )
    for motion in MOTIONS:
        runs = np.array([errors(simulate_robot(motion, seed)) for seed in seeds])[:, :, 1000:]
        line = f"{motion:<10}{rms(runs[:, 0]):6.2f}{runs[:, 1].mean():6.2f}"
        for initial_rest in (5.0, -20.0):
            worst = np.array([worst_with_large_bias(motion, seed, initial_rest) for seed in seeds])
            line += (
                f"{np.sum(worst < 2.0):>11}/{len(seeds)}{np.median(worst):7.1f}{worst.max():7.1f}"
            )
        print(line)


if __name__ == "__main__":
    main()
