"""Options that several commands share."""

from __future__ import annotations

import argparse
import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mekf_ros.errors import InputError
from mekf_ros.errors.optional import require
from mekf_ros.sensors.table import AIDING

if TYPE_CHECKING:
    from mekf_ros.recordings import Recording

_PLOT_FORMATS = (".png", ".svg", ".pdf", ".jpg", ".jpeg")


def add_input_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "input",
        metavar="INPUT",
        help="a rosbag2 (folder, .db3 or .mcap), a ROS 1 .bag, a CSV, a PSINS .imu or a BROAD .mat",
    )
    group = parser.add_argument_group("reading the input")
    group.add_argument(
        "--topic",
        action="append",
        default=[],
        metavar="[ROLE=]NAME",
        help="a bag's topic to use, or ROLE=none; repeatable. The roles are imu, "
        f"{', '.join(sensor.name for sensor in AIDING)}, truth and true_bias",
    )
    group.add_argument(
        "--columns",
        action="append",
        default=[],
        metavar="NAME=TITLE,...",
        help="a CSV's own titles for our columns, as in t=time,gx=wx,gy=wy,gz=wz; repeatable",
    )
    group.add_argument(
        "--time-unit",
        choices=("s", "ms", "us", "ns"),
        help="the unit of a CSV's stamps (default: from their title, or their size and spacing)",
    )


def open_input(args: argparse.Namespace, needs: str = "gyro") -> Recording:
    from mekf_ros.recordings import open_recording

    columns: dict[str, str] = {}
    for pair in [pair for option in args.columns for pair in option.split(",")]:
        name, _, title = (part.strip() for part in pair.partition("="))
        if not (name and title) or columns.setdefault(name, title) != title:
            raise InputError(f"--columns takes NAME=TITLE, once for each name, not '{pair}'")
    return open_recording(
        args.input, topics=args.topic, columns=columns, time_unit=args.time_unit, needs=needs
    )


def add_parameter_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-p",
        "--param",
        action="append",
        default=[],
        metavar="NAME:=VALUE",
        help="set one parameter, as in -p variant:=imekf; repeatable",
    )


def parse_parameters(assignments: Iterable[str]) -> dict[str, Any]:
    from mekf_ros.parameters.file import parse_assignment

    return dict(map(parse_assignment, assignments))


def check_outputs(
    out: str, plot: str | None, inputs: Sequence[str | os.PathLike[str]], *, force: bool
) -> None:
    """Before the work begins: refuse to write over an input or a bag, or a plot of no format."""
    from mekf_ros.recordings.bags.bag import is_bag

    for path in [Path(name) for name in (out, plot) if name and not force]:
        if path.exists() and any(os.path.exists(each) and path.samefile(each) for each in inputs):
            raise InputError(f"{path} is also an input; choose another name, or pass --force")
        if path.is_file() and is_bag(path.resolve()):
            raise InputError(
                f"{path} is a bag or part of one; choose another name, or pass --force"
            )
    if plot:
        if os.path.realpath(plot) == os.path.realpath(out):
            raise InputError(f"--out and --plot are both {out}")
        if Path(plot).suffix.lower() not in _PLOT_FORMATS:
            raise InputError(f"--plot {plot} must end in one of {', '.join(_PLOT_FORMATS)}")
        require("matplotlib")
