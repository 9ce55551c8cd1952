"""`mekf simulate`: a bag of a simulated spacecraft or car, with the truth."""

from __future__ import annotations

import argparse
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

from mekf_ros.cli.progress import progress_bar

if TYPE_CHECKING:
    from mekf_ros.estimator.samples import Samples

_ROWS_A_CHUNK = 10_000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    scenarios = parser.add_subparsers(title="scenarios", dest="scenario", required=True)
    spacecraft = _add_scenario(
        scenarios,
        "spacecraft",
        "a tumbling spacecraft: gyro at 10 Hz, sun sensor and magnetometer at 1 Hz",
        "3600, or 4800 for the severe case",
    )
    spacecraft.add_argument(
        "--case",
        choices=("large", "severe"),
        default="large",
        help="large: a random start and a precise gyro (the default); "
        "severe: upside down, with a noisier gyro and 100°/h of bias",
    )
    add_eclipse_argument(spacecraft)
    _add_scenario(
        scenarios, "car", "a parked, swaying car with a navigation-grade IMU at 100 Hz", "1000"
    )
    parser.epilog = "Example: mekf simulate spacecraft --out spacecraft_bag --duration 600"


def _add_scenario(
    scenarios: argparse._SubParsersAction, name: str, summary: str, duration: str
) -> argparse.ArgumentParser:
    parser = scenarios.add_parser(name, help=summary, description=f"Simulate {summary}.")
    parser.add_argument("--out", required=True, metavar="BAG", help="the bag folder to write")
    parser.add_argument("--force", action="store_true", help="replace a bag of that name")
    add_run_arguments(parser, duration)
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
    from mekf_ros.recordings import write_bag

    if args.scenario == "car":
        from mekf_ros.simulation.car import DURATION, SITE, simulate_car

        samples = simulate_car(args.seed, DURATION if args.duration is None else args.duration)
        stated, options = SITE, ""
    else:
        from mekf_ros.simulation.spacecraft import CASES, simulate_spacecraft

        samples = simulate_spacecraft(args.case, args.seed, args.duration, args.eclipse)
        preset = CASES["large"].parameters()
        stated, options = None, ""
        for name, value in CASES[args.case].parameters().items():
            if value != preset[name]:
                options += f" -p {name}:={value:.4e}"

    with progress_bar("writing") as show:
        counts = write_bag(
            _chunks(samples, show), args.out, parameters=stated, overwrite=args.force
        )
    print(f"Wrote {args.out}:")
    for topic, count in sorted(counts.items()):
        print(f"  {topic:<20}{count:>9} messages")
    print(f"Filter it: mekf run {args.out} --config {args.scenario}{options} --out estimate.csv")


def _chunks(samples: Samples, show: Callable[[float], object]) -> Iterator[Samples]:
    from mekf_ros.simulation.sampling import between

    edges = [*samples.t[::_ROWS_A_CHUNK], float("inf")]
    for index in range(len(edges) - 1):
        yield between(samples, edges[index], edges[index + 1])
        show((index + 1) / (len(edges) - 1))
