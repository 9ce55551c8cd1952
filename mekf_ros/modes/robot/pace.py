"""The size of the motion, from the horizontal force.

Not from the filter's own velocity: a tilt error would grow that, raise the noise, and never heal.
A band-pass takes the error's steady pull out.
"""

import math
from dataclasses import dataclass

from mekf_ros.filter.algebra import ZERO, Matrix, Vector, add, apply, blend, dot, norm, subtract
from mekf_ros.jit.kernels import Struct, kernel, part
from mekf_ros.modes.robot.model import Model, onset, share
from mekf_ros.parameters.numeric import STANDARD_GRAVITY

_TIP_MEMORY = 3.0  # s for which a turn may be to blame for a lean that has yet to show
_LEANING = 0.03  # rad
_LONGEST_PUSH = 25.0  # s: an airliner's take-off run; a lean that lasts longer is an error


@dataclass(slots=True)
class Band(Struct):
    """l̇ = (a − l)/τ, v̇ = a − l − v/τ, and E is the mean of |v|² over τ."""

    lean: Vector = ZERO  # l
    velocity: Vector = ZERO  # v
    energy: float = 0.0  # E


@dataclass(slots=True)
class Pace(Struct):
    jolt: Band = part(Band)
    surge: Band = part(Band)
    tipped: Vector = ZERO  # the gyro's recent turn about horizontal axes
    push: float = 0.0  # m/s² of lasting acceleration
    pushed_for: float = 0.0


@kernel
def measure_pace(pace: Pace, model: Model, acceleration: Vector, span: float) -> None:
    _filter(pace.jolt, acceleration, span, model.jolt_memory)
    _filter(pace.surge, acceleration, span, model.surge_memory)


@kernel
def _filter(band: Band, acceleration: Vector, span: float, memory: float) -> None:
    weight = share(span, memory)
    band.lean = blend(band.lean, acceleration, weight)
    faded = blend(band.velocity, ZERO, weight)
    band.velocity = add(faded, subtract(acceleration, band.lean), span)
    band.energy += (dot(band.velocity, band.velocity) - band.energy) * weight


@kernel
def measure_push(pace: Pace, turn: Vector, blame: float, tilt_variance: float, span: float) -> None:
    """A force that leans, while the tilt is sharp and the gyro has not tipped, is acceleration.

    `blame` is the share of the gyro's `turn` that may be false.
    """
    lean = norm(pace.surge.lean) / STANDARD_GRAVITY
    fading = share(span, _TIP_MEMORY) * (1.0 - onset(lean * lean, _LEANING))
    pace.tipped = add(blend(pace.tipped, ZERO, fading), (turn[0], turn[1], 0.0), 1.0)
    excess = lean - blame * norm(pace.tipped) - 2.5 * math.sqrt(tilt_variance)
    pace.pushed_for = pace.pushed_for + span if excess > 0.0 else 0.0
    pace.push = excess * STANDARD_GRAVITY if 0.0 < pace.pushed_for < _LONGEST_PUSH else 0.0


@kernel
def tip_pace(pace: Pace, correction: Vector) -> None:
    """A correction of the tilt shifts the force, and is no motion."""
    shift = (correction[1], -correction[0], 0.0)
    pace.jolt.lean = add(pace.jolt.lean, shift, STANDARD_GRAVITY)
    pace.surge.lean = add(pace.surge.lean, shift, STANDARD_GRAVITY)


@kernel
def turn_pace(pace: Pace, turn: Matrix) -> None:
    for band in (pace.jolt, pace.surge):
        band.lean, band.velocity = apply(turn, band.lean), apply(turn, band.velocity)
    pace.tipped = apply(turn, pace.tipped)


@kernel
def restart_pace(pace: Pace, energy: float) -> None:
    for band in (pace.jolt, pace.surge):
        band.lean = band.velocity = ZERO
    pace.jolt.energy, pace.surge.energy, pace.tipped = 0.0, energy, ZERO
