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
from mekf_ros.filter.belief import (
    add_noise_block,
    attitude_covariance,
    propagate,
    reset_covariance,
    set_attitude,
)
from mekf_ros.filter.integrity.changes import interrupt
from mekf_ros.filter.integrity.monitor import EXCLUDED
from mekf_ros.filter.rotations import Quaternion, conjugate, multiply, rotate
from mekf_ros.filter.states import ATTITUDE
from mekf_ros.jit.kernels import kernel
from mekf_ros.modes.alignment.driving import follow
from mekf_ros.modes.alignment.site import inertial_from_local, set_latitude
from mekf_ros.modes.alignment.state import AlignmentState
from mekf_ros.modes.alignment.update import fuse_pair, is_aided, judge_gyro, take_site
from mekf_ros.modes.alignment.velocity import take_velocity
from mekf_ros.modes.alignment.window import empty, integrate
from mekf_ros.modes.directions import keep_current, settle_gap
from mekf_ros.parameters.numeric import NumericSettings
from mekf_ros.sensors.accel import check_gravity
from mekf_ros.sensors.body_velocity import read_body_velocity
from mekf_ros.sensors.comparisons import compare_body_velocity, compare_world_velocity, report
from mekf_ros.sensors.context import Context
from mekf_ros.sensors.direction import LONGEST_FAULT, MEAN_LIMIT
from mekf_ros.sensors.events import INVALID
from mekf_ros.sensors.table import ACCEL, BODY_VELOCITY, FIX, WORLD_VELOCITY
from mekf_ros.sensors.tally import note, note_verdict
from mekf_ros.sensors.turn_check import check_turn
from mekf_ros.sensors.world_velocity import read_world_velocity


@dataclass(slots=True)
class Alignment(AlignmentState):
    sensors = (ACCEL, BODY_VELOCITY, WORLD_VELOCITY, FIX)

    agility: float = 0.05

    def prepare(self, settings: NumericSettings) -> None:
        AlignmentState.prepare(self, settings)
        self.first.sensor = ACCEL
        self.window_gate.limit, self.window_gate.patience = MEAN_LIMIT, LONGEST_FAULT
        self.unaided_covariance = attitude_covariance(self.belief)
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
        sensor, stddev = context.reading.sensor, settings.world_velocity_stddev
        if sensor == BODY_VELOCITY:
            velocity, _, variance = read_body_velocity(settings, context)
        else:
            velocity, _, variance = read_world_velocity(
                context, stddev, 0.0, settings.world_velocity_frame
            )
        admitted = not settings.recovery or _admit(self, settings, context, velocity, variance)
        if admitted:
            take_velocity(self.reckoning, sensor, velocity, variance, self.time)
        note_verdict(context.tally, sensor, admitted and self.window_gate.witnesses == 0, 1.0, 0.0)

    @kernel
    def end_step(self, settings: NumericSettings, context: Context, dt: float) -> None:
        keep_current(self)
        if context.accel.due:
            check_turn(context.turn_check, context.tally, context.accel.force, context.gyro.angle)
            if _take_force(self, settings, context, dt):
                _update(self, settings, context)
        self.reckoning.due = False

    @kernel
    def after_gap(self, lost: bool) -> None:
        settle_gap(self, lost)
        empty(self.window)
        interrupt(self.wheels.changes)
        interrupt(self.gnss.changes)
        self.body_force, self.gyro_check.count = ZERO, 0.0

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
def _admit(
    mode: Alignment, settings: NumericSettings, context: Context, velocity: Vector, variance: float
) -> bool:
    """Test the integrity of the velocity at hand."""
    inertial, belief, sensor = mode.inertial, mode.belief, context.reading.sensor
    inertial.time, inertial.rate = mode.time, mode.true_rate(context.gyro.rate)
    inertial.carried = multiply(conjugate(mode.window.world_from_carried), belief.attitude)
    inertial.attitude = multiply(
        conjugate(inertial_from_local(mode.site, mode.time)), belief.attitude
    )
    monitor = mode.wheels if sensor == BODY_VELOCITY else mode.gnss
    was_excluded = monitor.status == EXCLUDED
    if sensor == BODY_VELOCITY:
        left = rotate(settings.vehicle_mounting, (0.0, 1.0, 0.0))
        tested = compare_body_velocity(monitor, inertial, velocity, left, variance)
    else:
        tested = compare_world_velocity(monitor, inertial, velocity, variance)
    if tested:
        report(monitor, inertial, context.tally, sensor)
    if monitor.status == EXCLUDED and not was_excluded and mode.reckoning.aid == sensor:
        _fall_back(mode, settings)
    return monitor.status != EXCLUDED


@kernel
def _fall_back(mode: Alignment, settings: NumericSettings) -> None:
    """To the attitude that the gyro alone has carried since the vehicle was parked."""
    belief, elapsed = mode.belief, mode.time - mode.unaided_at
    propagate(belief)
    drift = (settings.angle_noise + settings.initial_bias_variance * elapsed) * elapsed
    reset_covariance(belief, ATTITUDE, 3, drift)
    add_noise_block(belief, ATTITUDE, ATTITUDE, mode.unaided_covariance)
    set_attitude(belief, multiply(mode.unaided_frame, mode.inertial.carried))
    mode.window.world_from_carried, mode.reckoning.seen_at = mode.unaided_frame, -math.inf
    empty(mode.window)


@kernel
def _take_force(mode: Alignment, settings: NumericSettings, context: Context, dt: float) -> bool:
    """Returns whether an update is due. With an aid, updates fall on its readings."""
    force = context.accel.force
    size = norm(force) / settings.gravity
    check_gravity(context.accel, context.tally, size, dt)
    if not 0.4 < size < 3.0:
        note(context.tally, ACCEL, INVALID)
        return False
    mode.body_force = add(mode.body_force, force, dt)
    force = scale(apply(matrix_add(mode.before, mode.belief.rotation, 1.0), force), 0.5)
    carried = rotate(conjugate(mode.window.world_from_carried), force)
    mode.inertial.force_sum = add(mode.inertial.force_sum, carried, dt)
    is_full = integrate(mode.window, force, dt, settings.alignment_window)
    return is_full and (mode.reckoning.due or not is_aided(mode))


@kernel
def _update(mode: Alignment, settings: NumericSettings, context: Context) -> None:
    take_site(mode, context)
    dt = mode.window.covered
    local = inertial_from_local(mode.site, mode.time - 0.5 * dt)
    mode.up = rotate(local, UP)
    if settings.recovery:
        follow(mode, settings, context, local)
        judge_gyro(mode, settings, context.tally, local, dt)
    mode.body_force = ZERO
    fuse_pair(mode, settings, context, local)
    if not mode.reckoning.moving:
        mode.unaided_frame, mode.unaided_at = mode.window.world_from_carried, mode.time
        mode.unaided_covariance = attitude_covariance(mode.belief)
