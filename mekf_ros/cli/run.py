"""`mekf run`: filter a recording offline."""

from __future__ import annotations

import argparse
import logging
import os
import sys
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from typing import TYPE_CHECKING, BinaryIO

from mekf_ros.cli.options import (
    add_config_argument,
    add_input_arguments,
    add_parameter_argument,
    check_outputs,
    open_input,
    parse_parameters,
)
from mekf_ros.cli.progress import progress_bar
from mekf_ros.files.outputs import whole_file

if TYPE_CHECKING:
    from mekf_ros.cli.run_checks import InputWatch
    from mekf_ros.estimator.batch import Batch
    from mekf_ros.estimator.samples import Estimates, Stream
    from mekf_ros.parameters.settings import Settings
    from mekf_ros.recordings import Recording

_log = logging.getLogger("mekf_ros")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config_argument(parser)
    add_parameter_argument(parser)
    parser.add_argument(
        "--out",
        metavar="FILE.csv",
        help="the estimates, a row for each gyro sample; - for standard output",
    )
    parser.add_argument("--plot", metavar="FILE.png", help="also draw them, with any truth")
    parser.add_argument("--force", action="store_true", help="write even over an input or a bag")
    add_input_arguments(parser, several=True)
    parser.epilog = "Example: mekf run my_bag -p use_mag:=false --out attitude.csv --plot a.png"


def run(args: argparse.Namespace) -> None:
    from mekf_ros.cli.run_checks import InputWatch
    from mekf_ros.cli.run_report import PlotRows, TruthScore
    from mekf_ros.estimator.batch import Batch
    from mekf_ros.recordings.tables.writer import HEADER, write_estimates

    recording, settings = _open(args)
    out = os.devnull if args.out in (None, "-") else args.out
    check_outputs(out, args.plot, [*recording.paths, *args.config], force=args.force)
    batch, watch, rows = Batch(settings), InputWatch(recording, settings), 0
    score = TruthScore(recording, settings.world_frame) if "truth" in recording.sensors else None
    plot = PlotRows() if args.plot else None
    with _output(args.out) as file, closing(_filter(recording, batch, watch)) as results:
        if file:
            file.write(HEADER)
        for estimates, truth in results:
            if file:
                write_estimates(file, estimates)
            rows += len(estimates.t)
            if score and truth:
                score.add_truth(truth)
            paired = score.score(estimates) if score else None
            if plot:
                plot.add(estimates, paired)
        if file:
            file.flush()  # a full disk must show before the plot is replaced
        if plot:
            plot.draw(args.plot, recording)
    health = batch.health()
    for line in health.skipped_summary() or ["no sample was skipped"]:
        _log.info("%s", line)
    if health.state == "starting":
        _log.warning("the attitude was never found: the observations do not determine it")
    report = sys.stderr if args.out and not os.path.isfile(out) else sys.stdout
    if score:
        print(score.summary(), file=report)
    if args.out:
        print(f"Wrote {rows} rows to {args.out}" + f" and {args.plot}" * bool(plot), file=report)
    else:
        drawn = f" and drew {args.plot}" * bool(plot)
        print(f"Filtered {rows} rows{drawn}; --out FILE.csv would keep the estimates")


def _open(args: argparse.Namespace) -> tuple[Recording, Settings]:
    from mekf_ros.cli.run_checks import fitted, reading_options
    from mekf_ros.parameters.declaration import check, is_ros_own
    from mekf_ros.parameters.settings import load_settings, read_config

    assigned = parse_parameters(args.param)
    parameters = {name: check(name, v) for name, v in assigned.items() if not is_ros_own(name)}
    configured = read_config(args.config)
    given = configured | parameters
    recording = open_input(args, **reading_options(given))
    for name, value in recording.parameters.items():
        if name not in parameters and configured.get(name, value) != value:
            _log.warning(
                "%s sets %s to %s, but the recording states %s",
                *(" or ".join(args.config), name, configured[name], value),
            )
    return recording, fitted(load_settings([], given, recording.parameters), recording)


@contextmanager
def _output(name: str | None) -> Iterator[BinaryIO | None]:
    if name is None or name == "-":
        yield sys.stdout.buffer if name else None
        return
    with whole_file(name) as draft, open(draft, "wb") as file:
        yield file


def _filter(
    recording: Recording, batch: Batch, watch: InputWatch
) -> Generator[tuple[Estimates, Stream | None], None, None]:
    """Estimates, each lot with the truth that has been read since the one before."""
    with progress_bar("filtering") as show:
        for chunk in recording.chunks():
            watch.see(chunk)
            yield batch.feed(chunk), chunk.truth
            show(recording.progress)
    last = batch.finish()
    watch.finish()
    yield last, None
