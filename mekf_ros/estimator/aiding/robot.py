from dataclasses import dataclass
from mekf_ros.filter.kernels import Struct, kernel


@dataclass
class Robot(Struct):
    x: float = 0.0


def prepare_robot(robot, belief, tuning):
    pass


@kernel
def robot_mag(state, tuning, v):
    pass


@kernel
def robot_sun(state, tuning, v, r):
    pass


@kernel
def robot_imu(state, tuning, before, dt):
    pass


@kernel
def robot_gap(state, tuning, variance):
    pass
