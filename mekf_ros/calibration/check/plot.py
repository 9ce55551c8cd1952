"""The evidence of a check, on one page."""

from __future__ import annotations

from typing import Any

import numpy as np

from mekf_ros.calibration.check.findings import Check
from mekf_ros.estimator.samples import Array
from mekf_ros.plots.estimates import BLUE, GREEN, GREY, ORANGE, RED, new_figure, plain_text, save

_MOST_POINTS = 4000


def plot_check(check: Check, path: str, title: str) -> None:
    samples, allan = check.with_spikes, check.allan
    count = 2 + sum(each is not None for each in (samples.accel, samples.mag, allan))
    rows = (count + len(check.aids) + 1) // 2
    figure, panels = new_figure(rows, 2, size=(11.0, 2.6 * rows + 0.4))
    unused = iter(panels)

    def panel(sensor: str, what: str, label: str, along: str = "Time (s)") -> Any:
        axes, verdict = next(unused), check.reports[sensor].verdict
        colour = {"ok": GREEN, "fault": RED}.get(verdict, GREY)
        axes.set_title(f"{sensor}, {verdict}: {what}", loc="left", fontsize=10, color=colour)
        axes.set(xlabel=along, ylabel=label)
        return axes

    def draw(axes: Any, t: Array, values: Array, colour: str, label: str) -> None:
        """Of many rows, the least and the greatest of each stretch, so that a spike shows."""
        starts = np.arange(0, len(t), len(t) // _MOST_POINTS + 1)
        ends = np.column_stack([each.reduceat(values, starts) for each in (np.fmin, np.fmax)])
        times = np.repeat(t[starts] - samples.t[0], 2)
        axes.plot(times, ends.ravel(), color=colour, linewidth=0.8, label=label)

    axes = panel("gyro", "readings", check.settings.gyro_unit)
    for values, colour, name in zip(samples.gyro.T, (RED, GREEN, BLUE), "xyz"):
        draw(axes, samples.t, values, colour, name)
    axes, steps = panel("gyro", "steps between stamps", "ms"), np.diff(samples.t) * 1e3
    draw(axes, samples.t[1:], steps, BLUE, "")
    axes.set_ylim(0.0, 1.2 * steps.max())
    if allan is not None:
        axes = panel("gyro", "Allan deviation at rest", "rad/s", "Averaging time (s)")
        for values, colour, name in zip(allan.deviations.T, (RED, GREEN, BLUE), "xyz"):
            axes.loglog(allan.times, values + 1e-12, color=colour, linewidth=1.0, label=name)
        axes.loglog(
            allan.times, allan.density / np.sqrt(allan.times), "--", color=GREY, label="white"
        )
    if samples.accel is not None:
        held = np.isfinite(samples.accel[:, 0])
        axes = panel("accel", "size of the force", check.settings.accel_unit)
        draw(axes, samples.t[held], np.linalg.norm(samples.accel[held], axis=1), BLUE, "")
    if samples.mag is not None:
        axes = panel("mag", "strength of the field", "The recording's unit")
        field = samples.mag.vectors
        draw(axes, samples.mag.t, np.linalg.norm(field, axis=1), ORANGE, "as read")
        if "hard_iron" in check.reports["mag"].facts and (mended := check.mended().mag):
            draw(axes, samples.mag.t, np.linalg.norm(mended.vectors, axis=1), BLUE, "without iron")
    for name, aid in check.aids.items():
        unit = "m/s" if "velocity" in name else "rad"
        axis = int((aid.felt**2 + 4 * (aid.felt - aid.read) ** 2).sum(axis=0).argmax())
        axes = panel(name, f"its changes and the IMU's, along {'xyz'[axis]}", unit)
        for values, colour, label in ((aid.felt, BLUE, "IMU"), (aid.read, ORANGE, name)):
            axes.plot(
                aid.t - samples.t[0], values[:, axis], color=colour, linewidth=0.9, label=label
            )
    for axes in unused:
        axes.remove()
    for axes in figure.axes:
        if axes.get_legend_handles_labels()[0]:
            axes.legend(ncol=4, fontsize=8, loc="upper right")
    figure.suptitle(plain_text(title), x=0.01, horizontalalignment="left")
    save(figure, path)
