"""Spacecraft mode: the sun and the field, against their references in an inertial world."""

from dataclasses import dataclass

from mekf_ros.filter.algebra import EYE, ZERO, ZERO_MATRIX, Matrix, Vector, matrix_add, norm
from mekf_ros.filter.belief import attitude_covariance, block, propagate
from mekf_ros.filter.rotations import Quaternion
from mekf_ros.filter.states import ATTITUDE
from mekf_ros.filter.update import retract
from mekf_ros.jit.kernels import kernel, part
from mekf_ros.modes.directions.direction import Direction
from mekf_ros.modes.directions.mode import DirectionMode, settle_gap
from mekf_ros.modes.directions.noise import learn_swell
from mekf_ros.modes.directions.update import offer, update
from mekf_ros.parameters.numeric import NumericSettings
from mekf_ros.sensors.attitude import (
    Attitude,
    fuse_attitude,
    is_whole,
    judge_attitude,
    read_attitude,
)
from mekf_ros.sensors.context import Context
from mekf_ros.sensors.mag import field_reference, read_field
from mekf_ros.sensors.sun import read_sun
from mekf_ros.sensors.table import ATTITUDE_FIX, FIX, MAG, MAG_REFERENCE, SUN, SUN_REFERENCE
from mekf_ros.sensors.turn_check import check_turn

_SUN_LEEWAY, _MAG_LEEWAY = 0.2, 0.5  # rad
_TRACKED_FOR = 60.0  # s
_LONGEST_PENDING = 10.0  # s without propagating the covariance


@dataclass(slots=True)
class Spacecraft(DirectionMode):
    sensors = (MAG, SUN, MAG_REFERENCE, SUN_REFERENCE, FIX, ATTITUDE_FIX)

    agility: float = 0.005
    longest_coast: float = 120.0
    sun: Direction = part(Direction)
    mag: Direction = part(Direction)
    tracker: Attitude = part(Attitude)

    def prepare(self, settings: NumericSettings) -> None:
        DirectionMode.prepare(self, settings)
        self.sun.sensor, self.mag.sensor = SUN, MAG
        self.sun.leeway, self.mag.leeway = _SUN_LEEWAY, _MAG_LEEWAY

    def silences(self, settings: NumericSettings, silent: set[int]) -> dict[int, str]:
        if ATTITUDE_FIX not in silent:
            return {}
        return {MAG: "set use_mag to false if there is no magnetometer", SUN: "as in an eclipse"}

    def resting_up(self, settings: NumericSettings) -> Vector:
        return ZERO

    @kernel
    def observe(self, settings: NumericSettings, context: Context) -> None:
        sensor = context.reading.sensor
        if sensor == SUN:
            sun, reference = read_sun(settings, context)
            if reference != ZERO:
                check_turn(context.turn_check, context.tally, sun, context.gyro.angle)
                offer(self.sun, sun, reference, settings.sun_variance, self.time)
        elif sensor == MAG:
            field = read_field(settings, context)
            reference = ZERO if field == ZERO else field_reference(settings, context)
            if reference != ZERO:
                offer(self.mag, field, reference, settings.mag_variance, self.time)
                learn_swell(self.mag, norm(field), context.references.mag.strength)
        elif sensor == ATTITUDE_FIX:
            _track(self, settings, context)

    @kernel
    def fuse(self, settings: NumericSettings, context: Context) -> None:
        if self.sun.due or self.mag.due:
            update(self, settings, context.tally, self.sun, self.mag)

    @kernel
    def end_step(self, settings: NumericSettings, context: Context, dt: float) -> None:
        if self.belief.pending_time > _LONGEST_PENDING:
            propagate(self.belief)

    @kernel
    def estimate(self) -> tuple[Quaternion, Vector, Matrix]:
        belief = self.belief
        covariance = self.admitted(attitude_covariance(belief), belief.attitude, ZERO)
        return belief.attitude, belief.bias, covariance

    @kernel
    def admitted(self, covariance: Matrix, attitude: Quaternion, rate: Vector) -> Matrix:
        """An error that lasts in the sensors is in the attitude too, unless a tracker gives it."""
        if self.discord.lasting == 0.0 or self.time - self.tracker.seen_at < _TRACKED_FOR:
            return covariance
        return matrix_add(covariance, EYE, self.discord.lasting)

    @kernel
    def after_gap(self, lost: bool) -> None:
        settle_gap(self, lost)


@kernel
def _track(mode: Spacecraft, settings: NumericSettings, context: Context) -> None:
    belief, tracker = mode.belief, mode.tracker
    read_attitude(tracker, settings, context.reading, settings.output_from_filter)
    propagate(belief)
    covariance = block(belief, ATTITUDE, ATTITUDE)
    if judge_attitude(tracker, belief.attitude, covariance, settings, context.tally, mode.time):
        retract(belief, fuse_attitude(tracker, belief, settings.variant)[1], False)
        mode.information = ZERO_MATRIX
        mode.searching &= not is_whole(tracker)
        mode.found |= not mode.searching
