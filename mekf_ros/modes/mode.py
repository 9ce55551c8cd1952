"""What the timeline asks of a mode.

For each IMU sample it calls `begin_step`, then `advance` up to each aiding stamp in turn, with
`observe` for each reading there and one `fuse`, then `advance` to the end, and `end_step`.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from mekf_ros.filter.algebra import UP, ZERO, Matrix, Vector, subtract
from mekf_ros.filter.belief import (
    UNKNOWN,
    Belief,
    add_noise,
    advance,
    attitude_covariance,
    propagate,
    set_attitude,
)
from mekf_ros.filter.measurement import Measurement
from mekf_ros.filter.rotations import IDENTITY, Quaternion, conjugate, multiply, rotate
from mekf_ros.filter.states import ATTITUDE, BIAS
from mekf_ros.jit.kernels import Struct, kernel, part
from mekf_ros.parameters.numeric import NumericSettings
from mekf_ros.sensors.context import Context

# What the yaw counts from: the start, magnetic north, or true north or a given frame.
RELATIVE, MAGNETIC, TRUE = range(3)


@dataclass(slots=True)
class Mode(Struct):
    """The estimate, and all that a fresh start discards. It may hold further beliefs."""

    sensors: ClassVar[tuple[int, ...]] = ()  # those that it uses besides the gyro

    agility: float = 0.0  # rad/s²: how hard the body may turn unseen
    longest_coast: float = 2.0  # s: the longest gap to integrate
    outlives_loops: bool = False  # whether stamps that go back are a jump, and no fresh start
    keeps_calibration: bool = False  # whether a loop of the stamps only loses the attitude
    time: float = 0.0  # since the start
    belief: Belief = part(Belief)
    measurement: Measurement = part(Measurement)  # room for the one at hand
    found: bool = False  # whether the attitude has ever been known
    searching: bool = True

    def prepare(self, settings: NumericSettings) -> None:
        """Lay out the states, and set their priors."""
        belief = self.belief
        given = IDENTITY if settings.automatic else settings.initial_orientation
        set_attitude(belief, multiply(conjugate(settings.world_from_filter), given))
        variance = UNKNOWN if settings.automatic else settings.initial_orientation_stddev**2
        add_noise(belief, ATTITUDE, 3, max(variance, 1e-18))
        belief.bias = settings.initial_bias
        add_noise(belief, BIAS, 3, settings.initial_bias_variance)

    def allow_for_hindsight(self) -> None:
        """Called before `prepare`, if the run will be smoothed."""

    def silences(self, settings: NumericSettings, silent: set[int]) -> dict[int, str]:
        """The sensors that are missed if they never speak, and what follows from each silence."""
        return {}

    @kernel
    def begin_step(self, settings: NumericSettings, context: Context, doubt: float) -> None:
        """`context.gyro.rate` holds the step's rate. Across a gap, σv² is greater by `doubt`."""
        self.belief.angle_noise = settings.angle_noise + doubt
        self.belief.bias_noise = settings.bias_noise

    @kernel
    def advance(self, rate: Vector, dt: float) -> None:
        """Turn at a rate that still has its bias. `dt` may be negative before the first stamp."""
        advance(self.belief, subtract(rate, self.belief.bias), dt)
        self.time += dt

    @kernel
    def observe(self, settings: NumericSettings, context: Context) -> None:
        """Take `context.reading`, with the attitude standing at its stamp."""

    @kernel
    def fuse(self, settings: NumericSettings, context: Context) -> None:
        """All readings of one stamp have been observed."""

    @kernel
    def end_step(self, settings: NumericSettings, context: Context, dt: float) -> None:
        """The attitude stands at the IMU's stamp, and `context.accel` may hold a force."""

    @kernel
    def before_jump(self, jump: float) -> None:
        """The stamps jump by this much, which is not integrated."""

    @kernel
    def before_gap(self) -> None:
        """The next step bridges a gap, and has no `end_step`."""
        propagate(self.belief)

    @kernel
    def after_gap(self, lost: bool) -> None:
        """A gap has been bridged. It is `lost` if it was too long to integrate."""

    @kernel
    def estimate(self) -> tuple[Quaternion, Vector, Matrix]:
        """Attitude, gyro bias and the attitude's covariance, in the filter's own world."""
        return self.belief.attitude, self.belief.bias, attitude_covariance(self.belief)

    @kernel
    def leader(self) -> Belief:
        """The most likely belief, whose past the smoother follows."""
        return self.belief

    @kernel
    def admitted(self, covariance: Matrix, attitude: Quaternion, rate: Vector) -> Matrix:
        """A smoothed covariance, with the errors that the model leaves out."""
        return covariance

    @kernel
    def output_from_filter(self, settings: NumericSettings) -> Quaternion:
        return settings.output_from_filter

    @kernel
    def yaw_reference(self, settings: NumericSettings) -> int:
        """RELATIVE, MAGNETIC or TRUE. The covariance says how well the yaw is known from it."""
        return TRUE

    def platform(self) -> str:
        """The likeliest kind of body, in a mode that chooses."""
        return ""

    @kernel
    def true_rate(self, rate: Vector) -> Vector:
        """A gyro's reading in rad/s, with the learnt errors removed."""
        return subtract(rate, self.belief.bias)

    @kernel
    def accel_bias(self) -> Vector:
        """As given and learnt, in m/s²."""
        return ZERO

    @kernel
    def learnt_iron(self) -> Vector:
        """Hard iron on top of `mag_bias_*`, as it appears after `mag_correction`."""
        return ZERO

    def knows_iron(self) -> bool:
        """Whether `learnt_iron` is worth keeping for the next start."""
        return True

    def learnt_parameters(self) -> dict[str, tuple[float, ...]]:
        """What else to keep for it, besides the gyro's bias."""
        return {}

    def resting_up(self, settings: NumericSettings) -> Vector:
        """The direction of the force at rest, in the IMU's axes; zero in free fall."""
        return rotate(conjugate(self.estimate()[0]), UP)
