"""`mekf simulate`: a bag of a simulated robot, spacecraft or car, with the truth."""

from __future__ import annotations

import argparse
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from mekf_ros.cli.launched import add_launched_argument, ending_quietly
from mekf_ros.cli.progress import progress_bar
from mekf_ros.cli.scenarios import SCENARIOS, add_motion_argument
from mekf_ros.files.outputs import whole_file

if TYPE_CHECKING:
    from mekf_ros.estimator.samples import Samples

_ROWS_A_CHUNK = 10_000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    choices = parser.add_subparsers(title="scenarios", dest="scenario", required=True)
    parsers = {name: _add_scenario(choices, name) for name in SCENARIOS}
    add_motion_argument(parsers["robot"])
    parsers["spacecraft"].add_argument(
        "--case",
        choices=("large", "severe"),
        default="large",
        help="large: a random start and a precise gyro (the default); "
        "severe: upside down, with a noisier gyro and 100°/h of bias",
    )
    add_eclipse_argument(parsers["spacecraft"])
    parsers["cubesat"].add_argument(
        "--earthshine",
        action="store_true",
        help="the sun sensor also sees the lit Earth, whose albedo varies from 0.1 to 0.5",
    )
    parsers["cubesat"].add_argument(
        "--coil-duty",
        type=float,
        default=0.0,
        metavar="SHARE",
        help="magnetorquers are on for this share of every 4 s, from 0 to 1 (default: 0)",
    )
    parser.epilog = "Example: mekf simulate robot --out robot_bag --duration 60"


def _add_scenario(choices: argparse._SubParsersAction, name: str) -> argparse.ArgumentParser:
    story = SCENARIOS[name].story
    parser = choices.add_parser(name, help=story, description=f"Simulate {story}.")
    parser.add_argument("--out", required=True, metavar="BAG", help="the bag folder to write")
    parser.add_argument("--force", action="store_true", help="replace a bag of that name")
    add_run_arguments(parser, SCENARIOS[name].duration)
    add_launched_argument(parser)
    return parser


def add_run_arguments(parser: argparse.ArgumentParser, duration: str) -> None:
    parser.add_argument(
        "--duration", type=float, metavar="S", help=f"length in seconds (default: {duration})"
    )
    parser.add_argument(
        "--seed", type=int, default=0, metavar="N", help="of all that is random (default: 0)"
    )


def add_eclipse_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--eclipse",
        nargs="?",
        choices=("start",),
        const=True,
        default=False,
        help="lose the sun in the Earth's shadow; with `start`, begin on entering it",
    )


def run(args: argparse.Namespace) -> None:
    with ending_quietly(args.launched):
        from mekf_ros.recordings import write_bag

        simulated = SCENARIOS[args.scenario].simulate(args)
        with progress_bar("writing") as show:
            chunks = _chunks(simulated.samples, show)
            counts = write_bag(chunks, args.out, parameters=simulated.stated, overwrite=args.force)
    if args.launched:  # the bag is a temporary one
        return
    print(f"Wrote {args.out}:")
    for topic, count in sorted(counts.items()):
        print(f"  {topic:<20}{count:>9} messages")
    if "tle" in simulated.stated:
        with whole_file(path := Path(args.out, "orbit.tle")) as draft:
            draft.write_text(simulated.stated["tle"] + "\n", encoding="ascii")
        print(f"The bag states its TLE. For a node started by hand, it is also in {path}")
    options = "".join(f" -p {name}:={value}" for name, value in simulated.advised.items())
    print(f"Filter it: mekf run {args.out} --config {args.scenario}{options} --out estimate.csv")


def _chunks(samples: Samples, show: Callable[[float], object]) -> Iterator[Samples]:
    from mekf_ros.simulation.sampling import between

    edges = [*samples.t[::_ROWS_A_CHUNK], float("inf")]
    for index in range(len(edges) - 1):
        yield between(samples, edges[index], edges[index + 1])
        show((index + 1) / (len(edges) - 1))
