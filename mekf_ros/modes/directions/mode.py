"""What the modes that fuse unit vectors hold in common."""

from dataclasses import dataclass

from mekf_ros.filter.algebra import ZERO_MATRIX, Matrix
from mekf_ros.filter.belief import UNKNOWN, propagate, reset_covariance
from mekf_ros.filter.states import ATTITUDE
from mekf_ros.jit.kernels import kernel, part
from mekf_ros.modes.directions.drift import Drift
from mekf_ros.modes.directions.gyro_excess import GyroExcess
from mekf_ros.modes.directions.noise import Discord
from mekf_ros.modes.directions.recovery import Restarts
from mekf_ros.modes.mode import Mode


@dataclass(slots=True)
class DirectionMode(Mode):
    information: Matrix = ZERO_MATRIX  # the most that a search can have shown; zero outside one
    restarts: Restarts = part(Restarts)
    drift: Drift = part(Drift)
    discord: Discord = part(Discord)
    gyro_excess: GyroExcess = part(GyroExcess)


@kernel
def settle_gap(mode: DirectionMode, lost: bool) -> None:
    propagate(mode.belief)
    if lost:
        reset_covariance(mode.belief, ATTITUDE, 3, UNKNOWN)
    mode.restarts.upset_at = mode.time
