"""Accuracy of the automatic start and of recovery on the simulated spacecraft. Nothing is timed.

    python benchmarks/convergence.py [--runs 1000] [--seed 0] [CHECK ...]

Exits with 1 if a figure misses its target. The tests run the same checks with fewer runs.
"""

from __future__ import annotations

import argparse
import math
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.spatial.transform import Rotation

from mekf_ros.estimator.batch import Batch
from mekf_ros.estimator.samples import Array, Estimates, Samples, Stream
from mekf_ros.filter.error_measures import attitude_error, nees, rms
from mekf_ros.filter.variants import VARIANTS
from mekf_ros.parameters.settings import load_settings
from mekf_ros.simulation.sampling import between
from mekf_ros.simulation.spacecraft import (
    CASES,
    GYRO_RATE,
    Case,
    fly,
    simulate_spacecraft,
    surroundings,
)
from mekf_ros.studies.monte_carlo import spacecraft_bound
from mekf_ros.studies.report import markdown
from mekf_ros.studies.scores import select
from mekf_ros.studies.workers import run_all

LARGE, SEVERE = CASES["large"], CASES["severe"]
Seed = tuple[int, int]


@dataclass(frozen=True)
class Finding:
    what: str
    value: float
    most: float = math.inf
    least: float = -math.inf

    @property
    def met(self) -> bool:
        return bool(self.least <= self.value <= self.most)

    @property
    def target(self) -> str:
        if math.isinf(self.most):
            return ""
        lower = f"{self.least:g} to" if math.isfinite(self.least) else "≤"
        return f"{lower} {self.most:g}{'' if self.met else ', MISSED'}"


def large(seeds: list[Seed]) -> Iterator[Finding]:
    """Hour-long runs; every fifth starts exactly 180° from the identity."""
    error, bound, consistency, restarts = _over_runs(_large_run, seeds)
    for when, seconds in (("at 10 s", 10), ("at 60 s", 60), ("last 10 min", slice(-600, None))):
        ratio = rms(error[:, seconds]) / rms(bound[:, seconds])
        yield Finding(f"RMSE / bound, {when}", ratio, 1.1)
    yield Finding("Worst error after an hour (°)", error[:, -1].max(), 1.0)
    yield Finding("Mean NEES, last 10 min", consistency[:, -600:].mean(), 4.5, 2.0)
    yield Finding("False restarts", restarts.sum(), 0)


def variants(seeds: list[Seed]) -> Iterator[Finding]:
    """The same runs for 20 minutes, with the automatic start before each variant."""
    for variant in VARIANTS:
        error, bound, _, _ = _over_runs(
            partial(_large_run, duration=1200.0, variant=variant), seeds
        )
        ratio = rms(error[:, 10:], axis=0) / rms(bound[:, 10:], axis=0)
        yield Finding(f"`{variant}`: worst RMSE / bound, 10 s to 20 min", ratio.max(), 1.1)


def eclipse(seeds: list[Seed]) -> Iterator[Finding]:
    """Runs that begin with 26 minutes of magnetometer alone."""
    error, bound, consistency, restarts = _over_runs(partial(_large_run, eclipse="start"), seeds)
    ratio = rms(error[:, 600:], axis=0) / rms(bound[:, 600:], axis=0)
    yield Finding("Worst RMSE / bound from 10 min on", ratio.max(), 1.5)
    yield Finding("Mean NEES, first 10 min", consistency[:, :600].mean(), 4.5)
    yield Finding("False restarts", restarts.sum(), 0)


def parallel(seeds: list[Seed]) -> Iterator[Finding]:
    """An hour of a sun and a field that stand still, a few degrees apart or none."""
    for apart in (0.0, 0.5, 2.0, 5.0):
        error, sigma = _over_runs(partial(_parallel_run, apart), seeds)
        for sigmas, most in ((3, math.inf), (5, 0.5)):
            share = 100.0 * np.mean(error > sigmas * sigma)
            yield Finding(
                f"{apart:g}° apart: errors beyond the reported {sigmas}σ (%)", share, most
            )


def severe(seeds: list[Seed]) -> Iterator[Finding]:
    """180° off with a 10° prior, and 100°/h of bias with a 5°/h prior."""
    for start in ("given", "auto"):
        error, consistency = _over_runs(partial(_severe_run, start), seeds)
        yield Finding(f"`{start}`: RMSE at 15 s (°)", rms(error[:, 15]), 2.5)
        yield Finding(f"`{start}`: mean NEES, last 10 min", consistency[:, -600:].mean(), 4.5, 2.0)


def missed_turn(seeds: list[Seed]) -> Iterator[Finding]:
    """A 90° turn that the gyro does not see, at any time from 20 s to 50 min."""
    for axis in ("any axis", "the sun", "the field"):
        error, best = _over_runs(partial(_missed_turn_run, axis), seeds)
        yield Finding(f"About {axis}: RMSE 15 s later (°)", rms(error), 5.0)
        yield Finding(f"About {axis}: runs over 5° then", np.sum(error > 5.0))
        yield Finding(f"About {axis}: the same for a bound told of the turn", np.sum(best > 5.0))


def lying_sensor(seeds: list[Seed]) -> Iterator[Finding]:
    """One sensor 30° wrong for 30 s, in any direction, at any time from 1 to 50 min."""
    for sensor in ("sun", "mag"):
        moved, restarts = _over_runs(partial(_lying_run, sensor), seeds)
        yield Finding(f"`{sensor}`: furthest the estimate moves (°)", moved.max(), 1.5)
        yield Finding(f"`{sensor}`: restarts", restarts.sum(), 0)


CHECKS = {
    check.__name__: check
    for check in (large, variants, eclipse, parallel, severe, missed_turn, lying_sensor)
}


def _over_runs(run: Callable[[Seed], tuple], seeds: list[Seed]) -> list[Array]:
    return [np.array(column) for column in zip(*run_all(run, seeds))]


def _filter(samples: Samples, case: Case, **parameters: str) -> tuple[Estimates, int]:
    """The estimates at whole seconds, and the number of restarts."""
    batch = Batch(load_settings("spacecraft", {**case.parameters(), **parameters}))
    seconds = np.arange(0, len(samples.t), GYRO_RATE)
    return select(batch.finish(samples), seconds), batch.health().restarts


def _error(estimates: Estimates, samples: Samples) -> Array:
    return np.degrees(attitude_error(estimates.orientation, samples.truth.vectors[::GYRO_RATE]))


def _nees(estimates: Estimates, samples: Samples) -> Array:
    return nees(estimates.orientation, samples.truth.vectors[::GYRO_RATE], estimates.covariance)


def _unit(vector: Array) -> Array:
    return vector / np.linalg.norm(vector, axis=-1, keepdims=True)


def _large_run(
    seed: Seed, duration: float | None = None, eclipse: bool | str = False, **parameters: str
) -> tuple:
    case = LARGE
    if seed[1] % 5 == 0:
        axes = [*np.eye(3), _unit(np.random.default_rng(seed).normal(size=3))]
        case = replace(case, true_orientation=(*axes[seed[1] % 4].tolist(), 0.0))
    samples = simulate_spacecraft(case, seed, duration, eclipse)
    estimates, restarts = _filter(samples, case, **parameters)
    bound = spacecraft_bound(samples, load_settings("spacecraft", case.parameters()))
    return _error(estimates, samples), _error(bound, samples), _nees(estimates, samples), restarts


def _parallel_run(apart: float, seed: Seed) -> tuple:
    around = surroundings(LARGE.duration)
    sun = np.tile(around.sun[0], (len(around.sun), 1))
    turn = Rotation.from_rotvec(math.radians(apart) * _unit(np.cross(sun[0], around.field[0])))
    samples = fly(LARGE, replace(around, sun=sun, field=3e-5 * turn.apply(sun)), seed)
    estimates, _ = _filter(samples, LARGE)
    sigma = np.sqrt(np.trace(estimates.covariance, axis1=1, axis2=2))
    return _error(estimates, samples), np.degrees(sigma)


def _severe_run(initialization: str, seed: Seed) -> tuple:
    samples = simulate_spacecraft(SEVERE, seed)
    estimates, _ = _filter(samples, SEVERE, initialization=initialization)
    return _error(estimates, samples), _nees(estimates, samples)


def _shifted(samples: Samples, sensor: str, seconds: slice, turn: Rotation) -> Stream:
    """The sensor's readings, with their own noise, had its reference been turned for a time."""
    stream, reference = getattr(samples, sensor), getattr(samples, f"{sensor}_reference").vectors
    truth = Rotation.from_quat(samples.truth.vectors[::GYRO_RATE][seconds])
    vectors = stream.vectors.copy()
    vectors[seconds] += truth.inv().apply(turn.apply(reference[seconds]) - reference[seconds])
    return Stream(stream.t, vectors)


def _missed_turn_run(axis: str, seed: Seed) -> tuple:
    random = np.random.default_rng(seed)
    at = int(random.integers(20, 3000))
    samples = simulate_spacecraft(LARGE, seed)
    about = {
        "any axis": random.normal(size=3),
        "the sun": samples.sun_reference.vectors[at],
        "the field": samples.mag_reference.vectors[at],
    }[axis]
    turn = Rotation.from_rotvec(random.choice([-0.5, 0.5]) * math.pi * _unit(about))
    seen = {name: _shifted(samples, name, slice(at, None), turn.inv()) for name in ("sun", "mag")}
    turned = between(replace(samples, **seen), 0.0, at + 15.05)
    estimates, _ = _filter(turned, LARGE)
    since = between(turned, at, math.inf)
    truth = (turn * Rotation.from_quat(since.truth.vectors)).as_quat()
    settings = load_settings("spacecraft", LARGE.parameters())
    bound = spacecraft_bound(replace(since, truth=Stream(since.t, truth)), settings)
    last = [estimates.orientation[-1], bound.orientation[-1]]
    return tuple(np.degrees(attitude_error(last, truth[-1])))


def _lying_run(sensor: str, seed: Seed) -> tuple:
    random = np.random.default_rng(seed)
    at = int(random.integers(60, 3000))
    samples = simulate_spacecraft(LARGE, seed)
    across = np.cross(getattr(samples, f"{sensor}_reference").vectors[at], random.normal(size=3))
    turn = Rotation.from_rotvec(math.radians(30.0) * _unit(across))
    lie = _shifted(samples, sensor, slice(at, at + 30), turn)
    clean, _ = _filter(samples, LARGE)
    misled, restarts = _filter(replace(samples, **{sensor: lie}), LARGE)
    return np.degrees(attitude_error(misled.orientation, clean.orientation)).max(), restarts


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("checks", nargs="*", metavar="CHECK", help=f"of {', '.join(CHECKS)}")
    parser.add_argument(
        "--runs", type=int, default=1000, help="of `large`; the others take a fifth"
    )
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    if unknown := set(args.checks) - set(CHECKS):
        parser.error(f"no such check: {', '.join(unknown)}")

    rows = [["Check", "Runs", "Measured", "Target"]]
    missed = 0
    for name in args.checks or CHECKS:
        print(f"{name}...", file=sys.stderr)
        runs = max(args.runs if name == "large" else args.runs // 5, 1)
        for finding in CHECKS[name]([(args.seed, run) for run in range(runs)]):
            rows.append(
                [f"{name}: {finding.what}", str(runs), f"{finding.value:.3g}", finding.target]
            )
            missed += not finding.met
    print(markdown(rows), end="")
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main())
