"""The coefficients that kernels need, derived from the settings."""

from __future__ import annotations

import math
from dataclasses import dataclass

from mekf_ros.estimator.aiding.robot.model import Model
from mekf_ros.filter.algebra import EYE, ZERO, Matrix, Vector, product
from mekf_ros.filter.rotations import IDENTITY, Quaternion, about_z, matrix_of, multiply, normalise
from mekf_ros.filter.variants import VARIANTS
from mekf_ros.jit.kernels import Struct, part
from mekf_ros.parameters.declaration import MODES
from mekf_ros.parameters.settings import Settings

ROBOT, SPACECRAFT, ALIGNMENT = range(3)

STANDARD_GRAVITY = 9.80665
_EARTH_RATE = 7.292115e-5
_HALF = math.sqrt(0.5)
_WORLD_FROM_ENU: dict[str, Quaternion] = {
    "enu": IDENTITY,
    "nwu": (0.0, 0.0, -_HALF, _HALF),
    "ned": (_HALF, _HALF, 0.0, 0.0),
}
# By mode: how hard the body may turn unseen (rad/s²), and the longest gap to integrate (s).
_AGILITY = (4.0, 0.005, 0.05)
_LONGEST_COAST = (2.0, 120.0, 2.0)


@dataclass
class Tuning(Struct):
    mode: int = ROBOT
    variant: int = 0
    automatic: bool = True
    recovery: bool = True
    use_mag: bool = True
    constant_dt: float = 0.0
    max_delay: float = 0.0
    # From readings to SI units in the IMU's frame.
    gyro_scale: float = 1.0
    accel_scale: float = 1.0
    hard_iron: Vector = ZERO
    mag_correction: Matrix = EYE
    sun_correction: Matrix = EYE
    # Noise and priors, as variances.
    angle_noise: float = 0.0
    bias_noise: float = 0.0
    sun_variance: float = 0.0
    mag_variance: float = 0.0
    gravity_variance: float = 0.0
    initial_bias: Vector = ZERO
    initial_bias_variance: float = 0.0
    scale_variance: float = 0.0
    accel_bias_variance: float = 0.0
    agility: float = 0.0
    longest_coast: float = 0.0
    # The site, for alignment.
    window: float = 0.0
    earth_rate: Vector = ZERO
    gravity: float = STANDARD_GRAVITY
    # A robot is filtered in ENU, with magnetic north.
    world_from_filter: Quaternion = IDENTITY
    output_from_filter: Quaternion = IDENTITY  # with yaw_offset and declination
    fixed_variance: float = 0.0
    model: Model = part(Model)


def tune(settings: Settings) -> Tuning:
    mode = MODES.index(settings.mode)
    world_from_filter = _WORLD_FROM_ENU[settings.world_frame] if mode == ROBOT else IDENTITY
    latitude = math.radians(settings.latitude_deg)
    return Tuning(
        mode=mode,
        variant=VARIANTS.index(settings.variant),
        automatic=settings.initialization == "auto",
        recovery=settings.recovery,
        use_mag=settings.use_mag and mode != ALIGNMENT,
        constant_dt=settings.constant_dt,
        max_delay=settings.max_delay,
        gyro_scale=math.radians(1.0) if settings.gyro_unit == "deg/s" else 1.0,
        accel_scale=STANDARD_GRAVITY if settings.accel_unit == "g" else 1.0,
        hard_iron=(settings.mag_bias_x, settings.mag_bias_y, settings.mag_bias_z),
        mag_correction=product(_mounting(settings.mag_mounting), tuple(settings.mag_soft_iron)),
        sun_correction=_mounting(settings.sun_mounting),
        angle_noise=settings.gyro_noise_density**2,
        bias_noise=settings.gyro_bias_random_walk**2,
        sun_variance=settings.sun_stddev**2,
        mag_variance=settings.mag_stddev**2,
        gravity_variance=settings.gravity_stddev**2,
        initial_bias=tuple(settings.initial_bias),
        initial_bias_variance=settings.initial_bias_stddev**2,
        scale_variance=settings.gyro_scale_stddev**2,
        accel_bias_variance=settings.accel_bias_stddev**2,
        agility=_AGILITY[mode],
        longest_coast=_LONGEST_COAST[mode],
        window=settings.alignment_window,
        earth_rate=(0.0, _EARTH_RATE * math.cos(latitude), _EARTH_RATE * math.sin(latitude)),
        gravity=(
            _normal_gravity(latitude, settings.altitude) if mode == ALIGNMENT else STANDARD_GRAVITY
        ),
        world_from_filter=world_from_filter,
        output_from_filter=multiply(
            about_z(settings.yaw_offset - settings.declination), world_from_filter
        ),
        fixed_variance=settings.orientation_stddev**2,
    )


def _mounting(quaternion: list[float]) -> Matrix:
    x, y, z, w = quaternion
    return matrix_of(normalise((x, y, z, w)))


def _normal_gravity(latitude: float, altitude: float) -> float:
    """The 1980 international gravity formula, with the free-air gradient."""
    shape = 5.3024e-3 * math.sin(latitude) ** 2 - 5.8e-6 * math.sin(2.0 * latitude) ** 2
    return 9.780327 * (1.0 + shape) - 3.086e-6 * altitude
