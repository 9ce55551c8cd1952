"""`mekf demo`: a simulated bag through the real node, compared with the truth."""

from __future__ import annotations

import argparse
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING

from mekf_ros.cli.options import add_parameter_argument, parse_parameters
from mekf_ros.cli.play import above_zero
from mekf_ros.cli.progress import progress_bar
from mekf_ros.cli.scenarios import SCENARIOS, add_motion_argument
from mekf_ros.errors import InputError

if TYPE_CHECKING:
    from mekf_ros.estimator.samples import Estimates, Stream

_REPORTED_TIMES = (1, 10, 30, 60, 120, 300, 600, 1200, 2400, 3600)  # s


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "scenario",
        nargs="?",
        choices=SCENARIOS,
        default="spacecraft",
        help="what to simulate (default: spacecraft)",
    )
    parser.add_argument(
        "--plot", metavar="FILE.png", help="where the plot goes (default: mekf_demo_SCENARIO.png)"
    )
    parser.add_argument(
        "--rate", type=above_zero, help="times real time, at most (default: as fast as it goes)"
    )
    add_motion_argument(parser)
    parser.set_defaults(seed=0, case="large", eclipse=False)
    add_parameter_argument(parser)
    parser.epilog = "DDS stays on this host, in a domain of its own. Example: mekf demo robot"


def run(args: argparse.Namespace) -> None:
    from mekf_ros.errors.optional import require
    from mekf_ros.parameters.settings import PRESETS, load_settings
    from mekf_ros.plots.estimates import plot_estimates
    from mekf_ros.recordings import write_bag
    from mekf_ros.ros.context import require_ros

    scenario = args.scenario
    parameters = {**PRESETS[scenario], **parse_parameters(args.param)}
    variant = load_settings(scenario, parameters).variant
    require("matplotlib")
    require_ros()
    from mekf_ros.ros.trial import replay_through_node

    args.duration = SCENARIOS[scenario].demo_duration
    print(f"Simulating {args.duration:g} s of {SCENARIOS[scenario].story}.", flush=True)
    simulated = SCENARIOS[scenario].simulate(args)
    samples = simulated.samples
    assert samples.truth is not None
    with tempfile.TemporaryDirectory(prefix="mekf-") as folder:
        bag = Path(folder, scenario)
        write_bag([samples], bag, parameters=simulated.stated)
        print(f"Replaying its bag through mekf_node ({variant}) over DDS.", flush=True)
        with progress_bar("replaying") as show:
            estimates = replay_through_node(bag, parameters, args.rate or 1e4, show)
    print(f"The node answered {len(estimates.t)} of {len(samples.t)} IMU messages.")
    if len(estimates.t) != len(samples.t):
        raise InputError("messages were lost on the way; see docs/troubleshooting.md")
    _print_errors(estimates, samples.truth)
    plot = args.plot or f"mekf_demo_{scenario}.png"
    plot_estimates(estimates, plot, f"mekf_node on the simulated {scenario}", samples.truth.vectors)
    print(f"Saved the plot as {plot}")


def _print_errors(estimates: Estimates, truth: Stream) -> None:
    import numpy as np

    from mekf_ros.filter.error_measures import attitude_error

    error = np.degrees(attitude_error(estimates.orientation, truth.vectors))
    sigma = np.degrees(np.sqrt(np.trace(estimates.covariance, axis1=1, axis2=2)))
    print("\n  time (s)   error against truth (deg)   reported sigma (deg)")
    elapsed = estimates.t - estimates.t[0]
    for row in np.unique(np.searchsorted(elapsed, _REPORTED_TIMES).clip(max=len(error) - 1)):
        print(f"  {elapsed[row]:8.0f}   {error[row]:25.3f}   {sigma[row]:20.3f}")
    print()
