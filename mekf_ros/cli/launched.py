"""Commands as steps of a launch file."""

from __future__ import annotations

import argparse
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager


def add_launched_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--launched", action="store_true", help=argparse.SUPPRESS)


@contextmanager
def ending_quietly(launched: bool) -> Iterator[None]:
    """Under launch, Ctrl-C ends with status 0: launch reports any other as a death."""
    if not launched:
        yield
        return

    def interrupt(*_: object) -> None:
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # it may come from launch and the terminal
        raise KeyboardInterrupt

    signal.signal(signal.SIGINT, interrupt)
    try:
        yield
    except KeyboardInterrupt:
        sys.stdout.flush()
        os._exit(0)  # all is cleaned up, and returning would let the second signal in
