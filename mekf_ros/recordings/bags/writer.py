"""`Samples` as a rosbag2 on the node's topics."""

from __future__ import annotations

import json
import logging
import os
import sqlite3
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from mekf_ros.errors import InputError
from mekf_ros.estimator.samples import Array, Samples, Stream
from mekf_ros.files.outputs import whole_folder
from mekf_ros.messages import formats
from mekf_ros.messages.transforms import STATIC_TOPIC, TRANSFORMS, Transform, encode_transforms
from mekf_ros.recordings.bags import cdr
from mekf_ros.recordings.bags.bag import METADATA, PARAMETERS_KEY, STORAGE_FILES, is_bag
from mekf_ros.recordings.bags.log_times import LONGEST_PAUSE, LogClock, nanoseconds
from mekf_ros.recordings.bags.sqlite_writer import SqliteWriter
from mekf_ros.recordings.bags.topics import ROLES
from mekf_ros.sensors.table import AIDING

# A sensor with no mounting gives its vectors in the world's axes.
_IN_WORLD_FRAME = [sensor.name for sensor in AIDING if not sensor.mounting]
_SLICE = 16_384  # messages serialised at a time


def write_bag(
    chunks: Iterable[Samples],
    path: str | os.PathLike[str],
    *,
    parameters: Mapping[str, Any] | None = None,
    frame_id: str = "imu_link",
    fixed_frame: str = "odom",
    overwrite: bool = False,
    frames: Mapping[str, str] | None = None,
    transforms: Sequence[Transform] = (),
) -> dict[str, int]:
    """Write the bag, whole or not at all, and return each topic's number of messages.

    `frames` overrides the two frame names for single roles, such as "mag". `transforms` go
    to /tf_static.
    """
    path = Path(path)
    if overwrite and path.is_dir() and any(path.iterdir()) and not is_bag(path):
        raise InputError(f"{path} holds other things than a bag; choose another name")
    if path.suffix.lower() in (".mcap", ".db3"):
        raise InputError(
            f"{path} names a single file, but a bag is written as a folder of sqlite3: "
            f"name it {path.with_suffix('')}. `ros2 bag convert` turns that into mcap"
        )
    stale = (METADATA, *STORAGE_FILES, "*.db3-wal", "*.db3-shm", "*.db3-journal")
    with whole_folder(path, overwrite=overwrite, stale=stale) as folder:
        try:
            with closing(SqliteWriter(folder)) as writer:
                topics = _Topics(writer, frame_id, fixed_frame, {} if frames is None else frames)
                for chunk in chunks:
                    topics.write(chunk, transforms)
                writer.finish({PARAMETERS_KEY: json.dumps(dict(parameters))} if parameters else {})
        except sqlite3.Error as error:
            raise InputError(f"cannot write {path}: {error}; is the disk full?") from error
    topics.report()
    return topics.counts


class _Topics:
    def __init__(
        self, writer: SqliteWriter, frame_id: str, fixed_frame: str, frames: Mapping[str, str]
    ) -> None:
        self._writer = writer
        self._frame_id, self._fixed_frame, self._frames = frame_id, fixed_frame, frames
        self._numbers: dict[str, int] = {}
        self._kinds = {"imu": formats.IMU}
        self._clock = LogClock()
        self._latest = self._unstamped = self._wrapped = 0
        self.counts: dict[str, int] = {}

    def write(self, chunk: Samples, transforms: Sequence[Transform]) -> None:
        roles, stamps, readings, places, times = zip(*self._schedule(chunk))
        source = np.repeat(np.arange(len(roles)), [len(each) for each in stamps])
        row = np.concatenate([np.arange(len(each)) for each in stamps])
        time = np.concatenate(times)
        order = np.lexsort((source, time, np.concatenate(places)))
        time = np.maximum.accumulate(np.maximum(time[order], self._latest))
        self._latest = time.max(initial=self._latest)
        if transforms and len(time) and not self.counts:
            number = self._writer.add_topic(STATIC_TOPIC, TRANSFORMS, latched=True)
            self._writer.write([(number, int(time[0]), encode_transforms(transforms))])
            self.counts[STATIC_TOPIC] = 1
        for start in range(0, len(order), _SLICE):
            part = order[start : start + _SLICE]
            queues = []
            for number, role in enumerate(roles):
                rows = row[part][source[part] == number]
                queues.append(
                    iter(self._encode(role, stamps[number][rows], readings[number][rows]))
                )
            numbers = [self._numbers.get(role, 0) for role in roles]
            self._writer.write(
                (numbers[each], logged, next(queues[each]))
                for each, logged in zip(source[part].tolist(), time[start:][:_SLICE].tolist())
            )

    def _schedule(self, chunk: Samples) -> Iterator[tuple[str, Array, Array, Array, Array]]:
        """For each role: stamps in ns, readings, the next IMU row's number, and log times."""
        accel = np.full((len(chunk.t), 3), np.nan) if chunk.accel is None else chunk.accel
        kept = self._stamped(chunk.t)
        imu_stamps, kept_before = nanoseconds(chunk.t[kept]), np.cumsum(np.append(0, kept))
        if not len(imu_stamps) and not self.counts:  # other sensors began long before the IMU
            others = [getattr(chunk, role).t for role in ROLES if getattr(chunk, role, None)]
            early = np.concatenate([np.empty(0), *others])
            self._clock.advance(nanoseconds(early[np.isfinite(early)][:1]))
        edges, leads = self._clock.advance(imu_stamps)
        ceilings = np.append(edges[1:], edges[-1] + LONGEST_PAUSE)
        for role in ROLES:
            stream: Stream | None = getattr(chunk, role, None)
            if stream is None:
                continue
            rows = np.flatnonzero(~np.isnan(stream.vectors).all(axis=1))
            rows = rows[self._stamped(stream.t[rows])]
            stamps = nanoseconds(stream.t[rows])
            if stream.position is None:
                places = np.searchsorted((edges - leads)[1:], stamps)
            else:
                places = kept_before[stream.position[rows]]
            times = stamps + leads[np.minimum(places + 1, len(imu_stamps))]
            times = np.clip(times, edges[places], ceilings[places])
            if stream.position is not None:  # as they arrived, whatever their stamps
                times = np.maximum.accumulate(times)
            kind = self._kinds.setdefault(role, _kind(role, stream))
            yield role, stamps, _with_covariance(kind, stream)[rows], places, times
        readings = np.hstack([chunk.gyro, accel])[kept]
        yield "imu", imu_stamps, readings, np.arange(len(imu_stamps)), edges[1:]

    def _stamped(self, t: Array) -> Array:
        finite = np.isfinite(t)
        self._unstamped += len(t) - finite.sum()
        self._wrapped += (np.abs(t[finite]) >= 2.0**31).sum()
        return finite

    def _encode(self, role: str, stamps: Array, readings: Array) -> list[bytes]:
        if not len(stamps):
            return []
        topic, kind = ROLES[role].topic, self._kinds[role]
        if role not in self._numbers:
            self._numbers[role] = self._writer.add_topic(topic, kind)
        self.counts[topic] = self.counts.get(topic, 0) + len(stamps)
        in_world = role in _IN_WORLD_FRAME and kind != formats.FIX
        own = self._frames.get(role, self._fixed_frame if in_world else self._frame_id)
        world = self._fixed_frame
        if role == "truth":
            world = self._frames.get(role, world)
        return cdr.encode(stamps, kind, own, world, _doubles(kind, readings))

    def report(self) -> None:
        log = logging.getLogger("mekf_ros")
        if self._unstamped:
            log.warning("%d samples with no finite stamp are left out", self._unstamped)
        if self._wrapped:
            log.warning("%d stamps exceed a ROS stamp's 2³¹ s and wrap around", self._wrapped)


def _kind(role: str, stream: Stream) -> str:
    """The role's first message type that holds all that the stream has."""
    types = ROLES[role].types
    roomy = [kind for kind in types if formats.FORMATS[kind].covariance]
    return roomy[0] if roomy and stream.covariance is not None else types[0]


def _with_covariance(kind: str, stream: Stream) -> Array:
    """The reading, any covariance, and last a twist's yaw rate, which is NaN if there is none."""
    form, absent = formats.FORMATS[kind], np.full((len(stream.t), 1), np.nan)
    width = form.reading.stop - form.reading.start
    stated = np.zeros((len(stream.t), 9)) if stream.covariance is None else stream.covariance
    rates = np.hstack([stream.vectors[:, width:], absent])[:, : len(form.optional)]
    return np.hstack([stream.vectors[:, :width], stated[:, : len(form.covariance)], rates])


def _doubles(kind: str, readings: Array) -> Array:
    """All the numbers of each message. A covariance of zero means unknown."""
    form = formats.FORMATS[kind]
    values = np.zeros((len(readings), form.doubles))
    readings = np.where(np.isfinite(readings), readings, np.nan)
    if kind == formats.IMU:
        values[:, 3:5] = 1.0, -1.0  # no orientation
        for part, vectors in ((formats.GYRO, readings[:, :3]), (formats.ACCEL, readings[:, 3:])):
            absent = np.isnan(vectors).any(axis=1)
            values[~absent, part.start : part.start + 3] = vectors[~absent]
            values[absent, part.start + 3] = -1.0
        return values
    if kind == formats.ODOMETRY:
        values[:, 6] = 1.0  # a pose that is valid, though it says nothing
    places = [*range(form.doubles)[form.reading], *form.covariance, *form.optional]
    values[:, places] = readings
    if form.optional:  # robot_localization takes no NaN, so the variance says "not measured"
        absent = np.isnan(readings[:, -1:])
        values[:, form.optional] = np.where(absent, 0.0, readings[:, -1:])
        values[:, form.optional_variance] = absent * formats.UNMEASURED**2
    return values
