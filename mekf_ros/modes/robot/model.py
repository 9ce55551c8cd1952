"""The states that robot mode appends to attitude and bias, and the constants of its model."""

from dataclasses import dataclass

from mekf_ros.filter.belief import Belief, variance_of
from mekf_ros.filter.states import lay_out, states
from mekf_ros.jit.kernels import Struct, kernel


@dataclass
class _States(Struct):
    velocity: int = states(2)  # horizontal, less its slow mean
    accel_bias: int = states(3)
    mag_delay: int = states(1)  # s
    gyro_matrix: int = states(9)  # scale and axis errors, row-major
    accel_lag: int = states(1)  # steps: 0 for a reading at the stamp, 0.5 for a mean over the step
    elevation: int = states(1)  # of the field, after a start in motion


_STATES = _States()
ROBOT_SIZE = lay_out(_STATES)
VELOCITY, ACCEL_BIAS, MAG_DELAY, GYRO_MATRIX, ACCEL_LAG, ELEVATION = vars(_STATES).values()

UPDATE_PERIOD = 0.1  # s


@dataclass
class Model(Struct):
    """The fitted constants. `benchmarks/broad.py --cross-validate` refits them."""

    turn_noise: float = 3e-4  # √s: angle random walk for each rad/s of rate
    moving_walk: float = 4e-5  # rad/s/√s: what motion adds to the bias walk
    sway_memory: float = 4.0  # s over which the size of the velocity is averaged
    sway_time: float = 0.25  # s for which a sway persists
    cruise_time: float = 30.0  # s over which a surge changes the mean velocity
    field_memory: float = 1.0  # s over which the field's departure is averaged
    field_time: float = 1.2  # s for which a departure persists
    swing_noise: float = 0.01  # s: field error for each rad/s of rate


@kernel
def uses_dip(belief: Belief) -> bool:
    return variance_of(belief, ELEVATION) > 0.0
