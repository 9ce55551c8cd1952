"""The gyro: ω̃ = ω + β + noise, as a mean over the interval that ends at its stamp."""

from dataclasses import dataclass

from mekf_ros.filter.algebra import ZERO, Vector
from mekf_ros.jit.kernels import Struct, kernel
from mekf_ros.sensors.events import INVALID, RECEIVED, WRONG_UNIT
from mekf_ros.sensors.table import GYRO
from mekf_ros.sensors.tally import Tally, note

LARGEST_RATE = 70.0  # rad/s: 4000°/s, the widest range of MEMS gyros
LONGEST_SKIP = 10  # unusable readings in a row; more are a fault, not strays


@dataclass(slots=True)
class GyroIntake(Struct):
    rate: Vector = ZERO  # the last one integrated, bias included
    angle: Vector = ZERO  # the running integral of that
    skipped_in_a_row: int = 0


@kernel
def check_rate(intake: GyroIntake, tally: Tally, rate: Vector) -> bool:
    """Count a reading, and say whether it is usable."""
    x, y, z = rate
    square = x * x + y * y + z * z
    note(tally, GYRO, RECEIVED)
    if square < LARGEST_RATE * LARGEST_RATE:
        intake.skipped_in_a_row = 0
        return True
    note(tally, GYRO, INVALID)
    intake.skipped_in_a_row += 1
    if intake.skipped_in_a_row > LONGEST_SKIP and square < 4000.0 * 4000.0:  # plausible in deg/s
        note(tally, GYRO, WRONG_UNIT)
    return False
