"""`mekf calibrate`: a magnetometer's hard and soft iron, as a parameter file."""

from __future__ import annotations

import argparse
import dataclasses
import logging
from pathlib import Path

from mekf_ros.cli.options import add_input_arguments, check_outputs, open_input
from mekf_ros.cli.progress import chunks_with_progress
from mekf_ros.errors import InputError
from mekf_ros.errors.optional import require
from mekf_ros.files.outputs import whole_file


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", required=True, metavar="FILE.yaml", help="the parameter file")
    parser.add_argument(
        "--plot",
        metavar="FILE.png",
        help="the picture of before and after (default: beside the parameter file, as .png)",
    )
    parser.add_argument(
        "--mag-mounting",
        nargs=4,
        type=float,
        metavar=("X", "Y", "Z", "W"),
        help="the parameter mag_mounting, if the magnetometer's axes are not the IMU's",
    )
    parser.add_argument("--force", action="store_true", help="write even over an input or a bag")
    add_input_arguments(parser)
    parser.epilog = (
        "Record the raw magnetometer and the IMU while you turn the robot slowly through every "
        "direction; a ground robot drives two full circles. "
        "Example: mekf calibrate turning_bag --out mag.yaml"
    )


def run(args: argparse.Namespace) -> None:
    from scipy.spatial.transform import Rotation

    from mekf_ros.calibration import report
    from mekf_ros.calibration.iron import calibrate
    from mekf_ros.calibration.readings import collect
    from mekf_ros.parameters.declaration import check

    recording = open_input(args, needs="mag")
    plot = args.plot or _default_plot(Path(args.out))
    check_outputs(args.out, plot, [recording.path], force=args.force)
    mounting = args.mag_mounting and check("mag_mounting", args.mag_mounting)
    readings = collect(chunks_with_progress(recording, "reading"))
    if mounting:
        turn = Rotation.from_quat(mounting).as_matrix()
        readings = dataclasses.replace(
            readings, gyro=readings.gyro @ turn, accel=readings.accel @ turn
        )
    fit = calibrate(readings)
    unit = "T" if "mag" in recording.known_units else "in the recording's unit"
    with whole_file(args.out) as draft:
        draft.write_text(report.parameter_text(fit, unit, mounting), encoding="utf-8")
        if plot:
            report.plot(fit, unit, plot)
    print("\n".join(report.describe(fit, unit)))
    for limitation in report.limitations(fit):
        logging.getLogger("mekf_ros").warning("%s", limitation)
    print(f"Wrote {args.out}" + (f" and {plot}" if plot else ""))


def _default_plot(out: Path) -> str | None:
    if out.exists() and not out.is_file():
        return None
    try:
        require("matplotlib")
    except InputError as error:
        logging.getLogger("mekf_ros").warning("no plot: %s", error)
        return None
    return str(out.with_suffix(".png"))
