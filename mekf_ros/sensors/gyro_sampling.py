"""A gyro that gives the rate at its stamp, as telemetry does, and not the mean since the last.

The mean is that of the parabola through the last three readings, with the coning term:
ω̄ = (ω₀ + ω₁)/2 − ω̈·Δt²/12 + ω₀×ω₁·Δt/12.
"""

from dataclasses import dataclass

from mekf_ros.filter.algebra import ZERO, Vector, add, blend, cross, dot, scale, subtract
from mekf_ros.jit.kernels import Struct, kernel

INSTANT = 1  # of the choices of `gyro_sampling`
_HABITUAL = 0.3  # share of readings that repeat a stamp; with more, the stamps are just coarse


@dataclass(slots=True)
class PointSamples(Struct):
    rate: Vector = ZERO  # the latest reading
    slope: Vector = ZERO  # up to it
    span: float = 0.0  # of that slope; zero if there is none
    repeating: float = 0.0


@kernel
def is_same_instant(points: PointSamples, rate: Vector, same_stamp: bool) -> bool:
    """Whether a reading is a packet sent twice, or one of a backlog, so that no time has passed."""
    if same_stamp and rate == points.rate:
        return True
    points.repeating += 0.1 * ((1.0 if same_stamp else 0.0) - points.repeating)
    return same_stamp and points.repeating < _HABITUAL


@kernel
def restart_at(points: PointSamples, rate: Vector) -> None:
    points.rate, points.span = rate, 0.0


@kernel
def mean_rate(points: PointSamples, rate: Vector, dt: float) -> Vector:
    """Over the `dt` that ends with this reading."""
    if dt <= 0.0:
        points.rate = rate
        return rate
    mean, slope = blend(points.rate, rate, 0.5), scale(subtract(rate, points.rate), 1.0 / dt)
    if dt < 2.0 * points.span:
        mean = add(mean, subtract(slope, points.slope), -dt * dt / (6.0 * (dt + points.span)))
    # The coning term is the first of a series, which fails past a half turn in one step.
    half_turns = dot(mean, mean) * dt * dt / 10.0
    mean = add(mean, cross(points.rate, rate), dt / 12.0 / (1.0 + half_turns * half_turns))
    points.rate, points.slope, points.span = rate, slope, dt
    return mean
