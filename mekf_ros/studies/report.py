"""A study's table, JSON and figures."""

from __future__ import annotations

import json
import math
from pathlib import Path
from typing import Any

import numpy as np

from mekf_ros.studies.figures import draw_figures, yaw_errors
from mekf_ros.studies.scores import Study, kept, steady_from, summarise

_EARLY = {"large": (10, 60), "severe": (15, 60), "car": (120,)}  # s, for the table's RMSE
_YAW_TIMES = (120, 300, 1000)


def write_report(study: Study, folder: Path) -> None:
    heading = {"study": study.name, "options": study.options}
    content = json.dumps({**heading, **_plain(_results(study))}, indent=1, allow_nan=False)
    (folder / "results.json").write_text(content + "\n", encoding="utf-8")
    (folder / "table.md").write_text(table(study), encoding="utf-8")
    draw_figures(study, folder)


def _results(study: Study) -> dict[str, Any]:
    filters = {name: summarise(scores) for name, scores in study.scores.items()}
    content: dict[str, Any] = {
        "steady_from_s": steady_from(study.t),
        "t": study.t[kept(study.t)],
        "filters": filters,
    }
    if study.name == "car":
        content["initial_yaw_error_deg"] = study.yaw_errors
        for name, summary in filters.items():
            summary["each_run"]["yaw_error_deg"] = yaw_errors(study, name)[:, kept(study.t)]
    return content


def table(study: Study) -> str:
    """Markdown that also reads well in a terminal."""
    t = study.t[kept(study.t)]
    early = [time for time in _EARLY[study.name] if time in t]
    has_bias = study.name != "car"
    rows = [
        ["Filter", *(f"RMSE at {time} s" for time in early), "RMSE", "Median run", "Runs over 1°"]
        + ["Converged (s)", "NEES"]
        + ["Bias (°/h)"] * has_bias
    ]
    for name, scores in study.scores.items():
        summary = summarise(scores)
        values = [
            *summary["over_time"]["attitude_rmse_deg"][np.searchsorted(t, early)],
            summary["attitude_rmse_deg"],
            summary["median_run_deg"],
            summary["runs_over_1_deg"],
            summary["median_time_to_converge_s"],
            summary["mean_nees"],
            *[summary["bias_rmse_deg_per_h"]] * has_bias,
        ]
        rows.append([name, *map(_number, values)])
    text = (
        f"{study.title}: {study.options['runs']} runs of {t[-1]:g} s. Errors are in degrees, over "
        f"the last {t[-1] - steady_from(t):g} s unless a time is given.\n"
        f"Converged is the median time from which a run stays within 1°.\n\n{markdown(rows)}"
    )
    return text if has_bias else f"{text}\n{_yaw_table(study)}"


def _yaw_table(study: Study) -> str:
    times = [time for time in _YAW_TIMES if time < study.t[-1]] + [int(study.t[-1])]
    rows = [["Filter", "Initial yaw error", *(f"At {time} s" for time in times)]]
    for name in study.scores:
        starts = {"default": ["none given"], "bound": ["0"]}.get(name)
        starts = starts or [f"{start:.0f}" for start in study.yaw_errors]
        for start, errors in zip(starts, yaw_errors(study, name)):
            rows.append([name, start, *map(_number, errors[times])])
    return f"Yaw error in degrees, against the {study.options['reference']}.\n\n{markdown(rows)}"


def markdown(rows: list[list[str]]) -> str:
    """A table under its first row, with all columns but the first aligned right."""
    widths = [max(3, *map(len, column)) for column in zip(*rows)]
    rule = ["-" * widths[0], *(":".rjust(width, "-") for width in widths[1:])]
    lines = []
    for first, *others in [rows[0], rule, *rows[1:]]:
        cells = [first.ljust(widths[0]), *map(str.rjust, others, widths[1:])]
        lines.append(f"| {' | '.join(cells)} |\n")
    return "".join(lines)


def _number(value: float) -> str:
    if math.isinf(value):
        return "never"
    return f"{value:.0f}" if 100.0 <= abs(value) < 1e5 else f"{value:.3g}"


def _plain(value: Any) -> Any:
    """As JSON's own types: six digits, and null for what is not finite."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | np.ndarray):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return float(f"{value:.6g}") if math.isfinite(value) else None
    return value
