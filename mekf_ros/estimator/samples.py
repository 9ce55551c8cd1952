"""What recordings and simulations hand to the estimator, and what it hands back."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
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
    vectors: Array  # (M, 3), or (M, 4) for orientations and for wheels with their yaw rate
    position: Array | None = None  # IMU rows of the chunk that came before each; None: by stamp
    covariance: Array | None = None  # (M, 9), as the messages state it; zeros where they do not


class Pair(tuple[Array, Array]):
    """A sensor as `read` gives it: (stamps, values). It keeps the rest of the stream too."""

    stream: Stream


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
    mag_bias: Array | None = None  # (N, 3), the whole hard iron, in the magnetometer's own terms
    health: Health | None = None  # after the last row
    relative_orientation: Array | None = None  # (N, 4): yaw starts at 0, and never steps
    heading_known: Array | None = None  # (N,)
    acceleration: Array | None = None  # (N, 3), m/s², in the world's axes and without gravity
    # (N,): bit 0 is set where the filter restarted, and bit n while SENSORS[n] is excluded.
    marks: Array | None = None

    def rows(self, rows: slice | Array) -> Estimates:
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        arrays = {name: each[rows] for name, each in values.items() if hasattr(each, "shape")}
        return replace(self, **arrays)

    @cached_property
    def rpy(self) -> Array:
        """(N, 3): roll, pitch and yaw in rad, about the fixed x, y and z axes."""
        return roll_pitch_yaw(self.orientation)
