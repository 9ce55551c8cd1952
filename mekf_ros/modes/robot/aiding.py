"""Wheels and GNSS in each hypothesis. While either is trusted, it stands in for r − w = 0.

Nothing here runs, and none of its states exist, until the first reading comes.
"""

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
from mekf_ros.filter.belief import Belief, forget, widen
from mekf_ros.filter.dense import read_vector, write_vector
from mekf_ros.filter.rotations import conjugate, multiply
from mekf_ros.filter.states import lay_out
from mekf_ros.jit.kernels import Struct, kernel, part
from mekf_ros.modes.robot.gravity import forget_velocity
from mekf_ros.modes.robot.hypothesis import Hypothesis
from mekf_ros.modes.robot.model import Model
from mekf_ros.modes.robot.pace import restart_pace
from mekf_ros.modes.robot.states import ACCEL_BIAS, BODY_VELOCITY, ROBOT_SIZE
from mekf_ros.modes.robot.step import Step
from mekf_ros.sensors.body_velocity import BodyVelocity, is_level
from mekf_ros.sensors.tally import Tally, note_verdict
from mekf_ros.sensors.velocity.aid import USE, Aid, close
from mekf_ros.sensors.velocity.state import (
    UNKNOWN_SPEED,
    Velocity,
    accelerate,
    add_force_noise,
    relative_velocity,
    shift_pivot,
    tie_to_yaw,
)
from mekf_ros.sensors.velocity.track import Moment, Track, recall, remember
from mekf_ros.sensors.velocity.update import COAST, fuse_velocity, judge
from mekf_ros.sensors.world_velocity import WorldVelocity

_WEIGHT = 0.4  # of an aid's log-likelihood in the contest: its errors are not independent
_HANDED_SPEED = 2.0**2  # m²/s²: the variance of u when the aid lapses; wind is no part of it
_HANDED_ENERGY = 0.1  # m²/s²


@dataclass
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
    shift: Vector = ZERO  # of the pivot, in this step
    standing_for: float = 0.0  # s for which the wheels and the IMU have both been still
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
        widen(belief, velocity.level, 2, UNKNOWN_SPEED)
    else:
        mean = scale(step.impulse, 1.0 / step.span)
        vibration = max(step.force_square / step.covered - dot(mean, mean), 0.0)
        add_force_noise(velocity, belief, gained, vibration, step.span)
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
    forget(belief, BODY_VELOCITY, 3, _HANDED_SPEED)
    write_vector(belief.appended, BODY_VELOCITY, apply(transpose(hypothesis.before), level))


@kernel
def look_back(aiding: Aiding, aid: Aid, belief: Belief) -> Moment:
    """To when the step's reading was measured."""
    recall(aiding.track, belief.rotation, aid.age + belief.appended[aid.delay], aiding.moment)
    return aiding.moment


@kernel
def fuse_aids(
    aiding: Aiding, hypothesis: Hypothesis, tally: Tally, now: float, held: float, leads: bool
) -> None:
    """The leader comes first, and decides for all. Only GNSS may move a yaw that is `held`."""
    wheels, gnss, velocity, belief = aiding.wheels, aiding.gnss, aiding.velocity, hypothesis.belief
    if gnss.samples > 0.0 and gnss.north_found:
        moment = look_back(aiding, gnss, belief)
        if leads:
            judge(gnss, wheels, velocity, belief, moment, tally, now)
        if gnss.verdict == USE:
            hypothesis.score += _WEIGHT * fuse_velocity(gnss, velocity, belief, moment, 0.0)
    if wheels.samples > 0.0:
        moment = look_back(aiding, wheels, belief)
        if leads and is_level(wheels, moment):
            judge(wheels, gnss, velocity, belief, moment, tally, now)
        elif leads:
            note_verdict(tally, wheels.sensor, False, wheels.samples, 0.0)
        if wheels.verdict == USE:
            held = 0.0 if now - gnss.used_at < COAST else held
            hypothesis.score += _WEIGHT * fuse_velocity(wheels, velocity, belief, moment, held)


@kernel
def lose_velocity(aiding: Aiding, belief: Belief) -> None:
    """After a gap, or a turn to north."""
    forget(belief, aiding.velocity.level, 2, UNKNOWN_SPEED)
    belief.appended[aiding.velocity.level] = belief.appended[aiding.velocity.level + 1] = 0.0
