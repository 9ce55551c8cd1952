"""A bag through the real node, in a process of its own, with DDS kept on this host."""

from __future__ import annotations

import json
import subprocess
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from mekf_ros.errors import InputError
from mekf_ros.estimator.samples import Estimates
from mekf_ros.recordings.bags.reader import BagRecording
from mekf_ros.ros.answers import AnswerLog
from mekf_ros.ros.context import ros_context
from mekf_ros.ros.isolation import isolate
from mekf_ros.ros.player import Player

NODE_COMMAND = (sys.executable, "-m", "mekf_ros.ros.main")
_DELAY = 0.5  # s; short, since the player is the only listener
_EXIT_WITHIN = 5.0  # s


def replay_through_node(
    path: Path, parameters: Mapping[str, Any], rate: float, on_progress: Callable[[float], object]
) -> Estimates:
    """The node's answers, one row a message of imu/data."""
    isolate()
    bag = BagRecording(path)
    answers = AnswerLog()
    with (
        _node({**bag.parameters, **parameters, "use_sim_time": True}) as node,
        ros_context() as context,
    ):

        def watch(fraction: float) -> None:
            if node.poll() is not None:
                raise InputError(f"the node ended with status {node.returncode}")
            on_progress(fraction)

        Player(context, bag, listener=answers.add).play(rate, _DELAY, watch)
        watch(1.0)
    return answers.estimates()


@contextmanager
def _node(parameters: Mapping[str, Any]) -> Iterator[subprocess.Popen[bytes]]:
    arguments = ["--ros-args", "--log-level", "warn"]
    for name, value in parameters.items():
        arguments += ["-p", f"{name}:={json.dumps(value)}"]
    process = subprocess.Popen([*NODE_COMMAND, *arguments])
    try:
        yield process
    finally:
        process.terminate()
        try:
            process.wait(_EXIT_WITHIN)
        finally:
            process.kill()
            process.wait()
