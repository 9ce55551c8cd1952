"""A calibration in words, as a parameter file, and as a picture."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence

import numpy as np
import yaml

from mekf_ros.calibration.iron import Calibration
from mekf_ros.estimator.samples import Array
from mekf_ros.plots.estimates import BLUE, GREY, INK, ORANGE, new_figure, save

HEADING = "From `mekf calibrate`"


def describe(fit: Calibration, unit: str) -> list[str]:
    planar = fit.axis is not None
    return [
        f"hard iron  {_listed(fit.hard_iron, '.4g')} {unit}",
        f"field      {fit.radius:.4g} {unit}"
        + " across the axis" * planar
        + " on average" * (fit.expected is not None),
        f"residual   {fit.spread_before:.2%} before, {fit.spread_after:.2%} after "
        f"(RMS {'change' if fit.expected is None else 'error'} of the field's strength)",
        f"coverage   {fit.coverage:.0%} of {'a full turn' if planar else 'all directions'}",
        f"outliers   {1 - fit.kept.mean():.1%} of {len(fit.kept)} readings looked at",
    ]


def limitations(fit: Calibration) -> list[str]:
    """What the motion left undetermined, and what else calls for caution."""
    found = []
    if fit.axis is not None:
        found.append(
            f"partial fit: the sensor turned about one axis only, {_listed(fit.axis, '.2f')}, so "
            "the iron along it is not determined. Heading is corrected while the robot stays in "
            "that plane; for all attitudes, record it tumbling"
        )
    fitted, total = fit.soft_terms
    if fitted < total:
        found.append(
            f"partial fit: the motion determines {fitted} of {total} soft-iron terms, and the "
            "others are left at none; turn the sensor through more directions to fit them"
        )
    elif fit.coverage < 0.5:
        found.append(
            f"the field visited only {fit.coverage:.0%} of the directions, so the fit is weak "
            "outside them; turn the sensor further"
        )
    if fit.kept.mean() < 0.75:
        found.append(
            f"{1 - fit.kept.mean():.0%} of the readings do not fit: the field or the iron changed "
            "during the recording. Check the plot, or record again in one clean place"
        )
    return found


def parameter_text(fit: Calibration, unit: str, mounting: Sequence[float] | None) -> str:
    """A ROS parameter file. PyYAML writes each number so that ROS, too, takes it for a double."""
    parameters: dict[str, object] = {
        f"mag_bias_{axis}": float(f"{value:.7g}") for axis, value in zip("xyz", fit.hard_iron)
    }
    parameters["mag_soft_iron"] = (fit.soft_iron.ravel().round(7) + 0.0).tolist()
    if mounting is not None:
        parameters["mag_mounting"] = list(mounting)
    comments = [
        f"{HEADING}: corrected = mag_soft_iron @ (reading - mag_bias).",
        *describe(fit, unit),
        *limitations(fit),
    ]
    tree = {"/**": {"ros__parameters": parameters}}
    body = yaml.safe_dump(tree, default_flow_style=None, sort_keys=False)
    return "".join(f"# {part}\n" for line in comments for part in textwrap.wrap(line, 98)) + body


def plot(fit: Calibration, unit: str, path: str) -> None:
    """The readings before and after, in three views, and their strength."""
    figure, (*views, axes) = new_figure(2, 2, size=(9.0, 8.0))
    scale, unit = (1e6, " (µT)") if unit == "T" else (1.0, "")
    names, basis = ["x", "y", "z"], np.eye(3)
    if fit.axis is not None:
        names = ["Across the axis, first", "Across the axis, second", "Along the axis"]
        basis = np.vstack([np.linalg.svd(fit.axis[None])[2][1:], fit.axis])
    numbers, corrected = np.arange(len(fit.kept)), fit.correct(fit.readings)
    for label, colour, readings in (("before", ORANGE, fit.readings), ("after", BLUE, corrected)):
        cloud, style = scale * readings[fit.kept], {"color": colour, "markersize": 1.5}
        for view, (first, second) in zip(views, ((0, 1), (0, 2), (1, 2))):
            view.plot(cloud @ basis[first], cloud @ basis[second], ".", **style)
            view.plot(0, 0, "k+")
            view.set(xlabel=names[first] + unit, ylabel=names[second] + unit)
            view.set_aspect("equal", adjustable="datalim")
            view.margins(0.05)
        axes.plot(numbers[fit.kept], _strength(fit, cloud), ".", label=label, **style)
    if fit.expected is not None:
        axes.plot(numbers, scale * fit.expected, color=INK, linewidth=0.8, label="known")
    across = "" if fit.axis is None else " across the axis"
    axes.set(xlabel="Reading", ylabel=f"Strength{across}{unit}", ylim=axes.get_ylim())
    outliers = scale * _strength(fit, corrected[~fit.kept])
    axes.plot(numbers[~fit.kept], outliers, ".", color=GREY, markersize=1.5, label="left out")
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncol=4, markerscale=6, frameon=False)
    figure.suptitle(
        f"Residual {fit.spread_before:.1%} before, {fit.spread_after:.1%} after; "
        f"coverage {fit.coverage:.0%}" + " of a full turn" * (fit.axis is not None)
    )
    save(figure, path)


def _strength(fit: Calibration, cloud: Array) -> Array:
    return np.linalg.norm(cloud if fit.axis is None else np.cross(cloud, fit.axis), axis=1)


def _listed(vector: Array, style: str) -> str:
    return f"[{', '.join(format(value, style) for value in vector)}]"
