"""Spacecraft mode: the sun, the field and a star tracker, in an inertial world."""

from dataclasses import dataclass

from mekf_ros.filter.algebra import ZERO, ZERO_MATRIX, Vector, norm, unit
from mekf_ros.filter.belief import block, propagate
from mekf_ros.filter.states import ATTITUDE
from mekf_ros.filter.update import retract
from mekf_ros.jit.kernels import Parts, kernel, parts
from mekf_ros.modes.directions import DirectionFilter, fuse_directions, keep_current
from mekf_ros.modes.orbit import InOrbit
from mekf_ros.parameters.numeric import NumericSettings
from mekf_ros.sensors.attitude import Attitude, fuse_attitude, is_whole, judge_attitude
from mekf_ros.sensors.context import Context
from mekf_ros.sensors.direction import (
    MEAN_LIMIT,
    excess_noise,
    learn_gain,
    mean_error,
    mean_variance,
)
from mekf_ros.sensors.table import MAG, SUN
from mekf_ros.sensors.tally import Tally
from mekf_ros.sensors.vector_source import hold_reading, is_live

_SUN_LEEWAY, _MAG_LEEWAY = 0.2, 0.5  # rad
_PRECISE = 2e-4  # rad/s of bias: a tenth of the rate at which the field turns in a low orbit


@dataclass(slots=True)
class SunAndField(DirectionFilter):
    """An `OrbitFilter` for calibrated sensors. The sun is its first direction."""

    has_precise_gyro: bool = False

    def prepare(self, settings: NumericSettings) -> None:
        DirectionFilter.prepare(self, settings)
        self.first.sensor, self.first.leeway = SUN, _SUN_LEEWAY
        self.second.sensor, self.second.leeway = MAG, _MAG_LEEWAY
        self.has_precise_gyro = settings.initial_bias_stddev < _PRECISE

    @kernel
    def take_sun(
        self, settings: NumericSettings, sun: Vector, reference: Vector, zenith: Vector
    ) -> None:
        hold_reading(self.first, sun, reference, settings.sun_variance, self.time)

    @kernel
    def take_field(
        self,
        settings: NumericSettings,
        tally: Tally,
        field: Vector,
        reference: Vector,
        strength: float,
    ) -> None:
        hold_reading(self.second, unit(field), reference, settings.mag_variance, self.time)
        learn_gain(self.second, norm(field), strength)

    @kernel
    def take_fix(self, settings: NumericSettings, tally: Tally, tracker: Attitude) -> None:
        belief = self.belief
        propagate(belief)
        covariance = block(belief, ATTITUDE, ATTITUDE)
        if judge_attitude(tracker, belief.attitude, covariance, settings, tally, self.time):
            retract(belief, fuse_attitude(tracker, belief, settings.variant)[1], False)
            self.search.information = ZERO_MATRIX
            self.searching &= not is_whole(tracker)
            self.found |= not self.searching

    @kernel
    def update(self, settings: NumericSettings, tally: Tally) -> None:
        if self.first.reading != ZERO or self.second.reading != ZERO:
            fuse_directions(self, settings, tally)

    @kernel
    def end_step(self, settings: NumericSettings, context: Context, dt: float) -> None:
        keep_current(self)

    @kernel
    def lasting_error(self) -> float:
        return self.angle.correlated.variance

    @kernel
    def is_field_suspect(self) -> bool:
        return self.second.gain_noise.variance > self.second.least_variance

    @kernel
    def can_judge(self) -> bool:
        """The field alone can if the gyro is precise, and if it fits as well as was stated."""
        sun, mag = self.first, self.second
        if self.searching or mag.rejected or not is_live(mag, self.time):
            return False
        if is_live(sun, self.time):
            return not sun.rejected
        fits = excess_noise(mag) < 0.5 * mag.least_variance and not self.is_field_suspect()
        fits &= mean_error(mag) ** 2 < MEAN_LIMIT * mean_variance(mag)
        return self.has_precise_gyro and fits and self.restarts < 2


@dataclass(slots=True)
class Spacecraft(InOrbit):
    filters: Parts[SunAndField] = parts(SunAndField, 3)

    def prepare(self, settings: NumericSettings) -> None:
        self.doubts_gyro = True
        InOrbit.prepare(self, settings)
        self.runs_without_sun = self.filters[0].has_precise_gyro
