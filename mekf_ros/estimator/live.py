"""The estimator, one sample at a time."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mekf_ros.errors import InputError
from mekf_ros.estimator.clock import LONGEST_REWIND, SAME_STAMP
from mekf_ros.estimator.engine import Engine, Present, new_engine
from mekf_ros.estimator.health import Health, HealthMonitor
from mekf_ros.estimator.observations import is_usable, keep_standing, receive
from mekf_ros.estimator.output import learnt_calibration, raw_orientation, report, whole_iron
from mekf_ros.estimator.references import DerivedReferences
from mekf_ros.estimator.soundness import process_soundly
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

_SNAPSHOT_STRIDE = 32  # samples between saved states while nothing arrives late
_REPLAY_RATE = 8000.0  # samples that may be replayed for each second of data
_IN_WORDS = {3: "three", 4: "four", 9: "nine"}


class Estimate(NamedTuple):
    orientation: Quaternion  # world from sensor: x, y, z, w
    bias: Vector  # rad/s
    covariance: Matrix  # rad², about the world axes, row-major


class _Past(NamedTuple):
    sample: tuple[float, Vector, bool, Vector, bool]
    stamp_before: float
    time_before: float
    state_before: Present | None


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
        self._history: deque[_Past] = deque(maxlen=LONGEST_REWIND)
        self._late: list[tuple[int, float, Quaternion, Matrix]] = []
        self._since_snapshot = _SNAPSHOT_STRIDE
        self._since_late = LONGEST_REWIND
        self._replay_paid_at = -math.inf

    @property
    def settings(self) -> Settings:
        return self._settings

    def add_imu(
        self, t: float, gyro: Sequence[float], accel: Sequence[float] | None = None
    ) -> Estimate:
        """Take the mean rate over the interval that ends at `t`, and give the estimate at `t`."""
        if self._late and t == self._engine.present.clock.stamp:
            self._take_as_on_time(t)
        if self._late and self._engine.present.context.tally.now >= self._replay_paid_at:
            self._replay()
        force = ZERO if accel is None else _numbers("accel", accel, 3)
        self._process((float(t), _numbers("gyro", gyro, 3), True, force, accel is not None))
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
        self._replay()
        old, self._engine = self._engine, self._new_engine()
        keep_standing(old, self._engine)
        self._engine.orientation = old.orientation
        self._monitor = HealthMonitor(self._derived.problems)
        self._forget_history()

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
                    self._hand_in(reference, stamp, tuple(rows[0].tolist()), ZERO_MATRIX)
        self._hand_in(sensor, stamp, values, stated)

    def _hand_in(self, sensor: int, stamp: float, values: Quaternion, stated: Matrix) -> None:
        clock = self._engine.present.clock
        lateness = clock.stamp - stamp
        if (
            self._history
            and -SAME_STAMP <= lateness <= self._settings.max_delay + SAME_STAMP
            and clock.repeats == 0
            and len(self._late) < LONGEST_REWIND
            and is_usable(sensor, values)
        ):
            self._late.append((sensor, stamp, values, stated))
        else:
            receive(self._engine, sensor, stamp, values, stated)

    def _process(self, sample: tuple[float, Vector, bool, Vector, bool]) -> None:
        state, history = self._engine.present, self._history
        self._since_snapshot += 1
        self._since_late += 1
        snapshot = None
        if self._since_snapshot >= _SNAPSHOT_STRIDE or self._since_late < _SNAPSHOT_STRIDE:
            snapshot, self._since_snapshot = state.copy(), 0
        stamp_before = state.clock.stamp if state.clock.started else -math.inf
        history.append(_Past(sample, stamp_before, state.context.tally.now, snapshot))
        if not process_soundly(self._engine, *sample):
            self._forget_history()
        horizon = state.context.tally.now - 2.0 * self._settings.max_delay
        while (
            len(history) > 2 * _SNAPSHOT_STRIDE and history[_SNAPSHOT_STRIDE].time_before < horizon
        ):
            history.popleft()

    def _take_as_on_time(self, t: float) -> None:
        """The IMU repeats the stamp `t`, so what shares it goes with this sample."""
        late, self._late = self._late, []
        for observation in late:
            if abs(observation[1] - t) <= SAME_STAMP:
                receive(self._engine, *observation)
            else:
                self._late.append(observation)

    def _forget_history(self) -> None:
        self._history.clear()
        self._since_snapshot = _SNAPSHOT_STRIDE
        self._replay_paid_at = -math.inf

    def _replay(self) -> None:
        """Go back to before the late observations, hand them in, and catch up again."""
        late, self._late = self._late, []
        earliest = min((stamp for _, stamp, _, _ in late), default=math.inf)
        depth = 0
        for index, past in enumerate(reversed(self._history), 1):
            if past.state_before is not None:
                depth = index
                if past.stamp_before < earliest - SAME_STAMP:
                    break
        undone = [self._history.pop() for _ in range(depth)]
        now = self._engine.present.context.tally.now
        if undone and undone[-1].state_before is not None:
            self._engine.present = undone[-1].state_before
            self._since_snapshot = _SNAPSHOT_STRIDE
        for observation in late:
            receive(self._engine, *observation)
        self._since_late = _SNAPSHOT_STRIDE
        for past in reversed(undone):
            self._process(past.sample)
        self._since_late = 0
        # Much lateness at a high rate is dealt with in batches, which bounds the work.
        self._replay_paid_at = max(self._replay_paid_at, now - 1.0) + depth / _REPLAY_RATE


def _numbers(name: str, values: Sequence[float], count: int) -> Any:
    try:
        numbers = tuple(map(float, values.tolist() if hasattr(values, "tolist") else values))
        if len(numbers) != count:
            raise ValueError(f"it has {len(numbers)}")
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must be {_IN_WORDS[count]} numbers: {error}") from error
    return numbers
