"""What is kept of each run, and the statistics over runs."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mekf_ros.estimator.samples import Array, Estimates
from mekf_ros.filter.error_measures import attitude_error, nees, rms, settling_time

CONVERGED = math.radians(1.0)
STEADY = 600.0  # s at the end of a run, or its second half if that is less


@dataclass(frozen=True)
class Score:
    """Each array holds attitude error (rad), bias error (rad/s) and NEES, in that order."""

    curves: Array  # (3, kept times)
    steady: Array  # over the end of the run: the RMS of each error, and the mean NEES
    settled_at: float  # s; infinite if the run ends over 1° off
    angles: Array | None = None  # roll, pitch and yaw at every scored time, where they are plotted


@dataclass(frozen=True)
class Study:
    name: str
    title: str
    options: dict[str, Any]
    t: Array  # the scored times, s from the start
    scores: dict[str, list[Score]]  # by filter, one for each run
    yaw_errors: list[float] = field(default_factory=list)  # the car's runs, deg
    true_angles: Array | None = None


def steady_from(t: Array) -> float:
    return float(max(t[-1] - STEADY, 0.5 * t[-1]))


def kept(t: Array) -> Array:
    """The indices of `t` in a curve: each second at first, then ever fewer."""
    fine, step = np.arange(0.0, 120.0), 10.0 * math.ceil(t[-1] / 10_000.0)
    wanted = np.concatenate([fine, np.arange(120.0, t[-1], step), t[-1:]])
    return np.unique(rows_at(t, wanted))


def rows_at(t: Array, times: Array) -> Array:
    """The index of the stamp nearest to each time."""
    return np.rint(np.interp(times, t, np.arange(len(t)))).astype(int)


def select(estimates: Estimates, rows: Array) -> Estimates:
    orientation, covariance = estimates.orientation[rows], estimates.covariance[rows]
    return Estimates(estimates.t[rows], orientation, estimates.bias[rows], covariance)


def score(estimates: Estimates, truth: Array, true_bias: Array) -> Score:
    """Compare estimates with the truth at the same stamps, which count from 0."""
    t = estimates.t
    attitude = attitude_error(estimates.orientation, truth)
    bias = np.linalg.norm(estimates.bias - true_bias, axis=1)
    consistency = nees(estimates.orientation, truth, estimates.covariance)
    end = t >= steady_from(t)
    return Score(
        curves=np.stack([attitude, bias, consistency])[:, kept(t)].astype(np.float32),
        steady=np.array([rms(attitude[end]), rms(bias[end]), consistency[end].mean()]),
        settled_at=settling_time(t, attitude, CONVERGED),
    )


def summarise(scores: list[Score]) -> dict[str, Any]:
    """One filter's results, in degrees, degrees an hour and seconds."""
    attitude, bias, consistency = np.stack([each.curves for each in scores], axis=1).astype(float)
    steady_attitude, steady_bias, steady_nees = np.array([each.steady for each in scores]).T
    settled_at = np.array([each.settled_at for each in scores])
    return {
        "attitude_rmse_deg": math.degrees(rms(steady_attitude)),
        "median_run_deg": math.degrees(np.median(steady_attitude)),
        "runs_over_1_deg": int(np.sum(~(steady_attitude <= CONVERGED))),
        "median_time_to_converge_s": float(np.median(settled_at)),
        "bias_rmse_deg_per_h": 3600.0 * math.degrees(rms(steady_bias)),
        "mean_nees": float(steady_nees.mean()),
        "each_run": {
            "attitude_rmse_deg": np.degrees(steady_attitude),
            "time_to_converge_s": settled_at,
        },
        "over_time": {
            "attitude_rmse_deg": np.degrees(rms(attitude, axis=0)),
            "median_attitude_error_deg": np.degrees(np.median(attitude, axis=0)),
            "bias_rmse_deg_per_h": 3600.0 * np.degrees(rms(bias, axis=0)),
            "mean_nees": consistency.mean(axis=0),
        },
    }
