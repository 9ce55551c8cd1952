"""The paper's section VI: every filter on the same simulated spacecraft, run after run."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from mekf_ros.errors import InputError
from mekf_ros.estimator.batch import filter_samples
from mekf_ros.estimator.samples import Estimates, Samples
from mekf_ros.filter.error_measures import error_vector
from mekf_ros.filter.variants import VARIANTS
from mekf_ros.parameters.settings import Settings, load_settings
from mekf_ros.simulation.sampling import Seed
from mekf_ros.simulation.spacecraft import CASES, GYRO_RATE, Case, Surroundings, fly, surroundings
from mekf_ros.studies.bound import Directions, run_bound
from mekf_ros.studies.scores import Score, Study, score, select
from mekf_ros.studies.workers import Progress, run_all

SHORTEST = 10.0  # s
_TITLES = {"large": "Large initial errors", "severe": "Severe initial condition"}


def study_spacecraft(
    name: str,
    runs: int = 100,
    seed: int = 0,
    duration: float | None = None,
    eclipse: bool | str = False,
    sensors: Mapping[str, float] | None = None,
    progress: Progress | None = None,
) -> Study:
    """Run `i` is `simulate_spacecraft(name, seed=(seed, i))`."""
    case = CASES[name].with_sensors(**(sensors or {}))
    if duration is not None:
        if not duration >= SHORTEST:
            raise InputError(f"duration must be at least {SHORTEST:g} s, not {duration:g}")
        case = replace(case, duration=duration)
    default = load_settings("spacecraft", case.parameters())
    filters = {
        variant: default.replace(variant=variant, initialization="given", recovery=False)
        for variant in VARIANTS
    }
    if name == "severe":
        filters["given + recovery"] = default.replace(initialization="given")
    filters["default"] = default

    around = surroundings(case.duration, eclipse)
    work = functools.partial(_run, case, around, filters)
    results = run_all(work, [(seed, run) for run in range(runs)], progress)
    options = {"runs": runs, "seed": seed, "duration": case.duration, "eclipse": eclipse}
    return Study(
        name,
        f"{_TITLES[name]}{', with eclipse' if eclipse else ''}",
        {**options, **case.parameters()},
        np.arange(float(len(around.sun))),
        {key: [result[key] for result in results] for key in results[0]},
    )


def _run(
    case: Case, around: Surroundings, filters: Mapping[str, Settings], seed: Seed
) -> dict[str, Score]:
    samples = fly(case, around, seed)
    seconds = np.arange(0, len(samples.t), GYRO_RATE)
    estimates = {
        name: select(filter_samples(samples, settings), seconds)
        for name, settings in filters.items()
    }
    estimates["bound"] = spacecraft_bound(samples, filters["default"])
    assert samples.truth is not None and samples.true_bias is not None
    truth, true_bias = samples.truth.vectors[seconds], samples.true_bias.vectors[seconds]
    return {name: score(each, truth, true_bias) for name, each in estimates.items()}


def spacecraft_bound(samples: Samples, settings: Settings) -> Estimates:
    """The bound on one simulated run, at each whole second."""
    assert samples.truth is not None
    t, truth = samples.t, samples.truth.vectors
    inverse = truth * (-1.0, -1.0, -1.0, 1.0)
    rate_error = samples.gyro.copy()
    rate_error[1:] -= GYRO_RATE * error_vector(inverse[1:], inverse[:-1])  # each step's true turn
    sensors = []
    for stream, reference, stddev in (
        (samples.sun, samples.sun_reference, settings.sun_stddev),
        (samples.mag, samples.mag_reference, settings.mag_stddev),
    ):
        assert stream is not None and reference is not None
        measured = np.full_like(reference.vectors, np.nan)
        measured[np.searchsorted(reference.t, stream.t)] = stream.vectors
        sensors.append(Directions(measured, reference.vectors, stddev))
    return run_bound(t, truth, rate_error, np.arange(0, len(t), GYRO_RATE), sensors, settings)
