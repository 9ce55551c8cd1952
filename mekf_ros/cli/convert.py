"""`mekf convert`: any supported recording as a rosbag2."""

from __future__ import annotations

import argparse

from mekf_ros.cli.options import add_input_arguments, check_outputs, open_input
from mekf_ros.cli.progress import chunks_with_progress
from mekf_ros.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", required=True, metavar="BAG", help="the bag folder to write")
    parser.add_argument("--force", action="store_true", help="replace a bag of that name")
    add_input_arguments(parser, several=True)
    parser.epilog = (
        "The bag holds the sensors, references and truth on the node's topics, and nothing else. "
        "Example: mekf convert lasergyro.imu --out car_bag"
    )


def run(args: argparse.Namespace) -> None:
    from mekf_ros.recordings import write_bag

    if args.out.lower().endswith((".csv", ".txt", ".ulg")):
        raise InputError(f"--out {args.out}: convert writes a rosbag2 folder, and no other format")
    recording = open_input(args)
    check_outputs([args.out], None, recording.paths, force=args.force)
    counts = write_bag(
        chunks_with_progress(recording, "converting"),
        args.out,
        parameters=recording.parameters,
        frames=recording.frames,
        transforms=recording.transforms(),
        overwrite=args.force,
    )
    print(f"Wrote {args.out}:")
    for topic, count in sorted(counts.items()):
        print(f"  {topic:<20}{count:>9} messages")
