"""The arguments that the launch files take, and the node's parameters that follow from them."""

from __future__ import annotations

import os
from typing import Any

from launch import LaunchContext
from launch.actions import DeclareLaunchArgument
from launch.conditions import evaluate_condition_expression
from launch.substitutions import LaunchConfiguration

from mekf_ros.errors import InputError
from mekf_ros.parameters.declaration import PARAMETERS, check, nearest
from mekf_ros.parameters.file import read_parameter_file
from mekf_ros.parameters.intent import as_meant, from_shared, is_slip
from mekf_ros.parameters.settings import PRESETS

Layer = dict[str, Any] | str  # parameters, or the path of a file of them


def argument(name: str, default: str, description: str) -> DeclareLaunchArgument:
    return DeclareLaunchArgument(name, default_value=default, description=description)


def filter_arguments() -> list[DeclareLaunchArgument]:
    presets = ", ".join(PRESETS)
    return [
        argument("config", "", f"A parameter file, or one of {presets}. Empty: as suits this file"),
        argument("params_file", "", "A parameter file that overrides config"),
        argument("name", "mekf", "The node's name"),
        argument("namespace", "", "Namespace of the nodes and their topics"),
        argument("rviz", "false", "Whether to start rviz2"),
    ]


def parameter_arguments() -> list[DeclareLaunchArgument]:
    """Left empty, each is as the files have it."""
    return [
        argument(
            name, "", each.description + f" One of {', '.join(each.choices)}." * bool(each.choices)
        )
        for name, each in PARAMETERS.items()
    ]


def is_true(context: LaunchContext, name: str) -> bool:
    return evaluate_condition_expression(context, [LaunchConfiguration(name)])


def parameter_layers(context: LaunchContext, preset: str | None) -> list[Layer]:
    """The later wins: `config` or else the preset, `params_file`, then single parameters."""
    given = context.launch_configurations
    layers: list[Layer] = []
    if config := given["config"] or preset:
        hint = f", nor a preset; did you mean '{nearest(config, PRESETS)}'?"
        layers.append(dict(PRESETS[config]) if config in PRESETS else _file("config", config, hint))
    if given["params_file"]:
        layers.append(_file("params_file", given["params_file"]))
    single = {
        name: as_meant(name, text)
        for name, text in given.items()
        if text != "" and (name in PARAMETERS or is_slip(name))
    }
    # The arguments of a file that includes this one are seen here too.
    single = from_shared(single, "launch", refuse_slips=True)
    return [*layers, {name: check(name, value) for name, value in single.items()}]


def value_of(context: LaunchContext, layers: list[Layer], parameter: str) -> Any:
    """What the node will make of the layers; None if they do not set it."""
    given = context.launch_configurations
    namespace = given["namespace"]
    pushed = "" if namespace.startswith("/") else given.get("ros_namespace", "")
    node = "/" + "/".join(filter(None, f"{pushed}/{namespace}/{given['name']}".split("/")))
    value = None
    for layer in layers:
        values = read_parameter_file(layer, node) if isinstance(layer, str) else layer
        value = values.get(parameter, value)
    return value


def _file(argument: str, name: str, hint: str = "") -> str:
    path = os.path.expanduser(name)
    if not os.path.isfile(path):  # launch_ros would warn, and start the node without it
        raise InputError(f"{argument} '{name}' is not a file{hint}")
    return path
