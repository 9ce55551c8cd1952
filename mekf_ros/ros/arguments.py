"""The parameters on the node's command line.

They are read here and not by rcl, which refuses `[0, 0.1, 0]`, and says nothing about a
misspelt name or a file written for another node.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from mekf_ros.errors import InputError
from mekf_ros.parameters.declaration import check
from mekf_ros.parameters.file import parse_assignment, read_parameter_file
from mekf_ros.parameters.intent import from_addressed, from_shared, looks_ours
from mekf_ros.parameters.settings import is_ros_own

_FILE = "--params-file"
_OPTIONS = (_FILE, "--param", "-p")

Source = tuple[str, str]  # an option and its value


def split_arguments(arguments: Sequence[str]) -> tuple[list[Source], list[str]]:
    """The parameter options in their order, and the rest, which is for rclpy."""
    sources: list[Source] = []
    rest: list[str] = []
    for_ros = False
    words = iter(arguments)
    for word in words:
        if word in ("--ros-args", "--"):
            for_ros = word == "--ros-args"
        elif not for_ros:
            raise InputError(
                f"unexpected argument '{word}'; give parameters and remaps after --ros-args, "
                "as in: mekf_node --ros-args -p use_mag:=false"
            )
        elif word in _OPTIONS:
            value = next(words, None)
            if value is None:
                raise InputError(f"{word} needs a value")
            sources.append((word, value))
            continue
        rest.append(word)
    return sources, rest


def read_parameters(sources: Sequence[Source], node_name: str) -> dict[str, Any]:
    """What the options give the node of that fully qualified name. The later one wins."""
    values: dict[str, Any] = {}
    for option, text in sources:
        if option == _FILE:
            given = read_parameter_file(text, node_name=node_name)
        else:
            given = _assigned(text, node_name)
        try:
            for name, value in given.items():
                values[name] = value if is_ros_own(name) else check(name, value)
        except InputError as error:
            raise InputError(f"{option} {text}: {error}") from error
    return values


def _assigned(text: str, node_name: str) -> dict[str, Any]:
    """The meaning of `node:name:=value`, or of `name:=value`, which launch gives every node."""
    target = text.partition(":=")[0].rpartition(":")[0]
    name, value = parse_assignment(text.removeprefix(f"{target}:"))
    if not target or "*" in target:
        return from_shared({name: value}, f"-p {text}", refuse_slips=not target)
    if node_name == target or node_name.endswith(f"/{target}"):
        return from_addressed({name: value}, f"-p {text}")
    if looks_ours({name: value}):
        raise InputError(f"-p {text} is for a node named {target}, but this is {node_name}")
    return {}
