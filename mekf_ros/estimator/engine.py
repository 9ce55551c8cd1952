"""Everything that the estimator holds."""

from __future__ import annotations

from dataclasses import dataclass

from mekf_ros.estimator.clock import Clock
from mekf_ros.estimator.inbox import Inbox
from mekf_ros.filter.algebra import EYE, ZERO, Matrix, Vector, unit
from mekf_ros.filter.belief import UNKNOWN
from mekf_ros.filter.rotations import IDENTITY, Quaternion
from mekf_ros.filter.tape import FRESH_START, ORIGIN, Tape, record_break
from mekf_ros.jit.kernels import Floats, Struct, buffer, kernel, overwrite, part
from mekf_ros.modes.mode import Mode
from mekf_ros.parameters.numeric import NumericSettings
from mekf_ros.parameters.settings import Settings
from mekf_ros.sensors.context import Context
from mekf_ros.sensors.table import MAG, MAG_REFERENCE, SENSORS
from mekf_ros.sensors.tally import Tally


@dataclass(slots=True)
class Present(Struct):
    """What a late observation rewinds."""

    mode: Mode = part(Mode)
    context: Context = part(Context)
    clock: Clock = part(Clock)
    in_doubt: bool = False  # whether a sample waits for its stamp to be confirmed
    suspect_rate: Vector = ZERO  # of that sample
    unseen_variance: float = 0.0  # of the turn since the last stamp believed
    bridged_variance: float = 0.0  # of the turns in all gaps so far
    cursors: Floats = buffer(len(SENSORS))  # into the inbox
    taken: int = 0  # their sum


@dataclass(slots=True)
class Engine(Struct):
    settings: NumericSettings = part(NumericSettings)
    present: Present = part(Present)
    fresh_mode: Mode = part(Mode)
    inbox: Inbox = part(Inbox)
    arrivals: Tally = part(Tally)  # at the inbox
    used: Floats = buffer(len(SENSORS))  # 1 for each sensor that the mode takes
    # The sensors that have been heard, in the order of use at one stamp.
    heard: Floats = buffer(len(SENSORS))
    heard_count: int = 0
    tape: Tape = part(Tape)  # on for the smoother
    orientation: Quaternion = IDENTITY  # the last one reported
    # The last that were found sound.
    sound_bias: Vector = ZERO
    sound_covariance: Matrix = EYE


def new_engine(settings: Settings, mode: Mode) -> Engine:
    """`mode` is a new one of the class that the settings name."""
    numeric = NumericSettings(settings)
    mode.prepare(numeric)
    engine = Engine(numeric, Present(mode.copy()), mode)
    for sensor in mode.sensors:
        engine.used[sensor] = settings.use_mag or sensor not in (MAG, MAG_REFERENCE)
    references = engine.present.context.references
    references.mag.direction = unit(numeric.mag_reference)
    references.sun.direction = unit(numeric.sun_reference)
    references.mag.supplied = references.mag.direction != ZERO
    references.sun.supplied = references.sun.direction != ZERO
    return engine


@kernel
def renew_mode(engine: Engine) -> None:
    """Discard the estimate. On the smoother's tape, the new beliefs follow the old leader."""
    tape = engine.tape
    if tape.on:
        tape.head = engine.present.mode.leader().tape.head
        record_break(tape, FRESH_START)
        tape.words[ORIGIN] = tape.head
        engine.present.bridged_variance += UNKNOWN
    overwrite(engine.present.mode, engine.fresh_mode)
