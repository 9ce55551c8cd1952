"""What the launch files are made of."""

from __future__ import annotations

import os
import shutil
import tempfile
from collections.abc import Mapping
from functools import partial
from typing import Any

from ament_index_python.packages import (
    PackageNotFoundError,
    get_package_prefix,
    get_package_share_directory,
)
from launch import LaunchContext, LaunchDescription
from launch.actions import (
    DeclareLaunchArgument,
    ExecuteProcess,
    GroupAction,
    OpaqueFunction,
    RegisterEventHandler,
    Shutdown,
)
from launch.event_handlers import OnShutdown
from launch_ros.actions import Node

from mekf_ros.errors import InputError
from mekf_ros.parameters.declaration import PARAMETERS
from mekf_ros.ros.launch_arguments import (
    Layer,
    argument,
    filter_arguments,
    is_true,
    parameter_arguments,
    parameter_layers,
    value_of,
)

_PACKAGE = "mekf_ros"


def live() -> LaunchDescription:
    """The filter on a robot's own topics."""
    own = [
        argument("use_sim_time", "", "Follow /clock, as under a simulator or `ros2 bag play`"),
        argument("required", "true", "Whether the launch ends, and fails, if the node fails"),
    ]
    return _description(own, OpaqueFunction(function=_start_live))


def replay(
    scenario: str, simulated_seconds: int, others: Mapping[str, str] | None = None
) -> LaunchDescription:
    """The filter on a recording, or on a simulation, until that ends.

    `others` names further simulations, each with its arguments to `mekf simulate`.
    """
    simulations = {scenario: f"{scenario} --duration {simulated_seconds}", **(others or {})}
    own = [
        argument("bag", "", "A bag or other recording, such as a .imu file. Empty: simulate"),
        argument("topics", "", "A bag's topics to use, as in 'imu=/imu/data,fix=/gps/fix'"),
        argument("rate", "10", "Times real time"),
        DeclareLaunchArgument(
            "simulate",
            default_value=scenario,
            choices=list(simulations),
            description="What to simulate where there is no bag.",
        ),
    ]
    return _description(own, OpaqueFunction(function=_start_replay, args=[scenario, simulations]))


def _description(own: list[DeclareLaunchArgument], start: OpaqueFunction) -> LaunchDescription:
    # In a group, so that these names do not leak into a file that includes this one.
    return LaunchDescription(
        [GroupAction([*filter_arguments(), *own, *parameter_arguments(), start])]
    )


def _start_live(context: LaunchContext) -> list[Node]:
    layers = parameter_layers(context, preset=None)
    clock = {}
    if context.launch_configurations["use_sim_time"]:
        clock["use_sim_time"] = is_true(context, "use_sim_time")
    rviz = _rviz(context, "robot", layers, clock)
    on_exit = partial(_then, []) if is_true(context, "required") else None
    return [_filter(context, [*layers, clock], on_exit), *rviz]


def _start_replay(context: LaunchContext, view: str, simulations: dict[str, str]) -> list[Any]:
    given = context.launch_configurations
    if bag := given["bag"]:
        return _play(context, view, os.path.expanduser(bag))
    if given.get("tle"):
        raise InputError("tle is for a bag; without one, simulate:=cubesat brings its own")
    _rviz(context, view, parameter_layers(context, view), {})  # any mistake, before the long part
    folder = tempfile.mkdtemp(prefix="mekf-")
    bag = os.path.join(folder, view)
    mekf = os.path.join(get_package_prefix(_PACKAGE), "lib", _PACKAGE, "mekf")
    simulate = ExecuteProcess(
        cmd=[mekf, "simulate", *simulations[given["simulate"]].split(), "--out", bag, "--launched"],
        output="screen",
        # Built now, since this file's scope has closed by the time the simulation ends.
        on_exit=partial(_then, [_in_scope(context, _play, view, bag)]),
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


def _play(context: LaunchContext, view: str, bag: str) -> list[Any]:
    from mekf_ros.recordings import open_recording

    given = context.launch_configurations
    topics = given["topics"].replace(",", " ").split()
    recorded = open_recording(bag, topics=topics).parameters
    layers = [recorded, *parameter_layers(context, view)]
    if view == "spacecraft" and value_of(context, layers, "tle"):
        layers = [recorded, *parameter_layers(context, "cubesat")]
    clock = {"use_sim_time": True}
    rviz = _rviz(context, view, layers, clock)
    # rviz wants its fixed frame to be in TF, and a replay has no robot whose tree could suffer.
    layers = [{"publish_tf": True} if rviz else {}, *layers, clock]
    options = [f"--topic={topic}" for topic in topics]
    player = Node(
        package=_PACKAGE,
        executable="mekf",
        namespace=given["namespace"] or None,
        arguments=["play", "--launched", "--rate", given["rate"], *options, bag],
        output="screen",
        on_exit=partial(_then, [Shutdown(reason="the recording has ended")]),
    )
    on_exit = partial(_then, [Shutdown(reason="the filter has ended")])
    return [_filter(context, layers, on_exit), *rviz, player]


def _filter(context: LaunchContext, layers: list[Layer], on_exit: Any) -> Node:
    return Node(
        package=_PACKAGE,
        executable="mekf_node",
        name=context.launch_configurations["name"],
        namespace=context.launch_configurations["namespace"] or None,
        parameters=[layer for layer in layers if layer],
        output="screen",
        on_exit=on_exit,
    )


def _rviz(
    context: LaunchContext, view: str, layers: list[Layer], clock: dict[str, bool]
) -> list[Node]:
    """It raises before anything is started, which would otherwise be left running."""
    if not is_true(context, "rviz"):
        return []
    try:
        get_package_prefix("rviz2")
    except PackageNotFoundError:
        package = f"ros-{os.environ.get('ROS_DISTRO', 'DISTRO')}-rviz2"
        raise InputError(f"rviz:=true needs rviz2: sudo apt install {package}") from None
    display = os.path.join(get_package_share_directory(_PACKAGE), "config", f"{view}.rviz")
    fixed_frame = value_of(context, layers, "fixed_frame") or PARAMETERS["fixed_frame"].default
    rviz = Node(
        package="rviz2",
        executable="rviz2",
        namespace=context.launch_configurations["namespace"] or None,
        arguments=["-d", display, "-f", str(fixed_frame)],
        parameters=[clock] if clock else None,
    )
    return [rviz]


def _then(actions: list[Any], exited: Any, context: LaunchContext) -> list[Any]:
    """Go on after a process has ended well; otherwise make the launch fail."""
    if context.is_shutdown:
        return []
    if exited.returncode != 0:
        raise RuntimeError(f"{exited.process_name} failed with status {exited.returncode}")
    return actions
