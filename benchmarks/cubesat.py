"""Accuracy of the `cubesat` preset, on real and simulated telemetry. Nothing is timed.

    python benchmarks/cubesat.py [--runs 40] [--seed 0] [--data FOLDER] [CHECK ...]

The folder holds spacecraft/{suchai3.csv, suchai3.tle, nasa42.csv}; see docs/cubesat.md.
Exits with 1 if a figure misses its target.
"""

from __future__ import annotations

import argparse
import logging
import math
import os
import sys
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from convergence import Finding
from scipy.spatial.transform import Rotation

from mekf_ros import estimate
from mekf_ros.environment.sky import sky_at
from mekf_ros.environment.tle import Orbit
from mekf_ros.estimator.batch import filter_samples
from mekf_ros.estimator.samples import Array, Estimates, Samples
from mekf_ros.filter.error_measures import attitude_error, error_vector, rms
from mekf_ros.jit.build import expect
from mekf_ros.parameters.settings import load_settings
from mekf_ros.recordings import open_recording
from mekf_ros.simulation.cubesat import CLOUDY, TLE, Cubesat, fly_cubesat
from mekf_ros.studies.report import markdown

KNOWN = 7.0  # degrees of σ; with more, the filter says that it does not know
HALF_ORBIT = 2700.0  # s
ROUGH = {"gyro_matrix": 0.01, "mag_matrix": 0.03, "gyro_bias": 0.05}
# Flaws, and whether there is a sun sensor.
HARD: dict[str, tuple[dict[str, Any], bool]] = {
    "No sun sensor": ({}, False),
    "Scale errors, 3°/s of bias": ({**ROUGH, "spin": 0.15}, True),
    "The same at 57°/s and 1 Hz, no sun sensor": ({**ROUGH, "spin": 1.0, "rate": 1.0}, False),
    "Samples 10 s apart": ({"rate": 0.1, "gyro_bias": 0.03}, True),
    "Facing down": ({"motion": "nadir"}, True),
    "Facing down, no sun sensor": ({"motion": "nadir", "mag_offset": 5e-6}, False),
    "Holding still": ({"motion": "still", "mag_offset": 3e-6}, True),
}
# Flaws, the most RMS in degrees, and the most of a run beyond 3σ in %.
IN_FLIGHT: dict[str, tuple[dict[str, Any], float, float]] = {
    "Earthshine": ({"albedo": CLOUDY}, 1.5, 10.0),
    "Earthshine, tumbling at 0.3°/s": ({"albedo": CLOUDY, "spin": 0.006}, 1.5, 10.0),
    "Coils on for 2 s in 4": ({"coil_duty": 0.5}, 1.5, 10.0),
    "The same at 0.3°/s": ({"coil_duty": 0.5, "spin": 0.006}, 1.5, 10.0),
    "Coils always on": ({"coil_duty": 1.0}, math.inf, 15.0),
    "The same at 0.3°/s, after 25 min": (
        {"coil_duty": 1.0, "spin": 0.006, "coil_start": 1500.0},
        math.inf,
        15.0,
    ),
}


def sigma(estimates: Estimates) -> Array:
    return np.degrees(np.sqrt(np.trace(estimates.covariance, axis1=1, axis2=2)))


def errors(estimates: Estimates, samples: Samples) -> Array:
    return np.degrees(attitude_error(estimates.orientation, samples.truth.vectors))


def beyond(estimates: Estimates, samples: Samples) -> Array:
    """Whether each row is beyond 3σ about any axis."""
    about_axes = error_vector(estimates.orientation, samples.truth.vectors)
    return (about_axes**2 > 9.0 * np.diagonal(estimates.covariance, axis1=1, axis2=2)).any(axis=1)


def misled(estimates: Estimates, samples: Samples) -> float:
    """The % of a run that is over 30° off, and sure."""
    return 100.0 * np.mean((errors(estimates, samples) > 30.0) & (sigma(estimates) < KNOWN))


def suchai(data: Path, start: int, sun_until: float) -> tuple[Array, Array, Array]:
    """For each sun vector that was withheld: its time, its error and the reported σ."""
    rows = np.genfromtxt(data / "spacecraft/suchai3.csv", delimiter=",", skip_header=1)
    elapsed, tle = (rows[:, 0] - rows[0, 0])[start:], str(data / "spacecraft/suchai3.tle")
    t, gyro, mag, sun = rows[start:, 0], *np.split(rows[start:, 1:10], 3, axis=1)
    given = np.where((elapsed < sun_until)[:, None], sun, np.nan)
    result = estimate(t, gyro, mag=mag, sun=given, config="cubesat", tle=tle)
    held = np.isfinite(sun[:, 0]) & (elapsed >= sun_until)
    seen = Rotation.from_quat(result.orientation[held]).apply(sun[held])
    cosine = np.sum(seen * sky_at(t[held], Orbit(tle).positions(t[held])).sun, axis=1)
    error = np.degrees(np.arccos(np.clip(cosine / np.linalg.norm(seen, axis=1), -1.0, 1.0)))
    return elapsed[held], error, sigma(result)[held]


def half_orbit(data: Path, _: list[Any]) -> Iterator[Finding]:
    error = suchai(data, 0, HALF_ORBIT)[1]
    yield Finding(
        "SUCHAI-3, the second half's sun vectors: median error (°)", np.median(error), 2.4
    )


def no_sun(data: Path, _: list[Any]) -> Iterator[Finding]:
    runs = [suchai(data, start, 0.0) for start in range(0, 4500, 450)]
    known = [np.median(error[spread < KNOWN]) for _, error, spread in runs if spread.min() < KNOWN]
    yield Finding("SUCHAI-3 with no sun vectors: starts of ten that come to know", len(known))
    yield Finding("The worst of their median errors from then (°)", max(known, default=0.0), 6.0)


def nasa42(data: Path, _: list[Any]) -> Iterator[Finding]:
    samples, worst = open_recording(data / "spacecraft/nasa42.csv").load(), 0.0
    for offset in 4e-6 * np.eye(3):
        mag = replace(samples.mag, vectors=samples.mag.vectors + offset)
        result = filter_samples(replace(samples, mag=mag), load_settings("cubesat"))
        worst = max(worst, rms(errors(result, samples)[samples.t >= 600.0]))
    yield Finding("42 with 4 µT along each axis: worst RMS after 10 min (°)", worst, 1.0)


def offsets(_: Path, seeds: list[Any]) -> Iterator[Finding]:
    """Two orbits from any point of one, with offsets from 1 to 100 µT."""
    scores, shares, sure = [], [], []
    for seed, offset in zip(seeds, np.geomspace(1e-6, 100e-6, len(seeds))):
        samples = fly_cubesat(Cubesat(mag_offset=offset), seed, 11400.0).samples
        result = filter_samples(samples, load_settings("cubesat", {"tle": TLE}))
        late = samples.t >= samples.t[0] + 1800.0
        scores.append(rms(errors(result, samples)[late]))
        shares.append(100.0 * beyond(result, samples)[late].mean())
        sure.append(misled(result, samples))
    yield Finding("Offsets of 1 to 100 µT: RMS after 30 min, median run (°)", np.median(scores))
    yield Finding("The worst run (°)", max(scores), 0.45)
    yield Finding("Beyond 3σ about any axis, in the worst run (%)", max(shares), 10.0)
    yield Finding("Over 30° off and sure, worst run (%)", max(sure), 1.0)


def hard(_: Path, seeds: list[Any]) -> Iterator[Finding]:
    for name, (flaws, has_sun) in HARD.items():
        scores, sure = [], []
        for seed in seeds[: len(seeds) // 4 + 1]:
            samples = fly_cubesat(Cubesat(**flaws), seed, 7500.0).samples
            samples = samples if has_sun else replace(samples, sun=None)
            result = filter_samples(samples, load_settings("cubesat", {"tle": TLE}))
            error = errors(result, samples)
            scores.append(rms(error[samples.t >= samples.t[0] + HALF_ORBIT]))
            sure.append(misled(result, samples))
        yield Finding(f"{name}: RMS after 45 min, median run (°)", np.median(scores))
        yield Finding(f"{name}: over 30° off and sure, worst run (%)", max(sure), 1.0)


def in_flight(_: Path, seeds: list[Any]) -> Iterator[Finding]:
    for name, (flaws, most_error, most_beyond) in IN_FLIGHT.items():
        scores, shares, sure = [], [], []
        for seed in seeds[: len(seeds) // 4 + 1]:
            samples = fly_cubesat(Cubesat(**flaws), seed, 7500.0).samples
            result = filter_samples(samples, load_settings("cubesat", {"tle": TLE}))
            late = samples.t >= samples.t[0] + 1500.0
            scores.append(rms(errors(result, samples)[late]))
            shares.append(100.0 * beyond(result, samples)[late].mean())
            sure.append(misled(result, samples))
        yield Finding(f"{name}: RMS after 25 min, median run (°)", np.median(scores))
        yield Finding(f"{name}: the worst run (°)", max(scores), most_error)
        yield Finding(f"{name}: beyond 3σ, over all runs (%)", np.mean(shares), most_beyond)
        yield Finding(f"{name}: over 30° off and sure, worst run (%)", max(sure), 1.0)


CHECKS = {each.__name__: each for each in (half_orbit, no_sun, nasa42, offsets, hard, in_flight)}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("checks", nargs="*", metavar="CHECK", help=f"of {', '.join(CHECKS)}")
    parser.add_argument("--runs", type=int, default=40, help="of `offsets`; others take a quarter")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--data", type=Path, default=os.environ.get("MEKF_DATA", "data"))
    args = parser.parse_args()
    if unknown := set(args.checks) - set(CHECKS):
        parser.error(f"no such check: {', '.join(unknown)}")
    logging.getLogger("mekf_ros").setLevel(logging.ERROR)
    expect()

    seeds = [(args.seed, run) for run in range(args.runs)]
    findings = [each for name in args.checks or CHECKS for each in CHECKS[name](args.data, seeds)]
    rows = [[each.what, f"{each.value:.3g}", each.target] for each in findings]
    print(markdown([["Check", "Measured", "Target"], *rows]), end="")
    return int(not all(each.met for each in findings))


if __name__ == "__main__":
    sys.exit(main())
