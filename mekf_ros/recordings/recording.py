"""What every kind of recording offers."""

from __future__ import annotations

import logging
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mekf_ros.errors import InputError
from mekf_ros.estimator.samples import AIDING_STREAMS, Array, Samples, Stream
from mekf_ros.messages.transforms import Transform

STREAMS = (*AIDING_STREAMS, "truth", "true_bias")


class Recording(ABC):
    """A file or a bag, read as chunks of bounded size. It can be read more than once."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.paths = [path]  # all that it is read from
        self.sensors: frozenset[str] = frozenset()  # the fields of Samples that it fills
        self.parameters: dict[str, Any] = {}  # what it states, such as its latitude
        self.known_units: frozenset[str] = frozenset()  # sensors whose readings are in SI
        self.mistaken_units: dict[str, str] = {}  # the real units of columns titled as SI
        self.frames: dict[str, str] = {}  # frame_id by sensor, filled in as messages are read
        self.movement: Array | None = None  # the truth samples to score; None: all
        self.progress = 0.0  # the fraction that chunks() has read
        self.truth_is_devices = False  # the truth is the device's own estimate, with any north
        self.taken: dict[str, str] = {}  # by sensor, the titles or topics that were taken for it
        self.corrections: list[Callable[[Samples], Samples]] = []  # applied to each chunk
        self._said: set[str] = set()

    @abstractmethod
    def _read(self) -> Iterator[Samples]: ...

    def transforms(self) -> list[Transform]:
        """The robot's description, as a bag's /tf_static holds it."""
        return []

    def mountings(self, wanted: Collection[str]) -> dict[str, list[float]]:
        """Those of the `wanted` parameters that the description gives. Logs each."""
        return {}

    def chunks(self) -> Iterator[Samples]:
        rows = 0
        for chunk in self._read():
            rows += len(chunk.t)
            for correct in self.corrections:
                chunk = correct(chunk)
            yield chunk
        if rows == 0 and "gyro" in self.sensors:
            raise InputError(f"{self.path} holds no gyro samples")
        self.progress = 1.0

    def load(self) -> Samples:
        """The whole recording as one chunk."""
        chunks = list(self.chunks())
        if not chunks:
            raise InputError(f"{self.path} holds no samples")
        return joined(chunks)

    def stream(self, sensor: str) -> Iterator[Stream]:
        """One sensor alone."""
        for chunk in self.chunks():
            if (held := getattr(chunk, sensor)) is not None:
                yield held if isinstance(held, Stream) else Stream(chunk.t, held)

    def say_once(self, message: str, level: int = logging.WARNING) -> None:
        """However often the recording is read."""
        if message not in self._said:
            self._said.add(message)
            logging.getLogger("mekf_ros").log(level, "%s", message)

    def say_what_was_taken(self) -> None:
        if self.taken:
            taken = "; ".join(f"{sensor} {source}" for sensor, source in self.taken.items())
            self.say_once(f"{self.path}: {taken}", logging.INFO)


def joined(chunks: Sequence[Samples]) -> Samples:
    starts = np.cumsum([0] + [len(chunk.t) for chunk in chunks]).tolist()
    streams = {}
    for name in STREAMS:
        held = [
            (s, start) for c, start in zip(chunks, starts) if (s := getattr(c, name)) is not None
        ]
        if held:
            streams[name] = join_streams(*zip(*held))
    accel = [chunk.accel for chunk in chunks if chunk.accel is not None]
    return Samples(
        np.concatenate([chunk.t for chunk in chunks]),
        np.concatenate([chunk.gyro for chunk in chunks]),
        np.concatenate(accel) if accel else None,
        **streams,
    )


def join_streams(parts: Sequence[Stream], starts: Sequence[int]) -> Stream:
    """`starts` are the numbers of IMU rows before each part."""
    positions = [
        part.position + start for part, start in zip(parts, starts) if part.position is not None
    ]
    covariances = [
        np.zeros((len(part.t), 9)) if part.covariance is None else part.covariance for part in parts
    ]
    return Stream(
        np.concatenate([part.t for part in parts]),
        np.concatenate([part.vectors for part in parts]),
        np.concatenate(positions) if positions else None,
        np.concatenate(covariances) if any(p.covariance is not None for p in parts) else None,
    )


def is_usable(readings: Array) -> Array:
    """For each row, whether it is finite, and small enough to square."""
    return np.abs(readings).max(axis=1, initial=0.0) < 1e30


def mark_unusable(readings: Array, sensor: str = "") -> Array:
    """Make each row with a NaN infinite: NaN would mean no sample, and go uncounted."""
    finite = np.isfinite(readings)
    if not finite.all():
        readings[~finite.all(axis=1)] = np.inf
        if sensor == "world_velocity":  # a parked receiver has no course, which is no fault
            readings[~finite[:, :2].any(axis=1) & finite[:, 2]] = np.nan, np.nan, 0.0
    return readings
