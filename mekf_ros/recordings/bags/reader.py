"""A bag's sensor topics as `Samples`."""

from __future__ import annotations

import logging
from collections.abc import Iterator, Sequence
from operator import itemgetter
from pathlib import Path

import numpy as np

from mekf_ros.estimator.samples import Array, Samples, Stream
from mekf_ros.recordings.bags import cdr
from mekf_ros.recordings.bags.bag import Bag
from mekf_ros.recordings.bags.storage import Message
from mekf_ros.recordings.bags.topics import choose_topics
from mekf_ros.recordings.recording import Recording, mark_unusable

_CHUNK_MESSAGES = 16_384


class BagRecording(Recording):
    def __init__(self, path: Path, requests: Sequence[str], needs: str) -> None:
        self._bag = Bag(path)
        super().__init__(self._bag.path)
        needed = "imu" if needs == "gyro" else needs
        self._topics = choose_topics(self.path, self._bag.topics, requests, needed)
        self.parameters = self._bag.parameters
        self.sensors = frozenset(self._topics) - {"imu"}
        if "imu" in self._topics:
            self.sensors |= {"gyro", "accel"}
        if "mag" in self._topics and self._topics["mag"].type == cdr.FIELD:
            self.known_units = frozenset(["mag"])
        self._malformed: set[str] = set()

    def _read(self) -> Iterator[Samples]:
        topics = set(self._topics.values())
        total, done = sum(topic.messages for topic in topics), 0
        messages: list[Message] = []
        for batch in self._bag.batches({topic[:2] for topic in topics}):
            messages += batch
            done += len(batch)
            if len(messages) >= _CHUNK_MESSAGES:
                self.progress = min(done / total, 1.0)
                yield self._samples(messages)
                messages = []
        if messages:
            yield self._samples(messages)

    def _samples(self, messages: list[Message]) -> Samples:
        numbers = {topic.name: number for number, topic in enumerate(self._topics.values())}
        sources = np.fromiter(map(numbers.__getitem__, map(itemgetter(0), messages)), np.int8)
        t, gyro, accel, imu_places = np.empty(0), np.empty((0, 3)), None, np.empty(0, int)
        streams = {}
        for role, topic in sorted(self._topics.items(), key=lambda item: item[0] != "imu"):
            places = np.flatnonzero(sources == numbers[topic.name])
            stamps, values = self._decode(role, [messages[place][3] for place in places.tolist()])
            if role == "imu":
                t, imu_places = stamps, places
                gyro = _reading(values, cdr.ANGULAR_VELOCITY)
                accel = _reading(values, cdr.LINEAR_ACCELERATION)
                continue
            if topic.type == cdr.POSE:
                vectors = values[:, cdr.POSE_ORIENTATION :].copy()
            elif topic.type == cdr.IMU:
                vectors = _reading(values, cdr.ORIENTATION, width=4)
            else:
                vectors = _reading(values, 0)
            streams[role] = Stream(stamps, vectors, np.searchsorted(imu_places, places))
        return Samples(t, gyro, accel, **streams)

    def _decode(self, role: str, payloads: list[bytes]) -> tuple[Array, Array]:
        topic = self._topics[role]
        stamps, values = cdr.decode(payloads, topic.type)
        sound = np.isfinite(stamps)
        if role not in self.frames and sound.any():
            self.frames[role] = cdr.frame_id(payloads[sound.argmax()])
        if role not in self._malformed and not sound.all():
            self._malformed.add(role)
            logging.getLogger("mekf_ros").warning(
                "%s has messages that are no valid %s; they are skipped", topic.name, topic.type
            )
        return stamps, values


def _reading(values: Array, start: int, width: int = 3) -> Array:
    """A vector that is followed by its covariance, if by anything. There, -1 means no estimate."""
    end = start + width
    vectors = values[:, start:end].copy()
    if end < values.shape[1]:
        vectors[values[:, end] == -1] = np.inf
    return mark_unusable(vectors)
