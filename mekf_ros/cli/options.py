"""Options that several commands share."""

from __future__ import annotations

import argparse
import os
import re
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mekf_ros.errors import InputError
from mekf_ros.errors.optional import require
from mekf_ros.sensors.table import AIDING

if TYPE_CHECKING:
    from mekf_ros.parameters.settings import Settings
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


def open_input(args: argparse.Namespace, needs: str = "gyro") -> Recording:
    from mekf_ros.recordings import open_recording

    return open_recording(args.input, needs=needs, **_reading_options(args))


def open_to_filter(args: argparse.Namespace) -> tuple[Recording, Settings]:
    from mekf_ros.recordings.read import open_with_settings

    parameters = parse_parameters(args.param)
    return open_with_settings(args.input, args.config, parameters, **_reading_options(args))


def _reading_options(args: argparse.Namespace) -> dict[str, Any]:
    return {
        "topics": args.topic,
        "columns": _pairs(args.columns, "--columns takes NAME=TITLE"),
        "time_unit": args.time_unit,
        "sample_rate": args.sample_rate,
        "scales": _pairs(args.scale, "--scale takes SENSOR=UNIT"),
    }


def mag_unit(recording: Recording) -> str:
    return "T" if "mag" in recording.known_units else "in the recording's unit"


def _pairs(options: Iterable[str], usage: str) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for pair in [pair for option in options for pair in option.split(",")]:
        name, _, value = (part.strip() for part in pair.replace(":=", "=", 1).partition("="))
        if not (name and value) or pairs.setdefault(name, value) != value:
            raise InputError(f"{usage}, once for each name, not '{pair}'")
    return pairs


def add_settings_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--config",
        action="append",
        default=[],
        metavar="NAME_OR_YAML",
        help="robot (the default), car, spacecraft, cubesat, or a ROS parameter file; "
        "repeatable, the later winning",
    )
    add_parameter_argument(parser)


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
    outs: Sequence[str | None],
    plot: str | None,
    inputs: Sequence[str | os.PathLike[str]],
    *,
    force: bool,
) -> None:
    """Before the work begins: refuse to write over an input or a bag, or a plot of no format."""
    from mekf_ros.recordings.bags.bag import is_bag

    names = [name for name in (*outs, plot) if name]
    if "-" in names:
        raise InputError("this cannot be written to standard output ('-'); give a name")
    for path in [] if force else map(Path, names):
        if path.exists() and any(os.path.exists(each) and path.samefile(each) for each in inputs):
            raise InputError(f"{path} is also an input; choose another name, or pass --force")
        if path.is_file() and is_bag(path.resolve()):
            raise InputError(
                f"{path} is a bag or part of one; choose another name, or pass --force"
            )
    if len(set(map(os.path.realpath, names))) < len(names):
        raise InputError(f"two outputs are both the same file: {', '.join(names)}")
    if plot:
        if Path(plot).suffix.lower() not in _PLOT_FORMATS:
            raise InputError(f"--plot {plot} must end in one of {', '.join(_PLOT_FORMATS)}")
        require("matplotlib")


def keep_other_parameters(out: str, heading: str, ours: Collection[str] = ()) -> None:
    """A file of these parameters may be replaced, but not one with more in it.

    Under the `heading`, each parameter with a comment above it is ours too.
    """
    from mekf_ros.files.yaml import parse_yaml

    if not Path(out).is_file() or Path(out).stat().st_size > 1e6:
        return
    text = Path(out).read_text(encoding="utf-8-sig", errors="replace")
    try:
        others = _names_in(parse_yaml(text, out)) - set(ours)
    except InputError:
        others = {"ros__parameters"} if "ros__parameters" in text else set()
    if heading in text:
        others -= {"mag_mounting", *re.findall(r"^    # .*\n    (\w+):", text, re.MULTILINE)}
    if others:
        raise InputError(
            f"{out} holds other parameters ({', '.join(sorted(others)[:3])}), which would be lost; "
            f"write a file of its own and give both, as in --config {out} --config more.yaml, or "
            "pass --force"
        )


def _names_in(tree: Any) -> set[str]:
    names: set[str] = set()
    for name, value in tree.items() if isinstance(tree, dict) else ():
        names |= _names_in(value) if isinstance(value, dict) else {str(name)}
    return names
