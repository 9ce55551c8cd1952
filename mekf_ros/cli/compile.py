"""`mekf compile`: build numba's cache now, and not in the middle of a run."""

from __future__ import annotations

import argparse
import time

from mekf_ros.errors import InputError
from mekf_ros.errors.optional import require
from mekf_ros.parameters.declaration import MODES


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "modes", nargs="*", metavar="MODE", help=f"of {', '.join(MODES)} (default: all)"
    )
    parser.epilog = "The cache is beside the package, or in $NUMBA_CACHE_DIR."


def run(args: argparse.Namespace) -> None:
    if unknown := [mode for mode in args.modes if mode not in MODES]:
        raise InputError(f"no mode is named '{unknown[0]}'; the modes are {', '.join(MODES)}")
    require("numba")
    from mekf_ros.estimator.smoother import build

    for mode in args.modes or MODES:
        began = time.monotonic()
        build(mode)
        print(f"{mode}: ready after {time.monotonic() - began:.0f} s", flush=True)
