"""A bag's sensor topics as `Samples`."""

from __future__ import annotations

import logging
from collections.abc import Collection, Iterator, Sequence
from itertools import islice
from operator import itemgetter
from pathlib import Path

import numpy as np

from mekf_ros.estimator.samples import Array, Samples, Stream
from mekf_ros.messages import formats
from mekf_ros.messages.transforms import (
    STATIC_TOPIC,
    TRANSFORMS,
    FrameTree,
    Transform,
    decode_transforms,
    describe_mounting,
)
from mekf_ros.recordings.bags import cdr
from mekf_ros.recordings.bags.bag import Bag
from mekf_ros.recordings.bags.storage import Message
from mekf_ros.recordings.bags.topics import ROLES, choose_topics
from mekf_ros.recordings.recording import Recording, mark_unusable
from mekf_ros.sensors.table import AIDING, BY_NAME

_CHUNK_MESSAGES = 16_384


class BagRecording(Recording):
    def __init__(self, path: Path, requests: Sequence[str] = (), needs: str = "gyro") -> None:
        self.bag = Bag(path)
        super().__init__(self.bag.path)
        needed = "imu" if needs == "gyro" else needs
        has_type = any(t.messages and t.type in ROLES[needed].types for t in self.bag.topics)
        names = {topic.name for topic in self.bag.topics if topic.type in formats.FORMATS}
        asked = {"/" + request.rpartition("=")[2].lstrip("/") for request in requests}
        if not has_type or asked - names - {"/none"}:
            self.bag.add_nested_topics()
        self.roles = choose_topics(self.path, self.bag.topics, requests, needed)
        self.parameters = self.bag.parameters
        self.sensors = frozenset(self.roles) - {"imu"}
        if "imu" in self.roles:
            self.sensors |= {"gyro", "accel"}
        if "mag" in self.roles and self.roles["mag"].type == formats.FIELD:
            self.known_units = frozenset(["mag"])

    def transforms(self) -> list[Transform]:
        """What /tf_static holds, at the top or in a namespace that the IMU's topic is in."""
        imu = self.roles["imu"].name if "imu" in self.roles else "/"
        static = [
            topic
            for topic in self.bag.topics
            if topic.type == TRANSFORMS and topic.name.endswith(STATIC_TOPIC)
            if imu.startswith(topic.name.removesuffix(STATIC_TOPIC) + "/")
        ]
        # No further than the last, which is mostly at the bag's start.
        messages = islice(
            self.bag.messages([topic.name for topic in static]),
            sum(topic.messages for topic in static),
        )
        latest = {each.child: each for *_, data in messages for each in decode_transforms(data)}
        return list(latest.values())

    def mountings(self, wanted: Collection[str]) -> dict[str, list[float]]:
        mounted = [each for each in AIDING if each.mounting in wanted and each.name in self.roles]
        transforms = self.transforms() if mounted and "imu" in self.roles else []
        if not transforms:
            return {}
        tree, imu_frame, found = FrameTree(transforms), self._first_frame("imu"), {}
        for sensor in mounted:
            frame = self._first_frame(sensor.name)
            if frame != imu_frame and (rotation := tree.rotation(imu_frame, frame)):
                found[sensor.mounting] = list(rotation)
                taken = describe_mounting(sensor.mounting, rotation, imu_frame, frame)
                logging.getLogger("mekf_ros").info("%s", taken)
        return found

    def _first_frame(self, role: str) -> str:
        topic = self.roles[role]
        if role not in self.frames and formats.FORMATS[topic.type].names_sensor:
            for *_, data in self.bag.messages([topic.name]):
                self._decode(role, [data])
                if role in self.frames:
                    break
        return self.frames.get(role, "")

    def _read(self) -> Iterator[Samples]:
        topics = set(self.roles.values())
        total, done = sum(topic.messages for topic in topics), 0
        messages: list[Message] = []
        for batch in self.bag.batches({topic[:2] for topic in topics}):
            messages += batch
            done += len(batch)
            if len(messages) >= _CHUNK_MESSAGES:
                self.progress = min(done / total, 1.0)
                yield self._samples(messages)
                messages = []
        if messages:
            yield self._samples(messages)

    def _samples(self, messages: list[Message]) -> Samples:
        numbers = {topic.name: number for number, topic in enumerate(self.roles.values())}
        sources = np.fromiter(map(numbers.__getitem__, map(itemgetter(0), messages)), np.int8)
        t, gyro, accel, imu_places = np.empty(0), np.empty((0, 3)), None, np.empty(0, int)
        streams = {}
        for role, topic in sorted(self.roles.items(), key=lambda item: item[0] != "imu"):
            places = np.flatnonzero(sources == numbers[topic.name])
            stamps, values = self._decode(role, [messages[place][3] for place in places.tolist()])
            if role == "imu":
                t, imu_places = stamps, places
                gyro = self._reading(topic.name, values[:, formats.GYRO])
                accel = self._reading(topic.name, values[:, formats.ACCEL])
            else:
                vectors, covariance = self._aiding(role, stamps, values)
                position = np.searchsorted(imu_places, places)
                streams[role] = Stream(stamps, vectors, position, covariance)
        return Samples(t, gyro, accel, **streams)

    def _decode(self, role: str, payloads: list[bytes]) -> tuple[Array, Array]:
        topic = self.roles[role]
        stamps, values = cdr.decode(payloads, topic.type)
        sound = np.isfinite(stamps)
        is_own = formats.FORMATS[topic.type].names_sensor or role == "truth"
        if role not in self.frames and sound.any() and is_own:
            self.frames[role] = cdr.frame_id(payloads[sound.argmax()], topic.type)
        if not sound.all():
            self.say_once(
                f"{topic.name} has messages that are no valid {topic.type}; they are skipped"
            )
        return stamps, values

    def _aiding(self, role: str, stamps: Array, values: Array) -> tuple[Array, Array | None]:
        """The readings, and their covariance where the estimator takes one."""
        topic = self.roles[role]
        form = formats.FORMATS[topic.type]
        if topic.type == formats.FIELD:
            return self._reading(topic.name, values), None
        vectors = mark_unusable(values[:, form.reading].copy(), role)
        if topic.type == formats.IMU:
            vectors[values[:, form.reading.stop] == -1] = np.inf
        if form.status:
            vectors[np.isfinite(stamps) & np.isnan(values).all(axis=1)] = np.nan
        if role in BY_NAME and BY_NAME[role].optional:
            variances = values[:, form.optional_variance]
            is_stated = (variances >= 0.0) & (variances < formats.UNMEASURED)
            rates = np.where(is_stated.all(axis=1, keepdims=True), values[:, form.optional], np.nan)
            vectors = np.hstack([vectors, rates])
        return vectors, values[:, form.covariance] if form.covariance else None

    def _reading(self, topic: str, values: Array) -> Array:
        """Of a vector that is followed by its covariance. Zeros with -1 there are no reading."""
        vectors, flagged = values[:, :3].copy(), values[:, 3] == -1
        if flagged.any():
            vectors[flagged & ~vectors.any(axis=1)] = np.inf
            if np.isfinite(vectors[flagged]).all(axis=1).any():
                self.say_once(f"{topic}: {formats.FLAGGED_READINGS}")
        return mark_unusable(vectors)
