"""`mekf compile`: build numba's cache now, and not in the middle of a run."""

from __future__ import annotations

import argparse
import time

from mekf_ros.errors import InputError
from mekf_ros.errors.optional import require
from mekf_ros.parameters.settings import PRESETS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "presets", nargs="*", metavar="PRESET", help=f"of {', '.join(PRESETS)} (default: all)"
    )
    parser.epilog = "The cache is beside the package, or in $NUMBA_CACHE_DIR."


def run(args: argparse.Namespace) -> None:
    if unknown := [preset for preset in args.presets if preset not in PRESETS]:
        raise InputError(f"no preset is named '{unknown[0]}'; the presets are {', '.join(PRESETS)}")
    require("numba")
    from mekf_ros.estimator.smoother import build

    for preset in args.presets or PRESETS:
        began = time.monotonic()
        build(preset)
        print(f"{preset}: ready after {time.monotonic() - began:.0f} s", flush=True)
