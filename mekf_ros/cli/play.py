"""`mekf play`: replay a bag over DDS."""

from __future__ import annotations

import argparse
import json
import logging
import shlex
import tempfile
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from mekf_ros.cli.launched import add_launched_argument, ending_quietly
from mekf_ros.cli.options import add_input_arguments, open_input
from mekf_ros.cli.progress import chunks_with_progress, progress_bar

if TYPE_CHECKING:
    from mekf_ros.estimator.samples import Estimates
    from mekf_ros.recordings import Recording
    from mekf_ros.recordings.bags.reader import BagRecording


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--rate",
        type=above_zero,
        default=1.0,
        help="times real time (default 1); it slows down where the filter cannot keep up",
    )
    parser.add_argument(
        "--delay",
        type=above_zero,
        default=3.5,
        metavar="SECONDS",
        help="from the first subscriber to the first message, for the others to be discovered "
        "(default 3.5: DDS repeats a missed announcement after 3 s)",
    )
    add_input_arguments(parser)
    add_launched_argument(parser)
    parser.add_argument(
        "--ros-args",
        nargs=argparse.REMAINDER,
        default=[],
        help="last: remaps, as in --ros-args -r __ns:=/robot",
    )
    parser.epilog = (
        "A recording that is no bag is converted first. Example: mekf play bag --rate 20"
    )


def above_zero(text: str) -> float:
    with suppress(ValueError):
        if (number := float(text)) > 0.0:
            return number
    raise argparse.ArgumentTypeError(f"must be a number above 0, not '{text}'")


def run(args: argparse.Namespace) -> None:
    with ending_quietly(args.launched), ExitStack() as stack:
        from mekf_ros.ros.context import require_ros, ros_context

        require_ros()
        from mekf_ros.ros.answers import AnswerLog
        from mekf_ros.ros.player import Player

        recording = open_input(args)
        bag = _as_bag(recording, stack)
        if bag.parameters and not args.launched:
            stated = [
                f"-p {shlex.quote(f'{k}:={json.dumps(v)}')}" for k, v in bag.parameters.items()
            ]
            logging.getLogger("mekf_ros").info(
                "a node started by hand needs this recording's %s", " ".join(stated)
            )
        answers = AnswerLog() if "truth" in recording.sensors else None
        context = stack.enter_context(ros_context(["--ros-args", *args.ros_args]))
        player = Player(context, bag, answers.add if answers else None)
        with progress_bar("playing") as show:
            played = player.play(args.rate, args.delay, show)
        print(f"Played {played} messages" + ("" if args.launched else f" of {args.input}"))
        if player.answered:
            print(
                f"The filter answered {player.answered} of {bag.roles['imu'].messages} IMU messages"
            )
        if answers and player.answered:
            print(_error_against_truth(recording, answers.estimates()))


def _as_bag(recording: Recording, stack: ExitStack) -> BagRecording:
    from mekf_ros.recordings import write_bag
    from mekf_ros.recordings.bags.reader import BagRecording

    if isinstance(recording, BagRecording):
        return recording
    path = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="mekf-")), "bag")
    write_bag(chunks_with_progress(recording, "converting"), path, parameters=recording.parameters)
    return BagRecording(path)


def _error_against_truth(recording: Recording, estimates: Estimates) -> str:
    import numpy as np

    from mekf_ros.cli.run_report import TruthScore
    from mekf_ros.estimator.samples import Stream

    parts = [(each.truth.t, each.truth.vectors) for each in recording.chunks() if each.truth]
    score = TruthScore(recording)
    score.add_truth(Stream(*map(np.concatenate, zip(*parts))))
    score.score(estimates)
    return score.summary()
