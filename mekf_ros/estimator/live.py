"""The estimator, one sample at a time."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mekf_ros.errors import InputError
from mekf_ros.estimator.engine import Engine, new_engine
from mekf_ros.estimator.health import Health, HealthMonitor
from mekf_ros.estimator.observations import keep_standing
from mekf_ros.estimator.output import learnt_calibration, raw_orientation, report, whole_iron
from mekf_ros.estimator.references import DerivedReferences
from mekf_ros.estimator.rewinding import Rewinder
from mekf_ros.files.outputs import PathLike
from mekf_ros.filter.algebra import ZERO, ZERO_MATRIX, Matrix, Vector, scale
from mekf_ros.filter.rotations import Quaternion
from mekf_ros.modes.table import new_mode
from mekf_ros.parameters.calibration import save_calibration, with_calibration
from mekf_ros.parameters.declaration import PARAMETERS
from mekf_ros.parameters.numeric import NumericSettings
from mekf_ros.parameters.settings import Config, Settings, load_settings
from mekf_ros.sensors.accel import force_scale
from mekf_ros.sensors.table import (
    ATTITUDE_FIX,
    BODY_VELOCITY,
    FIX,
    MAG,
    MAG_REFERENCE,
    SENSORS,
    SUN,
    SUN_REFERENCE,
    WORLD_VELOCITY,
)

_IN_WORDS = {3: "three", 4: "four", 9: "nine"}


class Estimate(NamedTuple):
    orientation: Quaternion  # world from sensor: x, y, z, w
    bias: Vector  # rad/s
    covariance: Matrix  # rad², about the world axes, row-major


class Estimator:
    """Attitude and gyro bias from stamped samples, in whatever order they arrive.

    `config` is a preset (`robot`, `spacecraft`, `car`) or a parameter file, and keywords
    override it. Bad samples are skipped and counted, never raised: see `health`.

    An observation that arrives late takes the filter back to its stamp, and the IMU samples
    since then are run again before the next estimate.
    """

    def __init__(self, config: Config = "robot", **parameters: Any) -> None:
        self._settings = with_calibration(load_settings(config, parameters))
        self._engine = self._new_engine()
        self._derived = DerivedReferences(self._settings)
        self._monitor = HealthMonitor(self._derived.problems)
        self._rewinder = Rewinder(self._engine)

    @property
    def settings(self) -> Settings:
        return self._settings

    def add_imu(
        self, t: float, gyro: Sequence[float], accel: Sequence[float] | None = None
    ) -> Estimate:
        """Take the mean rate over the interval that ends at `t`, and give the estimate at `t`."""
        force = ZERO if accel is None else _numbers("accel", accel, 3)
        self._rewinder.take_imu(
            (float(t), _numbers("gyro", gyro, 3), True, force, accel is not None)
        )
        return Estimate(*report(self._engine))

    def add_mag(self, t: float, vector: Sequence[float]) -> None:
        """The magnetic field in the magnetometer's frame, in any unit."""
        self._observe(MAG, t, vector)

    def add_sun(self, t: float, vector: Sequence[float]) -> None:
        """The sun's direction in the sun sensor's frame."""
        self._observe(SUN, t, vector)

    def add_mag_reference(self, t: float, vector: Sequence[float]) -> None:
        """The field's direction in the world frame."""
        self._observe(MAG_REFERENCE, t, vector)

    def add_sun_reference(self, t: float, vector: Sequence[float]) -> None:
        """The sun's direction in the world frame."""
        self._observe(SUN_REFERENCE, t, vector)

    def add_attitude(
        self, t: float, values: Sequence[float], covariance: Sequence[float] | None = None
    ) -> None:
        """The world from that sensor: x, y, z, w. The covariance is about the world's axes."""
        self._observe(ATTITUDE_FIX, t, values, covariance)

    def add_body_velocity(
        self, t: float, values: Sequence[float], covariance: Sequence[float] | None = None
    ) -> None:
        """Wheels or a Doppler log: m/s in the vehicle's axes. `covariance` is 3x3, row by row."""
        self._observe(BODY_VELOCITY, t, values, covariance)

    def add_world_velocity(
        self, t: float, values: Sequence[float], covariance: Sequence[float] | None = None
    ) -> None:
        """GNSS: m/s east, north and up, whatever `world_frame` is."""
        self._observe(WORLD_VELOCITY, t, values, covariance)

    def add_fix(
        self, t: float, values: Sequence[float], covariance: Sequence[float] | None = None
    ) -> None:
        """Latitude and longitude in degrees, and height in m (WGS 84)."""
        self._observe(FIX, t, values, covariance)

    def health(self) -> Health:
        """The filter's state, each sensor's counts, and the current problems."""
        return self._monitor.read(self._engine)

    def reset(self) -> None:
        """Start afresh. The references stay, since they may not be sent again."""
        self._rewinder.replay()
        old, self._engine = self._engine, self._new_engine()
        keep_standing(old, self._engine)
        self._engine.orientation = old.orientation
        self._monitor = HealthMonitor(self._derived.problems)
        self._rewinder = Rewinder(self._engine)

    def configure(self, **parameters: Any) -> None:
        """Change parameters while running: all of them, or with an InputError none."""
        settings = self._settings.replace(**parameters)
        for name in parameters:
            changed = getattr(settings, name) != getattr(self._settings, name)
            if changed and not PARAMETERS[name].live:
                raise InputError(f"{name} cannot change while the filter runs")
        self._settings, self._engine.settings = settings, NumericSettings(settings)

    def resting_accel(self) -> Vector:
        """What the accelerometer would read at rest, in its own unit."""
        settings, present = self._engine.settings, self._engine.present
        size = settings.gravity / force_scale(present.context.accel, settings)
        return scale(present.mode.resting_up(settings), size)

    def mag_bias(self) -> Vector:
        """The whole hard iron, given and learnt, in the magnetometer's own axes and unit."""
        return whole_iron(self._engine.settings, self._engine.present.mode.learnt_iron())

    def calibration(self) -> dict[str, Any]:
        """What has been learnt of the sensors, as the parameters that start a later run from it."""
        return learnt_calibration(self._engine)

    def save_calibration(self, path: PathLike | None = None) -> Path:
        """Write `calibration` to a parameter file, by default `calibration_file`, and name it."""
        target = self._settings.calibration_file if path is None else path
        return save_calibration(target, self.calibration())

    def raw_orientation(self) -> Quaternion | None:
        """The orientation that the latest vectors show by themselves."""
        return raw_orientation(self._engine)

    def _new_engine(self) -> Engine:
        return new_engine(self._settings, new_mode(self._settings))

    def _observe(
        self,
        sensor: int,
        t: float,
        reading: Sequence[float],
        covariance: Sequence[float] | None = None,
    ) -> None:
        row, stamp = SENSORS[sensor], float(t)
        values: Any = (*_numbers(row.name, reading, row.width), 0.0)[:4]
        stated = ZERO_MATRIX if covariance is None else _numbers("covariance", covariance, 9)
        if sensor in self._derived.sources:
            arrays = np.array([stamp]), np.array([values[:3]])
            for reference, rows in self._derived.derive(sensor, *arrays):
                if not math.isnan(rows[0, 0]):
                    self._rewinder.hand_in(reference, stamp, tuple(rows[0].tolist()), ZERO_MATRIX)
        self._rewinder.hand_in(sensor, stamp, values, stated)


def _numbers(name: str, values: Sequence[float], count: int) -> Any:
    try:
        numbers = tuple(map(float, values.tolist() if hasattr(values, "tolist") else values))
        if len(numbers) != count:
            raise ValueError(f"it has {len(numbers)}")
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must be {_IN_WORDS[count]} numbers: {error}") from error
    return numbers
