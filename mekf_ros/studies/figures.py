"""The paper's Figs. 1 to 8, and a summary of a Monte Carlo study on one sheet."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from mekf_ros.errors.optional import require
from mekf_ros.estimator.samples import Array
from mekf_ros.filter.rotations import wrap
from mekf_ros.plots.estimates import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    PURPLE,
    RED,
    new_figure,
    plain_log_scale,
    save,
)
from mekf_ros.studies.scores import Study, kept, steady_from, summarise

# A colour for each kind of measurement matrix; the SE(3) twin of each filter is dashed.
_STYLES: dict[str, dict[str, Any]] = {
    "mekf": {"color": RED},
    "gekf": {"color": RED, "linestyle": "--"},
    "imekf": {"color": ORANGE},
    "igekf": {"color": ORANGE, "linestyle": "--"},
    "mekf_ref": {"color": GREEN},
    "qriekf": {"color": GREEN, "linestyle": "--"},
    "given + recovery": {"color": PURPLE},
    "default": {"color": BLUE, "linewidth": 4.5, "alpha": 0.55},
    "bound": {"color": INK, "linewidth": 0.9},
}
_CURVES = {
    "attitude_rmse": ("attitude_rmse_deg", "Attitude RMSE (°)"),
    "bias_rmse": ("bias_rmse_deg_per_h", "Gyro bias RMSE (°/h)"),
    "nees": ("mean_nees", "Mean attitude NEES (3 is honest)"),
}
Summaries = dict[str, dict[str, Any]]


def draw_figures(study: Study, folder: Path) -> None:
    summaries = {name: summarise(scores) for name, scores in study.scores.items()}
    for stem, (key, label) in _CURVES.items():
        if study.name == "car" and stem == "bias_rmse":
            continue
        figure, (axes,) = new_figure()
        _draw_curves(axes, study.t[kept(study.t)] / 60.0, summaries, key)
        axes.set(xlabel="Time (min)", ylabel=label)
        axes.set_title(f"{study.title}, {study.options['runs']} runs", loc="left")
        axes.legend(loc="upper left", bbox_to_anchor=(1.0, 1.0), frameon=False)
        save(figure, folder / f"{stem}.png")
    if study.name == "car":
        save(_yaw(study), folder / "yaw_error.png")
        save(_tilt(study), folder / "tilt.png")
    else:
        save(_convergence(study, summaries), folder / "convergence.png")


def yaw_errors(study: Study, name: str) -> Array:
    """One filter's yaw error in degrees, a row for each run."""
    angles = np.array([score.angles for score in study.scores[name]])
    return np.degrees(wrap(angles - study.true_angles))[:, :, 2]


def _draw_curves(axes: Any, t: Array, summaries: Summaries, key: str, first: int = 0) -> None:
    for name, summary in summaries.items():
        style = {"linewidth": 1.4, **_STYLES[name]}
        axes.plot(t[first:], summary["over_time"][key][first:], label=name, **style)
    plain_log_scale(axes)


def _convergence(study: Study, summaries: Summaries) -> Any:
    figure, (curves, runs) = new_figure(
        1, 2, (11.0, 4.6), gridspec_kw={"width_ratios": (1.15, 1.0), "wspace": 0.05}
    )
    t = study.t[kept(study.t)]
    _draw_curves(curves, t, summaries, "attitude_rmse_deg", first=1)
    plain_log_scale(curves, "x")
    curves.set(xlabel="Time (s)", ylabel="Attitude RMSE (°)")
    curves.set_title(f"{study.title}, {study.options['runs']} runs", loc="left", weight="bold")
    curves.legend(loc="lower left", ncol=4, frameon=False, fontsize=9, columnspacing=1.2)
    curves.set_ylim(bottom=0.5 * curves.get_ylim()[0])

    for row, (name, summary) in enumerate(summaries.items()):
        errors, colour = summary["each_run"]["attitude_rmse_deg"], _STYLES[name]["color"]
        spread = 0.56 * ((np.arange(len(errors)) * 0.618034 + 0.5) % 1.0 - 0.5)  # golden ratio
        runs.scatter(errors, row + spread, s=11, color=colour, alpha=0.55, linewidths=0)
        count = summary["runs_over_1_deg"]
        place = runs.get_yaxis_transform()
        runs.text(1.1, row, count, transform=place, ha="right", va="center", color=colour, size=12)
    runs.text(1.1, 1.0, "Runs\nover 1°", transform=runs.transAxes, ha="right", va="bottom", size=9)
    runs.axvline(1.0, color=GREY, linewidth=1.0)
    plain_log_scale(runs, "x")
    runs.margins(x=0.03)
    runs.grid(False, axis="y")
    runs.set(yticks=range(len(summaries)), ylim=(len(summaries) - 0.5, -0.5))
    runs.set_yticklabels(list(summaries), size=10)
    runs.set_xlabel(f"Attitude error over the last {(t[-1] - steady_from(t)) / 60.0:.3g} min (°)")
    runs.set_title("Where each run ends", loc="left", weight="bold")
    return figure


def _yaw(study: Study) -> Any:
    """Figs. 5 and 6, with the default and the bound beside them."""
    figure, panels = new_figure(1, 3, (11.0, 4.2), sharey=True)
    colours = require("matplotlib.cm").viridis(np.linspace(0.85, 0.0, len(study.yaw_errors)))
    every = -(-len(colours) // 8)  # label no more than eight
    for axes, name in zip(panels, ("mekf", "imekf")):
        for run, errors in enumerate(yaw_errors(study, name)):
            label = f"{study.yaw_errors[run]:.0f}°" if run % every == 0 else None
            axes.plot(study.t, errors, color=colours[run], linewidth=1.2, label=label)
        axes.set_title(name, loc="left")
    panels[1].legend(title="Initial yaw error", ncol=2, frameon=False, fontsize=9)
    for name in ("default", "bound"):
        panels[2].plot(study.t, yaw_errors(study, name)[0], label=name, **_STYLES[name])
    panels[2].set_title("No initial attitude", loc="left")
    panels[2].legend(frameon=False, fontsize=9)
    panels[0].set_yscale("symlog", linthresh=0.1)
    panels[0].yaxis.set_major_formatter("{x:g}")
    panels[0].set(ylabel="Yaw error (°)", ylim=(-200.0, 200.0))
    for axes in panels:
        axes.set_xlabel("Time (s)")
    figure.suptitle(study.title, weight="bold")
    return figure


def _tilt(study: Study) -> Any:
    """Figs. 7 and 8. The car points along y, so its pitch is the angle about x."""
    assert study.true_angles is not None
    figure, panels = new_figure(2, size=(8.0, 5.5), sharex=True)
    for axis, label in enumerate(("Car's pitch, about x (°)", "Car's roll, about y (°)")):
        axes, true = panels[axis], np.degrees(study.true_angles[:, axis])
        axes.plot(study.t, true, color="#cccccc", linewidth=4.0, label=study.options["reference"])
        later = [true]
        for name in ("mekf", "imekf", "default"):
            angles = study.scores[name][-1].angles
            assert angles is not None
            later.append(np.degrees(angles[:, axis]))
            axes.plot(study.t, later[-1], color=_STYLES[name]["color"], linewidth=1.0, label=name)
        low, high = np.percentile(np.array(later)[:, len(true) // 10 :], (0.0, 100.0))
        axes.set(ylabel=label, ylim=(min(low, true.min()) - 0.05, max(high, true.max()) + 0.05))
    panels[0].set_title(f"{study.title}, from 10°, 10° and 170° off", loc="left")
    panels[0].legend(loc="upper left", bbox_to_anchor=(1.0, 1.0), frameon=False)
    panels[1].set_xlabel("Time (s)")
    return figure
