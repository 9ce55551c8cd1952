"""PX4's ULog, by pyulog. Its body axes are kept: x forward, y right, z down."""

from __future__ import annotations

import contextlib
import io
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from mekf_ros.errors import InputError
from mekf_ros.errors.optional import require
from mekf_ros.estimator.samples import Array, Samples, Stream
from mekf_ros.files.packed import is_packed, open_unpacked
from mekf_ros.recordings.logs.orientation import enu_from_ned
from mekf_ros.recordings.recording import Recording, mark_unusable

MAGIC = b"ULog\x01\x12\x35"

_IMU, _FIELD, _ATTITUDE = "sensor_combined", "vehicle_magnetometer", "vehicle_attitude"
_GNSS = ("vehicle_gnss", "vehicle_gps_position", "sensor_gnss", "sensor_gps")
_NO_READING = 0x7FFFFFFF  # in place of a relative stamp
_CHUNK = 1 << 15  # rows
_PADDING = 4096  # bytes
_MOST_RETURNS = 20  # from the end of the file
_Topic = dict[str, Array]


class UlogRecording(Recording):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._streams: dict[str, Stream] = {}
        topics = self._load()
        if _IMU not in topics:
            raise InputError(f"{path} has no {_IMU} messages, which hold PX4's IMU")
        imu = topics[_IMU]
        self._t, self._gyro = _seconds(imu), self._vectors(imu, "gyro_rad")
        self._accel = self._vectors(imu, "accelerometer_m_s2")
        self._accel[imu.get("accelerometer_timestamp_relative", 0) == _NO_READING] = np.nan
        self.taken = {"gyro and accel": f"{_IMU}, with z down"}
        self._add_field(topics)
        if _ATTITUDE in topics:
            truth = self._vectors(topics[_ATTITUDE], "q", (1, 2, 3, 0))
            with np.errstate(invalid="ignore"):
                self._add("truth", _ATTITUDE, _seconds(topics[_ATTITUDE]), enu_from_ned(truth))
            self.truth_is_devices = True
        if name := next((name for name in _GNSS if name in topics), None):
            self._add_gnss(name, topics[name])
        self.sensors = self.known_units = frozenset(("gyro", "accel", *self._streams))

    def _load(self) -> dict[str, _Topic]:
        reader = require("pyulog").ULog
        with contextlib.ExitStack() as stack:
            file: IO[bytes] = stack.enter_context(open_unpacked(self.path, self.say_once))
            # pyulog seeks back at every fault, and crawls through a power cut's zeros.
            if is_packed(self.path) or _ends_in_zeros(file):
                source, file = file, stack.enter_context(tempfile.TemporaryFile())
                end = 0
                while block := source.read(1 << 20):
                    end = file.tell() + len(data) if (data := block.rstrip(b"\0")) else end
                    file.write(block)
                if _ends_in_zeros(file):
                    self.say_once(f"{self.path} ends in zeros; it is read as far as it goes")
                    file.truncate(end)
            # It prints its complaints, and standard output may be the estimates.
            stack.enter_context(contextlib.redirect_stdout(io.StringIO()))
            try:
                log = reader(_Guarded(file), [_IMU, _FIELD, _ATTITUDE, *_GNSS])
            except Exception as error:  # it reports damage with many types
                raise InputError(f"{self.path} is a damaged ULog ({error!r})") from error
        if log.file_corruption:
            self.say_once(f"{self.path} is damaged in places; the rest is read")
        topics: dict[str, _Topic] = {}
        for each in log.data_list:  # of each topic the first instance; of a receiver, with a fix
            fields = {name.removeprefix("receiver."): data for name, data in each.data.items()}
            if each.name not in _GNSS or np.any(fields.get("fix_type", 0) >= 3):
                topics.setdefault(each.name, fields | each.data)
        return topics

    def _vectors(self, topic: _Topic, field: str, order: tuple[int, ...] = (0, 1, 2)) -> Array:
        names = [f"{field}[{index}]" for index in order]
        if "timestamp" not in topic or not topic.keys() >= set(names):
            raise InputError(f"{self.path} has no field {field} where PX4 logs it")
        with np.errstate(invalid="ignore"):
            return mark_unusable(np.column_stack([topic[name] for name in names]).astype(float))

    def _add(self, sensor: str, topic: str, t: Array, vectors: Array) -> None:
        if len(t):
            places = np.searchsorted(np.maximum.accumulate(self._t), t)
            self._streams[sensor], self.taken[sensor] = Stream(t, vectors, places), topic

    def _add_field(self, topics: dict[str, _Topic]) -> None:
        name = _FIELD if _FIELD in topics else _IMU  # where it was before PX4 1.8
        if "magnetometer_ga[0]" not in (topic := topics[name]):
            return
        lead = topic.get("magnetometer_timestamp_relative", np.zeros(len(topic["timestamp"]), int))
        t = np.round(_seconds(topic) + lead * 1e-6, 6)
        new = (lead != _NO_READING) & (np.diff(t, prepend=-1.0) != 0)
        self._add("mag", name, t[new], self._vectors(topic, "magnetometer_ga")[new] * 1e-4)

    def _add_gnss(self, name: str, topic: _Topic) -> None:
        fixed = topic["fix_type"] >= 3
        t = _seconds(topic) if "gnss" in name else topic["timestamp"] / 1e6
        for sensor, fields, scales in (
            ("fix", ("latitude", "longitude", "altitude_ellipsoid"), (1, 1, 1)),
            ("fix", ("latitude_deg", "longitude_deg", "altitude_ellipsoid_m"), (1, 1, 1)),
            ("fix", ("lat", "lon", "alt_ellipsoid"), (1e-7, 1e-7, 1e-3)),
            ("world_velocity", ("vel_east", "vel_north", "vel_down"), (1, 1, -1)),
            ("world_velocity", ("vel_e_m_s", "vel_n_m_s", "vel_d_m_s"), (1, 1, -1)),
        ):
            if topic.keys() >= set(fields):
                rows = fixed & (sensor == "fix" or topic.get("vel_ned_valid", 1) != 0)
                values = np.column_stack([topic[field] for field in fields]).astype(float) * scales
                self._add(sensor, name, t[rows], mark_unusable(values[rows]))
        dated = np.flatnonzero(fixed & (topic.get("time_utc_usec", 0) > 0))
        if "fix" in self._streams and len(dated):  # the Earth's field depends on the date
            self._streams["fix"].t[:] += np.median(topic["time_utc_usec"][dated] / 1e6 - t[dated])

    def _read(self) -> Iterator[Samples]:
        count = len(self._t)
        for start in range(0, count, _CHUNK):
            rows, streams = slice(start, start + _CHUNK), dict[str, Any]()
            for name, stream in self._streams.items():
                places = np.asarray(stream.position)
                held = np.minimum(places, count - 1) // _CHUNK == start // _CHUNK
                streams[name] = Stream(stream.t[held], stream.vectors[held], places[held] - start)
            self.progress = start / count
            yield Samples(self._t[rows], self._gyro[rows], self._accel[rows], **streams)


class _Guarded:
    """Stops pyulog where damage near a file's end would send it round in circles."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self._size, self._returns = file, file.seek(0, io.SEEK_END), 0
        self.read, self.tell, self.close = file.read, file.tell, file.close
        file.seek(0)

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._returns += self.tell() >= self._size
        if self._returns > _MOST_RETURNS:
            raise EOFError("no message can be found")
        return self._file.seek(offset, whence)


def _ends_in_zeros(file: IO[bytes]) -> bool:
    """In more of them than a message holds. It leaves the file at its start."""
    file.seek(max(file.seek(0, io.SEEK_END) - _PADDING, 0))
    tail = file.read()
    file.seek(0)
    return tail == bytes(_PADDING)


def _seconds(topic: _Topic) -> Array:
    """When it was sampled, where that is logged."""
    sampled = topic.get("timestamp_sample")
    return (sampled if sampled is not None and sampled.all() else topic["timestamp"]) / 1e6
