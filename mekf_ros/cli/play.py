"""`mekf play`: replay a bag over DDS."""

from __future__ import annotations

import argparse
import logging
import tempfile
from contextlib import ExitStack
from pathlib import Path

from mekf_ros.cli.options import add_input_arguments, open_input
from mekf_ros.cli.progress import chunks_with_progress, progress_bar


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
    try:
        if (number := float(text)) > 0.0:
            return number
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"must be a number above 0, not '{text}'")


def run(args: argparse.Namespace) -> None:
    from mekf_ros.recordings import bag_messages, write_bag
    from mekf_ros.recordings.bags.bag import is_bag
    from mekf_ros.ros.context import require_ros, ros_context

    require_ros()
    from mekf_ros.ros.player import Player

    with ExitStack() as stack:
        path = Path(args.input)
        if path.is_file() and path.name != "metadata.yaml" and not is_bag(path):
            recording = open_input(args)
            path = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="mekf-")), "bag")
            chunks = chunks_with_progress(recording, "converting")
            write_bag(chunks, path, parameters=recording.parameters)
        bag = bag_messages(path)
        if bag.parameters:
            stated = " ".join(f"-p {name}:={value}" for name, value in bag.parameters.items())
            logging.getLogger("mekf_ros").info(
                "a node started by hand needs this recording's %s", stated
            )
        context = stack.enter_context(ros_context(["--ros-args", *args.ros_args]))
        player = Player(context, bag, args.topic)
        with progress_bar("playing") as show:
            played = player.play(args.rate, args.delay, show)
    print(f"Played {played} messages of {args.input}")
