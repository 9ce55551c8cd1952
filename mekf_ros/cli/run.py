"""`mekf run`: filter a recording offline."""

from __future__ import annotations

import argparse
import logging
import sys
from collections.abc import Collection, Generator
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING

from mekf_ros.cli.options import (
    add_input_arguments,
    add_parameter_argument,
    check_outputs,
    open_input,
    parse_parameters,
)
from mekf_ros.cli.progress import progress_bar
from mekf_ros.files.outputs import whole_file
from mekf_ros.sensors.table import BY_NAME, SENSORS

if TYPE_CHECKING:
    from mekf_ros.estimator.batch import Batch
    from mekf_ros.estimator.samples import Estimates, Stream
    from mekf_ros.parameters.settings import Settings
    from mekf_ros.recordings import Recording

_log = logging.getLogger("mekf_ros")
_DIRECTIONS = tuple(name for name in ("sun", "mag", "attitude") if name in BY_NAME)
_NEEDED = {"robot": ("accel",), "alignment": ("accel",), "spacecraft": _DIRECTIONS}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--config",
        default="robot",
        metavar="NAME_OR_YAML",
        help="robot, spacecraft, car, or a ROS parameter file (default: robot)",
    )
    add_parameter_argument(parser)
    parser.add_argument(
        "--out", required=True, metavar="FILE.csv", help="the estimates, a row for each gyro sample"
    )
    parser.add_argument("--plot", metavar="FILE.png", help="also draw them, with any truth")
    parser.add_argument("--force", action="store_true", help="write even over an input or a bag")
    add_input_arguments(parser)
    parser.epilog = "Example: mekf run my_bag -p use_mag:=false --out attitude.csv --plot a.png"


def run(args: argparse.Namespace) -> None:
    from mekf_ros.cli.run_report import PlotRows, TruthScore
    from mekf_ros.estimator.batch import Batch
    from mekf_ros.recordings.tables.writer import HEADER, write_estimates

    parameters = parse_parameters(args.param)
    recording = open_input(args)
    check_outputs(args.out, args.plot, [recording.path, args.config], force=args.force)
    settings = _settings(recording, args.config, parameters)
    batch, rows = Batch(settings), 0
    unmounted = _unmounted(settings, parameters)
    score = TruthScore(recording.movement) if "truth" in recording.sensors else None
    plot = PlotRows() if args.plot else None
    with whole_file(args.out) as draft, closing(_filter(recording, batch)) as results:
        with open(draft, "wb") as file:
            file.write(HEADER)
            for estimates, truth in results:
                write_estimates(file, estimates)
                rows += len(estimates.t)
                _warn_of_frames(recording.frames, unmounted)
                if score and truth:
                    score.add_truth(truth)
                paired = score.score(estimates) if score else None
                if plot:
                    plot.add(estimates, paired)
        if plot:
            plot.draw(args.plot, recording.path.name)
    health = batch.health()
    for line in health.skipped_summary() or ["no sample was skipped"]:
        _log.info("%s", line)
    if health.state == "starting":
        _log.warning("the attitude was never found: the observations do not determine it")
    report = sys.stdout if Path(args.out).is_file() else sys.stderr  # --out /dev/stdout
    if score:
        print(score.summary(), file=report)
    print(f"Wrote {rows} rows to {args.out}" + f" and {args.plot}" * bool(plot), file=report)


def _filter(
    recording: Recording, batch: Batch
) -> Generator[tuple[Estimates, Stream | None], None, None]:
    """Estimates, each lot with the truth that has been read since the one before."""
    with progress_bar("filtering") as show:
        for chunk in recording.chunks():
            yield batch.feed(chunk), chunk.truth
            show(recording.progress)
    yield batch.finish(), None


def _settings(recording: Recording, config: str, parameters: dict[str, object]) -> Settings:
    from mekf_ros.estimator.batch import for_sensors
    from mekf_ros.parameters.settings import is_ros_own, load_settings

    parameters = {name: value for name, value in parameters.items() if not is_ros_own(name)}
    settings = load_settings(config, parameters, recording.parameters)
    if recording.sensors.isdisjoint(_NEEDED[settings.mode]):
        _log.warning(
            "%s has no %s samples, which mode '%s' relies on; is --config right?",
            *(recording.path, " or ".join(_NEEDED[settings.mode]), settings.mode),
        )
    for name, value in recording.parameters.items():
        if name not in parameters and (used := getattr(settings, name)) != value:
            _log.warning("%s sets %s to %s, but the recording states %s", config, name, used, value)
    for sensor, unit in (("gyro", "rad/s"), ("accel", "m/s^2")):
        if sensor in recording.known_units and getattr(settings, f"{sensor}_unit") != unit:
            _log.warning("%s_unit is not used: %s states its own unit", sensor, recording.path)
            settings = settings.replace(**{f"{sensor}_unit": unit})
    return for_sensors(settings, recording.sensors)


def _unmounted(settings: Settings, given: Collection[str]) -> set[str]:
    """The sensors in use that are taken to share the IMU's axes."""
    unused = {"mag", "sun"} if settings.mode == "alignment" else set()
    unused |= set() if settings.use_mag else {"mag"}
    return {
        sensor.name
        for sensor in SENSORS
        if sensor.mounting
        and sensor.name not in unused
        and sensor.mounting not in given
        and not any(getattr(settings, sensor.mounting)[:3])
    }


def _warn_of_frames(frames: dict[str, str], unchecked: set[str]) -> None:
    for sensor in sorted(unchecked & frames.keys()) if "imu" in frames else ():
        unchecked.remove(sensor)
        own, imu = frames[sensor].lstrip("/"), frames["imu"].lstrip("/")
        if own and own != imu:
            _log.warning(
                "%s has the frame_id '%s' and the IMU '%s'; if their axes differ, set %s",
                *(sensor, own, imu, BY_NAME[sensor].mounting),
            )
