"""The look of every figure, and the plots of one run."""

from __future__ import annotations

import io
import itertools
import os
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mekf_ros.errors import InputError
from mekf_ros.errors.optional import require
from mekf_ros.estimator.samples import Array, Estimates
from mekf_ros.files.outputs import whole_file
from mekf_ros.filter.error_measures import error_vector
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
    picture = io.BytesIO()  # on a full disk, matplotlib's own writers fail in many ways
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(picture, format=kind, dpi=110)
    with whole_file(path) as draft:
        draft.write_bytes(picture.getvalue())


def plot_estimates(
    estimates: Estimates,
    path: str | os.PathLike[str],
    title: str = "",
    truth: Array | None = None,
    spans: Mapping[str, Sequence[tuple[float, float]]] | None = None,
) -> None:
    """The attitude, and the uncertainty of tilt and of yaw; beside the errors, given a `truth`.

    `truth` has a row for each estimate. `spans` are marked, by label; a "gap" breaks the lines.
    """
    rows = np.flatnonzero(np.isfinite(estimates.t))
    rows = rows[:: len(rows) // _MOST_POINTS + 1]
    t, orientation = estimates.t[rows], estimates.orientation[rows]
    variances = np.diagonal(estimates.covariance[rows], axis1=1, axis2=2)
    spans, start = spans or {}, t[0] if len(t) else 0.0
    breaks = np.searchsorted(t, [begin for begin, _ in spans.get("gap", ())], side="right")
    figure, panels = new_figure(5, size=(8.0, 9.0), sharex=True)

    def draw(panel: int, radians: Array, colour: str, label: str, width: float = 1.0) -> None:
        line = (np.insert(each, breaks, np.nan) for each in (t - start, np.degrees(radians)))
        panels[panel].plot(*line, color=colour, label=label, linewidth=width)

    angles = np.unwrap(roll_pitch_yaw(orientation), axis=0)
    tilt, yaw = np.sqrt(variances[:, :2].sum(axis=1)), np.sqrt(variances[:, 2])
    if truth is None:
        for axis, colour in enumerate((RED, GREEN, BLUE)):
            draw(3, estimates.bias[rows, axis], colour, "xyz"[axis])
        draw(4, tilt, GREEN, "tilt")
        draw(4, yaw, BLUE, "yaw")
        plain_log_scale(panels[4])
        labels = ["Gyro bias (°/s)", "Uncertainty, σ (°)"]
    else:
        apart = (roll_pitch_yaw(truth[rows]) - angles + np.pi) % (2 * np.pi) - np.pi
        for axis in range(3):
            draw(axis, angles[:, axis] + apart[:, axis], "#cccccc", "truth", 3.0)
        errors = tilt_and_heading(orientation, truth[rows])
        for panel, sigma, error in zip((3, 4), (tilt, yaw), errors):
            draw(panel, 3.0 * sigma, ORANGE, "reported 3σ", 1.2)
            draw(panel, np.abs(error), BLUE, "error")
            plain_log_scale(panels[panel])
            floor = np.degrees(0.3 * sigma).min(initial=0.01)  # an error dips far as it crosses 0
            panels[panel].set_ylim(bottom=max(panels[panel].get_ylim()[0], floor))
        labels = ["Tilt error (°)", "Yaw error (°)"]
    for axis in range(3):
        draw(axis, angles[:, axis], BLUE, "_" * (truth is None) + "estimate")
    for (label, marked), colour in zip(spans.items(), itertools.cycle((GREY, RED, PURPLE, GREEN))):
        for (number, (begin, end)), axes in itertools.product(enumerate(marked), panels):
            shown = label if number == 0 and axes is panels[0] else None
            alpha = 0.2 if end > begin else 0.8
            axes.axvspan(begin - start, end - start, color=colour, alpha=alpha, label=shown)
    for axes, label in zip(panels, ["Roll (°)", "Pitch (°)", "Yaw (°)", *labels]):
        axes.set_ylabel(label)
        if axes not in panels[1:3] and axes.get_legend_handles_labels()[0]:
            legend_above(axes, ncol=6)
    panels[4].set_xlabel("Time (s)")
    figure.suptitle(plain_text(title), x=0.01, horizontalalignment="left")
    save(figure, path)


def tilt_and_heading(orientation: Array, truth: Array) -> tuple[Array, Array]:
    """The error as a turn about the world's z axis, and the tilt that remains."""
    error = error_vector(truth, orientation)
    angle = np.linalg.norm(error, axis=1)
    x, y, z = error.T * np.sinc(angle / (2 * np.pi)) / 2
    w = np.cos(angle / 2)
    return 2 * np.arctan2(np.hypot(x, y), np.hypot(w, z)), 2 * np.arctan2(z, w)


def legend_above(axes: Any, ncol: int = 3, **options: Any) -> None:
    axes.legend(
        loc="lower right",
        bbox_to_anchor=(1.0, 1.0),
        ncol=ncol,
        frameon=False,
        borderaxespad=0.0,
        **options,
    )
