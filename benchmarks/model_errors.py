"""Spacecraft mode on sensors that break its model for two orbits, with recovery and without.

    python benchmarks/model_errors.py [--runs 200] [--seed 0] [SCENE ...]

Nothing is timed. Exits with 1 if a run is unsound, or if recovery makes one much worse.
"""

from __future__ import annotations

import argparse
import logging
import sys
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mekf_ros.estimator.batch import Batch
from mekf_ros.estimator.health import Health
from mekf_ros.estimator.samples import Estimates, Samples
from mekf_ros.filter.error_measures import attitude_error, rms
from mekf_ros.jit.build import expect
from mekf_ros.parameters.settings import load_settings
from mekf_ros.simulation.cubesat import Cubesat, fly_cubesat
from mekf_ros.studies.report import markdown

TWO_ORBITS, SETTLING = 11400.0, 600.0  # s
MOST_RATIO = 1.3
SOUND = Cubesat(mag_offset=0.0)
SETTINGS = {
    "gyro_noise_density": SOUND.gyro_noise_density,
    "gyro_bias_random_walk": SOUND.gyro_bias_random_walk,
    "initial_bias_stddev": 0.01,
    "sun_stddev": SOUND.sun_stddev,
    "mag_stddev": 0.01,
}
# What is wrong in each scene, for a severity from 0 to 1.
SCENES: dict[str, Callable[[float], dict[str, Any]]] = {
    "sound": lambda x: {},
    "offset": lambda x: {"mag_offset": 1e-6 * 8.0**x},
    "small_offset": lambda x: {"mag_offset": 1e-6 * x},
    "huge_offset": lambda x: {"mag_offset": 10e-6 * 10.0**x},
    "offset_facing_down": lambda x: {"mag_offset": 1e-6 * 8.0**x, "motion": "nadir"},
    "mag_scale": lambda x: {"mag_matrix": 0.01 * 10.0**x},
    "mag_mounting": lambda x: {"mag_mounting": 0.02 * 20.0**x},
    "sun_mounting": lambda x: {"sun_mounting": 0.02 * 20.0**x},
    "noisy_mag": lambda x: {"mag_noise": 0.6e-6 * 10.0**x},
    "noisy_sun": lambda x: {"sun_stddev": 0.03 * 10.0**x},
    "noisy_gyro": lambda x: {"gyro_noise_density": 3e-4 * 10.0**x},
    "wandering_bias": lambda x: {"gyro_bias_random_walk": 1e-5 * 10.0**x},
    "gyro_scale": lambda x: {"gyro_matrix": 0.003 * 10.0**x},
    "slow_gyro": lambda x: {"rate": 0.5 / 10.0**x},
    "everything": lambda x: {
        **{"mag_offset": 4e-6 * x, "mag_matrix": 0.05 * x, "sun_mounting": 0.05 * x},
        **{"gyro_matrix": 0.01 * x, "gyro_bias_random_walk": 2e-5 * x, "rate": 1.0},
    },
}


class Outcome(NamedTuple):
    error: float  # RMS in degrees, after settling
    sound: bool
    health: Health
    problems: set[str]  # all that were reported


def scene(name: str, seed: tuple[int, int], duration: float = TWO_ORBITS) -> Samples:
    flaws = SCENES[name](np.random.default_rng(seed).random())
    return fly_cubesat(replace(SOUND, **flaws), seed, duration).with_references()


def is_sound(estimates: Estimates) -> bool:
    return bool(
        np.allclose(np.linalg.norm(estimates.orientation, axis=1), 1.0)
        and np.abs(estimates.bias).max() < 0.35
        and np.isfinite(estimates.covariance).all()
        and np.linalg.eigvalsh(estimates.covariance).min() > 0.0
    )


def outcome(samples: Samples, config: str = "spacecraft", **parameters: Any) -> Outcome:
    batch = Batch(load_settings(config, {**SETTINGS, **parameters}))
    estimates = batch.finish(samples)
    error = attitude_error(estimates.orientation, samples.truth.vectors)
    settled = samples.t >= samples.t[0] + SETTLING
    sound = is_sound(estimates) and "gyro_unsound" not in batch.problems
    return Outcome(
        float(np.degrees(rms(error[settled]))), sound, batch.health(), set(batch.problems)
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("scenes", nargs="*", metavar="SCENE", help=f"of {', '.join(SCENES)}")
    parser.add_argument("--runs", type=int, default=200, help="of `offset`; others take a tenth")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    if unknown := set(args.scenes) - set(SCENES):
        parser.error(f"no such scene: {', '.join(unknown)}")
    logging.getLogger("mekf_ros").setLevel(logging.ERROR)
    expect()

    rows = [["Scene", "Runs", "Unsound", "Without (°)", "With (°)", "Worst ratio", "Most restarts"]]
    failed = False
    for name in args.scenes or SCENES:
        print(f"{name}...", file=sys.stderr)
        runs = args.runs if name == "offset" else max(args.runs // 10, 1)
        flights = (scene(name, (args.seed, run)) for run in range(runs))
        pairs = [(outcome(each, recovery=False), outcome(each)) for each in flights]
        errors = np.array([[each.error for each in pair] for pair in pairs])
        unsound = sum(not each.sound for pair in pairs for each in pair)
        worst = (errors[:, 1] / errors[:, 0]).max()
        restarts = max(recovered.health.restarts for _, recovered in pairs)
        figures = (runs, unsound, *np.median(errors, axis=0), worst, restarts)
        rows.append([name, *(f"{figure:.3g}" for figure in figures)])
        failed |= unsound > 0 or worst > MOST_RATIO
    print(markdown(rows), end="")
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
