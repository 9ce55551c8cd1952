"""The estimator, one sample at a time."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mekf_ros.errors import InputError
from mekf_ros.estimator.arguments import time_offset
from mekf_ros.estimator.engine import Engine, new_engine
from mekf_ros.estimator.health import Health, HealthMonitor
from mekf_ros.estimator.horizon import Horizon
from mekf_ros.estimator.intake import ABSENT, ImuStep, take_imu
from mekf_ros.estimator.observations import PADDING, keep_standing
from mekf_ros.estimator.output import (
    has_north,
    is_heading_known,
    learnt_calibration,
    raw_orientation,
    report,
    whole_iron,
)
from mekf_ros.estimator.predictor import SpikeScreen
from mekf_ros.estimator.references import DerivedReferences
from mekf_ros.estimator.relative import (
    output_attitude,
    relative_covariance,
    relative_orientation,
    resume_from,
    yaw_cancelling,
)
from mekf_ros.files.outputs import PathLike
from mekf_ros.filter.algebra import (
    ZERO,
    ZERO_MATRIX,
    Matrix,
    Vector,
    congruence,
    scale,
    subtract,
    symmetric_part,
)
from mekf_ros.filter.rotations import IDENTITY, Quaternion, conjugate, matrix_of, multiply, rotate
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
_ACCEL_NOISE = 0.002**2  # (m/s²)²/Hz: 200 µg/√Hz, as of a common MEMS accelerometer


class Estimate(NamedTuple):
    orientation: Quaternion  # world from sensor: x, y, z, w
    bias: Vector  # rad/s
    covariance: Matrix  # rad², about the world axes, row-major


class CorrectedImu(NamedTuple):
    """An IMU sample in SI units and its own axes, less the given and learnt errors."""

    rate: Vector  # NaN if the sample had none that was usable
    force: Vector  # the same
    rate_variance: float  # for each axis: the noise of one sample, and what is left of the bias
    force_variance: float
    gravity: Vector  # its share of `force`
    force_scale: float  # from the accelerometer's unit to m/s²


class Estimator:
    """Attitude and gyro bias from stamped samples, in whatever order they arrive.

    `config` is a preset (`robot`, `spacecraft`, `cubesat`, `car`) or a parameter file, and
    keywords override it. Bad samples are skipped and counted, never raised: see `health`.

    An observation takes effect at its own stamp. While some arrive late the filter runs that far
    behind, and the gyro carries its estimate to the present.
    """

    def __init__(self, config: Config = "robot", **parameters: Any) -> None:
        self._settings = with_calibration(load_settings(config, parameters))
        self._offsets = [time_offset(self._settings, sensor) for sensor in SENSORS]
        self._derived = DerivedReferences(self._settings)
        self._start(new_engine(self._settings, new_mode(self._settings)))

    def _start(self, engine: Engine) -> None:
        self._engine = engine
        self._monitor = HealthMonitor(self._derived.problems)
        self._horizon = Horizon(self._engine)
        self._step, self._spikes = ImuStep(), SpikeScreen()  # the latest, and its screen
        self._tare: Quaternion | None = None  # of an output that has no north

    @property
    def settings(self) -> Settings:
        return self._settings

    def add_imu(
        self, t: float, gyro: Sequence[float], accel: Sequence[float] | None = None
    ) -> Estimate:
        """Take the mean rate over the interval that ends at `t`, and give the estimate at `t`."""
        engine, has_accel = self._engine, accel is not None
        try:  # as `_numbers` does, in a third of the time
            x, y, z = gyro
            u, v, w = ZERO if accel is None else accel
            rate, force = (float(x), float(y), float(z)), (float(u), float(v), float(w))
        except (TypeError, ValueError, OverflowError):
            rate, force = _numbers("gyro", gyro, 3), _numbers("accel", accel, 3)
        step = self._step = ImuStep()
        if take_imu(
            engine.intake,
            engine.settings,
            engine.mode,
            step,
            float(t),
            rate,
            True,
            force,
            has_accel,
        ):
            self._horizon.take_step(step)
        return self._estimate()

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
        """Wheels or a Doppler log: m/s in the vehicle's axes, and perhaps its yaw rate in rad/s.

        `covariance` is the velocity's: 3x3, row by row.
        """
        self._observe(BODY_VELOCITY, t, values, covariance)

    def add_world_velocity(
        self, t: float, values: Sequence[float], covariance: Sequence[float] | None = None
    ) -> None:
        """GNSS: m/s in the axes of `world_velocity_frame`, whatever `world_frame` is."""
        self._observe(WORLD_VELOCITY, t, values, covariance)

    def add_fix(
        self, t: float, values: Sequence[float], covariance: Sequence[float] | None = None
    ) -> None:
        """Latitude and longitude in degrees, and height in m (WGS 84)."""
        self._observe(FIX, t, values, covariance)

    def health(self) -> Health:
        """The filter's state, each sensor's counts, and the current problems."""
        return self._monitor.read(self._engine)

    @property
    def heading_known(self) -> bool:
        """Whether the yaw counts from north, with a σ that has stayed under `heading_threshold`."""
        return is_heading_known(self._engine)

    def relative(self) -> tuple[Quaternion, Matrix]:
        """An orientation whose yaw starts at 0 and never steps, and its covariance.

        It has the estimate's tilt. Its yaw follows the gyro, and has the variance of that drift.
        """
        engine = self._engine
        orientation, _, covariance = report(engine)
        unseen = engine.intake.unseen_variance + engine.ahead_variance
        return relative_orientation(engine.relative, orientation), relative_covariance(
            engine.relative, engine.settings, engine.context.tally.now, covariance, unseen
        )

    def tare(self, sensor_from_body: Sequence[float] = IDENTITY) -> Estimate:
        """Make the present yaw 0 in `relative`, and in the estimate too while it has no north.

        The yaw is the IMU's, or that of a body on which it is mounted so. The filter is untouched.
        Returns the present estimate.
        """
        engine, frame = self._engine, self._engine.relative
        body = multiply(report(engine)[0], _numbers("sensor_from_body", sensor_from_body, 4))
        if not 0.5 < math.hypot(*body) < 2.0:
            raise InputError("sensor_from_body must be a unit quaternion")
        turn = yaw_cancelling(multiply(frame.from_output, body))
        frame.from_output = multiply(turn, frame.from_output)
        frame.walk_variance = frame.bias_drift = frame.turn = 0.0
        if engine.mode.found and not has_north(engine):
            self._tare = yaw_cancelling(body)
        return self._estimate()

    def _estimate(self) -> Estimate:
        estimate, turn = tuple.__new__(Estimate, report(self._engine)), self._tare
        if turn is None or has_north(self._engine):
            self._tare = None
            return estimate
        covariance = symmetric_part(congruence(matrix_of(turn), estimate.covariance))
        return Estimate(multiply(turn, estimate.orientation), estimate.bias, covariance)

    def corrected_imu(self) -> CorrectedImu:
        """The latest sample. Spikes are dropped from its rate, if each sample is asked for."""
        engine, step = self._engine, self._step
        mode, settings, frame = engine.mode, engine.settings, engine.relative
        period = engine.intake.clock.period or 1.0
        rate = ABSENT if math.isnan(step.reading[0]) else self._spikes.screen(step, step.reading)
        return CorrectedImu(
            mode.true_rate(rate),
            subtract(step.force, mode.accel_bias()),
            max(frame.angle_noise, settings.angle_noise) / period + frame.bias_stddev**2,
            _ACCEL_NOISE / period + settings.accel_bias_variance,
            self._resting_force(),
            force_scale(engine.intake.accel, settings),
        )

    def reset(self) -> None:
        """Start afresh. The references stay, since they may not be sent again."""
        self._horizon.catch_up()
        report(self._engine)  # which discards a state that has gone bad
        old, last = self._engine, self._relative_at_horizon()
        engine = new_engine(self._settings, new_mode(self._settings))
        keep_standing(old, engine)
        engine.orientation, engine.relative = old.orientation, old.relative
        engine.relative.time, engine.relative.gyro_angle = 0.0, ZERO
        resume_from(engine.relative, engine.mode, engine.settings, last)
        self._start(engine)

    def _relative_at_horizon(self) -> Quaternion:
        engine = self._engine
        output = output_attitude(engine.mode, engine.settings, engine.mode.belief.attitude)
        return multiply(engine.relative.from_output, output)

    def configure(self, **parameters: Any) -> None:
        """Change parameters while running: all of them, or with an InputError none."""
        settings = self._settings.replace(**parameters)
        for name in parameters:
            changed = getattr(settings, name) != getattr(self._settings, name)
            if changed and not PARAMETERS[name].live:
                raise InputError(f"{name} cannot change while the filter runs")
        engine, last = self._engine, self._relative_at_horizon()
        self._settings, engine.settings = settings, NumericSettings(settings)
        resume_from(engine.relative, engine.mode, engine.settings, last)

    def resting_accel(self) -> Vector:
        """What the accelerometer would read at rest, in its own unit."""
        engine = self._engine
        return scale(self._resting_force(), 1.0 / force_scale(engine.intake.accel, engine.settings))

    def _resting_force(self) -> Vector:
        engine = self._engine
        force = scale(engine.mode.resting_up(engine.settings), engine.settings.gravity)
        return force if engine.ahead == IDENTITY else rotate(conjugate(engine.ahead), force)

    def mag_bias(self) -> Vector:
        """The whole hard iron, given and learnt, in the magnetometer's own axes and unit."""
        return whole_iron(self._engine.settings, self._engine.mode.learnt_iron())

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

    def _observe(
        self,
        sensor: int,
        t: float,
        reading: Sequence[float],
        covariance: Sequence[float] | None = None,
    ) -> None:
        row, stamp = SENSORS[sensor], float(t) + self._offsets[sensor]
        values = _numbers(row.name, reading, row.width, len(row.optional))
        if len(values) == 3:
            values += (PADDING[sensor],)
        stated = ZERO_MATRIX if covariance is None else _numbers("covariance", covariance, 9)
        if sensor in self._derived.sources:
            arrays = np.array([stamp]), np.array([values[:3]])
            for reference, rows in self._derived.derive(sensor, *arrays):
                if not math.isnan(rows[0, 0]):
                    derived = tuple(rows[0].tolist())
                    self._horizon.take_reading(reference, stamp, derived, ZERO_MATRIX)
        self._horizon.take_reading(sensor, stamp, values, stated)


def _numbers(name: str, values: Any, count: int, optional: int = 0) -> Any:
    try:
        numbers = tuple(map(float, values.tolist() if hasattr(values, "tolist") else values))
        if not count <= len(numbers) <= count + optional:
            raise ValueError(f"it has {len(numbers)}")
    except (TypeError, ValueError, OverflowError) as error:
        wanted = " or ".join(_IN_WORDS[each] for each in range(count, count + optional + 1))
        raise InputError(f"{name} must be {wanted} numbers: {error}") from error
    return numbers
