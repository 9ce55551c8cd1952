"""Spacecraft mode for raw MEMS sensors: it learns their errors and their noise as it goes."""

import math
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
from mekf_ros.filter.belief import UNKNOWN, forget, widen
from mekf_ros.filter.dense import read_vector
from mekf_ros.filter.rotations import Quaternion
from mekf_ros.filter.states import ATTITUDE, BIAS, lay_out
from mekf_ros.jit.kernels import kernel
from mekf_ros.modes.cubesat.bank import doubtful_covariance, member
from mekf_ros.modes.cubesat.magnetometer import in_fields
from mekf_ros.modes.cubesat.noise import lasting_variance, learn_angle_noise
from mekf_ros.modes.cubesat.search import is_spinning
from mekf_ros.modes.cubesat.state import Satellite
from mekf_ros.modes.cubesat.states import reset_gyro, true_rate, turn
from mekf_ros.modes.cubesat.update import catch_all_up, update
from mekf_ros.modes.spacecraft.mode import Spacecraft
from mekf_ros.parameters.numeric import NumericSettings
from mekf_ros.sensors.context import Context
from mekf_ros.sensors.gyro_sampling import INSTANT
from mekf_ros.sensors.mag import field_reference, read_field
from mekf_ros.sensors.reference import strength_at
from mekf_ros.sensors.sun import read_sun
from mekf_ros.sensors.table import MAG, SUN
from mekf_ros.sensors.turn_check import check_turn

_LONGEST_PENDING = 2.0  # s without propagating the covariances
_RATE_MEMORY = 60.0  # s
_WIDEST_GAP = 0.4  # rad of doubt; after more, the attitude is searched for
_LONGEST_SLIP = 600.0  # s; a longer jump is the time between two passes


@dataclass
class Cubesat(Satellite):
    sensors = Spacecraft.sensors
    silences = Spacecraft.silences
    resting_up = Spacecraft.resting_up

    agility: float = 0.005
    longest_coast: float = 120.0
    outlives_loops: bool = True

    def prepare(self, settings: NumericSettings) -> None:
        super().prepare(settings)
        self.belief.size = lay_out(self.layout)
        reset_gyro(self.belief, self.layout, settings)
        self.lost = settings.automatic

    @kernel
    def begin_step(self, settings: NumericSettings, context: Context, doubt: float) -> None:
        """The timeline's `doubt` knows nothing of how steady the spin is: see `_end_gap`."""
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
        _end_gap(self)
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

    @kernel
    def fuse(self, settings: NumericSettings, context: Context) -> None:
        if self.field != ZERO or self.sun != ZERO:
            update(self, settings, context.tally)

    @kernel
    def end_step(self, settings: NumericSettings, context: Context, dt: float) -> None:
        if dt > 0.0:
            instant = settings.gyro_sampling == INSTANT
            learn_angle_noise(self.gyro_noise, context.points.rate if instant else self.rate, dt)
            share = max(min(dt / _RATE_MEMORY, 0.2), min(dt / max(self.time, dt), 1.0))
            change = subtract(self.rate, self.usual_rate)
            self.usual_rate = add(self.usual_rate, change, share)
            self.restlessness += share * ((1.0 - share) * dot(change, change) - self.restlessness)
        if self.belief.pending_time > _LONGEST_PENDING:
            catch_all_up(self)

    @kernel
    def before_gap(self) -> None:
        catch_all_up(self)
        self.gap_began, self.gyro_noise.step = self.time, 0.0

    @kernel
    def after_gap(self, lost: bool) -> None:
        _end_gap(self)

    @kernel
    def before_jump(self, jump: float) -> None:
        self.slipped, self.gyro_noise.step = is_spinning(self), 0.0
        if abs(jump) > _LONGEST_SLIP:
            widen(self.belief, BIAS, 3, self.belief.bias_noise * min(abs(jump), 86400.0))
            _lose(self)

    @kernel
    def estimate(self) -> tuple[Quaternion, Vector, Matrix]:
        attitude = self.belief.attitude
        return attitude, self.belief.bias, self.admitted(doubtful_covariance(self), attitude, ZERO)

    @kernel
    def admitted(self, covariance: Matrix, attitude: Quaternion, rate: Vector) -> Matrix:
        """An error that lasts in the field is in the attitude too."""
        return matrix_add(covariance, EYE, self.lasting_shown * lasting_variance(self.mag_noise))

    @kernel
    def learnt_iron(self) -> Vector:
        return scale(read_vector(self.belief.appended, self.layout.iron), self.mag_unit)


@kernel
def _end_gap(satellite: Satellite) -> None:
    """The rate in a gap is known as well as it held still before, and across it."""
    gap = satellite.time - satellite.gap_began
    if gap < 0.0:
        return
    satellite.gap_began = math.inf
    catch_all_up(satellite)
    wander = math.sqrt(satellite.restlessness) * min(gap / _RATE_MEMORY, 1.0)
    doubt = gap * (0.5 * satellite.gap_change + wander)
    satellite.slipped = is_spinning(satellite)
    if gap > satellite.longest_coast or doubt > _WIDEST_GAP:
        _lose(satellite)
    else:
        for index in range(satellite.count):
            widen(member(satellite, index), ATTITUDE, 3, doubt * doubt)


@kernel
def _lose(satellite: Satellite) -> None:
    satellite.count, satellite.lost, satellite.searching = 1, True, True
    forget(satellite.belief, ATTITUDE, 3, UNKNOWN)
