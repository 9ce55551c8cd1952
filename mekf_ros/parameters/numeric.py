"""The settings as kernels read them."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from mekf_ros.filter.algebra import Matrix, product
from mekf_ros.filter.rotations import IDENTITY, Quaternion, about_z, matrix_of, multiply, normalise
from mekf_ros.jit.kernels import Struct
from mekf_ros.parameters.declaration import PARAMETERS
from mekf_ros.parameters.settings import Settings

STANDARD_GRAVITY = 9.80665
_HALF = math.sqrt(0.5)
_WORLD_FROM_ENU: dict[str, Quaternion] = {
    "enu": IDENTITY,
    "nwu": (0.0, 0.0, -_HALF, _HALF),
    "ned": (_HALF, _HALF, 0.0, 0.0),
}


class NumericSettings(Struct):
    """Each parameter under its own name, and what follows from them.

    A list is a tuple, a quaternion has unit length, a choice is its index, and text is left out.
    """

    def __init__(self, settings: Settings | None = None) -> None:
        settings = settings or Settings({})
        for name, parameter in PARAMETERS.items():
            value = getattr(settings, name)
            if parameter.choices:
                value = parameter.choices.index(value)
            elif parameter.kind is list:
                value = normalise(tuple(value)) if parameter.length == 4 else tuple(value)
            if not isinstance(value, str):
                setattr(self, name, value)
        self.automatic = settings.initialization == "auto"
        self._derive_corrections(settings)
        self._derive_variances(settings)
        self._derive_world(settings)

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any: ...

    def by_name(self) -> dict[str, Any]:
        return vars(self)

    def shares(self, name: str) -> bool:
        return False

    def __copy__(self) -> NumericSettings:  # type: ignore[override]
        """They are replaced, and never changed."""
        return self

    def _derive_corrections(self, settings: Settings) -> None:
        """From readings to SI units in the IMU's frame."""
        self.gyro_scale = math.radians(1.0) if settings.gyro_unit == "deg/s" else 1.0
        self.accel_scale = STANDARD_GRAVITY if settings.accel_unit == "g" else 1.0
        self.find_accel_unit = "accel_unit" not in settings.given
        self.hard_iron = (settings.mag_bias_x, settings.mag_bias_y, settings.mag_bias_z)
        self.mag_correction = product(matrix_of(self.mag_mounting), self.mag_soft_iron)
        undone = np.linalg.pinv(np.reshape(self.mag_correction, (3, 3)))
        self.mag_correction_inverse: Matrix = tuple(undone.ravel().tolist())

    def _derive_variances(self, settings: Settings) -> None:
        self.angle_noise = settings.gyro_noise_density**2
        self.bias_noise = settings.gyro_bias_random_walk**2
        self.sun_variance = settings.sun_stddev**2
        self.mag_variance = settings.mag_stddev**2
        self.gravity_variance = settings.gravity_stddev**2
        self.initial_bias_variance = settings.initial_bias_stddev**2
        self.scale_variance = settings.gyro_scale_stddev**2
        self.accel_bias_variance = settings.accel_bias_stddev**2

    def _derive_world(self, settings: Settings) -> None:
        latitude = math.radians(settings.latitude_deg)
        self.latitude_given = "latitude_deg" in settings.given
        self.gravity = STANDARD_GRAVITY
        if settings.mode == "alignment":
            self.gravity = _normal_gravity(latitude, settings.altitude)
        # A robot is filtered in ENU, with magnetic north.
        frame = settings.world_frame if settings.mode == "robot" else "enu"
        self.world_from_filter = _WORLD_FROM_ENU[frame]
        # About the vertical, from true ENU to the filter's. NED's yaw runs the other way.
        self.true_north_turn = -settings.declination if frame == "ned" else settings.declination
        self.declination_given = "declination" in settings.given
        turn = about_z(settings.yaw_offset - settings.declination)
        self.output_from_filter = multiply(turn, self.world_from_filter)


def _normal_gravity(latitude: float, altitude: float) -> float:
    """The 1980 international gravity formula, with the free-air gradient."""
    shape = 5.3024e-3 * math.sin(latitude) ** 2 - 5.8e-6 * math.sin(2.0 * latitude) ** 2
    return 9.780327 * (1.0 + shape) - 3.086e-6 * altitude
