"""What robot mode holds between updates."""

from dataclasses import dataclass

from mekf_ros.filter.algebra import EYE, ZERO, Matrix, Vector, apply
from mekf_ros.filter.belief import forget, widen
from mekf_ros.filter.states import YAW
from mekf_ros.jit.kernels import Struct, kernel, part
from mekf_ros.modes.directions.recovery import Restarts
from mekf_ros.modes.mode import Mode
from mekf_ros.modes.robot.field import Field
from mekf_ros.modes.robot.gravity import Gravity, forget_velocity
from mekf_ros.modes.robot.gyro import Gyro
from mekf_ros.modes.robot.heading import Heading
from mekf_ros.modes.robot.lean import Lean
from mekf_ros.modes.robot.model import (
    ACCEL_BIAS,
    ACCEL_LAG,
    GYRO_MATRIX,
    MAG_DELAY,
    ROBOT_SIZE,
    Model,
)
from mekf_ros.modes.robot.rest import Rest
from mekf_ros.parameters.numeric import NumericSettings

_MAG_DELAY_STDDEV = 0.02  # s
_ACCEL_LAG_STDDEV = 0.15  # steps


@dataclass
class Levelling(Struct):
    """Sums of the specific force since the tilt was lost."""

    active: bool = False
    time: float = 0.0
    square: float = 0.0  # ∫|f|² dt
    size: float = 0.0  # |∫f dt|; that integral is kept vertical


@dataclass
class RobotState(Mode):
    model: Model = part(Model)
    restarts: Restarts = part(Restarts)
    before: Matrix = EYE  # the rotation at the start of the step
    span: float = 0.0  # since the last update
    hurry: bool = False  # a source's first sample is waiting
    anchored: bool = False  # whether yaw counts from north, not from the start
    gyro: Gyro = part(Gyro)
    gravity: Gravity = part(Gravity)
    lean: Lean = part(Lean)
    levelling: Levelling = part(Levelling)
    rest: Rest = part(Rest)
    field: Field = part(Field)
    mag: Heading = part(Heading)
    sun: Heading = part(Heading)
    mag_reference: Vector = ZERO  # as the user gave them, in the output's frame
    sun_reference: Vector = ZERO
    sun_total: Vector = ZERO  # in the world frame
    sun_samples: float = 0.0


def prepare_robot(robot: RobotState, settings: NumericSettings) -> None:
    belief = robot.belief
    belief.size = ROBOT_SIZE
    robot.anchored = not settings.automatic
    if settings.automatic and not settings.use_mag:
        forget(belief, YAW, 1, 1e-8)
    forget_velocity(robot.gravity, belief)
    widen(belief, ACCEL_BIAS, 3, settings.accel_bias_variance)
    belief.appended[ACCEL_LAG] = 0.25
    widen(belief, ACCEL_LAG, 1, _ACCEL_LAG_STDDEV**2)
    widen(belief, MAG_DELAY, 1, _MAG_DELAY_STDDEV**2)
    widen(belief, GYRO_MATRIX, 9, settings.scale_variance)


@kernel
def turn_sums(robot: RobotState, turn: Matrix) -> None:
    """Keep the world-frame sums in step with a correction of the attitude."""
    field, gravity = robot.field, robot.gravity
    field.total, field.delay_slope = apply(turn, field.total), apply(turn, field.delay_slope)
    gravity.impulse, robot.lean.force = apply(turn, gravity.impulse), apply(turn, robot.lean.force)
    gravity.lag_slope = apply(turn, gravity.lag_slope)
    robot.sun_total = apply(turn, robot.sun_total)
