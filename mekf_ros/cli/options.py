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


def add_input_arguments(parser: argparse.ArgumentParser, several: bool = False) -> None:
    parser.add_argument(
        "input",
        metavar="INPUT",
        nargs="+" if several else None,
        help="a rosbag2 (folder, .db3 or .mcap), a ROS 1 .bag, a CSV or other text log, a folder "
        "of those, a PX4 .ulg, a PSINS .imu or a BROAD .mat"
        + "; several are one recording"
        * several,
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
        help="a text log's titles or column numbers, where they are not recognised, as in "
        "t=clock,gx=p,gy=q,gz=r or t=1,gyro=2-4; mag=none leaves a sensor out; repeatable",
    )
    group.add_argument(
        "--time-unit",
        choices=("s", "ms", "us", "ns"),
        help="the unit of a CSV's stamps (default: from their title, or their size and spacing)",
    )
    group.add_argument(
        "--sample-rate",
        type=float,
        metavar="HZ",
        help="the rate of a text log's rows, in place of stamps",
    )
    group.add_argument(
        "--scale",
        action="append",
        default=[],
        metavar="SENSOR=UNIT,...",
        help="what a value of 1 in a text log stands for, as in gyro=deg/s or, for raw counts, "
        "gyro=0.07deg/s,accel=1/16384g; repeatable",
    )


def open_input(args: argparse.Namespace, needs: str = "gyro", **options: Any) -> Recording:
    from mekf_ros.recordings import open_recording

    return open_recording(
        args.input,
        topics=args.topic,
        columns=_pairs(args.columns, "--columns takes NAME=TITLE"),
        time_unit=args.time_unit,
        needs=needs,
        sample_rate=args.sample_rate,
        scales=_pairs(args.scale, "--scale takes SENSOR=UNIT"),
        **options,
    )


def mag_unit(recording: Recording) -> str:
    return "T" if "mag" in recording.known_units else "in the recording's unit"


def _pairs(options: Iterable[str], usage: str) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for pair in [pair for option in options for pair in option.split(",")]:
        name, _, value = (part.strip() for part in pair.replace(":=", "=", 1).partition("="))
        if not (name and value) or pairs.setdefault(name, value) != value:
            raise InputError(f"{usage}, once for each name, not '{pair}'")
    return pairs


def add_config_argument(parser: argparse.ArgumentParser) -> None:
    """A list, for `load_settings`."""
    parser.add_argument(
        "--config",
        action="append",
        default=[],
        metavar="NAME_OR_YAML",
        help="robot (the default), car, spacecraft, cubesat, or a ROS parameter file; "
        "repeatable, the later winning",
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

    if "-" in (out, plot):
        raise InputError("this cannot be written to standard output ('-'); give a name")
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
