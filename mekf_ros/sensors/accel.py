"""The accelerometer: f = Rᵀ·(a + g·up), read together with the gyro."""

from dataclasses import dataclass

from mekf_ros.filter.algebra import ZERO, Vector, norm, scale
from mekf_ros.jit.kernels import Struct, kernel
from mekf_ros.parameters.numeric import STANDARD_GRAVITY, NumericSettings
from mekf_ros.sensors.events import IN_G, INVALID, NO_GRAVITY, RECEIVED, WRONG_UNIT
from mekf_ros.sensors.table import ACCEL
from mekf_ros.sensors.tally import Tally, note

_LARGEST_FORCE = 400.0  # m/s²
_LASTING = 1.0  # s
_UNIT_SAMPLES = 200.0  # over which the size of the readings is averaged
_SURE_SAMPLES = 20  # in g, before users are told
_LONGEST_TURN = 16  # messages of the accelerometer between two of the gyro


@dataclass(slots=True)
class AccelIntake(Struct):
    force: Vector = ZERO
    due: bool = False  # whether that waits for a gyro sample
    size: float = 1.0  # of the specific force, smoothed, in g
    wrong_for: float = 0.0
    # While accel_unit is not set.
    samples: float = 0.0
    raw_size: float = 0.0  # the mean, in the readings' own unit
    raw_scatter: float = 0.0
    in_si: bool = False  # for good
    in_g_for: int = 0  # samples
    # For drivers that send gyro and accelerometer in turns.
    turns_left: int = 0
    in_turns: bool = False


@kernel
def is_accel_turn(intake: AccelIntake, gyro: Vector, accel: Vector) -> bool:
    """Whether a gyro of exactly zero is padding, since the last real one came with no force."""
    if accel == ZERO:
        if gyro != ZERO:
            intake.turns_left = _LONGEST_TURN
        return False
    intake.in_turns = gyro == ZERO and intake.turns_left > 0
    intake.turns_left = intake.turns_left - 1 if intake.in_turns else 0
    return intake.in_turns


@kernel
def take_force(
    intake: AccelIntake, settings: NumericSettings, tally: Tally, reading: Vector
) -> None:
    if intake.in_turns and reading == ZERO:
        return
    note(tally, ACCEL, RECEIVED)
    size = norm(reading)
    if settings.find_accel_unit and not intake.in_si and 0.0 < size < _LARGEST_FORCE:
        _find_unit(intake, tally, size)
    factor = force_scale(intake, settings)
    if 0.0 < size * factor < _LARGEST_FORCE:
        intake.force, intake.due = scale(reading, factor), True
    else:
        note(tally, ACCEL, INVALID)


@kernel
def force_scale(intake: AccelIntake, settings: NumericSettings) -> float:
    """From a reading to m/s²."""
    return STANDARD_GRAVITY if intake.in_g_for > 0 else settings.accel_scale


@kernel
def _find_unit(intake: AccelIntake, tally: Tally, size: float) -> None:
    """Gravity in g is a steady 1. Motion with gravity removed can be as large, but not steady."""
    intake.samples = min(intake.samples + 1.0, _UNIT_SAMPLES)
    intake.raw_size += (size - intake.raw_size) / intake.samples
    intake.raw_scatter += (abs(size - intake.raw_size) - intake.raw_scatter) / intake.samples
    if intake.in_g_for > _UNIT_SAMPLES:
        in_g = has_gravity(intake.raw_size)
    else:
        in_g = 0.8 < intake.raw_size < 1.4 and intake.raw_scatter < 0.25 * intake.raw_size
    intake.in_g_for = intake.in_g_for + 1 if in_g else 0
    if intake.in_g_for == _SURE_SAMPLES:
        note(tally, ACCEL, IN_G)
    steady = intake.samples > _SURE_SAMPLES and intake.raw_scatter < 0.25 * intake.raw_size
    intake.in_si = steady and not in_g and has_gravity(intake.raw_size / STANDARD_GRAVITY)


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
