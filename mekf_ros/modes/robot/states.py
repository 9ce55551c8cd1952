"""The states that robot mode appends to attitude and bias."""

from dataclasses import astuple, dataclass

from mekf_ros.filter.states import lay_out, states
from mekf_ros.jit.kernels import Struct


@dataclass(slots=True)
class _Blocks(Struct):
    residual: int = states(2)  # r: the horizontal velocity that u leaves unexplained
    sway: int = states(2)  # w: the part of r that is real motion
    body_velocity: int = states(3)  # u, in the IMU's axes
    accel_bias: int = states(3)
    gyro_matrix: int = states(9)  # scale and axis errors, row-major
    # These join when a magnetometer is heard. Fields count in the size of its first reading.
    field: int = states(2)  # horizontal and vertical
    iron: int = states(3)
    mag_delay: int = states(1)  # s


_BLOCKS = _Blocks()
ROBOT_SIZE = lay_out(_BLOCKS)
RESIDUAL, SWAY, BODY_VELOCITY, ACCEL_BIAS, GYRO_MATRIX, FIELD, IRON, MAG_DELAY = astuple(_BLOCKS)
AIDED_VELOCITY = ROBOT_SIZE  # the first of the states that wheels or GNSS add
