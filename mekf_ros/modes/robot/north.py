"""True north from GNSS: doubted when that is first heard, found at a manoeuvre, then watched."""

import math

from mekf_ros.filter.algebra import ZERO
from mekf_ros.filter.belief import UNKNOWN, Belief, add_noise, variance_of
from mekf_ros.filter.rotations import conjugate, multiply
from mekf_ros.filter.states import ATTITUDE, BIAS, YAW
from mekf_ros.filter.variants import MEKF_REF
from mekf_ros.jit.kernels import kernel
from mekf_ros.modes.robot.aiding import look_back, lose_velocity
from mekf_ros.modes.robot.contest import pick
from mekf_ros.modes.robot.gravity import tilt_variance
from mekf_ros.modes.robot.hypothesis import correct
from mekf_ros.modes.robot.state import Fusion, has_field, is_confirmed, leader_of
from mekf_ros.modes.robot.states import FIELD
from mekf_ros.parameters.numeric import NumericSettings
from mekf_ros.sensors.context import Context
from mekf_ros.sensors.events import RESTART
from mekf_ros.sensors.fix import KNOWN_DECLINATION, UNKNOWN_DECLINATION
from mekf_ros.sensors.table import GYRO
from mekf_ros.sensors.tally import Tally, note, note_verdict
from mekf_ros.sensors.velocity.aid import LAPSE, USE, is_coarse
from mekf_ros.sensors.velocity.match import restart
from mekf_ros.sensors.world_velocity import (
    course_error,
    doubt_north,
    expect_gnss,
    fuse_north,
    seek_north,
)

_FOUND, _LOST = 0.25**2, 0.6**2  # rad² of yaw
_GIVEN = 0.1**2  # rad²: a first yaw as good as this is taken to count from true north
_OVERLAP = 6.0  # times the match's variance: the updates that follow see the same manoeuvre
_WRONG_NORTH = 0.3  # rad; the updates mend less than this by themselves
_DIP_LEVER = 6.0  # the squared tangent of a usual dip
_LEAN_TIME = 30.0  # s in which a wrong bias may have built up a lean


@kernel
def expect_north(fusion: Fusion, settings: NumericSettings, context: Context) -> None:
    """From now on the yaw counts from true north, and its variance says how well that is known."""
    gnss = fusion.aiding.gnss
    is_sharp = variance_of(leader_of(fusion).belief, YAW) < _GIVEN
    gnss.north_found = is_sharp and (is_confirmed(fusion) or not settings.automatic)
    magnetic = has_field(fusion) and not gnss.north_found
    known = settings.declination_given or context.references.mag.direction != ZERO
    variance = KNOWN_DECLINATION if known else UNKNOWN_DECLINATION
    fusion.aiding.gnss_expected, fusion.field.declination = True, gnss.declination
    for role in range(3):
        belief = pick(fusion.contest, role).belief
        expect_gnss(gnss, belief)
        if magnetic:
            doubt_north(gnss, belief, variance, True)
        else:
            add_noise(belief, gnss.declination, 1, variance)
            if not fusion.anchored:
                add_noise(belief, YAW, 1, max(UNKNOWN - variance_of(belief, YAW), 0.0))


@kernel
def doubt_tilt(fusion: Fusion, belief: Belief, variance: float) -> None:
    """The field, and the heading from it, were seen through that tilt."""
    add_noise(belief, ATTITUDE, 2, variance)
    if has_field(fusion):
        add_noise(belief, FIELD, 2, variance)
        add_noise(belief, YAW, 1, _DIP_LEVER * variance)


@kernel
def review_north(fusion: Fusion, tally: Tally) -> None:
    aiding, belief, now = fusion.aiding, leader_of(fusion).belief, fusion.time
    gnss = aiding.gnss
    moment = look_back(aiding, gnss, belief)
    if gnss.verdict == USE and gnss.tilt_doubt > 0.0:
        restart(gnss.match)  # it may be the heading that is wrong, since the sums began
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
    lean = 0.0 if keep_velocity else aiding.gnss.match.lean
    for role in range(3):
        hypothesis = pick(fusion.contest, role)
        belief = hypothesis.belief
        _, _, z, w = multiply(leading, conjugate(belief.attitude))
        behind = 2.0 * (z if w >= 0.0 else -z)
        unforeseen = 2.0 * max(lean * lean - 2.0 * tilt_variance(belief), 0.0)
        doubt_tilt(fusion, belief, unforeseen)
        fuse_north(aiding.gnss, belief, error + behind, _OVERLAP * variance, has_field(fusion))
        correct(hypothesis, MEKF_REF)
        if not keep_velocity:
            lose_velocity(aiding, belief)
            add_noise(belief, BIAS, 3, unforeseen / _LEAN_TIME**2)
