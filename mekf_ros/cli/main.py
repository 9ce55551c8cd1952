"""The `mekf` command: the table of subcommands, and how each of them ends."""

from __future__ import annotations

import argparse
import importlib
import logging
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from mekf_ros.errors import InputError
from mekf_ros.errors.log import logging_at

# Each is a module beside this one, with add_arguments(parser) and run(args).
COMMANDS = {
    "demo": "replay a simulated bag through the real node, and compare with the truth",
    "simulate": "write a bag of a simulated robot, spacecraft or car, with the truth",
    "convert": "turn any supported recording into a rosbag2",
    "play": "replay a bag with /clock, once its subscribers are there",
    "run": "filter a recording offline, without ROS",
    "check": "say what is wrong with a recording's sensors, and write the fix",
    "study": "redo the paper's experiments: figures, a table and JSON",
    "calibrate": "fit a magnetometer's hard and soft iron, as a parameter file",
    "compile": "build numba's cache now, so that offline runs are quick from the first",
}


class _Terminated(KeyboardInterrupt):
    """SIGTERM or SIGHUP, unwinding the stack as Ctrl-C does so that clean-up code runs."""


def main(argv: Sequence[str] | None = None) -> int:
    arguments = list(sys.argv[1:] if argv is None else argv)
    try:
        with logging_at(logging.INFO, _StderrHandler()), _signals_as_exceptions():
            args = _parser(arguments[0] if arguments else None).parse_args(arguments)
            return args.run_command(args) or 0
    except InputError as error:
        return _fail(f"error: {error}", 2)
    except BrokenPipeError:
        return 128 + signal.SIGPIPE
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        return _fail(f"error: {where}{error.strerror or error}", 2)
    except _Terminated as stop:
        return _fail("terminated", 128 + stop.args[0])
    except KeyboardInterrupt:
        return _fail("interrupted", 128 + signal.SIGINT)


def _parser(chosen: str | None) -> argparse.ArgumentParser:
    """The parser. Only the chosen subcommand is imported, which keeps `--help` quick."""
    parser = argparse.ArgumentParser(
        prog="mekf",
        description="Attitude from a gyro and vector observations, with the multiplicative EKF.",
        epilog="Start with `mekf demo`. `mekf COMMAND --help` gives each command's options.",
    )
    version = "" if chosen in COMMANDS else _version()
    parser.add_argument("--version", action="version", version=f"mekf {version}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        command = commands.add_parser(
            name, help=summary, description=f"{summary[0].upper()}{summary[1:]}."
        )
        if name == chosen:
            module = importlib.import_module(f"mekf_ros.cli.{name}")
            module.add_arguments(command)
            command.set_defaults(run_command=module.run)
    return parser


def _version() -> str:
    """As package.xml states it in a source tree, or else as installed."""
    from importlib import metadata
    from xml.etree import ElementTree

    manifest = Path(__file__).resolve().parents[2] / "package.xml"
    if manifest.is_file():
        return ElementTree.parse(manifest).findtext("version", "unknown")
    try:
        return metadata.version("mekf_ros")
    except metadata.PackageNotFoundError:
        return "unknown"


def _fail(message: str, status: int) -> int:
    print(f"mekf: {message}", file=sys.stderr)
    return status


class _StderrHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        label = "warning: " if record.levelno >= logging.WARNING else ""
        clear_progress_bar = "\r\x1b[K" if sys.stderr.isatty() else ""
        print(f"{clear_progress_bar}mekf: {label}{record.getMessage()}", file=sys.stderr)


@contextmanager
def _signals_as_exceptions() -> Iterator[None]:
    def terminate(number: int, _frame: object) -> None:
        raise _Terminated(number)

    previous = {}
    if threading.current_thread() is threading.main_thread():
        # A script's background job starts with SIGINT ignored, yet is expected to obey `kill -INT`.
        previous[signal.SIGINT] = signal.signal(signal.SIGINT, signal.default_int_handler)
        for number in (signal.SIGTERM, signal.SIGHUP):
            if signal.getsignal(number) == signal.SIG_DFL:  # nohup's choice stands
                previous[number] = signal.signal(number, terminate)
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


if __name__ == "__main__":
    sys.exit(main())
