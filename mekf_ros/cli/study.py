"""`mekf study`: the paper's experiments, as figures, a table and JSON."""

from __future__ import annotations

import argparse

from mekf_ros.cli.progress import progress_bar
from mekf_ros.cli.simulate import add_eclipse_argument, add_run_arguments
from mekf_ros.errors import InputError
from mekf_ros.errors.optional import require
from mekf_ros.parameters.declaration import PARAMETERS

_MOST_RUNS = 10_000
_NOT_IN_EVERY_STUDY = ("bias_rmse.png", "convergence.png", "tilt.png", "yaw_error.png")
_SPACECRAFT_SETTINGS = ("gyro_noise_density", "gyro_bias_random_walk", "sun_stddev", "mag_stddev")
_CAR_SETTINGS = ("latitude_deg", "alignment_window", "gravity_stddev", "gyro_noise_density")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    studies = parser.add_subparsers(title="studies", dest="study", required=True)
    for name, summary, duration in (
        ("large", "a spacecraft from a random attitude (Figs. 1 and 2)", "3600"),
        ("severe", "a spacecraft 180° off, with priors far too tight (Figs. 3 and 4)", "4800"),
    ):
        spacecraft = _add_study(studies, name, summary, 100, "Monte Carlo runs")
        add_run_arguments(spacecraft, duration)
        add_eclipse_argument(spacecraft)
        _add_settings(spacecraft, "sensors, as simulated and as filtered", _SPACECRAFT_SETTINGS)

    summary = "a parked car's heading, from 30° to 170° off (Figs. 5 to 8)"
    car = _add_study(studies, "car", summary, 8, "initial yaw errors, evenly spaced")
    car.add_argument(
        "input",
        nargs="?",
        metavar="INPUT",
        help="a recording of a navigation-grade IMU, parked (default: a simulated one)",
    )
    add_run_arguments(car, "all of INPUT, or 1000")
    _add_settings(car, "the filter's settings", _CAR_SETTINGS)
    parser.epilog = "Example: mekf study large --runs 20 --out results"


def _add_study(
    studies: argparse._SubParsersAction, name: str, summary: str, runs: int, run_is: str
) -> argparse.ArgumentParser:
    parser = studies.add_parser(name, help=summary, description=f"Study {summary}.")
    parser.add_argument(
        "--out",
        default=f"study_{name}",
        metavar="FOLDER",
        help="where to write the results (default: %(default)s)",
    )
    parser.add_argument("--force", action="store_true", help="replace results that are there")
    parser.add_argument(
        "--runs", type=int, default=runs, metavar="N", help=f"{run_is} (default: {runs})"
    )
    return parser


def _add_settings(parser: argparse.ArgumentParser, title: str, names: tuple[str, ...]) -> None:
    group = parser.add_argument_group(title)
    for name in names:
        meaning = PARAMETERS[name].description.partition(";")[0].rstrip(".")
        group.add_argument(f"--{name.replace('_', '-')}", type=float, metavar="X", help=meaning)


def run(args: argparse.Namespace) -> None:
    from mekf_ros.files.outputs import whole_folder
    from mekf_ros.studies.misalignment import study_car
    from mekf_ros.studies.monte_carlo import study_spacecraft
    from mekf_ros.studies.report import table, write_report

    if not 1 <= args.runs <= _MOST_RUNS:
        raise InputError(f"--runs must lie between 1 and {_MOST_RUNS}, not {args.runs}")
    require("matplotlib")  # now, not after the runs
    with whole_folder(args.out, overwrite=args.force, stale=_NOT_IN_EVERY_STUDY) as folder:
        with progress_bar(args.study) as show:
            runs = args.runs, args.seed, args.duration
            if args.study == "car":
                study = study_car(args.input, *runs, _given(args, _CAR_SETTINGS), show)
            else:
                sensors = _given(args, _SPACECRAFT_SETTINGS)
                study = study_spacecraft(args.study, *runs, args.eclipse, sensors, show)
        write_report(study, folder)
        names = sorted(file.name for file in folder.iterdir())
    print(f"{table(study)}\nWrote {args.out}: {', '.join(names)}")


def _given(args: argparse.Namespace, names: tuple[str, ...]) -> dict[str, float]:
    return {name: getattr(args, name) for name in names if getattr(args, name) is not None}
