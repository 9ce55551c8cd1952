"""`mekf run`: fitting the settings to the recording, and saying where the two do not fit."""

from __future__ import annotations

import logging
from collections.abc import Mapping
from typing import Any

import numpy as np

from mekf_ros.errors import InputError
from mekf_ros.estimator.batch import for_sensors
from mekf_ros.estimator.samples import Samples
from mekf_ros.parameters.settings import Settings
from mekf_ros.recordings import Recording
from mekf_ros.sensors.table import AIDING, BY_NAME

_log = logging.getLogger("mekf_ros")
_NEEDED = {"robot": ("accel",), "alignment": ("accel",), "spacecraft": ("sun", "mag")}
_IN_ORBIT = "for a spacecraft pass --config spacecraft, or --config cubesat if its sensors are MEMS"


def reading_options(given: Mapping[str, Any]) -> dict[str, Any]:
    """What the parameters that the user set mean for `open_recording`."""
    sensors = ["gyro"] + ["accel"] * (given.get("mode") != "spacecraft")
    return {
        "tell_units": [sensor for sensor in sensors if f"{sensor}_unit" not in given],
        "fallback_rate": 1.0 / given["constant_dt"] if given.get("constant_dt") else None,
    }


def fitted(settings: Settings, recording: Recording) -> Settings:
    if recording.sensors.isdisjoint((*_NEEDED[settings.mode], "attitude")):
        _log.warning(
            "%s has no %s samples, which mode '%s' relies on; is --config right?",
            *(recording.path, " or ".join(_NEEDED[settings.mode]), settings.mode),
        )
    if "mode" not in settings.given and _seems_in_orbit(recording):
        _log.warning("%s is filtered as a robot's; %s", recording.path, _IN_ORBIT)
    for sensor, unit in (("gyro", "rad/s"), ("accel", "m/s^2")):
        if sensor in recording.known_units and getattr(settings, f"{sensor}_unit") != unit:
            _log.warning("%s_unit is not used: %s states its own unit", sensor, recording.path)
            settings = settings.replace(**{f"{sensor}_unit": unit})
    if settings.use_tf:
        unset = {sensor.mounting for sensor in AIDING} - settings.given
        settings = settings.replace(**recording.mountings(unset))
    return for_sensors(settings, recording.sensors)


def _seems_in_orbit(recording: Recording) -> bool:
    has_no_gravity = "accel" not in recording.sensors and "mag" in recording.sensors
    return has_no_gravity or not recording.sensors.isdisjoint(("sun", "sun_reference"))


class InputWatch:
    """What only shows as the samples are read."""

    def __init__(self, recording: Recording, settings: Settings) -> None:
        self._recording, self._mode = recording, settings.mode
        unused = {"mag", "sun"} if settings.mode == "alignment" else set()
        unused |= set() if settings.use_mag else {"mag"}
        self._unmounted = {
            sensor.name
            for sensor in AIDING
            if sensor.mounting and sensor.mounting not in settings.given
            if sensor.name not in unused
        }
        needs_accel = "accel" in _NEEDED[settings.mode] and "attitude" not in recording.sensors
        needs_accel &= settings.initialization != "given"  # the gyro alone can carry that
        self._lacks_accel = needs_accel and "accel" in recording.sensors

    def see(self, chunk: Samples) -> None:
        if self._lacks_accel and chunk.accel is not None:
            sizes = np.abs(chunk.accel).max(axis=1, initial=0.0)
            least, most = BY_NAME["accel"].sizes
            self._lacks_accel = not ((sizes > least) & (sizes < most)).any()
        frames = self._recording.frames
        for sensor in sorted(self._unmounted & frames.keys()) if "imu" in frames else ():
            self._unmounted.remove(sensor)
            own, imu = frames[sensor].lstrip("/"), frames["imu"].lstrip("/")
            if own and own != imu:
                _log.warning(
                    "%s has the frame_id '%s' and the IMU '%s'; if their axes differ, set %s",
                    *(sensor, own, imu, BY_NAME[sensor].mounting),
                )

    def finish(self) -> None:
        if self._lacks_accel:
            raise InputError(
                f"no accelerometer sample of {self._recording.path} is usable (all are absent, "
                f"zero or not finite), and mode '{self._mode}' needs gravity; {_IN_ORBIT}"
            )
