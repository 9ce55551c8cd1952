"""The running node's parameters, through its services."""

from rcl_interfaces.srv import GetParameters, SetParameters
from rclpy.parameter import Parameter, parameter_value_to_python


def get(rig, name, node="mekf"):
    (value,) = rig.call(GetParameters, f"{node}/get_parameters", names=[name]).values
    return parameter_value_to_python(value)


def put(rig, name, value):
    change = Parameter(name, value=value).to_parameter_msg()
    return rig.call(SetParameters, "mekf/set_parameters", parameters=[change]).results[0]
