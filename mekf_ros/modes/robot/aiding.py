"""Wheels and GNSS in each hypothesis. While either is trusted, it stands in for r − w = 0.

Nothing here runs, and none of its states exist, until the first reading comes.
"""

import math
from dataclasses import dataclass

from mekf_ros.filter.algebra import (
    ZERO,
    Vector,
    add,
    apply,
    dot,
    scale,
    subtract,
    transpose,
)
from mekf_ros.filter.belief import Belief, add_noise, reset_covariance
from mekf_ros.filter.dense import read_vector, write_vector
from mekf_ros.filter.rotations import conjugate, multiply
from mekf_ros.filter.states import lay_out
from mekf_ros.jit.kernels import Struct, kernel, part
from mekf_ros.modes.robot.gravity import forget_velocity
from mekf_ros.modes.robot.hypothesis import Hypothesis
from mekf_ros.modes.robot.model import UPDATE_PERIOD, Model
from mekf_ros.modes.robot.pace import restart_pace
from mekf_ros.modes.robot.states import ACCEL_BIAS, BODY_VELOCITY, ROBOT_SIZE
from mekf_ros.modes.robot.step import Step
from mekf_ros.sensors.body_velocity import BodyVelocity, bound_delay, heed_force, is_plausible
from mekf_ros.sensors.tally import Tally, note_verdict
from mekf_ros.sensors.velocity.aid import LAPSE, USE, Aid, close, is_coarse, is_nearly_zero
from mekf_ros.sensors.velocity.match import read_acceleration
from mekf_ros.sensors.velocity.state import (
    UNKNOWN_SPEED,
    Velocity,
    accelerate,
    add_force_noise,
    relative_velocity,
    shift_pivot,
    tie_to_yaw,
)
from mekf_ros.sensors.velocity.track import Moment, Track, blur, recall, remember
from mekf_ros.sensors.velocity.update import COAST, fuse_velocity, is_stuck, judge
from mekf_ros.sensors.world_velocity import WorldVelocity

_STEADY, _STEADY_NOISE = 0.2, 1.0  # m/s², and more for each m/s of noise: GNSS cannot tell less
_HARDEST_PUSH = 3.0  # m/s²
_WEIGHT = 0.4  # of an aid's log-likelihood in the contest: its errors are not independent
# m²/s²: the variance of u when the aid lapses. GNSS also reads the wind, which is no part of u.
_HANDED_BY_WHEELS, _HANDED_BY_GNSS = 0.3**2, 3.0**2
_HANDED_ENERGY = 0.01  # m²/s²


@dataclass(slots=True)
class Aiding(Struct):
    velocity: Velocity = part(Velocity)
    wheels: BodyVelocity = part(BodyVelocity)
    gnss: WorldVelocity = part(WorldVelocity)
    track: Track = part(Track)
    moment: Moment = part(Moment)
    size: int = 0  # of a belief that holds these states
    active: bool = False
    guiding: bool = False  # whether an aid stands in for the unaided model
    lapsed: bool = False  # whether that has ended with this step
    rolling: bool = False  # whether an aid reads a speed
    push: float = 0.0  # m/s² that GNSS shows, in a direction not yet known
    shift: Vector = ZERO  # of the pivot, in this step
    likelihood: float = 0.0  # of the wheels, in the leader
    standing_for: float = 0.0  # s for which the wheels and the IMU have both been still
    surprised: bool = False  # whether the gyro reads a turn meanwhile
    gnss_expected: bool = False

    def __post_init__(self) -> None:
        self.size = lay_out(self.velocity, self.wheels, self.gnss, start=ROBOT_SIZE)


@kernel
def open_step(aiding: Aiding, now: float) -> None:
    wheels, gnss = aiding.wheels, aiding.gnss
    close(wheels, now)
    close(gnss, now)
    pivot = (gnss.steadied[0], gnss.steadied[1], 0.0) if gnss.north_found else ZERO
    aiding.shift, aiding.velocity.pivot = subtract(pivot, aiding.velocity.pivot), pivot
    guiding = now - max(wheels.trusted_at, gnss.trusted_at) < COAST
    aiding.lapsed, aiding.guiding = aiding.guiding and not guiding, guiding
    aiding.rolling, aiding.push = _reads_speed(wheels, now) or _reads_speed(gnss, now), 0.0
    if now - gnss.heard_at < LAPSE and not (gnss.north_found or is_coarse(gnss)):
        steady = _STEADY + _STEADY_NOISE * math.sqrt(gnss.variance)
        excess = min(max(read_acceleration(gnss.match) - steady, 0.0), _HARDEST_PUSH)
        aiding.push = 2.0 * excess  # it may last longer than a push that is only felt


@kernel
def _reads_speed(aid: Aid, now: float) -> bool:
    is_sound = now - aid.heard_at < LAPSE and not is_stuck(aid, now)
    return is_sound and not is_nearly_zero(aid, aid.reading)


@kernel
def predict_aided(
    aiding: Aiding, hypothesis: Hypothesis, step: Step, model: Model, leads: bool, levelled: bool
) -> None:
    """After the attitude has been carried through the step, with the velocity tied to it."""
    belief, velocity = hypothesis.belief, aiding.velocity
    tie_to_yaw(velocity, belief, -1.0)
    if aiding.shift != ZERO:
        shift_pivot(velocity, belief, aiding.shift)
    if aiding.lapsed:
        _hand_back(aiding, hypothesis, model)
    gained = apply(hypothesis.frame, step.impulse)
    gained = subtract(gained, apply(hypothesis.turned, read_vector(belief.appended, ACCEL_BIAS)))
    accelerate(velocity, belief, gained, ACCEL_BIAS, hypothesis.turned)
    if step.forces == 0.0 or not levelled:
        add_noise(belief, velocity.level, 2, UNKNOWN_SPEED)
    else:
        mean = scale(step.impulse, 1.0 / step.span)
        vibration = max(step.force_square / step.covered - dot(mean, mean), 0.0)
        add_force_noise(velocity, belief, gained, vibration * step.covered / step.forces, step.span)
    if leads:
        in_body = apply(transpose(belief.rotation), gained)
        turn = multiply(conjugate(step.start), step.end)
        remember(aiding.track, turn, hypothesis.rate, in_body, step.span)


@kernel
def _hand_back(aiding: Aiding, hypothesis: Hypothesis, model: Model) -> None:
    """The unaided model starts from the velocity that the aid has left."""
    belief = hypothesis.belief
    level = add(relative_velocity(aiding.velocity, belief), aiding.velocity.pivot, 1.0)
    restart_pace(hypothesis.pace, _HANDED_ENERGY)
    forget_velocity(hypothesis, model)
    by_wheels = aiding.wheels.trusted_at > aiding.gnss.trusted_at - COAST
    reset_covariance(belief, BODY_VELOCITY, 3, _HANDED_BY_WHEELS if by_wheels else _HANDED_BY_GNSS)
    write_vector(belief.appended, BODY_VELOCITY, apply(transpose(hypothesis.before), level))


@kernel
def look_back(aiding: Aiding, aid: Aid, belief: Belief) -> Moment:
    """To when the step's reading was measured."""
    delay = belief.appended[aid.delay]
    recall(aiding.track, belief.rotation, aid.age + delay, aiding.moment)
    if aid.sensor == aiding.wheels.sensor and delay > UPDATE_PERIOD:
        blur(aiding.track, aiding.moment, aid.age + delay, delay)
    return aiding.moment


@kernel
def fuse_aids(
    aiding: Aiding,
    hypothesis: Hypothesis,
    tally: Tally,
    now: float,
    held: float,
    leads: bool,
    slips: bool,
) -> None:
    """The leader comes first, and decides for all. Only GNSS may move a yaw that is `held`.

    Wheels may speak against a gyro that `slips`, but not for it: their own slip would.
    """
    wheels, gnss, velocity, belief = aiding.wheels, aiding.gnss, aiding.velocity, hypothesis.belief
    if gnss.samples > 0.0 and gnss.north_found:
        moment = look_back(aiding, gnss, belief)
        if leads:
            judge(gnss, wheels, velocity, belief, moment, tally, now)
        if gnss.verdict == USE:
            hypothesis.score += _WEIGHT * fuse_velocity(gnss, velocity, belief, moment, 0.0)
    if wheels.samples > 0.0:
        moment = look_back(aiding, wheels, belief)
        if leads and is_plausible(wheels, moment, now):
            heed_force(wheels, moment)
            judge(wheels, gnss, velocity, belief, moment, tally, now)
        elif leads:
            note_verdict(
                tally, wheels.sensor, now < wheels.verified_at + COAST, wheels.samples, 0.0
            )
        if wheels.verdict == USE:
            held = 0.0 if now - gnss.used_at < COAST else held
            likelihood = fuse_velocity(wheels, velocity, belief, moment, held)
            bound_delay(wheels, belief)
            if leads:
                aiding.likelihood = likelihood
            hypothesis.score += _WEIGHT * (
                min(likelihood, aiding.likelihood) if slips else likelihood
            )


@kernel
def lose_velocity(aiding: Aiding, belief: Belief) -> None:
    """After a gap, or a turn to north."""
    reset_covariance(belief, aiding.velocity.level, 2, UNKNOWN_SPEED)
    belief.appended[aiding.velocity.level] = belief.appended[aiding.velocity.level + 1] = 0.0
