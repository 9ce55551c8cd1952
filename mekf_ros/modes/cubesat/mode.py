"""Spacecraft mode for raw MEMS sensors: it learns their errors and their noise as it goes."""

from dataclasses import dataclass

from mekf_ros.filter.algebra import ZERO, Matrix, Vector, dot, norm, subtract
from mekf_ros.filter.belief import Belief
from mekf_ros.filter.rotations import Quaternion
from mekf_ros.filter.states import lay_out
from mekf_ros.filter.update import retract
from mekf_ros.jit.kernels import Parts, kernel, overwrite, parts
from mekf_ros.modes.cubesat.magnetometer import (
    TUMBLING,
    has_wrong_strength,
    hold_field,
    learnt_offset,
)
from mekf_ros.modes.cubesat.model import (
    Satellite,
    begin_gap,
    keep_leader,
    leading,
    learn_gyro,
    predict_all,
    reset_gyro,
    spin_rate,
    take_jump,
    turn_all,
)
from mekf_ros.modes.cubesat.search import choose_leader, credit, leader_covariance, review_search
from mekf_ros.modes.cubesat.update import fuse_readings
from mekf_ros.modes.orbit import InOrbit
from mekf_ros.parameters.numeric import NumericSettings
from mekf_ros.sensors.attitude import Attitude, fuse_attitude, is_whole, judge_attitude
from mekf_ros.sensors.context import Context
from mekf_ros.sensors.gyro_sampling import INSTANT
from mekf_ros.sensors.tally import Tally
from mekf_ros.sensors.vector_source import (
    hold_reading,
    is_live,
    lasting_variance,
    reset_noise,
    white_variance,
)
from mekf_ros.states.earthshine import reset_earthshine
from mekf_ros.states.gyro_bias import reset_bias_walk
from mekf_ros.states.gyro_matrix import corrected_rate

_LONGEST_PENDING = 2.0  # s without predicting the covariances
_MAG_CORRELATION = 25.0  # s of readings that share a lasting error


@dataclass(slots=True)
class SelfCalibrating(Satellite):
    """A filter for `InOrbit`."""

    def prepare(self, settings: NumericSettings) -> None:
        Satellite.prepare(self, settings)
        self.belief.size = lay_out(self, self.calibration, self.earthshine)
        reset_gyro(self, self.belief, settings)
        reset_earthshine(self.earthshine, self.belief)
        reset_bias_walk(self.drift)
        overwrite(leading(self), self.belief)
        self.lost, self.mag.correlation_time = settings.automatic, _MAG_CORRELATION
        for source in (self.mag, self.sun):
            reset_noise(source)
            source.gate.patience = 0.0  # a rival does no harm, as it has to win first

    @kernel
    def begin_step(self, settings: NumericSettings, context: Context, doubt: float) -> None:
        """The timeline's variance for a gap knows nothing of how steady the spin is: ignore it."""
        self.rate_change, self.rate = (
            norm(subtract(context.gyro.rate, self.rate)),
            context.gyro.rate,
        )
        for index in range(self.bank.count):
            belief = self.bank.members[index].belief
            belief.angle_noise = max(self.angle_noise, settings.angle_noise)
            belief.bias_noise = max(self.drift.bias_noise, settings.bias_noise)

    @kernel
    def advance(self, rate: Vector, dt: float) -> None:
        turn_all(self, rate, dt)

    @kernel
    def take_sun(
        self, settings: NumericSettings, sun: Vector, reference: Vector, zenith: Vector
    ) -> None:
        hold_reading(self.sun, sun, reference, settings.sun_variance, self.time)
        self.earthshine.zenith = zenith

    @kernel
    def take_field(
        self,
        settings: NumericSettings,
        tally: Tally,
        field: Vector,
        reference: Vector,
        strength: float,
    ) -> None:
        predict_all(self)
        hold_field(self, settings, tally, field, reference, strength)

    @kernel
    def update(self, settings: NumericSettings, tally: Tally) -> None:
        if self.mag.reading != ZERO or self.sun.reading != ZERO:
            predict_all(self)
            fuse_readings(self, settings, tally)

    @kernel
    def take_fix(self, settings: NumericSettings, tally: Tally, tracker: Attitude) -> None:
        predict_all(self)
        attitude, covariance = leading(self).attitude, leader_covariance(self)
        if not judge_attitude(tracker, attitude, covariance, settings, tally, self.time):
            return
        if is_whole(tracker):  # nothing is left to choose, and the leader may be on the wrong side
            tracker.overrules |= not self.decided
            keep_leader(self)
            self.lost, self.phase_lost, self.decided, self.unproven = False, False, True, 0.0
        for index in range(self.bank.count):
            belief = self.bank.members[index].belief
            likelihood, variant = fuse_attitude(tracker, belief, settings.variant)
            credit(self, index, likelihood)
            retract(belief, variant, False)
        choose_leader(self, tally)
        review_search(self, settings, tally)

    @kernel
    def end_step(self, settings: NumericSettings, context: Context, dt: float) -> None:
        if dt > 0.0:
            instant = settings.gyro_sampling == INSTANT
            learn_gyro(self, context.points.rate if instant else self.rate, dt)
        if leading(self).pending_time > _LONGEST_PENDING:
            predict_all(self)

    @kernel
    def before_gap(self) -> None:
        begin_gap(self)

    @kernel
    def after_gap(self, lost: bool) -> None:
        predict_all(self)

    @kernel
    def before_jump(self, jump: float) -> None:
        take_jump(self, jump)

    @kernel
    def leader(self) -> Belief:
        return leading(self)

    @kernel
    def estimate(self) -> tuple[Quaternion, Vector, Matrix]:
        return leading(self).attitude, leading(self).bias, leader_covariance(self)

    @kernel
    def lasting_error(self) -> float:
        square = max(dot(self.mag.reference, self.mag.reference), 0.01)
        return (
            0.5 * (lasting_variance(self.mag) / square + lasting_variance(self.sun)) + self.unproven
        )

    @kernel
    def is_field_suspect(self) -> bool:
        return has_wrong_strength(self)

    @kernel
    def can_judge(self) -> bool:
        """The field alone can, on a tumbling body whose sphere confirms a steady offset."""
        has_sun = is_live(self.sun, self.time)
        content = self.mag.gate.witnesses == 0 and not (has_sun and self.sun.gate.witnesses > 0)
        is_proven = self.confirmed and lasting_variance(self.mag) < white_variance(self.mag)
        is_proven &= spin_rate(self) > TUMBLING
        sound = is_live(self.mag, self.time) and not has_wrong_strength(self)
        return sound and content and not self.searching and (has_sun or is_proven)

    @kernel
    def true_rate(self, rate: Vector) -> Vector:
        return corrected_rate(leading(self), self.gyro_matrix, rate)

    @kernel
    def learnt_iron(self) -> Vector:
        return learnt_offset(self)


@dataclass(slots=True)
class Cubesat(InOrbit):
    filters: Parts[SelfCalibrating] = parts(SelfCalibrating, 3)
    outlives_loops: bool = True
    runs_without_sun: bool = True
