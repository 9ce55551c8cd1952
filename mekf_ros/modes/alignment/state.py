"""What alignment mode holds."""

from dataclasses import dataclass

from mekf_ros.filter.algebra import EYE, UP, ZERO, Matrix, Vector
from mekf_ros.jit.kernels import part
from mekf_ros.modes.alignment.gyro_check import GyroCheck
from mekf_ros.modes.alignment.site import Site
from mekf_ros.modes.alignment.steadiness import Steadiness
from mekf_ros.modes.alignment.trip import UNAIDED, Trip
from mekf_ros.modes.alignment.window import Window, WindowHistory
from mekf_ros.modes.directions.direction import Direction
from mekf_ros.modes.directions.mode import DirectionMode


@dataclass(slots=True)
class AlignmentState(DirectionMode):
    """The belief's world is inertial: ENU as it stood at the start."""

    before: Matrix = EYE  # the rotation at the start of the step
    felt: Vector = ZERO  # the force since the last update, integrated in the IMU's axes
    up: Vector = UP  # at the last update
    gravity: Direction = part(Direction)
    no_other: Direction = part(Direction)
    window: Window = part(Window)
    history: WindowHistory = part(WindowHistory)
    window_aid: int = UNAIDED  # the velocity that the window's sums hold
    misfits: int = 0  # aided windows in a row that contradicted the estimate
    site: Site = part(Site)
    steadiness: Steadiness = part(Steadiness)
    trip: Trip = part(Trip)
    parked_at: float = 0.0
    parked_angle: Vector = ZERO  # the gyro's integral then
    gyro_check: GyroCheck = part(GyroCheck)
    north_variance: float = 0.0  # the least that the gyro's bias allows
