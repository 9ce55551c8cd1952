"""What wheels and GNSS change in all hypotheses at once: their states, north, and a standstill."""

import math

from mekf_ros.filter.algebra import EYE, ZERO, apply, dot, norm, subtract, trace
from mekf_ros.filter.belief import UNKNOWN, block, variance_of, widen
from mekf_ros.filter.rotations import conjugate, multiply
from mekf_ros.filter.states import ATTITUDE, BIAS, YAW
from mekf_ros.filter.update import fuse, project
from mekf_ros.filter.variants import MEKF_REF
from mekf_ros.jit.kernels import kernel
from mekf_ros.modes.robot.aiding import look_back, lose_velocity
from mekf_ros.modes.robot.contest import pick
from mekf_ros.modes.robot.hypothesis import Hypothesis, correct
from mekf_ros.modes.robot.rest import LARGEST_BIAS
from mekf_ros.modes.robot.state import Fusion, has_field, leader_of
from mekf_ros.modes.robot.states import ACCEL_BIAS
from mekf_ros.parameters.numeric import NumericSettings
from mekf_ros.sensors.body_velocity import forget_wheels, read_body_velocity, repair_mounting
from mekf_ros.sensors.context import Context
from mekf_ros.sensors.events import RESTART
from mekf_ros.sensors.fix import KNOWN_DECLINATION, UNKNOWN_DECLINATION
from mekf_ros.sensors.table import BODY_VELOCITY, FIX, GYRO, WORLD_VELOCITY
from mekf_ros.sensors.tally import Tally, note, note_verdict
from mekf_ros.sensors.velocity.aid import LAPSE, is_coarse, is_nearly_zero, take
from mekf_ros.sensors.velocity.match import restart
from mekf_ros.sensors.velocity.state import UNKNOWN_SPEED
from mekf_ros.sensors.velocity.update import is_stuck
from mekf_ros.sensors.world_velocity import (
    course_error,
    doubt_north,
    expect_gnss,
    fuse_north,
    read_world_velocity,
    seek_north,
)

VEHICLE_SENSORS = (BODY_VELOCITY, WORLD_VELOCITY, FIX)

_FOUND, _LOST = 0.25**2, 0.6**2  # rad² of yaw
_WRONG_NORTH = 0.3  # rad; the updates mend less than this by themselves
_LEAN_TIME = 30.0  # s in which a wrong bias may have built up a lean
_MISLED_TILT, _MISLED_BIAS, _MISLED_ACCEL = 0.1**2, 0.003**2, 0.05**2  # by wrongly mounted wheels
_STANDING_TIME = 1.5  # s; a turn on the spot passes through the slow rates in less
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
            _remount(fusion, 1.0)
            wheels.mounting, wheels.repair = settings.vehicle_mounting, EYE
        reading, noise, variance = read_body_velocity(settings, context)
        taken = take(wheels, apply(wheels.repair, reading), noise, variance, now)
    else:
        if not aiding.gnss_expected:
            _expect_north(fusion, settings, context)
        stddev, turn = settings.world_velocity_stddev, settings.true_north_turn
        reading, noise, variance = read_world_velocity(context, stddev, turn)
        taken = take(gnss, reading, noise, variance, now)
    if not taken:
        note_verdict(context.tally, sensor, False, 1.0, 0.0)


@kernel
def _expect_north(fusion: Fusion, settings: NumericSettings, context: Context) -> None:
    """From now on the yaw counts from true north, and its variance says how well that is known."""
    gnss, magnetic = fusion.aiding.gnss, has_field(fusion)
    known = settings.declination_given or context.references.mag.direction != ZERO
    variance = KNOWN_DECLINATION if known else UNKNOWN_DECLINATION
    fusion.aiding.gnss_expected, fusion.field.declination = True, gnss.declination
    for role in range(3):
        belief = pick(fusion.contest, role).belief
        expect_gnss(gnss, belief)
        if magnetic:
            doubt_north(gnss, belief, variance, True)
        else:
            widen(belief, gnss.declination, 1, variance)
            if not fusion.anchored:
                widen(belief, YAW, 1, max(UNKNOWN - variance_of(belief, YAW), 0.0))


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
            widen(belief, fusion.aiding.velocity.level, 2, UNKNOWN_SPEED)
            widen(belief, ATTITUDE, 2, _MISLED_TILT)
            widen(belief, BIAS, 3, _MISLED_BIAS)
            widen(belief, ACCEL_BIAS, 3, _MISLED_ACCEL)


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
            _remount(fusion, 6.0)
    standing = now - wheels.heard_at < LAPSE and is_nearly_zero(wheels, wheels.reading)
    standing = standing and not wheels.doubted and fusion.unrest.stirred < 0.5
    standing = standing and norm(subtract(fusion.unrest.rate, settings.initial_bias)) < LARGEST_BIAS
    aiding.standing_for = aiding.standing_for + span if standing else 0.0
    if aiding.gnss.samples > 0.0:
        _review_north(fusion, tally)


@kernel
def _review_north(fusion: Fusion, tally: Tally) -> None:
    aiding, belief, now = fusion.aiding, leader_of(fusion).belief, fusion.time
    gnss = aiding.gnss
    moment = look_back(aiding, gnss, belief)
    error, variance = seek_north(gnss, aiding.track, moment, now)
    gnss.north_found &= variance_of(belief, YAW) < _LOST
    has_wheels = now - aiding.wheels.used_at < LAPSE
    if not gnss.north_found:
        note_verdict(tally, gnss.sensor, not is_coarse(gnss), gnss.samples, 0.0)
        if has_wheels and aiding.velocity.pivot == ZERO:
            course, course_variance = course_error(gnss, aiding.velocity, belief, moment)
            if course_variance < variance:
                error, variance = course, course_variance
    if variance > _FOUND:
        return
    fusion.confirmed_at = now
    if gnss.north_found:
        if abs(error) < _WRONG_NORTH + 4.0 * math.sqrt(variance):
            return
        note(tally, GYRO, RESTART)
    _face_north(fusion, error, variance, has_wheels and not gnss.north_found)
    gnss.north_found, gnss.doubted, fusion.anchored = True, False, True
    gnss.used_at = gnss.trusted_at = now


@kernel
def _face_north(fusion: Fusion, error: float, variance: float, keep_velocity: bool) -> None:
    """Without wheels, the tilt so far is the unaided model's, and as doubtful as GNSS shows it."""
    aiding, leading = fusion.aiding, leader_of(fusion).belief.attitude
    lean = 0.0 if keep_velocity else 1.5 * aiding.gnss.match.lean
    for role in range(3):
        hypothesis = pick(fusion.contest, role)
        belief = hypothesis.belief
        _, _, z, w = multiply(leading, conjugate(belief.attitude))
        behind = 2.0 * (z if w >= 0.0 else -z)
        fuse_north(aiding.gnss, belief, error + behind, 2.0 * variance, has_field(fusion))
        correct(hypothesis, MEKF_REF)
        if not keep_velocity:
            lose_velocity(aiding, belief)
            widen(belief, ATTITUDE, 2, lean * lean)
            widen(belief, BIAS, 3, (lean / _LEAN_TIME) ** 2)


@kernel
def is_standing(fusion: Fusion) -> bool:
    return fusion.aiding.standing_for > _STANDING_TIME


@kernel
def fuse_standstill(fusion: Fusion, hypothesis: Hypothesis) -> None:
    """The wheels stand, so a slow and steady rate is bias, even one that has changed."""
    belief, unrest = hypothesis.belief, fusion.unrest
    noise = _STANDING_NOISE + unrest.rate_variance
    surprise = subtract(unrest.rate, belief.bias)
    if dot(surprise, surprise) > 9.0 * (noise + trace(block(belief, BIAS, BIAS))):
        widen(belief, BIAS, 3, dot(surprise, surprise))
    for axis in range(3):
        belief.jacobian[BIAS + axis] = 1.0
        innovation, predicted = project(belief, hypothesis.rate[axis])
        fuse(belief, innovation, predicted + noise)
