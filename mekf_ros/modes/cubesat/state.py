"""What the CubeSat's filter holds beside its beliefs."""

import math
from dataclasses import dataclass

from mekf_ros.filter.algebra import ZERO, Vector
from mekf_ros.jit.kernels import part
from mekf_ros.modes.cubesat.bank import Bank
from mekf_ros.modes.cubesat.gyro_noise import GyroNoise
from mekf_ros.modes.cubesat.noise import VectorNoise
from mekf_ros.modes.cubesat.sphere import Sphere
from mekf_ros.modes.cubesat.states import Layout
from mekf_ros.modes.cubesat.vectors import Verdict
from mekf_ros.sensors.attitude import Attitude


@dataclass(slots=True)
class Satellite(Bank):
    layout: Layout = part(Layout)
    verdict: Verdict = part(Verdict)
    gyro_noise: GyroNoise = part(GyroNoise)
    mag_noise: VectorNoise = part(VectorNoise)
    sun_noise: VectorNoise = part(VectorNoise)
    tracker: Attitude = part(Attitude)
    # The gyro's reading, and since the covariances last caught up, its integral.
    rate: Vector = ZERO
    turned: Vector = ZERO
    # The readings of one stamp, and their references; zero if there is none.
    field: Vector = ZERO
    field_reference: Vector = ZERO
    sun: Vector = ZERO
    sun_reference: Vector = ZERO
    # One field, in the magnetometer's unit and in its reference's; zero until that is known.
    mag_unit: float = 0.0
    reference_unit: float = 0.0
    sphere: Sphere = part(Sphere)
    confirmed: bool = False  # whether the sphere has agreed with the filter
    # The search.
    lost: bool = True
    upset_at: float = -math.inf
    upsets: int = 0  # in quick succession
    overtaken: bool = True  # whether the latest upset has changed the leader
    rehearsing: bool = True  # whether no ring has yet run with this calibration
    ring_at: float = 0.0
    searching_since: float = 0.0
    gap_began: float = math.inf
    gap_change: float = 0.0  # of the rate across it
    slipped: bool = False  # whether the stamps have broken since the last field
