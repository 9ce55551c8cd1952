"""What the timeline hands to a mode and its sensors. It outlives a fresh start."""

from dataclasses import dataclass

from mekf_ros.filter.algebra import ZERO, ZERO_MATRIX, Matrix, Vector
from mekf_ros.jit.kernels import Struct, part
from mekf_ros.sensors.accel import AccelIntake
from mekf_ros.sensors.gyro import GyroIntake
from mekf_ros.sensors.gyro_sampling import PointSamples
from mekf_ros.sensors.reference import References
from mekf_ros.sensors.tally import Tally
from mekf_ros.sensors.turn_check import TurnCheck


@dataclass(slots=True)
class Reading(Struct):
    """The aiding sample at hand, as its sensor gave it."""

    sensor: int = 0
    stamp: float = 0.0
    vector: Vector = ZERO
    scalar: float = 0.0  # a quaternion's w; the wheels' yaw rate, NaN if they give none
    covariance: Matrix = ZERO_MATRIX  # as stated; zero for an axis that is not


@dataclass(slots=True)
class Context(Struct):
    tally: Tally = part(Tally)
    gyro: GyroIntake = part(GyroIntake)
    points: PointSamples = part(PointSamples)  # its `rate` is the gyro's latest reading
    accel: AccelIntake = part(AccelIntake)
    reading: Reading = part(Reading)
    references: References = part(References)
    turn_check: TurnCheck = part(TurnCheck)  # on gravity, or the sun
    mag_turn_check: TurnCheck = part(TurnCheck)
