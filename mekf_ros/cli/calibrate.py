"""`mekf calibrate`: a magnetometer's hard and soft iron, as a parameter file."""

from __future__ import annotations

import argparse
import dataclasses
import logging
from pathlib import Path

from mekf_ros.cli.options import (
    add_input_arguments,
    add_settings_arguments,
    check_outputs,
    keep_other_parameters,
    mag_unit,
    open_input,
    parse_parameters,
)
from mekf_ros.cli.progress import chunks_with_progress
from mekf_ros.errors import InputError
from mekf_ros.errors.optional import require
from mekf_ros.files.outputs import whole_file

_IRON = {"mag_bias_x", "mag_bias_y", "mag_bias_z", "mag_soft_iron"}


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
    parser.add_argument(
        "--force", action="store_true", help="write even over an input, a bag or other parameters"
    )
    add_settings_arguments(parser)
    add_input_arguments(parser, several=True)
    parser.epilog = (
        "Record the raw magnetometer and the IMU while you turn the robot slowly through every "
        "direction; a ground robot drives two full circles. With a TLE (-p tle:=FILE), a fix or "
        "a field reference, the fit is against the known strength, as an orbit needs. "
        "Example: mekf calibrate turning_bag --out mag.yaml"
    )


def run(args: argparse.Namespace) -> None:
    from scipy.spatial.transform import Rotation

    from mekf_ros.calibration import report
    from mekf_ros.calibration.iron import calibrate
    from mekf_ros.calibration.readings import collect
    from mekf_ros.calibration.strength import calibrate_by_strength
    from mekf_ros.estimator.reference_track import ReferenceTrack
    from mekf_ros.parameters.declaration import check, is_ros_own
    from mekf_ros.parameters.settings import load_settings

    given = {name: v for name, v in parse_parameters(args.param).items() if not is_ros_own(name)}
    recording = open_input(args, needs="mag")
    # Only the field's strength is wanted of the references, and that is the same in any world.
    settings = load_settings(args.config, {**given, "mode": "spacecraft"}, recording.parameters)
    track = ReferenceTrack(settings)
    plot = args.plot or _default_plot(Path(args.out))
    if not args.force:
        keep_other_parameters(args.out, report.HEADING, _IRON)
    check_outputs([args.out], plot, [*recording.paths, settings.tle], force=args.force)
    mounting = args.mag_mounting and check("mag_mounting", args.mag_mounting)
    if not mounting and "mag_mounting" in settings.given:
        mounting = settings.mag_mounting
    readings = collect(chunks_with_progress(recording, "reading"), track)
    known = bool((readings.strength > 0.0).any())
    if settings.tle and track.derived.fault and not known:
        raise InputError(track.derived.fault)
    for problem in track.derived.problems.values() if settings.tle else ():
        logging.getLogger("mekf_ros").warning("%s", problem.message)
    if mounting:
        turn = Rotation.from_quat(mounting).as_matrix()
        readings = dataclasses.replace(
            readings, gyro=readings.gyro @ turn, accel=readings.accel @ turn
        )
    fit = calibrate_by_strength(readings) if known else calibrate(readings)
    unit = mag_unit(recording)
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
