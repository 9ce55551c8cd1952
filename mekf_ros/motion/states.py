"""What a filter holds of its platform's motion.

The IMU's velocity is v = R·u + r. The part u is fixed in the body, and explains the force in a
turn. The residual r grows with any error of tilt, and each model says what else it may be.
"""

from dataclasses import dataclass

from mekf_ros.filter.algebra import ZERO, Vector
from mekf_ros.jit.kernels import Struct, part
from mekf_ros.motion.energy import Energy
from mekf_ros.parameters.robot_tuning import FREE
from mekf_ros.states.strapdown import IMU_SIZE

RESIDUAL = IMU_SIZE  # r; only a vehicle has its vertical part
VELOCITY = RESIDUAL + 3  # u, in the IMU's axes
LEVER_ARM = VELOCITY + 3  # from the point that the body turns about to the IMU
# A rotor has these in place of states that it does not need.
DRAG = RESIDUAL + 2  # the logarithm of its drag coefficient, over the usual one
THRUST_AXIS = VELOCITY


@dataclass(slots=True)
class Motion(Struct):
    model: int = FREE
    energy: Energy = part(Energy)
    airspeed: Vector = ZERO  # a rotor's, after the last update; zero before the first
