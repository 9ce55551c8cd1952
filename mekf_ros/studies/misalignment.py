"""The paper's section VII: aligning a parked car from ever larger errors in yaw."""

from __future__ import annotations

import functools
import logging
import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from mekf_ros.errors import InputError
from mekf_ros.estimator.batch import filter_samples
from mekf_ros.estimator.samples import Array, Estimates, Samples
from mekf_ros.filter.error_measures import rms
from mekf_ros.filter.euler import roll_pitch_yaw
from mekf_ros.parameters.settings import Settings, load_settings
from mekf_ros.recordings import open_recording
from mekf_ros.simulation.car import DURATION, simulate_car
from mekf_ros.studies.batch_alignment import Alignment, align
from mekf_ros.studies.bound import Directions, run_bound
from mekf_ros.studies.scores import Score, Study, rows_at, score, select
from mekf_ros.studies.workers import Progress, run_all

CAR_VARIANTS = ("mekf", "imekf")
TILT_ERROR = 10.0  # deg, in roll and in pitch
SHORTEST = 60.0  # s
_LARGEST_MISFIT = math.radians(0.1)  # parked, with a good gyro, it is under a tenth of this
_UPDATE_PERIOD = 0.1  # s, as in the estimator
_LONGEST_STEP = 1.0  # s
_STATED = ("latitude_deg", "alignment_window", "gravity_stddev", "gyro_noise_density")


def study_car(
    path: str | None = None,
    runs: int = 8,
    seed: int = 0,
    duration: float | None = None,
    parameters: Mapping[str, float] | None = None,
    progress: Progress | None = None,
) -> Study:
    """On the recording at `path`, or on a simulated one. The last run starts 170° off."""
    if duration is not None and not duration >= SHORTEST:
        raise InputError(f"duration must be at least {SHORTEST:g} s, not {duration:g}")
    if path is None:
        default = load_settings("car", parameters)
        samples = simulate_car(seed, duration or DURATION, default.latitude_deg)
    else:
        samples, default = _read(path, duration or math.inf, parameters or {})
    assert samples.accel is not None
    alignment = align(samples.t, samples.gyro, samples.accel, default.latitude_deg)
    bound = _bound(samples.t, alignment, default)
    truth = alignment.orientation if samples.truth is None else samples.truth.vectors

    t = np.arange(math.floor(samples.t[-1]) + 1.0)
    rows = rows_at(samples.t, t)
    yaw_errors = np.linspace(170.0, 30.0, runs)[::-1].tolist()
    true_start = Rotation.from_quat(truth[0]).as_euler("xyz", degrees=True)
    starts = Rotation.from_euler(
        "xyz", true_start + [(TILT_ERROR, TILT_ERROR, yaw) for yaw in yaw_errors], degrees=True
    )
    tasks = [
        default.replace(
            variant=variant, initialization="given", recovery=False, initial_orientation=start
        )
        for variant in CAR_VARIANTS
        for start in starts.as_quat()
    ]
    work = functools.partial(_run, samples, rows, truth[rows])
    results = run_all(work, [*tasks, default], progress)
    scores = {name: results[i * runs : (i + 1) * runs] for i, name in enumerate(CAR_VARIANTS)}
    scores["default"] = results[-1:]
    scores["bound"] = [_score(select(bound, rows_at(bound.t, t)), truth[rows])]

    options = {
        "input": path,
        "reference": "batch fit" if samples.truth is None else "truth",
        "runs": runs,
        "seed": seed if path is None else None,
        "duration": float(t[-1]),
        **{name: getattr(default, name) for name in _STATED},
    }
    title = f"Parked car, {'simulated' if path is None else Path(path).name}"
    return Study("car", title, options, t, scores, yaw_errors, roll_pitch_yaw(truth[rows]))


def _read(path: str, duration: float, parameters: Mapping[str, float]) -> tuple[Samples, Settings]:
    """The recording with stamps from 0, and its truth if that has the IMU's stamps."""
    recording = open_recording(path)
    settings = load_settings("car", parameters, recording.parameters)
    samples = recording.load()
    if samples.accel is None:
        raise InputError(f"{path} has no accelerometer readings, which alignment needs")
    usable = np.isfinite(np.column_stack([samples.t, samples.gyro, samples.accel])).all(axis=1)
    usable[1:] &= (np.diff(samples.t) > 0.0) & (np.diff(samples.t) <= _LONGEST_STEP)
    t = samples.t - samples.t[0]
    count = int(np.argmax(t > duration)) if np.any(t > duration) else len(t)
    if not usable[:count].all():
        raise InputError(
            f"{path}: IMU sample {np.argmin(usable) + 1} is unusable, out of order or after a "
            "gap, and the reference fit needs them all; `mekf run` takes such recordings"
        )
    if t[count - 1] < SHORTEST - 1.0:
        raise InputError(f"{path} lasts {t[count - 1]:g} s; the study needs {SHORTEST:g} s")
    if "latitude_deg" not in {**recording.parameters, **parameters}:
        logging.getLogger("mekf_ros").warning(
            "%s does not state its latitude: taking %g°; set --latitude-deg",
            path,
            settings.latitude_deg,
        )
    truth = samples.truth
    if truth is not None and np.array_equal(truth.t, samples.t):
        truth = replace(truth, t=t[:count], vectors=truth.vectors[:count])
    else:
        truth = None
    return Samples(t[:count], samples.gyro[:count], samples.accel[:count], truth=truth), settings


def _bound(t: Array, alignment: Alignment, settings: Settings) -> Estimates:
    """The bound on the vector pair (37) to (39), linearised about the batch fit."""
    rows = np.unique(rows_at(t, np.arange(0.0, t[-1] + _UPDATE_PERIOD, _UPDATE_PERIOD)))[1:]
    first = np.minimum(rows_at(t, t[rows] - settings.alignment_window), rows - 1)
    force = alignment.force_integral[rows] - alignment.force_integral[first]
    vertical = alignment.vertical_integral[rows] - alignment.vertical_integral[first]
    _check_parked(force, vertical)

    inertial_from_sensor = alignment.inertial_from_sensor
    unfilled = np.maximum(settings.alignment_window / (t[rows] - t[first]), 1.0)
    gravity = Directions(
        inertial_from_sensor[rows].inv().apply(force), vertical, settings.gravity_stddev * unfilled
    )
    bound = run_bound(
        t, inertial_from_sensor.as_quat(), np.zeros((len(t), 3)), rows, [gravity], settings
    )
    local_from_inertial = alignment.inertial_from_local[rows].inv()
    turn = local_from_inertial.as_matrix()
    return replace(
        bound,
        orientation=(local_from_inertial * Rotation.from_quat(bound.orientation)).as_quat(),
        covariance=turn @ bound.covariance @ turn.transpose(0, 2, 1),
    )


def _check_parked(force: Array, vertical: Array) -> None:
    across = np.linalg.norm(np.cross(force, vertical), axis=1)
    misfit = rms(np.arctan2(across, np.sum(force * vertical, axis=1)))
    if not np.all(np.any(force, axis=1)):
        raise InputError("the accelerometer reads zero: alignment needs gravity in it")
    if not misfit < _LARGEST_MISFIT:
        raise InputError(
            f"gravity strays {math.degrees(misfit):.2g}° from where the Earth's turn should take "
            "it: the study needs a parked vehicle, a navigation-grade gyro in rad/s, the right "
            "--latitude-deg, and an --alignment-window that outlasts the sway"
        )


def _run(samples: Samples, rows: Array, truth: Array, settings: Settings) -> Score:
    return _score(select(filter_samples(samples, settings), rows), truth)


def _score(estimates: Estimates, truth: Array) -> Score:
    """Estimates at whole seconds. There is no bias state, so no bias error."""
    estimates = replace(estimates, t=np.arange(float(len(truth))))
    result = score(estimates, truth, np.full(3, np.nan))
    return replace(result, angles=roll_pitch_yaw(estimates.orientation))
