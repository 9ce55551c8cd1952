"""Judges a velocity against the likeliest belief, and fuses it into any.

Slip, multipath and a dead encoder all begin as a jump that the IMU did not feel. The IMU then
carries the velocity. If the jump lasts, the velocity takes it, and the attitude never does.
"""

import math

from mekf_ros.filter.algebra import Matrix, Vector, add, apply, dot, scale, subtract
from mekf_ros.filter.belief import Belief, add_noise
from mekf_ros.filter.dense import inner
from mekf_ros.filter.scalar_update import fuse, project, withhold
from mekf_ros.filter.states import ATTITUDE
from mekf_ros.jit.kernels import kernel
from mekf_ros.sensors.tally import Tally, note_verdict
from mekf_ros.sensors.velocity.aid import LAPSE, REJECT, USE, Aid, is_coarse
from mekf_ros.sensors.velocity.match import is_restless
from mekf_ros.sensors.velocity.state import Velocity
from mekf_ros.sensors.velocity.track import Moment

COAST = 10.0  # s for which the gyro alone does better than the unaided model

_GATE = 12.0  # χ² with two degrees of freedom
_PATIENCE = 3.0  # s of rejection before a jump is taken; as long again without one restores trust
_STILL = 1.0  # s for which a sensor that is alive may repeat itself
_RESTLESS_TIME = 60.0  # s
_NOISE_SHARE = 0.05  # of each new sample in the learnt noise
_FIRST_TILT_DOUBT = 0.05**2  # rad²: the unaided model may have taken acceleration for tilt
_FAST = 10.0  # m/s; a slower vehicle cannot have accelerated for as long
_TILT_DOUBT = 0.03**2  # when the last jump taken did not settle it, the tilt may be at fault


@kernel
def _axes(aid: Aid, moment: Moment) -> tuple[Vector, float, Vector, float]:
    """Two level directions along which the noise is independent, and its variance along each."""
    noise: Matrix = aid.noise_in_world(moment)
    angle = 0.5 * math.atan2(2.0 * noise[1], noise[0] - noise[4])
    first = (math.cos(angle), math.sin(angle), 0.0)
    second = (-first[1], first[0], 0.0)
    return (
        first,
        max(dot(first, apply(noise, first)), aid.variance),
        second,
        max(dot(second, apply(noise, second)), aid.variance),
    )


@kernel
def _compare(aid: Aid, velocity: Velocity, belief: Belief, moment: Moment) -> tuple[Vector, float]:
    """The innovation, and its χ²."""
    first, first_noise, second, second_noise = _axes(aid, moment)
    along, a = project(belief, aid.residual(velocity, belief, moment, first))
    across = aid.residual(velocity, belief, moment, second)
    b = inner(belief.jacobian, belief.spread, belief.size)
    across, c = project(belief, across)
    a, c = a + first_noise, c + second_noise
    rest = across - along * b / a
    chi2 = along * along / a + rest * rest / max(c - b * b / a, second_noise)
    return add(scale(first, along), second, across), chi2


@kernel
def is_stuck(aid: Aid, now: float) -> bool:
    """Zeros or a repeated reading prove nothing until they change, unless they were in use."""
    return now - aid.changed_at > _STILL and (aid.doubted or now - aid.used_at > COAST)


@kernel
def judge(
    aid: Aid,
    other: Aid,
    velocity: Velocity,
    belief: Belief,
    moment: Moment,
    tally: Tally,
    now: float,
) -> None:
    """Decide what becomes of the step's reading."""
    innovation, chi2 = _compare(aid, velocity, belief, moment)
    square, stuck = dot(innovation, innovation), is_stuck(aid, now)
    if now - aid.judged_at < LAPSE and not stuck:
        change = subtract(innovation, aid.innovation)
        scatter = min(0.25 * dot(change, change), 4.0 * aid.variance)
        aid.learnt += _NOISE_SHARE * (scatter - aid.learnt)
    aid.innovation, aid.judged_at = innovation, now
    aid.jump = aid.tilt_doubt = 0.0

    alone, unused = now - other.used_at > LAPSE, now - aid.used_at
    agrees = aid.doubted and aid.used_at > -math.inf and square < _GATE * aid.variance
    if is_coarse(aid) or (stuck and not agrees):
        _pass_over(aid, now)
    elif alone and not stuck and unused > (_PATIENCE if aid.doubted else COAST):
        if aid.doubted and aid.trusted_at < aid.anchored_at:
            aid.tilt_doubt = _TILT_DOUBT
        elif now - max(aid.used_at, other.used_at) > 3.0 * COAST:
            aid.tilt_doubt = _FIRST_TILT_DOUBT * min(dot(aid.reading, aid.reading) / _FAST**2, 1.0)
        aid.jump, aid.anchored_at = 100.0 * (square + aid.variance), now
        aid.innovation = (0.0, 0.0, 0.0)
        _accept(aid, now)
    elif chi2 < _GATE:
        aid.jump = square if aid.doubted and alone else 0.0
        _accept(aid, now)
    else:
        aid.verdict, aid.doubted = REJECT, True
    note_verdict(tally, aid.sensor, not aid.doubted, aid.samples, 0.0 if stuck else 0.5 * chi2)


@kernel
def _pass_over(aid: Aid, now: float) -> None:
    """A sensor that has never read a motion is doubted for a while after each that it misses."""
    if is_restless(aid.match):
        aid.restless_at = now
    unproven = aid.used_at == -math.inf
    aid.doubted = is_coarse(aid) or (not unproven and aid.doubted)
    aid.doubted |= now - aid.restless_at < _RESTLESS_TIME


@kernel
def _accept(aid: Aid, now: float) -> None:
    aid.verdict, aid.doubted, aid.used_at = USE, False, now
    if now - aid.anchored_at > _PATIENCE or aid.trusted_at == -math.inf:
        aid.trusted_at = now


@kernel
def fuse_velocity(
    aid: Aid, velocity: Velocity, belief: Belief, moment: Moment, held: float
) -> float:
    """Fuse a reading that is to be used, and return its log-likelihood.

    The share `held` of what it says of yaw and of the bias about the vertical is left out.
    """
    add_noise(belief, velocity.level, 2, aid.jump)
    add_noise(belief, ATTITUDE, 2, aid.tilt_doubt)
    first, first_noise, second, second_noise = _axes(aid, moment)
    likelihood = 0.0
    for direction, noise in ((first, first_noise), (second, second_noise)):
        innovation, predicted = project(belief, aid.residual(velocity, belief, moment, direction))
        variance = predicted + noise
        fuse(belief, innovation, variance)
        if held > 0.0:
            withhold(belief, innovation, variance, (0.0, 0.0, held))
        likelihood -= 0.5 * (math.log(variance) + min(innovation * innovation / variance, _GATE))
    return likelihood
