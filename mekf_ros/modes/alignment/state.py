"""What alignment mode holds."""

from dataclasses import dataclass

from mekf_ros.filter.algebra import EYE, UP, ZERO, Matrix, Vector
from mekf_ros.filter.gate import Gate
from mekf_ros.filter.rotations import IDENTITY, Quaternion
from mekf_ros.jit.kernels import part
from mekf_ros.modes.alignment.site import GyroCheck, Site
from mekf_ros.modes.alignment.velocity import UNAIDED, DeadReckoning, Stationarity
from mekf_ros.modes.alignment.window import Window, WindowHistory
from mekf_ros.modes.directions import DirectionFilter
from mekf_ros.sensors.comparisons import Inertial, VelocityMonitor


@dataclass(slots=True)
class AlignmentState(DirectionFilter):
    """The belief's world is inertial: ENU as it stood at the start."""

    before: Matrix = EYE  # the rotation at the start of the step
    body_force: Vector = ZERO  # the force since the last update, integrated in the IMU's axes
    up: Vector = UP  # at the last update
    window: Window = part(Window)
    history: WindowHistory = part(WindowHistory)
    window_aid: int = UNAIDED  # the velocity that the window's sums hold
    window_gate: Gate = part(Gate)  # of the windows that hold one
    # The test of each velocity, and the last that was known before any reached the estimate.
    wheels: VelocityMonitor = part(VelocityMonitor)
    gnss: VelocityMonitor = part(VelocityMonitor)
    inertial: Inertial = part(Inertial)
    unaided_frame: Quaternion = IDENTITY  # `window.world_from_carried`
    unaided_covariance: Matrix = EYE
    unaided_at: float = 0.0
    site: Site = part(Site)
    stationarity: Stationarity = part(Stationarity)
    reckoning: DeadReckoning = part(DeadReckoning)
    parked_at: float = 0.0
    parked_angle: Vector = ZERO  # the gyro's integral then
    gyro_check: GyroCheck = part(GyroCheck)
    north_variance: float = 0.0  # the least that the gyro's bias allows
