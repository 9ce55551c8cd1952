"""Robot mode with wheels and GNSS, on simulated and real vehicles; and alignment on a drive.

python benchmarks/vehicles.py [TABLE ...] [--runs 9] [--data DIR]
"""

from __future__ import annotations

import argparse
import itertools
import logging
import os
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from mekf_ros.estimator.batch import filter_samples
from mekf_ros.estimator.samples import Array, Samples, Stream
from mekf_ros.filter.error_measures import rms
from mekf_ros.jit.build import expect
from mekf_ros.parameters.settings import load_settings
from mekf_ros.recordings import open_recording
from mekf_ros.simulation import velocity_faults as faults
from mekf_ros.simulation.journey import simulate_journey
from mekf_ros.simulation.routes import hover, multirotor
from mekf_ros.simulation.vehicle import simulate_vehicle

AIDS = {"wheels": "body_velocity", "GNSS": "world_velocity", "mag": "mag", "fix": "fix"}
STARTS = (5.0, 0.0, -15.0)  # s at rest before the route begins


class Score(NamedTuple):
    tilt: float  # degrees RMS
    yaw: float
    total: float
    covered: float  # within 3σ about all axes


def errors(samples: Samples, aids: str, **parameters: Any) -> tuple[Array, Array, Rotation, Array]:
    """Tilt, yaw and the whole error, and the covariance, of the rows that have a truth."""
    named = aids.split(" + ")
    samples = replace(samples, **{role: None for aid, role in AIDS.items() if aid not in named})
    result = filter_samples(samples, load_settings(parameters.pop("config", "robot"), parameters))
    truth = samples.truth.vectors
    rows = np.isfinite(truth).all(axis=1)
    error = Rotation.from_quat(result.orientation[rows]) * Rotation.from_quat(truth[rows]).inv()
    _, _, z, w = error.as_quat().T
    tilt = 2.0 * np.arccos(np.hypot(w, z).clip(max=1.0))
    return tilt, np.angle((w + 1j * z) ** 2), error, result.covariance[rows]


def score(samples: Samples, aids: str, after: float, **parameters: Any) -> Score:
    """With no source of north, or a truth that has none, the mean error of yaw is taken out."""
    named, true_north = aids.split(" + "), parameters.pop("true_north", True)
    late = samples.t[np.isfinite(samples.truth.vectors).all(axis=1)] >= samples.t[0] + after
    tilt, yaw, error, covariance = (each[late] for each in errors(samples, aids, **parameters))
    levelled = (error * Rotation.from_rotvec(np.outer(-yaw, (0, 0, 1)))).as_rotvec()
    if not (true_north and ("GNSS" in named or "mag" in named or "latitude_deg" in parameters)):
        yaw = np.angle(np.exp(1j * yaw) / np.exp(1j * yaw).mean())
    sigma = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))
    covered = (np.abs(np.column_stack([levelled[:, :2], yaw])) < 3.0 * sigma).all(axis=1).mean()
    return Score(*np.degrees([rms(tilt), rms(yaw), rms(np.hypot(tilt, yaw))]), covered)


def show(name: str, aids: str, scores: list[Score]) -> None:
    middle, worst = np.median(scores, axis=0), np.max(scores, axis=0)
    cells = [f"{middle[column]:.2f} ({worst[column]:.2f})" for column in range(3)]
    covered = np.mean([each.covered for each in scores])
    print(f"| {name} | {aids or 'none'} | {' | '.join(cells)} | {covered:.0%} |", flush=True)


def drives(route: str, runs: int) -> list[Samples]:
    return [
        simulate_vehicle(route, run, initial_rest=STARTS[run % 3], yaw_rate=True)
        for run in range(runs)
    ]


def simulated(args: argparse.Namespace) -> None:
    for route, choices in (
        ("car", ("", "wheels", "wheels + mag + fix", "GNSS", "GNSS + mag", "wheels + GNSS")),
        ("aircraft", ("", "GNSS")),
        ("rover", ("", "wheels", "GNSS")),
    ):
        runs = drives(route, args.runs)
        for aids in choices:
            show(route, aids, [score(run, aids, 60.0) for run in runs])


def spoilt() -> Iterator[tuple[str, str, Callable[[Stream], Stream]]]:
    random = np.random.default_rng(0)
    yield "spin 3 m/s for 4 s", "wheels", lambda y: faults.slipping(y, 70.0, 74.0, 3.0)
    yield "slip 1 m/s for 15 s", "wheels", lambda y: faults.slipping(y, 100.0, 115.0, 1.0)
    yield "only zeros", "wheels", faults.zeroed
    yield "zeros from 65 s", "wheels", lambda y: faults.zeroed(y, 65.0)
    yield "frozen from 65 s", "wheels", lambda y: faults.frozen(y, 65.0)
    yield "silent from 65 s", "wheels", lambda y: faults.silent(y, 65.0)
    yield "the mean of the last second", "wheels", faults.averaged
    yield "mounted 90° off", "wheels", lambda y: Stream(y.t, y.vectors[:, [1, 0, 2, 3]])
    yield "in km/h", "wheels", lambda y: Stream(y.t, y.vectors * (3.6, 3.6, 3.6, 1.0))
    yield "out for 30 s", "GNSS", lambda y: faults.silent(y, 80.0, 110.0)
    yield "multipath every 12 s", "GNSS", lambda y: faults.with_multipath(y, random)
    yield "1 Hz, 0.4 s late", "GNSS", lambda y: Stream(y.t[::5] + 0.3, y.vectors[::5])
    yield "0.4 m/s of noise", "GNSS", lambda y: Stream(y.t, random.normal(y.vectors, 0.4))


def with_faults(args: argparse.Namespace) -> None:
    runs = drives("car", args.runs)
    for name, aid, spoil in spoilt():
        changed = [replace(run, **{AIDS[aid]: spoil(getattr(run, AIDS[aid]))}) for run in runs]
        show(f"car: {name}", aid, [score(run, aid, 60.0) for run in changed])


def hovering(args: argparse.Namespace) -> None:
    """The most that GNSS adds to the error of a good compass, at any time."""
    for route, (size, time) in itertools.product((hover, multirotor), ((0.15, 2.0), (0.4, 5.0))):
        added = []
        for seed in range(2 * args.runs):
            run = simulate_vehicle(route, seed, 150.0, 50.0, size=0.1)
            random = np.random.default_rng(seed)
            run = replace(
                run, world_velocity=faults.with_wander(run.world_velocity, random, size, time)
            )
            aids = "mag + fix" if seed % 2 else "mag"
            with_gnss, without = (errors(run, each)[1] for each in (f"{aids} + GNSS", aids))
            added.append(np.degrees(np.max(abs(with_gnss) - abs(without))))
        name = f"{route.__name__}, GNSS off by {size} m/s for {time:.0f} s"
        print(f"| {name} | mag + GNSS | | adds {np.median(added):.1f} ({max(added):.1f}) | | |")


def load(path: Path, start: float = 0.0, length: float = np.inf) -> Samples:
    """Its velocity becomes GNSS at 5 Hz, 0.1 s late and with 0.05 m/s of noise."""
    with np.load(path) as file:
        rows = (file["t"] >= file["t"][0] + start) & (file["t"] < file["t"][0] + start + length)
        data = {name: np.asarray(file[name][rows], float) for name in file}
    t, every = data["t"], round(0.2 / np.median(np.diff(data["t"])))
    gnss = Stream(
        t[::every] + 0.1, np.random.default_rng(0).normal(data["velocity"][::every], 0.05)
    )
    wheels = Stream(t, np.outer(data["speed"], (1, 0, 0))) if "speed" in data else None
    truth = Stream(t, data["truth"])
    return Samples(
        t, data["gyro"], data["accel"], truth=truth, body_velocity=wheels, world_velocity=gnss
    )


def recorded(args: argparse.Namespace) -> None:
    kitti = sorted(args.data.glob("imus/kitti*.npz"))
    if not kitti:
        raise SystemExit(f"there are no recordings in {args.data}/imus: give --data")
    whole = [load(path) for path in kitti]
    parts = [
        load(path, start, 60.0)
        for path, drive in zip(kitti, whole)
        for start in np.arange(0.0, drive.t[-1] - drive.t[0] - 50.0, 40.0)
    ]
    comma = [load(path) for path in args.data.glob("imus/comma*.npz")]
    for name, runs in (("KITTI", whole), (f"KITTI, {len(parts)} minutes", parts), ("comma", comma)):
        for aids in ("", "wheels", "GNSS", "wheels + GNSS"):
            show(name, aids, [score(run, aids, 20.0) for run in runs])
    flights = [load(path) for path in args.data.glob("imus/plane*.npz")]
    for aids in ("", "GNSS"):  # it takes off at 200 s
        show(
            "plane, in flight", aids, [score(run, aids, 220.0, true_north=False) for run in flights]
        )

    topics = ["truth=/imu/data", "body_velocity=/husky_velocity_controller/odom", "fix=/fix"]
    husky = open_recording(args.data / "bags" / "husky.bag", topics=topics).load()
    show("Husky", "", [score(husky, "", 5.0)])
    show("Husky", "wheels + fix", [score(husky, "wheels + fix", 5.0)])
    mounted = score(husky, "wheels + fix", 5.0, vehicle_mounting=[-0.5, 0.5, 0.5, 0.5])
    show("Husky, mounting given", "wheels + fix", [mounted])


def alignment(args: argparse.Namespace) -> None:
    runs = [simulate_journey(run, 600.0) for run in range(args.runs)]
    for aids in ("", "wheels", "GNSS"):
        scores = [score(run, aids, 300.0, config="car", latitude_deg=48.0) for run in runs]
        show("aligned for 300 s, then driven", aids, scores)


def main() -> None:
    tables = {
        "simulated": simulated,
        "faults": with_faults,
        "hovering": hovering,
        "recorded": recorded,
        "alignment": alignment,
    }
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=f"of {', '.join(tables)}")
    parser.add_argument("--runs", type=int, default=9)
    parser.add_argument("--data", type=Path, default=os.environ.get("MEKF_DATA", "../shared/data"))
    args = parser.parse_args()
    if unknown := set(args.tables) - set(tables):
        parser.error(f"there is no table {', '.join(unknown)}")
    logging.disable(logging.WARNING)
    expect()
    print("Degrees RMS: the median run, and in brackets the worst.\n")
    print("| Scene | Aids | Tilt | Yaw | Total | Within 3σ |\n|---|---|---|---|---|---|")
    for name in args.tables or tables:
        tables[name](args)


if __name__ == "__main__":
    main()
