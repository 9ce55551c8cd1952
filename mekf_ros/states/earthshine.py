"""The lit Earth, as photodiodes see it: they read the sun's direction r plus L·(c − a·û).

û points up, and the lighting L is max(0, û·r) times the share of the view that the Earth fills.
The mean albedo a is a constant, and zero for a sensor that does not see the Earth. The clouds c
are a Gauss-Markov vector whose size is in proportion to a, so that they then vanish too.
"""

import math
from dataclasses import dataclass

from mekf_ros.filter.algebra import ZERO, Vector, add, dot, scale, unit
from mekf_ros.filter.belief import (
    Belief,
    add_noise,
    add_noise_along,
    rescale,
    reset_covariance,
    variance_of,
)
from mekf_ros.filter.dense import read_vector, write_vector
from mekf_ros.filter.measurement import Measurement, begin, set_slope, set_slopes
from mekf_ros.filter.states import states
from mekf_ros.filter.update import CORRECT_ALL, GAUSSIAN, fuse
from mekf_ros.jit.kernels import Struct, kernel

_ALBEDO, _NEGLIGIBLE = 0.2, 0.01  # its σ at first, and one that leaves no room for earthshine
_CLOUD_TIME = 400.0  # s
_CLOUD_VERTICAL, _CLOUD_LEVEL = 0.4, 0.12  # σ, over a. Uneven cloud pulls sideways.


@dataclass(slots=True)
class Earthshine(Struct):
    albedo: int = states(1)
    clouds: int = states(3)
    zenith: Vector = ZERO  # û, times the share of the view that the Earth fills; zero if unknown
    predicted_at: float = -math.inf


@kernel
def reset_earthshine(block: Earthshine, belief: Belief) -> None:
    reset_covariance(belief, block.albedo, 1, _ALBEDO**2)
    belief.appended[block.albedo] = 0.0


@kernel
def predict_clouds(block: Earthshine, belief: Belief, dt: float) -> None:
    kept = math.exp(-dt / _CLOUD_TIME)
    write_vector(belief.appended, block.clouds, scale(_clouds(block, belief), kept))
    rescale(belief, block.clouds, 3, kept)
    albedo = belief.appended[block.albedo]
    renewed = (1.0 - kept * kept) * (albedo * albedo + variance_of(belief, block.albedo))
    add_noise(belief, block.clouds, 3, renewed * _CLOUD_LEVEL**2)
    add_noise_along(belief, block.clouds, unit(block.zenith), renewed * _CLOUD_VERTICAL**2)


@kernel
def rule_out_earthshine(block: Earthshine, belief: Belief, measurement: Measurement) -> None:
    """Once the albedo is known to be next to nothing, take it as zero, which then costs nothing."""
    albedo, variance = belief.appended[block.albedo], variance_of(belief, block.albedo)
    if 1e-10 < variance < _NEGLIGIBLE**2 and albedo * albedo < 4 * variance:
        begin(measurement, 1, (-albedo, 0.0, 0.0), (1e-12, 0.0, 0.0))
        set_slope(measurement, 0, block.albedo, 1.0)
        fuse(belief, measurement, GAUSSIAN, CORRECT_ALL)


@kernel
def _clouds(block: Earthshine, belief: Belief) -> Vector:
    return read_vector(belief.appended, block.clouds)


@kernel
def lighting(sun: Vector, zenith: Vector) -> float:
    return max(dot(sun, zenith), 0.0)


@kernel
def total_light(block: Earthshine, belief: Belief, sun: Vector) -> Vector:
    earth = add(_clouds(block, belief), unit(block.zenith), -belief.appended[block.albedo])
    return add(sun, earth, lighting(sun, block.zenith))


@kernel
def set_light_slopes(block: Earthshine, measurement: Measurement, row: int, slopes: Vector) -> None:
    """From a row's slopes by the clouds."""
    set_slopes(measurement, row, block.clouds, slopes)
    set_slope(measurement, row, block.albedo, -dot(slopes, unit(block.zenith)))
