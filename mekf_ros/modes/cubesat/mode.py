"""Spacecraft mode for raw MEMS sensors: it learns their errors and their noise as it goes."""

from dataclasses import dataclass

from mekf_ros.filter.algebra import (
    EYE,
    ZERO,
    Matrix,
    Vector,
    add,
    dot,
    matrix_add,
    norm,
    scale,
    subtract,
    unit,
)
from mekf_ros.filter.dense import read_vector
from mekf_ros.filter.rotations import Quaternion
from mekf_ros.filter.states import lay_out
from mekf_ros.filter.update import retract
from mekf_ros.jit.kernels import kernel
from mekf_ros.modes.cubesat.bank import credit, doubtful_covariance, member
from mekf_ros.modes.cubesat.coasting import catch_all_up, end_gap, take_jump
from mekf_ros.modes.cubesat.gyro_noise import learn_from_reading
from mekf_ros.modes.cubesat.magnetometer import in_fields
from mekf_ros.modes.cubesat.progress import reorder, take_stock
from mekf_ros.modes.cubesat.state import Satellite
from mekf_ros.modes.cubesat.states import reset_gyro, true_rate, turn
from mekf_ros.modes.cubesat.update import update
from mekf_ros.modes.spacecraft.mode import Spacecraft
from mekf_ros.parameters.numeric import NumericSettings
from mekf_ros.sensors.attitude import fuse_attitude, is_whole, judge_attitude, read_attitude
from mekf_ros.sensors.context import Context
from mekf_ros.sensors.gyro_sampling import INSTANT
from mekf_ros.sensors.mag import field_reference, read_field
from mekf_ros.sensors.reference import strength_at
from mekf_ros.sensors.sun import read_sun
from mekf_ros.sensors.table import ATTITUDE_FIX, MAG, SUN
from mekf_ros.sensors.turn_check import check_turn

_TRACKED_FOR = 60.0  # s
_LONGEST_PENDING = 2.0  # s without propagating the covariances


@dataclass(slots=True)
class Cubesat(Satellite):
    sensors = Spacecraft.sensors
    silences = Spacecraft.silences
    resting_up = Spacecraft.resting_up

    agility: float = 0.005
    longest_coast: float = 120.0
    outlives_loops: bool = True

    def prepare(self, settings: NumericSettings) -> None:
        Satellite.prepare(self, settings)
        self.belief.size = lay_out(self.layout)
        reset_gyro(self.belief, self.layout, settings)
        self.lost = settings.automatic

    @kernel
    def begin_step(self, settings: NumericSettings, context: Context, doubt: float) -> None:
        """The timeline's `doubt` knows nothing of how steady the spin is: see `end_gap`."""
        self.gap_change = norm(subtract(context.gyro.rate, self.rate))
        self.rate, noise = context.gyro.rate, self.gyro_noise
        for index in range(self.count):
            belief = member(self, index)
            belief.angle_noise = max(noise.angle_noise, settings.angle_noise)
            belief.bias_noise = max(noise.bias_noise, settings.bias_noise)

    @kernel
    def advance(self, rate: Vector, dt: float) -> None:
        for index in range(self.count):
            belief = member(self, index)
            turn(belief, true_rate(belief, self.layout, rate), dt)
        self.turned = add(self.turned, rate, dt)
        self.time += dt

    @kernel
    def observe(self, settings: NumericSettings, context: Context) -> None:
        end_gap(self)
        catch_all_up(self)
        if context.reading.sensor == SUN:
            sun, reference = read_sun(settings, context)
            if reference != ZERO:
                check_turn(context.turn_check, context.tally, sun, context.gyro.angle)
                self.sun, self.sun_reference = unit(sun), reference
        elif context.reading.sensor == MAG:
            field = read_field(settings, context)
            reference = ZERO if field == ZERO else field_reference(settings, context)
            if reference != ZERO:
                strength = strength_at(context.references.mag, context.reading.stamp)
                if self.mag_unit == 0.0 and abs(norm(field) - 1.0) < 1e-4:
                    strength = 0.0  # a reading that was normalised has none either
                self.field = in_fields(self, settings, context.tally, field, strength)
                known = strength > 0.0 and self.reference_unit > 0.0
                size = strength / self.reference_unit if known else 1.0
                self.field_reference = scale(reference, size)
        elif context.reading.sensor == ATTITUDE_FIX:
            _track(self, settings, context)

    @kernel
    def fuse(self, settings: NumericSettings, context: Context) -> None:
        if self.field != ZERO or self.sun != ZERO:
            update(self, settings, context.tally)

    @kernel
    def end_step(self, settings: NumericSettings, context: Context, dt: float) -> None:
        if dt > 0.0:
            instant = settings.gyro_sampling == INSTANT
            learn_from_reading(self.gyro_noise, context.points.rate if instant else self.rate, dt)
        if self.belief.pending_time > _LONGEST_PENDING:
            catch_all_up(self)

    @kernel
    def before_gap(self) -> None:
        catch_all_up(self)
        self.gap_began, self.gyro_noise.step = self.time, 0.0

    @kernel
    def after_gap(self, lost: bool) -> None:
        end_gap(self)

    @kernel
    def before_jump(self, jump: float) -> None:
        take_jump(self, jump)

    @kernel
    def estimate(self) -> tuple[Quaternion, Vector, Matrix]:
        attitude = self.belief.attitude
        return attitude, self.belief.bias, self.admitted(doubtful_covariance(self), attitude, ZERO)

    @kernel
    def admitted(self, covariance: Matrix, attitude: Quaternion, rate: Vector) -> Matrix:
        """An error that lasts in the field is in the attitude too, unless a tracker gives it."""
        if self.time - self.tracker.seen_at < _TRACKED_FOR:
            return covariance
        strength = max(dot(self.field_reference, self.field_reference), 0.01)
        return matrix_add(covariance, EYE, 0.5 * self.mag_noise.lasting / strength)

    @kernel
    def learnt_iron(self) -> Vector:
        return scale(read_vector(self.belief.appended, self.layout.iron), self.mag_unit)


@kernel
def _track(satellite: Satellite, settings: NumericSettings, context: Context) -> None:
    tracker, tally = satellite.tracker, context.tally
    read_attitude(tracker, settings, context.reading, settings.output_from_filter)
    attitude, covariance = satellite.belief.attitude, doubtful_covariance(satellite)
    if not judge_attitude(tracker, attitude, covariance, settings, tally, satellite.time):
        return
    if is_whole(tracker):  # it leaves nothing to choose, and the leader may be on the wrong side
        tracker.overrules |= not satellite.decided
        satellite.count, satellite.lost, satellite.slipped = 1, False, False
        satellite.rehearsing = False
    for index in range(satellite.count):
        belief = member(satellite, index)
        likelihood, variant = fuse_attitude(tracker, belief, settings.variant)
        credit(satellite, index, likelihood)
        retract(belief, variant, False)
    reorder(satellite, tally)
    take_stock(satellite, settings, tally)
