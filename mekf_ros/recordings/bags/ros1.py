"""ROS 1 bags of format 2.0 (https://wiki.ros.org/Bags/Format/2.0), read as if they were CDR."""

from __future__ import annotations

import functools
import logging
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from mekf_ros.errors import InputError
from mekf_ros.errors.optional import require
from mekf_ros.messages.formats import FORMATS
from mekf_ros.messages.transforms import TRANSFORMS, decode_transforms, encode_transforms
from mekf_ros.recordings.bags.cdr import from_ros1
from mekf_ros.recordings.bags.compression import decompress
from mekf_ros.recordings.bags.storage import (
    DAMAGE,
    MAX_BLOCK,
    Block,
    BlockStorage,
    Damaged,
    Key,
    Message,
    ros2_type,
)

MAGIC = b"#ROSBAG V"
_MESSAGE, _BAG_HEADER, _INDEX, _CHUNK, _CONNECTION = (bytes([op]) for op in (2, 3, 4, 5, 7))
_UINT32 = struct.Struct("<I")
_TIME = struct.Struct("<II")


class Ros1Storage(BlockStorage):
    def __init__(self, path: Path, name: object) -> None:
        super().__init__(path, name)
        self._foreign: set[str] = set()
        try:
            with open(path, "rb") as file:
                if file.readline(20) != MAGIC + b"2.0\n":
                    raise InputError(f"{name} is a ROS 1 bag, but not of format 2.0")
                self._walk(file, path.stat().st_size)
        except DAMAGE:
            self.report_damage("cut short or damaged")
            self._survey()

    def _walk(self, file: BinaryIO, end: int) -> None:
        """Visit the top-level records, opening no chunk."""
        connections = None  # as the header counts them, once the recorder has closed the bag
        while file.tell() < end:
            fields = _fields(_read(file, _UINT32.unpack(file.read(4))[0], end))
            op, (size,), offset = fields[b"op"], _UINT32.unpack(file.read(4)), file.tell()
            if op == _CHUNK:
                size = size or end  # the chunk that the recorder was filling has no length yet
                # Until an index dates it, a chunk stays behind the one before it.
                time = self._blocks[-1].start_time if self._blocks else 0
                compression = fields[b"compression"].decode()
                self._blocks.append(Block(time, offset, min(size, end - offset), compression))
                times = []
            elif op == _INDEX and self._blocks and size >= 12:
                entries = np.frombuffer(_read(file, size - size % 12, end), "<u4").astype(np.int64)
                times.append(int((entries[::3] * 10**9 + entries[1::3]).min()))
                self._blocks[-1] = self._blocks[-1]._replace(start_time=min(times))
                (channel,) = _UINT32.unpack(fields[b"conn"])
                self._counts[channel] = self._counts.get(channel, 0) + size // 12
            elif op == _CONNECTION:
                self._note(fields, _read(file, size, end))
            elif op == _BAG_HEADER:
                if fields.get(b"encryptor", b"").removeprefix(b"rosbag/NoEncryptor"):
                    raise InputError(f"{self.name} is encrypted: run `rosbag decrypt` on it")
                if any(fields[b"index_pos"]):
                    (connections,) = _UINT32.unpack(fields[b"conn_count"])
            if file.seek(offset + size) > end:
                raise Damaged
        if connections != len(self._channels):
            raise Damaged

    def _note(self, fields: dict[bytes, bytes], details: bytes) -> None:
        about = _fields(details)
        kind = ros2_type(about[b"type"].decode())
        self.definitions[kind] = about.get(b"message_definition", b"").decode(errors="replace")
        self._channels[_UINT32.unpack(fields[b"conn"])[0]] = (
            "/" + fields[b"topic"].decode().lstrip("/"),
            TRANSFORMS if kind == "tf/msg/tfMessage" else kind,
        )

    def _unpack(self, block: Block, data: bytes) -> bytes:
        return decompress(data, block.compression)

    def _parse(self, data: bytes, wanted: dict[int, Key] | None) -> Iterator[Message]:
        at = 0
        while at < len(data):
            header_end = at + 4 + _UINT32.unpack_from(data, at)[0]
            fields, body = _fields(data[at + 4 : header_end]), header_end + 4
            at = body + _UINT32.unpack_from(data, header_end)[0]
            if at > len(data):
                raise Damaged
            if fields[b"op"] == _MESSAGE:
                (channel,) = _UINT32.unpack(fields[b"conn"])
                if wanted is None:
                    self._counts[channel] = self._counts.get(channel, 0) + 1
                elif (key := wanted.get(channel)) and (cdr := self._cdr(data[body:at], *key)):
                    seconds, nanoseconds = _TIME.unpack(fields[b"time"])
                    yield key[0], key[1], seconds * 10**9 + nanoseconds, cdr
            elif wanted is None and fields[b"op"] == _CONNECTION:
                self._note(fields, data[body:at])

    def _cdr(self, message: bytes, topic: str, kind: str) -> bytes | None:
        if kind in FORMATS:
            return from_ros1(message, kind)
        if kind in self.kept_as_ros1:
            return message
        if kind == TRANSFORMS:
            return encode_transforms(decode_transforms(message, ros1=True))
        if topic not in self._foreign:
            try:
                return bytes(_ros2_typestore().ros1_to_cdr(message, kind))
            except Exception as error:  # rosbags reports a mismatch with many types
                self._foreign.add(topic)
                unlike = f"ROS 2 has no standard {kind} like ROS 1's"
                reason = error if isinstance(error, InputError) else unlike
                logging.getLogger("mekf_ros").warning("%s is left out: %s", topic, reason)
        return None


@functools.cache
def _ros2_typestore() -> Any:
    typesys = require("rosbags.typesys")
    return typesys.get_typestore(typesys.Stores.ROS2_HUMBLE)


def _read(file: BinaryIO, size: int, end: int) -> bytes:
    if size > min(end - file.tell(), MAX_BLOCK):
        raise Damaged
    return file.read(size)


def _fields(header: bytes) -> dict[bytes, bytes]:
    fields, at = {}, 0
    while at < len(header):
        start, at = at + 4, at + 4 + _UINT32.unpack_from(header, at)[0]
        name, equals, fields[name] = header[start:at].partition(b"=")
        if not equals:
            raise Damaged
    return fields
