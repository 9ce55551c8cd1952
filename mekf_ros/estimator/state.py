"""Everything that the estimator holds."""

from __future__ import annotations

from dataclasses import dataclass

from mekf_ros.estimator.aiding.robot.state import Robot, prepare_robot
from mekf_ros.estimator.aiding.window import Window, WindowHistory
from mekf_ros.estimator.clock import Clock
from mekf_ros.estimator.drift import Drift
from mekf_ros.estimator.inbox import Inbox
from mekf_ros.estimator.log import ACCEL, MAG, MAG_REFERENCE, SUN, SUN_REFERENCE, Log
from mekf_ros.estimator.recovery import Direction, Restarts
from mekf_ros.estimator.reference import Reference
from mekf_ros.estimator.tuning import ROBOT, Tuning, tune
from mekf_ros.estimator.units import GravityCheck, TurnCheck
from mekf_ros.filter.algebra import ZERO, ZERO_MATRIX, Matrix, Vector, unit
from mekf_ros.filter.belief import ATTITUDE, BIAS, UNKNOWN, Belief, set_attitude, widen
from mekf_ros.filter.rotations import IDENTITY, Quaternion, conjugate, multiply
from mekf_ros.jit.kernels import Struct, part
from mekf_ros.parameters.settings import Settings


@dataclass
class Track(Struct):
    """The estimate, and all that a fresh start discards."""

    time: float = 0.0  # since that start
    belief: Belief = part(Belief)
    found: bool = False  # whether the attitude has ever been known
    searching: bool = True
    information: Matrix = ZERO_MATRIX  # the most that a search can have shown; zero outside one
    sun: Direction = part(Direction)
    mag: Direction = part(Direction)
    gravity: Direction = part(Direction)
    restarts: Restarts = part(Restarts)
    drift: Drift = part(Drift)
    window: Window = part(Window)
    robot: Robot = part(Robot)


@dataclass
class State(Struct):
    """What a late observation rewinds."""

    clock: Clock = part(Clock)
    log: Log = part(Log)
    track: Track = part(Track)
    rate: Vector = ZERO  # the last one integrated, bias included
    in_doubt: bool = False  # whether a sample waits for its stamp to be confirmed
    suspect_rate: Vector = ZERO  # of that sample
    skipped_in_a_row: int = 0  # unusable gyro readings
    unseen_variance: float = 0.0  # of the turn since the last stamp believed
    force: Vector = ZERO  # waits for a gyro sample
    has_force: bool = False
    mag_reference: Reference = part(Reference)
    sun_reference: Reference = part(Reference)
    # Cursors into the inboxes.
    mag_read: int = 0
    sun_read: int = 0
    mag_reference_read: int = 0
    sun_reference_read: int = 0
    gyro_angle: Vector = ZERO
    turn_check: TurnCheck = part(TurnCheck)  # on gravity, or the sun
    mag_turn_check: TurnCheck = part(TurnCheck)
    gravity_check: GravityCheck = part(GravityCheck)


@dataclass
class Engine(Struct):
    tuning: Tuning = part(Tuning)
    state: State = part(State)
    fresh_track: Track = part(Track)
    mag: Inbox = part(Inbox)
    sun: Inbox = part(Inbox)
    mag_reference: Inbox = part(Inbox)
    sun_reference: Inbox = part(Inbox)
    arrivals: Log = part(Log)  # of the inboxes
    window_history: WindowHistory = part(WindowHistory)
    orientation: Quaternion = IDENTITY  # the last one reported


def new_engine(settings: Settings) -> Engine:
    engine = Engine(tuning=tune(settings))
    engine.fresh_track = _new_track(settings, engine.tuning)
    engine.state.track = engine.fresh_track.copy()
    engine.mag.sensor, engine.mag_reference.sensor = MAG, MAG_REFERENCE
    engine.sun.sensor, engine.sun_reference.sensor = SUN, SUN_REFERENCE
    engine.state.mag_reference.direction = unit(tuple(settings.mag_reference))
    engine.state.sun_reference.direction = unit(tuple(settings.sun_reference))
    return engine


def _new_track(settings: Settings, tuning: Tuning) -> Track:
    track = Track()
    track.sun.sensor, track.mag.sensor, track.gravity.sensor = SUN, MAG, ACCEL
    belief = track.belief
    given = IDENTITY if tuning.automatic else tuple(settings.initial_orientation)
    set_attitude(belief, multiply(conjugate(tuning.world_from_filter), given))
    variance = UNKNOWN if tuning.automatic else settings.initial_orientation_stddev**2
    widen(belief, ATTITUDE, 3, max(variance, 1e-18))
    belief.bias = tuning.initial_bias
    widen(belief, BIAS, 3, tuning.initial_bias_variance)
    if tuning.mode == ROBOT:
        prepare_robot(track.robot, belief, tuning)
    return track
