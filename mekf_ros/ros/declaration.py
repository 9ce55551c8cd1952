"""The estimator's parameters, declared on a node."""

from __future__ import annotations

from typing import Any

from rcl_interfaces.msg import FloatingPointRange, ParameterDescriptor
from rclpy.node import Node
from rclpy.parameter import Parameter as RosParameter

from mekf_ros.parameters.declaration import PARAMETERS, Parameter, check
from mekf_ros.parameters.intent import as_meant
from mekf_ros.parameters.settings import Settings


def declare(node: Node, settings: Settings) -> None:
    declarations = [
        (name, value, _descriptor(PARAMETERS[name])) for name, value in settings.as_dict().items()
    ]
    node.declare_parameters("", declarations, ignore_override=True)


def changes(node: Node, parameters: list[RosParameter]) -> list[RosParameter]:
    """Those that differ from the node's, in their declared types; InputError if one is invalid.

    So 1 passes for 1.0, and a dump of the node's parameters loads, read-only ones included.
    """
    changed = []
    for parameter in parameters:
        name, value = parameter.name, _plain(parameter.value)
        if name in PARAMETERS or not node.has_parameter(name):
            value = check(name, as_meant(name, value))
            parameter = RosParameter(name, value=value)
        if value != _plain(node.get_parameter(name).value):
            changed.append(parameter)
    return changed


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else value


def _descriptor(parameter: Parameter) -> ParameterDescriptor:
    descriptor = ParameterDescriptor(
        description=parameter.description, read_only=not parameter.live
    )
    if parameter.choices:
        descriptor.additional_constraints = f"One of {', '.join(parameter.choices)}."
    elif parameter.kind is list:
        descriptor.additional_constraints = (
            f"{parameter.length} numbers from {parameter.minimum:g} to {parameter.maximum:g}."
        )
    elif parameter.kind is float:
        descriptor.floating_point_range = [
            FloatingPointRange(from_value=parameter.minimum, to_value=parameter.maximum)
        ]
    return descriptor
