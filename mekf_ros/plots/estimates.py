"""The look of every figure, and the plots of one run."""

from __future__ import annotations

import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from mekf_ros.errors import InputError
from mekf_ros.errors.optional import require
from mekf_ros.estimator.samples import Array, Estimates, Stream
from mekf_ros.files.outputs import whole_file
from mekf_ros.filter.error_measures import attitude_error
from mekf_ros.filter.euler import roll_pitch_yaw

BLUE, ORANGE, GREEN, RED, PURPLE = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#b05c9a"
INK, GREY = "#222222", "#8a8a8a"
_MOST_POINTS = 20_000


def new_figure(
    rows: int = 1, columns: int = 1, size: tuple[float, float] = (8.0, 4.5), **options: Any
) -> tuple[Any, list[Any]]:
    """A figure that needs no display, and its axes."""
    figure = require("matplotlib.figure").Figure(figsize=size, constrained_layout=True)
    panels = list(figure.subplots(rows, columns, squeeze=False, **options).flat)
    for axes in panels:
        axes.grid(color="#e8e8e8", linewidth=0.8)
        axes.set_axisbelow(True)
        axes.tick_params(which="both", length=0, labelsize=9)
        axes.margins(x=0)
        for side, spine in axes.spines.items():
            spine.set(visible=side in ("left", "bottom"), color=GREY)
    return figure, panels


def plain_log_scale(axes: Any, which: str = "y") -> None:
    """A log axis labelled 0.1, 1, 10 rather than in powers."""
    getattr(axes, f"set_{which}scale")("log")
    getattr(axes, f"{which}axis").set_major_formatter("{x:g}")


def plain_text(name: str) -> str:
    """A file's name as matplotlib can draw it: dollar signs would make it a formula."""
    return name.encode(errors="replace").decode().replace("$", r"\$")


def save(figure: Any, path: str | os.PathLike[str]) -> None:
    """Write the figure whole, in the format that the suffix names."""
    kind = Path(path).suffix[1:].lower() or "png"
    if kind not in figure.canvas.get_supported_filetypes():
        raise InputError(f"cannot draw a plot as '.{kind}': use .png, .svg or .pdf")
    with whole_file(path) as temporary, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(temporary, format=kind, dpi=110)


def plot_errors(
    estimates: Estimates, truth: Stream, path: str | os.PathLike[str], title: str = ""
) -> None:
    """The attitude beside the truth, and the error beside the filter's own 3σ."""
    rows = _rows_to_draw(estimates.t)
    t, orientation = estimates.t[rows], estimates.orientation[rows]
    nearest = np.rint(np.interp(t, truth.t, np.arange(len(truth.t)))).astype(int)
    true_orientation = truth.vectors[nearest]
    t = t - t[:1]
    figure, panels = new_figure(4, size=(8.0, 8.0), sharex=True)
    angles, true_angles = _degrees(orientation), _degrees(true_orientation)
    for axis, name in enumerate(("Roll", "Pitch", "Yaw")):
        panels[axis].plot(t, true_angles[:, axis], color="#cccccc", linewidth=3.0, label="truth")
        panels[axis].plot(t, angles[:, axis], color=BLUE, linewidth=1.0, label="estimate")
        panels[axis].set_ylabel(f"{name} (°)")
    error = np.degrees(attitude_error(orientation, true_orientation))
    sigma = np.degrees(np.sqrt(np.trace(estimates.covariance[rows], axis1=1, axis2=2)))
    panels[3].plot(t, 3.0 * sigma, color=ORANGE, linewidth=1.2, label="reported 3σ")
    panels[3].plot(t, error, color=BLUE, linewidth=1.0, label="error")
    plain_log_scale(panels[3])
    panels[3].set(xlabel="Time (s)", ylabel="Attitude error (°)")
    panels[0].set_title(plain_text(title), loc="left")
    legend_above(panels[0])
    legend_above(panels[3])
    save(figure, path)


def plot_estimates(estimates: Estimates, path: str | os.PathLike[str], title: str = "") -> None:
    """Attitude, gyro bias and the attitude's uncertainty, where there is no truth."""
    rows = _rows_to_draw(estimates.t)
    t = estimates.t[rows] - estimates.t[rows][:1]
    sigma = np.sqrt(np.diagonal(estimates.covariance[rows], axis1=1, axis2=2))
    figure, panels = new_figure(3, size=(8.0, 7.0), sharex=True)
    series = (
        ("Attitude (°)", _degrees(estimates.orientation[rows]), ("roll", "pitch", "yaw")),
        ("Gyro bias (°/s)", np.degrees(estimates.bias[rows]), "xyz"),
        ("σ about the world axes (°)", np.degrees(sigma), "xyz"),
    )
    for axes, (label, values, names) in zip(panels, series):
        for column, name, colour in zip(values.T, names, (RED, GREEN, BLUE)):
            axes.plot(t, column, color=colour, linewidth=1.0, label=name)
        axes.set_ylabel(label)
        legend_above(axes)
    plain_log_scale(panels[2])
    panels[2].set_xlabel("Time (s)")
    panels[0].set_title(plain_text(title), loc="left")
    save(figure, path)


def _rows_to_draw(t: Array) -> Array:
    rows = np.flatnonzero(np.isfinite(t))
    return rows[:: len(rows) // _MOST_POINTS + 1]


def _degrees(orientation: Array) -> Array:
    """Roll, pitch and yaw, with a break in the line where an angle wraps."""
    angles = np.degrees(roll_pitch_yaw(orientation))
    angles[1:][np.abs(np.diff(angles, axis=0)) > 300.0] = np.nan
    return angles


def legend_above(axes: Any, ncol: int = 3, **options: Any) -> None:
    axes.legend(
        loc="lower right",
        bbox_to_anchor=(1.0, 1.0),
        ncol=ncol,
        frameon=False,
        borderaxespad=0.0,
        **options,
    )
