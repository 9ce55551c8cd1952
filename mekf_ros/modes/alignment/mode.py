"""Alignment mode: the sliding window's vector pair as the filter's one observation."""

import math
from dataclasses import dataclass

from mekf_ros.filter.algebra import (
    UP,
    ZERO,
    Matrix,
    Vector,
    add,
    apply,
    dot,
    matrix_add,
    norm,
    outer,
    scale,
)
from mekf_ros.filter.belief import attitude_covariance, propagate
from mekf_ros.filter.rotations import Quaternion, conjugate, multiply, rotate
from mekf_ros.jit.kernels import kernel
from mekf_ros.modes.alignment.driving import follow
from mekf_ros.modes.alignment.north import judge_gyro, take_site
from mekf_ros.modes.alignment.pair import fuse_pair, is_aided
from mekf_ros.modes.alignment.site import inertial_from_local, set_latitude
from mekf_ros.modes.alignment.state import AlignmentState
from mekf_ros.modes.alignment.trip import hear
from mekf_ros.modes.alignment.window import empty, integrate
from mekf_ros.modes.directions.mode import settle_gap
from mekf_ros.parameters.numeric import NumericSettings
from mekf_ros.sensors.accel import check_gravity
from mekf_ros.sensors.body_velocity import read_body_velocity
from mekf_ros.sensors.context import Context
from mekf_ros.sensors.events import INVALID
from mekf_ros.sensors.table import ACCEL, BODY_VELOCITY, FIX, WORLD_VELOCITY
from mekf_ros.sensors.tally import note, note_verdict
from mekf_ros.sensors.turn_check import check_turn
from mekf_ros.sensors.world_velocity import read_world_velocity

_LONGEST_PENDING = 10.0  # s without propagating the covariance


@dataclass(slots=True)
class Alignment(AlignmentState):
    sensors = (ACCEL, BODY_VELOCITY, WORLD_VELOCITY, FIX)

    agility: float = 0.05

    def prepare(self, settings: NumericSettings) -> None:
        AlignmentState.prepare(self, settings)
        self.gravity.sensor = ACCEL
        self.site.known = settings.latitude_given
        set_latitude(self.site, math.radians(settings.latitude_deg), 0.0)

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
    def observe(self, settings: NumericSettings, context: Context) -> None:
        sensor = context.reading.sensor
        if sensor == BODY_VELOCITY:
            velocity, _, variance = read_body_velocity(settings, context)
        else:
            velocity, _, variance = read_world_velocity(
                context, settings.world_velocity_stddev, 0.0
            )
        hear(self.trip, sensor, velocity, variance, self.time)
        note_verdict(context.tally, sensor, self.misfits == 0, 1.0, 0.0)

    @kernel
    def end_step(self, settings: NumericSettings, context: Context, dt: float) -> None:
        if self.belief.pending_time > _LONGEST_PENDING:
            propagate(self.belief)
        if context.accel.due:
            check_turn(context.turn_check, context.tally, context.accel.force, context.gyro.angle)
            if _take_force(self, settings, context, dt):
                _update(self, settings, context)
        self.trip.due = False

    @kernel
    def after_gap(self, lost: bool) -> None:
        settle_gap(self, lost)
        empty(self.window)
        self.felt, self.gyro_check.count = ZERO, 0.0

    @kernel
    def estimate(self) -> tuple[Quaternion, Vector, Matrix]:
        belief = self.belief
        return belief.attitude, belief.bias, _with_north(self, attitude_covariance(belief))

    @kernel
    def admitted(self, covariance: Matrix, attitude: Quaternion, rate: Vector) -> Matrix:
        return _with_north(self, covariance)

    @kernel
    def output_from_filter(self, settings: NumericSettings) -> Quaternion:
        local = conjugate(inertial_from_local(self.site, self.time))
        return multiply(settings.output_from_filter, local)


@kernel
def _with_north(mode: Alignment, covariance: Matrix) -> Matrix:
    if mode.north_variance == 0.0:
        return covariance
    lacking = mode.north_variance - dot(mode.up, apply(covariance, mode.up))
    return matrix_add(covariance, outer(mode.up, mode.up), max(lacking, 0.0))


@kernel
def _take_force(mode: Alignment, settings: NumericSettings, context: Context, dt: float) -> bool:
    """Returns whether an update is due. With an aid, updates fall on its readings."""
    force = context.accel.force
    size = norm(force) / settings.gravity
    check_gravity(context.accel, context.tally, size, dt)
    if not 0.4 < size < 3.0:
        note(context.tally, ACCEL, INVALID)
        return False
    mode.felt = add(mode.felt, force, dt)
    force = scale(apply(matrix_add(mode.before, mode.belief.rotation, 1.0), force), 0.5)
    is_full = integrate(mode.window, force, dt, settings.alignment_window)
    return is_full and (mode.trip.due or not is_aided(mode))


@kernel
def _update(mode: Alignment, settings: NumericSettings, context: Context) -> None:
    take_site(mode, context)
    dt = mode.window.covered
    local = inertial_from_local(mode.site, mode.time - 0.5 * dt)
    mode.up = rotate(local, UP)
    if settings.recovery:
        follow(mode, settings, context, local)
        judge_gyro(mode, settings, context.tally, local, dt)
    mode.felt = ZERO
    fuse_pair(mode, settings, context, local)
