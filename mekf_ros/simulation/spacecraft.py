"""The paper's section VI: a tumbling spacecraft with a gyro, a sun sensor and a magnetometer."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from mekf_ros.errors import InputError
from mekf_ros.estimator.samples import Array, Samples, Stream
from mekf_ros.filter.algebra import Vector
from mekf_ros.filter.rotations import Quaternion, exp
from mekf_ros.parameters.declaration import check
from mekf_ros.simulation import orbit
from mekf_ros.simulation.sampling import Seed, generators, read_gyro, stamps
from mekf_ros.simulation.tumbling import tumble

GYRO_RATE = 10  # Hz; the vector sensors and their references come once a second
INITIAL_RATE = (0.02, -0.04, -0.02)  # rad/s
DEGREE_PER_HOUR = math.radians(1.0) / 3600.0
SENSOR_SETTINGS = ("gyro_noise_density", "gyro_bias_random_walk", "sun_stddev", "mag_stddev")


@dataclass(frozen=True)
class Case:
    """Sensor noise and priors, named as the filter's parameters are, and the true start."""

    duration: float
    gyro_noise_density: float
    gyro_bias_random_walk: float
    initial_orientation_stddev: float
    initial_bias_stddev: float
    sun_stddev: float = 0.0175
    mag_stddev: float = 0.0873
    true_orientation: Quaternion | None = None  # None: drawn from the prior
    true_bias: Vector | None = None

    def parameters(self) -> dict[str, float]:
        """What the paper tells its filters."""
        names = (*SENSOR_SETTINGS, "initial_orientation_stddev", "initial_bias_stddev")
        return {name: getattr(self, name) for name in names}

    def with_sensors(self, **settings: float) -> Case:
        return replace(self, **{name: check(name, value) for name, value in settings.items()})


CASES = {
    "large": Case(
        duration=3600.0,
        gyro_noise_density=math.sqrt(10.0) * 1e-7,
        gyro_bias_random_walk=math.sqrt(10.0) * 1e-10,
        initial_orientation_stddev=math.radians(150.0),
        initial_bias_stddev=20.0 * DEGREE_PER_HOUR,
    ),
    "severe": Case(
        duration=4800.0,
        gyro_noise_density=math.sqrt(10.0) * 1e-5,
        gyro_bias_random_walk=math.sqrt(10.0) * 1e-8,
        initial_orientation_stddev=math.radians(10.0),
        initial_bias_stddev=5.0 * DEGREE_PER_HOUR,
        true_orientation=(1.0, 0.0, 0.0, 0.0),
        true_bias=(100.0 * DEGREE_PER_HOUR, 10.0 * DEGREE_PER_HOUR, 10.0 * DEGREE_PER_HOUR),
    ),
}


@dataclass(frozen=True)
class Surroundings:
    """The references, once a second. They are the same for every run of a study."""

    start: float  # s after the epoch
    sun: Array
    field: Array
    sunlit: Array


@functools.lru_cache(maxsize=4)
def surroundings(duration: float, eclipse: bool | str = False) -> Surroundings:
    """With `eclipse` true the Earth hides the sun; with "start" it begins to at the first stamp."""
    if eclipse not in (False, True, "start"):
        raise InputError(f"eclipse must be true, false or 'start', not {eclipse!r}")
    start = _shadow_entry() if eclipse == "start" else 0.0
    since_epoch = start + stamps(duration, GYRO_RATE)[::GYRO_RATE]
    sky = orbit.sky(since_epoch)
    return Surroundings(start, sky.sun, sky.field, sky.sunlit | (not eclipse))


def _shadow_entry() -> float:
    return float(np.argmin(orbit.sky(np.arange(orbit.PERIOD)).sunlit))


def simulate_spacecraft(
    case: str | Case = "large",
    seed: Seed = 0,
    duration: float | None = None,
    eclipse: bool | str = False,
) -> Samples:
    """One run, by default as long as the paper's. A shorter run is the start of a longer one."""
    if not isinstance(case, Case):
        if case not in CASES:
            raise InputError(f"case must be one of {', '.join(CASES)}, not {case!r}")
        case = CASES[case]
    if duration is not None:
        case = replace(case, duration=duration)
    return fly(case, surroundings(case.duration, eclipse), seed)


def fly(case: Case, around: Surroundings, seed: Seed) -> Samples:
    """One run through surroundings that cover the case's duration."""
    t = stamps(case.duration, GYRO_RATE)
    start_noise, gyro_noise, sun_noise, mag_noise = generators(seed, 4)
    x, y, z = start_noise.normal(0.0, case.initial_orientation_stddev, 3).tolist()
    attitude = case.true_orientation or exp((x, y, z))
    initial_bias = np.array(case.true_bias or start_noise.normal(0.0, case.initial_bias_stddev, 3))

    dt = 1.0 / GYRO_RATE
    truth, mean_rate = tumble(attitude, INITIAL_RATE, around.start, dt, len(t))
    gyro, bias = read_gyro(
        mean_rate, dt, initial_bias, case.gyro_noise_density, case.gyro_bias_random_walk, gyro_noise
    )
    seconds = t[::GYRO_RATE].copy()
    sensor_from_world = Rotation.from_quat(truth[::GYRO_RATE]).inv()
    sun = _observe(sensor_from_world.apply(around.sun), case.sun_stddev, sun_noise)
    mag = _observe(sensor_from_world.apply(around.field), case.mag_stddev, mag_noise)
    return Samples(
        t=t,
        gyro=gyro,
        sun=Stream(seconds[around.sunlit], sun[around.sunlit]),
        mag=Stream(seconds, mag),
        sun_reference=Stream(seconds, around.sun.copy()),
        mag_reference=Stream(seconds, around.field.copy()),
        truth=Stream(t, truth),
        true_bias=Stream(t, bias),
    )


def _observe(vectors: Array, stddev: float, random: np.random.Generator) -> Array:
    """The observation (3), with noise in proportion to each vector's length."""
    length = np.linalg.norm(vectors, axis=1, keepdims=True)
    return vectors + stddev * length * random.standard_normal(vectors.shape)
