"""A recording together with the settings that fit it: for the commands, and as `read`."""

from __future__ import annotations

import logging
from collections.abc import Mapping, Sequence
from typing import Any

from mekf_ros.estimator.samples import AIDING_STREAMS, Pair
from mekf_ros.parameters.declaration import check, is_ros_own
from mekf_ros.parameters.settings import Settings, load_settings, read_config
from mekf_ros.recordings.formats import PathLike, open_recording
from mekf_ros.recordings.merged import retimed
from mekf_ros.recordings.recording import Recording
from mekf_ros.recordings.watch import IN_ORBIT, InputWatch
from mekf_ros.sensors.table import AIDING

Paths = PathLike | Sequence[PathLike]
_NEEDED = {"robot": ("accel",), "alignment": ("accel",), "spacecraft": ("sun", "mag")}
_log = logging.getLogger("mekf_ros")


def read(
    path: Paths,
    config: Paths = (),
    *,
    topics: Sequence[str] = (),
    columns: Mapping[str, str] | None = None,
    time_unit: str | None = None,
    sample_rate: float | None = None,
    scales: Mapping[str, str] | None = None,
    **parameters: Any,
) -> dict[str, Any]:
    """Open whatever `mekf run` does, so that `estimate(**read(path))` gives its answer.

    The result holds `t`, `gyro`, `accel`, a pair `(stamps, values)` for each other sensor, and
    the parameters that `config`, the keywords or the recording itself set. The named keywords
    are `mekf run`'s flags, as in `topics=["imu=/left/imu"]` or `scales={"gyro": "deg/s"}`.
    """
    options = {"time_unit": time_unit, "sample_rate": sample_rate, "scales": scales}
    recording, settings = open_with_settings(
        path, config, parameters, topics=topics, columns=columns, **options
    )
    samples, watch = recording.load(), InputWatch(recording, settings)
    watch.see(samples)
    warn_of_contradiction(watch.finish())
    arguments = {name: getattr(settings, name) for name in sorted(settings.given)}
    arguments |= {"t": samples.t, "gyro": samples.gyro, "accel": samples.accel}
    for name in AIDING_STREAMS:
        if (stream := getattr(samples, name)) is not None:
            arguments[name] = pair = Pair((stream.t, stream.vectors))
            pair.stream = stream
    return arguments


def open_with_settings(
    path: Paths, config: Paths, parameters: Mapping[str, Any], **options: Any
) -> tuple[Recording, Settings]:
    """`parameters` win over `config`, and that over what the recording states."""
    parameters = {name: check(name, v) for name, v in parameters.items() if not is_ros_own(name)}
    configured = read_config(config)
    given = configured | parameters
    with_units = ["gyro"] + ["accel"] * (given.get("mode") != "spacecraft")
    recording = open_recording(
        path,
        tell_units=[sensor for sensor in with_units if f"{sensor}_unit" not in given],
        fallback_rate=1.0 / given["constant_dt"] if given.get("constant_dt") else None,
        **options,
    )
    for name, value in recording.parameters.items():
        if name not in parameters and configured.get(name, value) != value:
            named = " or ".join(map(str, config)) if isinstance(config, list | tuple) else config
            _log.warning(
                "%s sets %s to %s, but the recording states %s",
                *(named, name, configured[name], value),
            )
    settings = _fitted(load_settings([], given, recording.parameters), recording)
    offsets = {name: given.get(f"{name}_time_offset", 0.0) for name in recording.sensors}
    return retimed(recording, {name: each for name, each in offsets.items() if each}), settings


def _fitted(settings: Settings, recording: Recording) -> Settings:
    if recording.sensors.isdisjoint((*_NEEDED[settings.mode], "attitude")):
        _log.warning(
            "%s has no %s samples, which mode '%s' relies on; is --config right?",
            *(recording.path, " or ".join(_NEEDED[settings.mode]), settings.mode),
        )
    has_no_gravity = "accel" not in recording.sensors and "mag" in recording.sensors
    has_sun = not recording.sensors.isdisjoint(("sun", "sun_reference"))
    if "mode" not in settings.given and (has_no_gravity or has_sun):
        _log.warning("%s is filtered as a robot's; %s", recording.path, IN_ORBIT)
    for sensor, unit in (("gyro", "rad/s"), ("accel", "m/s^2")):
        if sensor in recording.known_units and getattr(settings, f"{sensor}_unit") != unit:
            _log.warning("%s_unit is not used: %s states its own unit", sensor, recording.path)
            settings = settings.replace(**{f"{sensor}_unit": unit})
    if settings.use_tf:
        unset = {sensor.mounting for sensor in AIDING} - settings.given
        settings = settings.replace(**recording.mountings(unset))
    return settings


def warn_of_contradiction(sensors: Sequence[str]) -> None:
    if sensors:
        _log.warning(
            "%s and the gyro contradict each other throughout, so the estimates may be wrong. They "
            "may not belong together, or differ in axes, unit or clock: mekf check says which",
            ", ".join(sensors),
        )
