"""The accelerometer: f = Rᵀ·(a + g·up), read together with the gyro."""

from dataclasses import dataclass

from mekf_ros.filter.algebra import ZERO, Vector, dot, scale
from mekf_ros.jit.kernels import Struct, kernel
from mekf_ros.parameters.numeric import NumericSettings
from mekf_ros.sensors.events import INVALID, NO_GRAVITY, RECEIVED, WRONG_UNIT
from mekf_ros.sensors.table import ACCEL
from mekf_ros.sensors.tally import Tally, note

_LARGEST_FORCE = 400.0  # m/s²
_LASTING = 1.0  # s


@dataclass
class AccelIntake(Struct):
    force: Vector = ZERO
    due: bool = False  # whether that waits for a gyro sample
    size: float = 1.0  # of the specific force, smoothed, in g
    wrong_for: float = 0.0


@kernel
def take_force(
    intake: AccelIntake, settings: NumericSettings, tally: Tally, reading: Vector
) -> None:
    note(tally, ACCEL, RECEIVED)
    force = scale(reading, settings.accel_scale)
    if 0.0 < dot(force, force) < _LARGEST_FORCE * _LARGEST_FORCE:
        intake.force, intake.due = force, True
    else:
        note(tally, ACCEL, INVALID)


@kernel
def has_gravity(size: float) -> bool:
    """Whether a force of `size`, in g, can have gravity in it."""
    return 0.4 < size < 6.0


@kernel
def check_gravity(intake: AccelIntake, tally: Tally, size: float, interval: float) -> bool:
    """Whether a mean specific force of `size` (in g) has gravity in it."""
    intake.size += (size - intake.size) * min(interval / 0.2, 1.0)
    intake.wrong_for = 0.0 if has_gravity(intake.size) else intake.wrong_for + interval
    if intake.wrong_for > _LASTING:
        in_other_unit = 0.09 < intake.size < 0.115 or intake.size > 6.0
        note(tally, ACCEL, WRONG_UNIT if in_other_unit else NO_GRAVITY)
    return has_gravity(size) or (intake.wrong_for == 0.0 and has_gravity(intake.size))
