"""Everything that the estimator holds."""

from __future__ import annotations

from dataclasses import dataclass

from mekf_ros.estimator.heading import HeadingGate
from mekf_ros.estimator.inbox import Inbox
from mekf_ros.estimator.intake import Intake
from mekf_ros.estimator.relative import RelativeFrame
from mekf_ros.filter.algebra import EYE, ZERO, Matrix, Vector, unit
from mekf_ros.filter.rotations import IDENTITY, Quaternion
from mekf_ros.filter.tape import Tape
from mekf_ros.jit.kernels import Floats, Struct, buffer, part
from mekf_ros.modes.mode import Mode
from mekf_ros.parameters.numeric import NumericSettings
from mekf_ros.parameters.settings import Settings
from mekf_ros.sensors.context import Context
from mekf_ros.sensors.table import ACCEL, MAG, MAG_REFERENCE, SENSORS


@dataclass(slots=True)
class Engine(Struct):
    settings: NumericSettings = part(NumericSettings)
    used: Floats = buffer(len(SENSORS))  # 1 for each sensor that the mode takes
    # What has arrived.
    intake: Intake = part(Intake)
    inbox: Inbox = part(Inbox)
    # The filter, which stands at the fusion horizon.
    mode: Mode = part(Mode)
    context: Context = part(Context)
    fresh_mode: Mode = part(Mode)
    relative: RelativeFrame = part(RelativeFrame)
    heading: HeadingGate = part(HeadingGate)
    # From there to the present: the body's turn, and its variance.
    ahead: Quaternion = IDENTITY
    ahead_variance: float = 0.0
    orientation: Quaternion = IDENTITY  # the last one reported
    # The last that were found sound.
    sound_bias: Vector = ZERO
    sound_covariance: Matrix = EYE
    # For the smoother.
    tape: Tape = part(Tape)
    bridged_variance: float = 0.0  # of the turns in all gaps so far


def new_engine(settings: Settings, mode: Mode) -> Engine:
    """`mode` is a new one of the class that the settings name."""
    numeric = NumericSettings(settings)
    mode.prepare(numeric)
    engine = Engine(numeric, mode=mode.copy(), fresh_mode=mode)
    for sensor in mode.sensors:
        engine.used[sensor] = settings.use_mag or sensor not in (MAG, MAG_REFERENCE)
    engine.intake.uses_accel = ACCEL in mode.sensors
    references = engine.context.references
    references.mag.direction = unit(numeric.mag_reference)
    references.sun.direction = unit(numeric.sun_reference)
    references.mag.supplied = references.mag.direction != ZERO
    references.sun.supplied = references.sun.direction != ZERO
    return engine
