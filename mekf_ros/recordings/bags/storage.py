"""What the bag containers share: topics, messages, and reading blocks in order of log time."""

from __future__ import annotations

import bisect
import logging
import struct
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Iterator
from operator import itemgetter
from pathlib import Path
from typing import Any, NamedTuple

from mekf_ros.errors import InputError

MAX_BLOCK = 1 << 30  # bytes in one chunk or message, and in chunks that overlap in time


class Topic(NamedTuple):
    name: str
    type: str  # as ROS 2 spells it
    messages: int


Message = tuple[str, str, int, bytes]  # topic, type, log time in ns, CDR
Key = tuple[str, str]  # topic, type


class Damaged(Exception):
    """A part of a file that cannot be decoded."""


DAMAGE = (Damaged, struct.error, UnicodeDecodeError, KeyError)


class Storage(ABC):
    """One file of a bag. Construction reads no more than it must to list the topics."""

    def __init__(self, path: Path, name: object) -> None:
        self.path = path
        self.name = name  # for messages: `path` may be an unpacked copy
        self.metadata: str | None = None  # rosbag2's own copy of metadata.yaml
        self.definitions: dict[str, str] = {}  # of the message types, where the bag holds them
        self.kept_as_ros1: Collection[str] = ()  # types that a ROS 1 bag does not turn into CDR
        self._warned = False

    @abstractmethod
    def topics(self) -> list[Topic]: ...

    @abstractmethod
    def batches(self, wanted: Collection[Key], by_time: bool) -> Iterator[list[Message]]:
        """The messages of those topics in the order written, or stably sorted by log time."""

    def report_damage(self, what: str) -> None:
        if not self._warned:
            logging.getLogger("mekf_ros").warning(
                "%s is %s; using the messages that can be read", self.name, what
            )
        self._warned = True


class Block(NamedTuple):
    """A run of records in a file."""

    start_time: int
    offset: int
    size: int
    compression: str = ""
    checksum: int = 0


class BlockStorage(Storage):
    """A file of blocks that can each be decoded alone."""

    def __init__(self, path: Path, name: object) -> None:
        super().__init__(path, name)
        self._blocks: list[Block] = []
        self._channels: dict[int, Key] = {}
        self._counts: dict[int, int] = {}

    @abstractmethod
    def _parse(self, data: bytes, wanted: dict[int, Key] | None) -> Iterator[Message]:
        """The wanted messages of a block; or, with None, note its channels and count them."""

    @abstractmethod
    def _unpack(self, block: Block, data: bytes) -> bytes: ...

    def topics(self) -> list[Topic]:
        return sum_topics(
            Topic(*key, self._counts.get(channel, 0)) for channel, key in self._channels.items()
        )

    def batches(self, wanted: Collection[Key], by_time: bool) -> Iterator[list[Message]]:
        channels = {channel: key for channel, key in self._channels.items() if key in wanted}
        if by_time:
            return self._merged(channels)
        return (self._messages(block, channels) for block in self._blocks)

    def _merged(self, channels: dict[int, Key]) -> Iterator[list[Message]]:
        blocks = sorted(self._blocks)
        waiting: list[Message] = []  # later than the next block's start
        for block, following in zip(blocks, [*blocks[1:], None]):
            waiting += self._messages(block, channels)
            waiting.sort(key=itemgetter(2))
            ready = len(waiting)
            if following is not None:
                ready = bisect.bisect_right(waiting, following.start_time, key=itemgetter(2))
            yield waiting[:ready]
            del waiting[:ready]
            if sum(map(len, map(itemgetter(3), waiting))) > MAX_BLOCK:
                raise InputError(f"{self.name}: over 1 GiB of its chunks overlap in time")

    def _survey(self) -> None:
        """Find the topics of a file that has lost its index."""
        self._counts = {}
        for block in self._blocks:
            self._messages(block, None)

    def _messages(self, block: Block, wanted: dict[int, Key] | None) -> list[Message]:
        if block.size > MAX_BLOCK:
            raise InputError(f"{self.name} has a chunk over the limit of 1 GiB")
        with open(self.path, "rb") as file:
            file.seek(block.offset)
            data = file.read(block.size)
        messages: list[Message] = []
        try:
            messages.extend(self._parse(self._unpack(block, data), wanted))
        except DAMAGE:
            self.report_damage(f"damaged in the chunk at byte {block.offset}")
        return messages


def sum_topics(topics: Iterable[Topic]) -> list[Topic]:
    counts: dict[Key, int] = {}
    for name, kind, count in topics:
        counts[name, kind] = counts.get((name, kind), 0) + count
    return [Topic(*key, count) for key, count in counts.items()]


def ros2_type(name: Any) -> str:
    """sensor_msgs/msg/Imu for sensor_msgs/Imu."""
    name = str(name)
    return name.replace("/", "/msg/") if name.count("/") == 1 else name
