"""The `mekf_node` executable."""

from __future__ import annotations

import gc
import signal
import sys
import threading

from mekf_ros.errors import InputError

_USAGE = """\
usage: mekf_node [--ros-args [--params-file FILE] [-p NAME:=VALUE] [-r FROM:=TO] ...]

Filters imu/data_raw, with imu/mag and sun/vector where there are any, into imu/data.
`ros2 param describe /mekf NAME` explains a parameter."""
_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)


def main() -> int:
    if {"-h", "--help"} & set(sys.argv[1:]):
        print(_USAGE)
        return 0
    # Before the slow imports, so that a signal ends the node cleanly at any moment.
    stop = threading.Event()
    for number in _STOP_SIGNALS:
        signal.signal(number, lambda *_: stop.set())
    try:
        _run(sys.argv[1:], stop)
    except InputError as error:
        print(f"mekf_node: error: {error}", file=sys.stderr)
        return 2
    finally:
        for number in _STOP_SIGNALS:  # under launch, Ctrl-C arrives twice
            signal.signal(number, signal.SIG_IGN)
    return 0


def _run(arguments: list[str], stop: threading.Event) -> None:
    from mekf_ros.ros.arguments import split_arguments
    from mekf_ros.ros.context import ros_context

    sources, ros_arguments = split_arguments(arguments)
    with ros_context(ros_arguments) as context:
        from mekf_ros.ros.node import FilterNode
        from mekf_ros.ros.spinning import spin

        node = FilterNode(context, sources)
        gc.freeze()  # or a full collection holds up an answer while it walks every module
        spin(node, stop.is_set)


if __name__ == "__main__":
    sys.exit(main())
