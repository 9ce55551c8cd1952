"""`mekf run`: filter a recording offline."""

from __future__ import annotations

import argparse
import logging
import os
import re
import sys
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from typing import TYPE_CHECKING, Any, BinaryIO

from mekf_ros.cli.options import (
    add_input_arguments,
    add_settings_arguments,
    check_outputs,
    mag_unit,
    open_to_filter,
)
from mekf_ros.cli.progress import progress_bar
from mekf_ros.errors import InputError
from mekf_ros.files.outputs import whole_file

if TYPE_CHECKING:
    from mekf_ros.cli.run_flight import FlightReport
    from mekf_ros.estimator.batch import Batch
    from mekf_ros.estimator.health import Health
    from mekf_ros.estimator.samples import Estimates, Stream
    from mekf_ros.parameters.settings import Settings
    from mekf_ros.recordings import Recording
    from mekf_ros.recordings.watch import InputWatch


_LOT = 65_536  # rows
_OTHER_FORMAT = re.compile(
    r".*\.(mcap|db3|bag|ulg|parquet|feather|arrow|np[yz]|mat|h5|hdf5|pkl|json|yaml|xlsx?|ods"
    r"|zip|gz|bz2|xz|zst|png|jpg|svg|pdf)",
    re.IGNORECASE,
)
_log = logging.getLogger("mekf_ros")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_settings_arguments(parser)
    parser.add_argument(
        "--out",
        metavar="FILE.csv",
        help="the estimates, a row for each gyro sample; - for standard output",
    )
    parser.add_argument("--plot", metavar="FILE.png", help="also draw them, with any truth")
    parser.add_argument(
        "--smooth",
        action="store_true",
        help="use the whole recording for each estimate, and not only what came before",
    )
    parser.add_argument("--force", action="store_true", help="write even over an input or a bag")
    add_input_arguments(parser, several=True)
    parser.epilog = "Example: mekf run my_bag -p use_mag:=false --out attitude.csv --plot a.png"


def run(args: argparse.Namespace) -> None:
    import numpy as np

    from mekf_ros.cli.run_report import PlotRows, TruthScore
    from mekf_ros.estimator.batch import Batch, for_sensors
    from mekf_ros.estimator.smoother import Smoother
    from mekf_ros.recordings.tables.writer import HEADER, write_estimates
    from mekf_ros.recordings.watch import InputWatch

    recording, settings = open_to_filter(args)
    settings = for_sensors(settings, recording.sensors)
    out = None if args.out == "-" else args.out
    check_outputs([out], args.plot, [*recording.paths, *args.config], force=args.force)
    if _OTHER_FORMAT.fullmatch(out or ""):
        raise InputError(f"--out {out}: the estimates are written as CSV only; name it FILE.csv")
    batch = Smoother(settings) if args.smooth else Batch(settings)
    watch, rows, unstamped = InputWatch(recording, settings), 0, 0
    score = TruthScore(recording, settings.world_frame) if "truth" in recording.sensors else None
    plot = PlotRows() if args.plot else None
    flight = _flight_report(recording, settings)
    results = _filter(recording, batch, watch, flight, args.smooth)
    with _output(args.out) as file, closing(results):
        if file:
            file.write(HEADER)
        for estimates, truth in results:
            stamped: Any = np.isfinite(estimates.t)
            if not stamped.all():
                estimates, unstamped = estimates.rows(stamped), unstamped + (~stamped).sum()
            if file:
                write_estimates(file, estimates)
            rows += len(estimates.t)
            if score and truth:
                score.add_truth(truth)
            paired = score.score(estimates) if score else None
            if plot:
                plot.add(estimates, paired)
            if flight:
                flight.add(estimates, paired)
        contradicting = watch.finish()
        if file:
            file.flush()  # a full disk must show before the plot is replaced
        if plot and flight and (settings.learn_mag_bias or not score):
            flight.draw(args.plot, recording.path.name)
        elif plot:
            plot.draw(args.plot, recording)
    _conclude(batch.health(), contradicting, unstamped)
    report = sys.stderr if args.out and not os.path.isfile(out or "") else sys.stdout
    if score:
        print(score.summary(), file=report)
    if flight:
        print(flight.summary(), file=report)
    if args.out:
        print(f"Wrote {rows} rows to {args.out}" + f" and {args.plot}" * bool(plot), file=report)
    else:
        drawn = f" and drew {args.plot}" * bool(plot)
        print(f"Estimated {rows} rows{drawn}; --out FILE.csv would keep the estimates")


def _conclude(health: Health, contradicting: list[str], unstamped: int) -> None:
    from mekf_ros.recordings.read import warn_of_contradiction

    lines = health.skipped_summary()
    if unstamped:
        lines.append(f"{unstamped} rows with no stamp are left out")
    for line in lines or ["no sample was skipped"]:
        _log.info("%s", line)
    if health.state == "starting":
        _log.warning(
            "the attitude was never found, so the estimates are only the gyro's turns. Run mekf "
            "check on the same input to see which sensor is missing or wrong; check --config; or "
            "state the start with -p initialization:=given -p initial_orientation:=[x,y,z,w]"
        )
    # An accelerometer is rejected while the body accelerates, which is no contradiction.
    rejected = [
        n for n, s in health.sensors.items() if n != "accel" and 2 * s.rejected > s.received
    ]
    warn_of_contradiction(list(dict.fromkeys(contradicting + rejected)))


def _flight_report(recording: Recording, settings: Settings) -> FlightReport | None:
    if settings.mode != "spacecraft":
        return None
    from mekf_ros.cli.run_flight import FlightReport

    return FlightReport(settings, mag_unit(recording))


@contextmanager
def _output(name: str | None) -> Iterator[BinaryIO | None]:
    if name is None or name == "-":
        yield sys.stdout.buffer if name else None
        return
    with whole_file(name) as draft, open(draft, "wb") as file:
        yield file


def _filter(
    recording: Recording, batch: Batch, watch: InputWatch, flight: FlightReport | None, smooth: bool
) -> Generator[tuple[Estimates, Stream | None], None, None]:
    """Estimates in lots of bounded size, each with the truth read since the one before."""
    from mekf_ros.estimator.smoother import COST
    from mekf_ros.jit.build import Workload

    earlier, rows = Workload.rows, 0
    with progress_bar("reading" if smooth else "filtering") as show:
        for chunk in recording.chunks():
            watch.see(chunk)
            if flight:
                flight.see(chunk)
            rows += len(chunk.t)
            # The whole length, as far as it can be foreseen, decides whether to compile.
            others = (rows / recording.progress if recording.progress else rows) - len(chunk.t)
            Workload.rows = earlier + int(others) * (COST if smooth else 1)
            yield batch.feed(chunk), chunk.truth
            show(recording.progress)
    last = batch.finish()
    for start in range(0, len(last.t), _LOT):
        yield last.rows(slice(start, start + _LOT)), None
