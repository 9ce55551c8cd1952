"""What shows only as a recording is read: a sensor of no use, or sensors that contradict."""

from __future__ import annotations

import logging
from dataclasses import replace

import numpy as np

from mekf_ros.errors import InputError
from mekf_ros.estimator.samples import Samples
from mekf_ros.parameters.numeric import NumericSettings
from mekf_ros.parameters.settings import Settings
from mekf_ros.recordings.logs import evidence
from mekf_ros.recordings.logs.scaling import NO_GRAVITY
from mekf_ros.recordings.recording import Recording
from mekf_ros.sensors.table import AIDING, BY_NAME

IN_ORBIT = "for a spacecraft pass --config spacecraft, or --config cubesat if its sensors are MEMS"


def in_imu_axes(samples: Samples, settings: NumericSettings) -> Samples:
    """With the IMU in SI, and the magnetometer calibrated and on the IMU's clock."""
    accel, mag = samples.accel, samples.mag
    with np.errstate(over="ignore", invalid="ignore"):
        if mag is not None:
            correction = np.reshape(settings.mag_correction, (3, 3))
            field = (mag.vectors - settings.hard_iron) @ correction.T
            mag = replace(mag, t=mag.t + settings.mag_time_offset, vectors=field)
        accel = None if accel is None else accel * settings.accel_scale
        return replace(samples, gyro=samples.gyro * settings.gyro_scale, accel=accel, mag=mag)


class InputWatch:
    def __init__(self, recording: Recording, settings: Settings) -> None:
        self._recording, self._mode = recording, settings.mode
        self._numeric = NumericSettings(settings)
        unused = {"mag", "sun"} if settings.mode == "alignment" else set()
        unused |= set() if settings.use_mag else {"mag"}
        self._unmounted = {
            sensor.name
            for sensor in AIDING
            if sensor.mounting and sensor.mounting not in settings.given
            if sensor.name not in unused
        }
        self._uses_mag = "mag" not in unused
        needs_accel = settings.mode != "spacecraft" and "attitude" not in recording.sensors
        needs_accel &= settings.initialization != "given"  # the gyro alone can carry that
        self._lacks_accel = self._lacks_gravity = needs_accel and "accel" in recording.sensors
        self._chunks = self._sound_rates = self._absurd_rates = 0
        self._verdicts: dict[str, set[bool]] = {}

    def see(self, chunk: Samples) -> None:
        chunk = in_imu_axes(chunk if self._uses_mag else replace(chunk, mag=None), self._numeric)
        rates = np.abs(chunk.gyro).max(axis=1, initial=0.0)
        self._sound_rates += (rates < evidence.WIDEST_RANGE).sum()
        self._absurd_rates += (np.isfinite(rates) & (rates >= evidence.WIDEST_RANGE)).sum()
        if self._lacks_gravity and chunk.accel is not None and len(chunk.t):
            sizes = np.abs(chunk.accel).max(axis=1, initial=0.0)
            least, most = BY_NAME["accel"].sizes
            self._lacks_accel &= not ((sizes > least) & (sizes < most)).any()
            self._lacks_gravity = not evidence.shows_gravity(chunk)
        self._chunks += 1
        if self._chunks.bit_count() == 1 and self._mode == "robot":  # the 1st, 2nd, 4th, ...
            for sensor, follows in evidence.follows_gyro(chunk).items():
                self._verdicts.setdefault(sensor, set()).add(follows)
        frames = self._recording.frames
        for sensor in sorted(self._unmounted & frames.keys()) if "imu" in frames else ():
            self._unmounted.remove(sensor)
            own, imu = frames[sensor].lstrip("/"), frames["imu"].lstrip("/")
            if own and own != imu:
                logging.getLogger("mekf_ros").warning(
                    "%s has the frame_id '%s' and the IMU '%s'; if their axes differ, set %s",
                    *(sensor, own, imu, BY_NAME[sensor].mounting),
                )

    def finish(self) -> list[str]:
        """Refuse a recording that cannot be filtered. Returns what contradicts the gyro in it."""
        path = self._recording.path
        if self._absurd_rates >= self._sound_rates:
            raise InputError(
                f"{path}: most gyro readings are not finite, or beyond any gyro's range. If they "
                "are in deg/s, pass -p gyro_unit:=deg/s; for raw counts, or the wrong columns of a "
                "text log, see --scale and --columns"
            )
        if self._lacks_accel:
            raise InputError(
                f"no accelerometer sample of {path} is usable (all are absent, "
                f"zero or not finite), and mode '{self._mode}' needs gravity; {IN_ORBIT}"
            )
        if self._lacks_gravity:
            title = self._recording.taken.get("accel")
            raise InputError(f"{path}: the accelerometer{f', {title},' * bool(title)} {NO_GRAVITY}")
        return [sensor for sensor, verdicts in self._verdicts.items() if verdicts == {False}]
