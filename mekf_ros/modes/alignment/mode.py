"""Alignment mode: the sliding window's vector pair as the filter's one observation."""

from dataclasses import dataclass

from mekf_ros.filter.algebra import (
    EYE,
    UP,
    Matrix,
    Vector,
    apply,
    matrix_add,
    norm,
    scale,
    transpose,
)
from mekf_ros.filter.belief import propagate
from mekf_ros.filter.rotations import Quaternion, conjugate, multiply, normalise, rotate
from mekf_ros.jit.kernels import kernel, part
from mekf_ros.modes.alignment.window import (
    Window,
    WindowHistory,
    empty,
    inertial_from_local,
    integrate,
    slide,
)
from mekf_ros.modes.directions.mode import DirectionMode, settle_gap
from mekf_ros.modes.directions.recovery import Direction
from mekf_ros.modes.directions.update import offer, update
from mekf_ros.parameters.numeric import NumericSettings
from mekf_ros.sensors.accel import check_gravity
from mekf_ros.sensors.context import Context
from mekf_ros.sensors.events import INVALID, WRONG_UNIT
from mekf_ros.sensors.table import ACCEL, GYRO
from mekf_ros.sensors.tally import note
from mekf_ros.sensors.turn_check import check_turn

_LONGEST_PENDING = 10.0  # s without propagating the covariance


@dataclass
class Alignment(DirectionMode):
    sensors = (ACCEL,)

    agility: float = 0.05
    before: Matrix = EYE  # the rotation at the start of the step
    gravity: Direction = part(Direction)
    no_other: Direction = part(Direction)
    window: Window = part(Window)
    history: WindowHistory = part(WindowHistory)

    def prepare(self, settings: NumericSettings) -> None:
        super().prepare(settings)
        self.gravity.sensor = ACCEL

    def silences(self, settings: NumericSettings, silent: set[int]) -> dict[int, str]:
        return {ACCEL: "so nothing corrects the tilt"}

    def resting_up(self, settings: NumericSettings) -> Vector:
        attitude = multiply(self.output_from_filter(settings), self.belief.attitude)
        return rotate(conjugate(attitude), UP)

    @kernel
    def begin_step(self, settings: NumericSettings, context: Context, doubt: float) -> None:
        belief = self.belief
        belief.angle_noise, belief.bias_noise = settings.angle_noise + doubt, settings.bias_noise
        self.before = belief.rotation

    @kernel
    def end_step(self, settings: NumericSettings, context: Context, dt: float) -> None:
        if self.belief.pending_time > _LONGEST_PENDING:
            propagate(self.belief)
        if context.accel.due:
            check_turn(context.turn_check, context.tally, context.accel.force, context.gyro.angle)
            _align(self, settings, context, dt)

    @kernel
    def after_gap(self, lost: bool) -> None:
        settle_gap(self, lost)
        empty(self.window)

    @kernel
    def output_from_filter(self, settings: NumericSettings) -> Quaternion:
        local = conjugate(inertial_from_local(settings.earth_rate, self.time))
        return multiply(settings.output_from_filter, local)


@kernel
def _align(mode: Alignment, settings: NumericSettings, context: Context, dt: float) -> None:
    window, belief, tally = mode.window, mode.belief, context.tally
    length, size = settings.alignment_window, norm(context.accel.force) / settings.gravity
    check_gravity(context.accel, tally, size, dt)
    if not 0.4 < size < 3.0:
        note(tally, ACCEL, INVALID)
        return
    force = scale(apply(matrix_add(mode.before, belief.rotation, 1.0), context.accel.force), 0.5)
    if not integrate(window, force, dt, length):
        return
    mode.gravity.samples = window.samples
    seen, reference, span = slide(window, mode.history, settings.earth_rate, mode.time, length)
    if span < 0.99 * length and not (settings.automatic or settings.recovery):
        return  # the paper waits for a full window
    # Sway adds a velocity to the integral, so a window not yet full is that much noisier.
    variance = settings.gravity_variance * max(length / span, 1.0) ** 2
    offer(mode.gravity, apply(transpose(belief.rotation), seen), reference, variance, mode.time)
    carried_from_sensor = multiply(conjugate(window.world_from_carried), belief.attitude)
    if update(mode, settings, tally, mode.gravity, mode.no_other):
        empty(window)
        if norm(context.gyro.angle) > 0.1 + 10.0 * norm(settings.earth_rate) * tally.now:
            note(tally, GYRO, WRONG_UNIT)  # too far for a parked vehicle
    window.world_from_carried = normalise(multiply(belief.attitude, conjugate(carried_from_sensor)))
