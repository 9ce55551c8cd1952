"""Spacecraft mode: the sun and the field, against their references in an inertial world."""

from dataclasses import dataclass

from mekf_ros.filter.algebra import ZERO, Vector
from mekf_ros.filter.belief import propagate
from mekf_ros.jit.kernels import kernel, part
from mekf_ros.modes.directions.mode import DirectionMode, settle_gap
from mekf_ros.modes.directions.recovery import Direction
from mekf_ros.modes.directions.update import offer, update
from mekf_ros.parameters.numeric import NumericSettings
from mekf_ros.sensors.context import Context
from mekf_ros.sensors.mag import field_reference, read_field
from mekf_ros.sensors.sun import read_sun
from mekf_ros.sensors.table import MAG, MAG_REFERENCE, SUN, SUN_REFERENCE
from mekf_ros.sensors.turn_check import check_turn

_LONGEST_PENDING = 10.0  # s without propagating the covariance


@dataclass
class Spacecraft(DirectionMode):
    sensors = (MAG, SUN, MAG_REFERENCE, SUN_REFERENCE)

    agility: float = 0.005
    longest_coast: float = 120.0
    sun: Direction = part(Direction)
    mag: Direction = part(Direction)

    def prepare(self, settings: NumericSettings) -> None:
        super().prepare(settings)
        self.sun.sensor, self.mag.sensor = SUN, MAG

    def silences(self, settings: NumericSettings, silent: set[int]) -> dict[int, str]:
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

    @kernel
    def fuse(self, settings: NumericSettings, context: Context) -> None:
        if self.sun.due or self.mag.due:
            update(self, settings, context.tally, self.sun, self.mag)

    @kernel
    def end_step(self, settings: NumericSettings, context: Context, dt: float) -> None:
        if self.belief.pending_time > _LONGEST_PENDING:
            propagate(self.belief)

    @kernel
    def after_gap(self, lost: bool) -> None:
        settle_gap(self, lost)
