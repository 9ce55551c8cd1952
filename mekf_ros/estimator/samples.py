"""What recordings and simulations hand to the estimator, and what it hands back."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

from mekf_ros.filter.euler import roll_pitch_yaw
from mekf_ros.jit.kernels import Array
from mekf_ros.sensors.table import AIDING

if TYPE_CHECKING:
    from mekf_ros.estimator.health import Health

AIDING_STREAMS = tuple(sensor.name for sensor in AIDING)


@dataclass(frozen=True)
class Stream:
    """Vectors with stamps of their own."""

    t: Array  # (M,)
    vectors: Array  # (M, 3), or (M, 4) for orientations
    position: Array | None = None  # IMU rows of the chunk that came before each; None: by stamp
    covariance: Array | None = None  # (M, 9), as the messages state it; zeros where they do not


@dataclass(frozen=True)
class Samples:
    """A stretch of a recording in arrival order, neither sorted nor cleaned.

    A row of NaN is no sample. A reading that was present but unusable is infinite, and counted.
    """

    t: Array  # (N,)
    gyro: Array  # (N, 3)
    accel: Array | None = None
    mag: Stream | None = None
    sun: Stream | None = None
    mag_reference: Stream | None = None
    sun_reference: Stream | None = None
    truth: Stream | None = None
    true_bias: Stream | None = None
    body_velocity: Stream | None = None
    world_velocity: Stream | None = None
    fix: Stream | None = None
    attitude: Stream | None = None


@dataclass(frozen=True)
class Estimates:
    """One row for each IMU row."""

    t: Array  # (N,)
    orientation: Array  # (N, 4), world from sensor, x y z w
    bias: Array  # (N, 3), rad/s
    covariance: Array  # (N, 3, 3), rad², about the world axes
    mag_bias: Array | None = (
        None  # (N, 3), the whole hard iron, in the magnetometer's axes and unit
    )
    health: Health | None = None  # after the last row

    @cached_property
    def rpy(self) -> Array:
        """(N, 3): roll, pitch and yaw in rad, about the fixed x, y and z axes."""
        return roll_pitch_yaw(self.orientation)
