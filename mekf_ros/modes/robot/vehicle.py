"""What wheels and GNSS change in all hypotheses at once: their states, and a standstill."""

import math

from mekf_ros.filter.algebra import EYE, apply, dot, norm, row_of, subtract
from mekf_ros.filter.belief import Belief, add_noise, block, widen_along
from mekf_ros.filter.dense import write_vector
from mekf_ros.filter.scalar_update import fuse, project
from mekf_ros.filter.states import BIAS
from mekf_ros.jit.kernels import kernel
from mekf_ros.modes.robot.aiding import look_back, lose_velocity
from mekf_ros.modes.robot.contest import pick
from mekf_ros.modes.robot.hypothesis import Hypothesis
from mekf_ros.modes.robot.north import doubt_tilt, expect_north, review_north
from mekf_ros.modes.robot.rest import LARGEST_BIAS
from mekf_ros.modes.robot.state import Fusion, leader_of
from mekf_ros.modes.robot.states import ACCEL_BIAS
from mekf_ros.parameters.numeric import NumericSettings
from mekf_ros.sensors.body_velocity import forget_wheels, read_body_velocity, repair_mounting
from mekf_ros.sensors.context import Context
from mekf_ros.sensors.table import BODY_VELOCITY, FIX, WORLD_VELOCITY
from mekf_ros.sensors.tally import Tally, note_verdict
from mekf_ros.sensors.velocity.aid import LAPSE, is_nearly_zero, take
from mekf_ros.sensors.velocity.match import restart
from mekf_ros.sensors.velocity.state import UNKNOWN_SPEED
from mekf_ros.sensors.velocity.update import is_stuck
from mekf_ros.sensors.world_velocity import (
    read_world_velocity,
)

VEHICLE_SENSORS = (BODY_VELOCITY, WORLD_VELOCITY, FIX)

_MISLED_TILT, _MISLED_BIAS, _MISLED_ACCEL = 0.1**2, 0.003**2, 0.05**2  # by wrongly mounted wheels
_REPAIRED = 6.0  # times the variance of the mounting, once that has been found and not given
_STANDING_TIME = 1.0  # s; a turn on the spot passes through the slow rates in less
_STANDING_NOISE = 1e-3**2  # (rad/s)² of a step's rate


@kernel
def take_velocity(fusion: Fusion, settings: NumericSettings, context: Context, now: float) -> None:
    aiding, sensor = fusion.aiding, context.reading.sensor
    wheels, gnss = aiding.wheels, aiding.gnss
    if not aiding.active:
        aiding.active = True
        for role in range(3):
            belief = pick(fusion.contest, role).belief
            belief.size = aiding.size
            lose_velocity(aiding, belief)
    if sensor == BODY_VELOCITY:
        if wheels.heard_at == -math.inf or wheels.mounting != settings.vehicle_mounting:
            wheels.rescaled = False
            _remount(fusion, 1.0)
            wheels.mounting, wheels.repair = settings.vehicle_mounting, EYE
            wheels.verified_at = math.inf
        reading, noise, variance = read_body_velocity(settings, context)
        taken = take(wheels, apply(wheels.repair, reading), noise, variance, now)
    else:
        if not aiding.gnss_expected:
            expect_north(fusion, settings, context)
        stddev, turn = settings.world_velocity_stddev, settings.true_north_turn
        reading, noise, variance = read_world_velocity(context, stddev, turn)
        taken = take(gnss, reading, noise, variance, now)
    if not taken:
        note_verdict(context.tally, sensor, False, 1.0, 0.0)


@kernel
def _remount(fusion: Fusion, widening: float) -> None:
    """What the wheels have taught so far was seen through the wrong mounting."""
    wheels = fusion.aiding.wheels
    misled = wheels.used_at > -math.inf
    restart(wheels.match)
    wheels.learnt, wheels.doubted = 0.0, False
    for role in range(3):
        belief = pick(fusion.contest, role).belief
        forget_wheels(wheels, belief, widening)
        if misled:
            add_noise(belief, fusion.aiding.velocity.level, 2, UNKNOWN_SPEED)
            doubt_tilt(fusion, belief, _MISLED_TILT)
            add_noise(belief, BIAS, 3, _MISLED_BIAS)
            add_noise(belief, ACCEL_BIAS, 3, _MISLED_ACCEL)


@kernel
def interrupt_aids(fusion: Fusion) -> None:
    """The IMU has had a gap."""
    aiding = fusion.aiding
    if aiding.active:
        restart(aiding.wheels.match)
        restart(aiding.gnss.match)
        for role in range(3):
            lose_velocity(aiding, pick(fusion.contest, role).belief)


@kernel
def review_aids(fusion: Fusion, settings: NumericSettings, tally: Tally, span: float) -> None:
    """After the step's updates."""
    aiding, leader, now = fusion.aiding, leader_of(fusion), fusion.time
    wheels = aiding.wheels
    if wheels.samples > 0.0 and not (is_stuck(wheels, now) and wheels.used_at > -math.inf):
        moment = look_back(aiding, wheels, leader.belief)
        if repair_mounting(wheels, aiding.track, moment, tally, now):
            _remount(fusion, _REPAIRED)
    standing = now - wheels.heard_at < LAPSE and is_nearly_zero(wheels, wheels.reading)
    standing = standing and not wheels.doubted and fusion.unrest.stirred < 0.5
    standing = standing and norm(subtract(fusion.unrest.rate, settings.initial_bias)) < LARGEST_BIAS
    surprised = standing and _surprise(fusion, leader.belief) > 0.0
    if not standing or (surprised and not aiding.surprised):  # it may be the start of a turn
        aiding.standing_for = 0.0
    else:
        aiding.standing_for += span
    aiding.surprised = surprised
    if aiding.gnss.samples > 0.0:
        review_north(fusion, tally)


@kernel
def is_standing(fusion: Fusion) -> bool:
    return fusion.aiding.standing_for > _STANDING_TIME


@kernel
def _surprise(fusion: Fusion, belief: Belief) -> float:
    """The squared rate about the vertical, if that is more than the bias can be; else zero."""
    up, unrest = row_of(belief.rotation, 2), fusion.unrest
    square = dot(up, subtract(unrest.rate, belief.bias)) ** 2
    expected = _STANDING_NOISE + dot(up, apply(block(belief, BIAS, BIAS), up))
    return square if square > 9.0 * expected else 0.0


@kernel
def fuse_standstill(fusion: Fusion, hypothesis: Hypothesis) -> None:
    """The wheels stand, so a slow and steady turn is bias, even one that has changed.

    The other axes are left to gravity, so that wheels which only seem to stand cannot tilt it.
    """
    belief, up = hypothesis.belief, row_of(hypothesis.belief.rotation, 2)
    if fusion.aiding.surprised:
        write_vector(belief.jacobian, BIAS, up)
        widen_along(belief, _surprise(fusion, belief))
    write_vector(belief.jacobian, BIAS, up)
    innovation, predicted = project(belief, dot(up, hypothesis.rate))
    fuse(belief, innovation, predicted + _STANDING_NOISE + fusion.unrest.rate_variance)
