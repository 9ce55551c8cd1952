"""Robot mode on folders of SOURCE__TRIAL.npz recordings, beside other filters.

python benchmarks/imus.py FOLDER... [--peers madgwick imufusion] [--leave-out] [--plot FILE]
"""

from __future__ import annotations

import argparse
import dataclasses
import functools
import logging
import math
from pathlib import Path

import numpy as np
import peers
from imu_scores import COVERAGE, SPREAD, TILT, TOTAL, Recording, by_source, load, ratios, score

from mekf_ros.estimator.batch import Batch
from mekf_ros.estimator.samples import Array, Samples, Stream
from mekf_ros.jit.build import expect
from mekf_ros.modes.robot.hypothesis import Step
from mekf_ros.modes.robot.mode import Robot
from mekf_ros.parameters.robot_tuning import RobotTuning
from mekf_ros.parameters.settings import load_settings

STARTS = (0.0, 0.2, 0.4)  # shares of a recording that are skipped
OTHERS = {"madgwick": peers.madgwick, "imufusion": peers.imufusion}
# The constants on which these scores depend most.
REFITTED = (
    *("correlation_time", "fast_time", "slow_time", "slow_memory", "moving_noise", "error_walk"),
    *("lever_arm", "drag", "climb_noise", "model_rate", "uneven_noise", "field_walk"),
)


def ours(recordings: list[Recording], tuning: RobotTuning | None = None) -> dict[str, Array]:
    scores = []
    for each in recordings:
        mag = None if each.mag is None else Stream(each.t, each.mag)
        settings = load_settings("robot", {"use_mag": mag is not None})
        batch = Batch(settings, Robot(step=Step(tuning or RobotTuning())))
        result = batch.finish(Samples(each.t, each.gyro, each.accel, mag))
        scores.append(score(each, result.orientation, result.covariance))
    return by_source(recordings, scores)


def theirs(recordings: list[Recording], peer: peers.Peer) -> dict[str, Array]:
    scores = [
        score(each, peer(np.diff(each.t).mean(), each.gyro, each.accel, each.mag))
        for each in recordings
    ]
    return by_source(recordings, scores)


def best_vqf(recordings: list[Recording]) -> dict[str, Array]:
    """For each source and measure, the better of its defaults and a wider bias."""
    usual = theirs(recordings, peers.vqf)
    wide = theirs(recordings, functools.partial(peers.vqf, biasClip=10.0))
    return {source: np.fmin(usual[source], wide[source]) for source in usual}


def left_out(recordings: list[Recording], peer: dict[str, Array]) -> dict[str, Array]:
    """Each source's scores, with the constants refitted on the others.

    The search starts from each constant's nearest power of ten, to forget the shipped fit.
    """

    @functools.cache
    def scores(values: tuple[float, ...]) -> dict[str, Array]:
        return ours(recordings, dataclasses.replace(RobotTuning(), **dict(zip(REFITTED, values))))

    def cost(values: tuple[float, ...], without: str) -> float:
        others = {source: row for source, row in scores(values).items() if source != without}
        return float(np.log(ratios(others, peer)).sum())

    results = {}
    for source in peer:
        best = tuple(10.0 ** round(math.log10(getattr(RobotTuning(), name))) for name in REFITTED)
        for factor in (3.0, 1.7):
            for index, value in enumerate(best):
                for tried in (value * factor, value / factor):
                    candidate = (*best[:index], tried, *best[index + 1 :])
                    if cost(candidate, source) < cost(best, source) - 0.01:
                        best = candidate
                        break
        results[source] = scores(best)[source]
    return results


def print_table(title: str, table: dict[str, dict[str, Array]]) -> None:
    own, peer = table["mekf_ros"], table["vqf"]
    print(f"\n{title}: tilt and total RMSE, deg")
    print(
        f"{'':<12}" + "".join(f"{name:>16}" for name in table) + "   ratio to vqf  in 3σ  σ/error"
    )
    for source, row in own.items():
        line = "".join(f"{of[source][TILT]:9.2f}{of[source][TOTAL]:7.2f}" for of in table.values())
        tilt, total = ratios({source: row}, peer)
        print(f"{source:<12}{line}{tilt:9.2f}{total:6.2f}{row[COVERAGE]:7.0%}{row[SPREAD]:9.1f}")
    line = "".join("{:9.2f}{:7.2f}".format(*ratios(of, peer)) for of in table.values())
    rows = np.array(list(own.values()))
    print(f"{'Ratio':<12}{line}{rows[:, COVERAGE].mean():22.0%}{np.median(rows[:, SPREAD]):9.1f}")


def plot(table: dict[str, dict[str, Array]], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9.0, 3.9), layout="constrained")
    sources = sorted(table["vqf"], key=lambda source: table["mekf_ros"][source][TILT])
    styles = {"mekf_ros": "C0o", "vqf": "C1s", "madgwick": "C2^", "imufusion": "C4v"}
    panels = figure.subplots(1, 2, sharey=True)
    for axes, measure, label in zip(panels, (TILT, TOTAL), ("Tilt", "Total")):
        for name, scores in table.items():
            if name in styles:
                errors = [scores[source][measure] for source in sources]
                lead = name == "mekf_ros"
                axes.plot(
                    errors, sources, styles[name], ms=8 if lead else 6, zorder=3 + lead, label=name
                )
        axes.set(xscale="log", xlabel=f"{label} RMSE, degrees (less is better)")
        axes.xaxis.set_major_formatter("{x:g}")
        axes.set_xticks([x for x in (0.5, 1, 2, 5, 10, 20, 50) if x > axes.get_xlim()[0]])
        axes.grid(alpha=0.3)
    panels[0].invert_yaxis()
    figure.legend(*panels[0].get_legend_handles_labels(), loc="upper center", ncol=4, frameon=False)
    figure.get_layout_engine().set(rect=(0.0, 0.0, 1.0, 0.92))
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("folders", type=Path, nargs="+")
    parser.add_argument("--peers", nargs="*", choices=list(OTHERS), default=list(OTHERS))
    parser.add_argument("--leave-out", action="store_true", help="takes a quarter of an hour")
    parser.add_argument("--plot", type=Path, help="of the whole recordings")
    args = parser.parse_args()
    folders = {folder: sorted(folder.glob("*__*.npz")) for folder in args.folders}
    for folder, paths in folders.items():
        if not paths:
            parser.error(f"{folder} has no SOURCE__TRIAL.npz files")
    logging.disable(logging.WARNING)
    expect()

    tables = []
    for start in STARTS:
        recordings = [load(path, start) for paths in folders.values() for path in paths]
        table = {"mekf_ros": ours(recordings), "vqf": best_vqf(recordings)}
        table |= {name: theirs(recordings, OTHERS[name]) for name in args.peers}
        tables.append(table)
    pooled = {
        name: {source: np.mean([each[name][source] for each in tables], axis=0) for source in of}
        for name, of in tables[0].items()
    }
    if args.plot:
        plot(tables[0], args.plot)
    if args.leave_out:
        recordings = [load(path, 0.0) for paths in folders.values() for path in paths]
        tables[0]["left out"] = left_out(recordings, tables[0]["vqf"])
    titles = [f"started {start:.0%} in" for start in STARTS] + ["all starts"]
    for folder, paths in folders.items():
        sources = sorted({path.name.partition("__")[0] for path in paths})
        for title, table in zip(titles, [*tables, pooled]):
            part = {name: {source: of[source] for source in sources} for name, of in table.items()}
            refitted = part.pop("left out", None)
            print_table(f"{folder.name}, {title}", part)
            if refitted:
                print_table(
                    f"{folder.name}, each source left out",
                    {"mekf_ros": refitted, "vqf": part["vqf"]},
                )


if __name__ == "__main__":
    main()
