"""A vehicle: on wheels, or with fixed wings.

All of its velocity is fixed in the body, so r = 0, vertically too. Its u changes along itself.
"""

from mekf_ros.filter.algebra import EYE, ZERO, Matrix, apply, dot, matrix_add, outer, scale, trace
from mekf_ros.filter.belief import Belief
from mekf_ros.filter.dense import read_vector
from mekf_ros.filter.measurement import Measurement, begin, set_slope_block
from mekf_ros.jit.kernels import kernel
from mekf_ros.motion.energy import Energy, level_covariance
from mekf_ros.motion.states import RESIDUAL, VELOCITY
from mekf_ros.parameters.robot_tuning import RobotTuning


@kernel
def linearize_vehicle(belief: Belief, out: Measurement) -> None:
    """Write z and H."""
    begin(out, 3, scale(read_vector(belief.appended, RESIDUAL), -1.0), ZERO)
    set_slope_block(out, RESIDUAL, EYE)


@kernel
def vehicle_walk(belief: Belief, energy: Energy, tuning: RobotTuning) -> Matrix:
    """The shape of u's walk in the world: as the recent motion went, and along itself."""
    recent = level_covariance(energy.slow, energy.slow_axis)
    velocity = apply(belief.rotation, read_vector(belief.appended, VELOCITY))
    along = trace(recent) / (dot(velocity, velocity) + tuning.crawl**2)
    return matrix_add(recent, outer(velocity, velocity), along)
