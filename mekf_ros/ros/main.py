"""The `mekf_node` executable."""

from __future__ import annotations

import gc
import signal
import sys
from collections.abc import Callable

from mekf_ros.errors import InputError

_USAGE = """\
usage: mekf_node [--ros-args [--params-file FILE] [-p NAME:=VALUE] [-r FROM:=TO] ...]

Filters imu/data_raw into imu/data, with imu/mag, sun/vector and aiding/* where there are any.
`ros2 param describe /mekf NAME` explains a parameter."""
_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)


def main() -> int:
    if {"-h", "--help"} & set(sys.argv[1:]):
        print(_USAGE)
        return 0
    # Before the slow imports, so that a signal ends the node cleanly at any moment.
    caught: set[int] = set()  # no Event: a second signal would deadlock on the first one's lock
    for number in _STOP_SIGNALS:
        signal.signal(number, lambda number, _: caught.add(number))
    try:
        _run(sys.argv[1:], lambda: bool(caught))
    except InputError as error:
        print(f"mekf_node: error: {error}", file=sys.stderr)
        return 2
    finally:
        for number in _STOP_SIGNALS:  # under launch, Ctrl-C arrives twice
            signal.signal(number, signal.SIG_IGN)
    return 0


def _run(arguments: list[str], should_stop: Callable[[], bool]) -> None:
    from mekf_ros.ros.arguments import split_arguments
    from mekf_ros.ros.context import ros_context

    sources, ros_arguments = split_arguments(arguments)
    with ros_context(ros_arguments) as context:
        from mekf_ros.ros.node import FilterNode
        from mekf_ros.ros.spinning import spin

        node = FilterNode(context, sources)
        gc.freeze()  # or a full collection holds up an answer while it walks every module
        spin(node, should_stop)
        node.finish()


if __name__ == "__main__":
    sys.exit(main())
