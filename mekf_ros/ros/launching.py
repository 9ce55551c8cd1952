"""What the launch files are made of."""

from __future__ import annotations

import os
import shutil
import tempfile
from functools import partial
from typing import Any

from ament_index_python.packages import get_package_prefix, get_package_share_directory
from launch import LaunchContext, LaunchDescription
from launch.actions import (
    DeclareLaunchArgument,
    ExecuteProcess,
    GroupAction,
    OpaqueFunction,
    RegisterEventHandler,
    Shutdown,
)
from launch.conditions import evaluate_condition_expression
from launch.event_handlers import OnShutdown
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

from mekf_ros.errors import InputError
from mekf_ros.parameters.declaration import PARAMETERS, check, nearest
from mekf_ros.parameters.file import read_parameter_file
from mekf_ros.parameters.settings import PRESETS

_PACKAGE = "mekf_ros"


def live() -> LaunchDescription:
    """The filter on a robot's own topics."""
    start = OpaqueFunction(function=_filter_and_rviz, args=["robot", {}, {}])
    return LaunchDescription([*_filter_arguments("robot"), start])


def replay(scenario: str, simulated_seconds: int) -> LaunchDescription:
    """The filter on a recording, or on a simulation of `scenario`, until that ends."""
    return LaunchDescription(
        [
            *_filter_arguments(scenario),
            _argument("bag", "", "A bag or other recording, such as a .imu file. Empty: simulate"),
            _argument("rate", "10", "Times real time"),
            OpaqueFunction(function=_find_recording, args=[scenario, simulated_seconds]),
        ]
    )


def _argument(name: str, default: str, description: str) -> DeclareLaunchArgument:
    return DeclareLaunchArgument(name, default_value=default, description=description)


def _filter_arguments(preset: str) -> list[DeclareLaunchArgument]:
    variants = ", ".join(PARAMETERS["variant"].choices)
    return [
        _argument("config", preset, f"A parameter file, or one of {', '.join(PRESETS)}"),
        _argument("variant", "", f"One of {variants}. Empty: as in config"),
        _argument("namespace", "", "Namespace of the nodes and their topics"),
        _argument("rviz", "false", "Whether to start rviz2"),
    ]


def _find_recording(context: LaunchContext, scenario: str, seconds: int) -> list[Any]:
    if bag := context.launch_configurations["bag"]:
        return _play(context, scenario, os.path.expanduser(bag))
    folder = tempfile.mkdtemp(prefix="mekf-")
    bag = os.path.join(folder, scenario)
    mekf = os.path.join(get_package_prefix(_PACKAGE), "lib", _PACKAGE, "mekf")
    simulate = ExecuteProcess(
        cmd=[mekf, "simulate", scenario, "--out", bag, "--duration", str(seconds)],
        output="screen",
        # Built now, since an including launch file's scope has closed by the time this ends.
        on_exit=partial(_then, [_in_scope(context, _play, scenario, bag)]),
    )
    remove = OnShutdown(on_shutdown=lambda *_: shutil.rmtree(folder, ignore_errors=True))
    return [RegisterEventHandler(remove), simulate]


def _in_scope(context: LaunchContext, function: Any, *args: Any) -> GroupAction:
    """An action that calls `function` later, with the launch configurations as they are now."""
    now = dict(context.launch_configurations)

    def call(later: LaunchContext) -> list[Any]:
        later.launch_configurations.update(now)
        return function(later, *args)

    return GroupAction([OpaqueFunction(function=call)])


def _play(context: LaunchContext, scenario: str, bag: str) -> list[Any]:
    from mekf_ros.recordings import open_recording

    recorded = open_recording(bag).parameters
    # rviz wants its fixed frame to be in TF, and a replay has no robot whose tree could suffer.
    forced = {"use_sim_time": True, **({"publish_tf": True} if _with_rviz(context) else {})}
    player = Node(
        package=_PACKAGE,
        executable="mekf",
        namespace=context.launch_configurations["namespace"] or None,
        arguments=["play", "--rate", LaunchConfiguration("rate"), bag],
        output="screen",
        on_exit=partial(_then, [Shutdown(reason="the recording has ended")]),
    )
    return [*_filter_and_rviz(context, scenario, recorded, forced, required=True), player]


def _filter_and_rviz(
    context: LaunchContext,
    view: str,
    recorded: dict[str, Any],
    forced: dict[str, Any],
    required: bool = False,
) -> list[Node]:
    given = context.launch_configurations
    namespace, config = given["namespace"] or None, _config(given["config"])
    variant = {"variant": check("variant", given["variant"])} if given["variant"] else {}
    node = Node(
        package=_PACKAGE,
        executable="mekf_node",
        name="mekf",
        namespace=namespace,
        parameters=[each for each in (recorded, config, variant, forced) if each],
        output="screen",
        on_exit=partial(_then, [Shutdown(reason="the filter has ended")]) if required else None,
    )
    if not _with_rviz(context):
        return [node]
    in_file = read_parameter_file(config) if isinstance(config, str) else {}
    fixed_frame = str(in_file.get("fixed_frame", PARAMETERS["fixed_frame"].default))
    display = os.path.join(get_package_share_directory(_PACKAGE), "config", f"{view}.rviz")
    rviz = Node(
        package="rviz2",
        executable="rviz2",
        namespace=namespace,
        arguments=["-d", display, "-f", fixed_frame],
        parameters=[{"use_sim_time": True}] if "use_sim_time" in forced else None,
    )
    return [node, rviz]


def _config(name: str) -> dict[str, str] | str:
    if name in PRESETS:
        return {"mode": PRESETS[name]}
    path = os.path.expanduser(name)
    if not os.path.isfile(path):  # launch_ros would warn, and start the node without it
        raise InputError(
            f"config '{name}' is neither a file nor a preset; "
            f"did you mean '{nearest(name, PRESETS)}'?"
        )
    return path


def _with_rviz(context: LaunchContext) -> bool:
    return evaluate_condition_expression(context, [LaunchConfiguration("rviz")])


def _then(actions: list[Any], exited: Any, context: LaunchContext) -> list[Any]:
    """Go on after a process has ended well; otherwise make the launch fail."""
    if context.is_shutdown:
        return []
    if exited.returncode != 0:
        raise RuntimeError(f"{exited.process_name} failed with status {exited.returncode}")
    return actions
