"""The size of the level motion that a model leaves unexplained.

It is not taken from the filter's own velocity: an error of tilt would grow that, raise the noise,
and never heal. The acceleration a is band-passed to a velocity, which removes such a steady pull:

    l̇ = (a − l)/τ,   v̇ = a − l − v/τ,   E = the mean of v·vᵀ

Level vectors are complex numbers here, east + i·north, so E is the mean of |v|² and of v².
"""

import math
from dataclasses import dataclass

from mekf_ros.filter.algebra import Matrix, Vector
from mekf_ros.filter.fading import share
from mekf_ros.jit.kernels import Struct, kernel
from mekf_ros.parameters.numeric import STANDARD_GRAVITY
from mekf_ros.parameters.robot_tuning import RobotTuning


@dataclass(slots=True)
class Energy(Struct):
    age: float = 0.0
    # l and v in two bands.
    fast_mean: complex = 0j
    fast_velocity: complex = 0j
    slow_mean: complex = 0j
    slow_velocity: complex = 0j
    lagged: complex = 0j  # the slow v, after a model's own lag
    # E₁, E₂, and the one by which models are compared.
    fast: float = 0.0
    fast_axis: complex = 0j
    slow: float = 0.0
    slow_axis: complex = 0j
    compared: float = 0.0
    compared_axis: complex = 0j


@kernel
def restart_energy(energy: Energy, tuning: RobotTuning, moving: float = 1.0) -> None:
    """`moving` is 0 for a body whose gyro shows it to be at rest."""
    energy.age, energy.compared = 0.0, 0.0
    energy.fast_mean = energy.fast_velocity = energy.slow_mean = energy.slow_velocity = 0j
    energy.lagged = energy.fast_axis = energy.slow_axis = energy.compared_axis = 0j
    energy.slow = 2.0 * moving * tuning.first_motion**2
    energy.fast = energy.slow * (tuning.fast_time / tuning.slow_time) ** 2


@kernel
def measure_energy(
    energy: Energy, tuning: RobotTuning, gained: Vector, span: float, lag: float
) -> None:
    """Take the velocity that a step has `gained` unexplained.

    A model that reads a velocity off the force has the force's noise times its `lag` in it. That
    lag undoes it, so that all models are compared on the same data.
    """
    energy.age += span
    acceleration = complex(gained[0], gained[1]) / span

    weight = share(span, tuning.fast_time)
    energy.fast_mean += (acceleration - energy.fast_mean) * weight
    v = energy.fast_velocity * (1.0 - weight) + (acceleration - energy.fast_mean) * span
    energy.fast_velocity = v
    energy.fast += (_square(v) - energy.fast) * weight
    energy.fast_axis += (v * v - energy.fast_axis) * weight

    weight, early = share(span, tuning.slow_time), share(span, min(tuning.slow_time, energy.age))
    energy.slow_mean += (acceleration - energy.slow_mean) * early
    v = energy.slow_velocity * (1.0 - weight) + (acceleration - energy.slow_mean) * span
    energy.slow_velocity = v
    weight = share(span, min(tuning.slow_memory, energy.age + tuning.slow_time))
    energy.slow += (_square(v) - energy.slow) * weight
    energy.slow_axis += (v * v - energy.slow_axis) * weight

    v = energy.lagged = energy.lagged + (v - energy.lagged) * (span / (span + lag))
    energy.compared += (_square(v) - energy.compared) * early
    energy.compared_axis += (v * v - energy.compared_axis) * early


@kernel
def _square(v: complex) -> float:
    return v.real * v.real + v.imag * v.imag


@kernel
def level_covariance(size: float, axis: complex) -> Matrix:
    """One E as a matrix in the world's axes."""
    xx, xy, yy = 0.5 * (size + axis.real), 0.5 * axis.imag, 0.5 * (size - axis.real)
    return (xx, xy, 0.0, xy, yy, 0.0, 0.0, 0.0, 0.0)


@kernel
def tip_energy(energy: Energy, correction: Vector) -> None:
    """A correction of the tilt shifts the force, and is no motion."""
    shift = STANDARD_GRAVITY * complex(correction[1], -correction[0])
    energy.fast_mean += shift
    energy.slow_mean += shift


@kernel
def turn_energy(energy: Energy, angle: float) -> None:
    turn = complex(math.cos(angle), math.sin(angle))
    energy.fast_mean *= turn
    energy.fast_velocity *= turn
    energy.slow_mean *= turn
    energy.slow_velocity *= turn
    energy.lagged *= turn
    energy.fast_axis *= turn * turn
    energy.slow_axis *= turn * turn
    energy.compared_axis *= turn * turn
