"""The plot of a spacecraft's run, by which a team can judge it with no truth."""

from __future__ import annotations

import os
from dataclasses import dataclass
from typing import Any

import numpy as np

from mekf_ros.estimator.samples import Array
from mekf_ros.plots.estimates import (
    BLUE,
    GREEN,
    ORANGE,
    PURPLE,
    RED,
    legend_above,
    new_figure,
    plain_log_scale,
    plain_text,
    save,
)

_SHADOW = "#dddde6"


@dataclass(frozen=True)
class Flight:
    t: Array  # in order
    orientation: Array
    bias: Array
    mag_bias: Array
    sigma: Array  # degrees
    error: Array  # degrees; NaN without a truth
    residuals: dict[str, Array]  # by sensor, rows of a stamp and degrees
    eclipses: list[tuple[float, float]]
    mag_unit: str


def plot_flight(flight: Flight, path: str | os.PathLike[str], title: str = "") -> None:
    first, last = _sane_span(flight.t)
    minutes = (flight.t - first) / 60.0
    figure, panels = new_figure(5, size=(9.0, 11.0), sharex=True)
    attitude, errors, residuals, iron, bias = panels
    dots = {"linestyle": "", "marker": ".", "markersize": 1.5}
    for column, name, colour in zip(flight.orientation.T, "xyzw", (RED, GREEN, BLUE, ORANGE)):
        attitude.plot(minutes, column, color=colour, label=name, **dots)
    errors.plot(minutes, 3.0 * flight.sigma, color=ORANGE, linewidth=1.2, label="reported 3σ")
    if np.isfinite(flight.error).any():
        errors.plot(minutes, flight.error, color=BLUE, label="error", **dots)
    for name, rows in flight.residuals.items():
        colour = PURPLE if name == "mag" else ORANGE
        angles = np.maximum(rows[:, 1], 0.01)
        residuals.plot((rows[:, 0] - first) / 60.0, angles, color=colour, label=name, **dots)
    scale, unit = (1e6, " (µT)") if flight.mag_unit == "T" else (1.0, "")
    _plot_axes(iron, minutes, scale * flight.mag_bias)
    _plot_axes(bias, minutes, np.degrees(flight.bias))

    labels = "Quaternion", "Attitude (°)", "Residual (°)", f"Mag offset{unit}", "Gyro bias (°/s)"
    for axes, label in zip(panels, labels):
        for index, (start, end) in enumerate(flight.eclipses):
            key = "eclipse" if axes is errors and index == 0 else None
            span = (start - first) / 60.0, (end - first) / 60.0
            axes.axvspan(*span, color=_SHADOW, linewidth=0, zorder=0, label=key)
        axes.set_ylabel(label)
        if axes.lines:
            legend_above(axes, ncol=4, markerscale=6)
    iron.ticklabel_format(axis="y", scilimits=(-2, 5))
    plain_log_scale(errors)
    if flight.residuals:
        plain_log_scale(residuals)
    bias.set(xlabel="Time (min)", xlim=(0.0, max(last - first, 1.0) / 60.0))
    attitude.set_title(plain_text(title), loc="left")
    save(figure, path)


def _plot_axes(axes: Any, minutes: Array, vectors: Array) -> None:
    for column, name, colour in zip(vectors.T, "xyz", (RED, GREEN, BLUE)):
        axes.plot(minutes, column, color=colour, linewidth=1.0, label=name)


def _sane_span(t: Array) -> tuple[float, float]:
    """The first and last stamps, but for wild ones."""
    if not len(t):
        return 0.0, 0.0
    early, late = np.percentile(t, [2, 98])
    sane = t[(t >= 2.0 * early - late) & (t <= 2.0 * late - early)]
    return sane[0], sane[-1]
