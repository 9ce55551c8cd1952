"""The estimator's parameters, declared on a node."""

from __future__ import annotations

from rcl_interfaces.msg import FloatingPointRange, ParameterDescriptor
from rclpy.node import Node
from rclpy.parameter import Parameter as RosParameter

from mekf_ros.parameters.declaration import PARAMETERS, Parameter, check
from mekf_ros.parameters.settings import Settings


def declare(node: Node, settings: Settings) -> None:
    declarations = [
        (name, value, _descriptor(PARAMETERS[name])) for name, value in settings.as_dict().items()
    ]
    node.declare_parameters("", declarations, ignore_override=True)


def coerced(node: Node, parameter: RosParameter) -> RosParameter:
    """The parameter in its declared type, so that 1 passes for 1.0; InputError if invalid."""
    if parameter.name not in PARAMETERS and node.has_parameter(parameter.name):
        return parameter
    return RosParameter(parameter.name, value=check(parameter.name, parameter.value))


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
