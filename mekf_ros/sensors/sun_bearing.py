"""The sun on a robot: its bearing gives the yaw, and gravity keeps the tilt."""

import math
from dataclasses import dataclass

from mekf_ros.filter.algebra import ZERO, Matrix, Vector, add, apply, unit
from mekf_ros.filter.belief import Belief
from mekf_ros.filter.gate import Gate
from mekf_ros.filter.measurement import Measurement, begin, set_slopes
from mekf_ros.filter.noise import WhiteNoise, learn_white_noise
from mekf_ros.filter.rotations import heading_error
from mekf_ros.filter.states import ATTITUDE
from mekf_ros.filter.update import Innovation, innovation_of
from mekf_ros.jit.kernels import Struct, kernel, part
from mekf_ros.sensors.comparisons import DirectionMonitor

_GATE = 16.0  # χ²


@dataclass(slots=True)
class SunBearing(Struct):
    monitor: DirectionMonitor = part(DirectionMonitor)
    gate: Gate = part(Gate)
    scatter: WhiteNoise = part(WhiteNoise)
    # The readings of the step: their sum in its frame, and then their mean in the IMU's axes.
    reading: Vector = ZERO
    count: float = 0.0
    variance: float = 0.0  # of that mean, as stated
    reference: Vector = ZERO  # in the filter's world
    has_north: bool = False  # whether the aided solution has been turned to it


@kernel
def add_sun(sun: SunBearing, rotation: Matrix, reading: Vector, reference: Vector) -> None:
    sun.reading = add(sun.reading if sun.count > 0.0 else ZERO, apply(rotation, unit(reading)), 1.0)
    sun.count, sun.reference = sun.count + 1.0, reference


@kernel
def bearing_error(sun: SunBearing, belief: Belief) -> tuple[float, float]:
    """The turn about the vertical that brings the reading over the sun, and its variance."""
    x, y, _ = sun.reference
    error = heading_error(apply(belief.rotation, sun.reading), sun.reference)
    return error, max(sun.variance / (x * x + y * y), sun.scatter.variance)


@kernel
def linearize_sun(sun: SunBearing, belief: Belief, out: Measurement) -> None:
    (x, y, z), (error, variance) = sun.reference, bearing_error(sun, belief)
    begin(out, 1, (error, 0.0, 0.0), (variance, 0.0, 0.0))
    lean = -z / (x * x + y * y)  # a tilt about the bearing swings the vertical part sideways
    set_slopes(out, 0, ATTITUDE, (lean * x, lean * y, 1.0))


@kernel
def judge_sun(
    sun: SunBearing, belief: Belief, measurement: Measurement, now: float
) -> tuple[int, float]:
    """The gate's verdict, and the NIS."""
    linearize_sun(sun, belief, measurement)
    nis, error = innovation_of(belief, measurement).nis, measurement.residual[0]
    chord = (1.0 - math.cos(error), math.sin(error), 0.0)  # which does not jump at half a turn
    learn_white_noise(sun.scatter, chord, 1, measurement.noise[0])
    sun.gate.limit = _GATE
    return sun.gate.judge(Innovation(chord, ZERO, nis, 0.0), now), nis
