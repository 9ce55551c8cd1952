"""MCAP files (https://mcap.dev/spec)."""

from __future__ import annotations

import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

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

MAGIC = b"\x89MCAP0\r\n"
_FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK, _STATISTICS, _METADATA = 2, 3, 4, 5, 6, 11, 12
_RECORD = struct.Struct("<BQ")  # opcode, length
_MESSAGE_START = struct.Struct("<H4xQ8x")  # channel, log time
_LOOSE_BLOCK = 1 << 20  # bytes of messages outside chunks that are read together


class McapStorage(BlockStorage):
    def __init__(self, path: Path, name: object) -> None:
        super().__init__(path, name)
        self._schemas: dict[int, str] = {}
        try:
            with open(path, "rb") as file:
                self._walk(file, path.stat().st_size)
        except DAMAGE:
            self.report_damage("cut short or damaged")
            self._counts = {}
        typed = {channel for channel, (_, kind) in self._channels.items() if kind}
        if not self._counts or not self._counts.keys() <= typed:  # the summary is optional
            self._survey()

    def _walk(self, file: BinaryIO, end: int) -> None:
        """Visit the top-level records, opening no chunk."""
        at, loose_end = len(MAGIC), None
        while True:
            file.seek(at)
            start = file.read(128)
            opcode, length = _RECORD.unpack_from(start)
            body, after = at + _RECORD.size, at + _RECORD.size + length
            if opcode == _CHUNK:
                start_time, checksum = struct.unpack_from("<Q16xI", start, _RECORD.size)
                compression, field = _text(start, _RECORD.size + 28)
                (size,) = struct.unpack_from("<Q", start, field)
                offset = at + field + 8
                if after > end:
                    checksum = 0
                size = min(size, end - offset)
                self._blocks.append(Block(start_time, offset, size, compression, checksum))
            if after > end or opcode == 0:
                raise Damaged
            if opcode == _FOOTER:
                return
            if opcode == _MESSAGE:
                _, time = _MESSAGE_START.unpack_from(start, _RECORD.size)
                if loose_end == at and self._blocks[-1].size < _LOOSE_BLOCK:
                    last = self._blocks.pop()
                    time, at = min(time, last.start_time), last.offset
                self._blocks.append(Block(time, at, after - at))
                loose_end = after
            elif opcode in (_SCHEMA, _CHANNEL, _STATISTICS, _METADATA) and length < MAX_BLOCK:
                file.seek(body)
                self._note(opcode, file.read(length))
            at = after

    def _note(self, opcode: int, record: bytes) -> None:
        if opcode == _SCHEMA:
            name, field = _text(record, 2)
            self._schemas[struct.unpack_from("<H", record)[0]] = ros2_type(name)
            definition = record[_text(record, field)[1] + 4 :]
            self.definitions[ros2_type(name)] = definition.decode(errors="replace")
        elif opcode == _CHANNEL:
            channel, schema = struct.unpack_from("<HH", record)
            topic, field = _text(record, 4)
            encoding, kind = _text(record, field)[0], self._schemas.get(schema, "")
            self._channels[channel] = (topic, kind if encoding == "cdr" else f"({encoding})")
        elif opcode == _STATISTICS:
            (size,) = struct.unpack_from("<I", record, 42)
            self._counts = dict(struct.iter_unpack("<HQ", record[46 : 46 + size]))
        elif opcode == _METADATA:
            name, field = _text(record, 0)
            if name == "rosbag2" and len(record) > field + 4:
                key, field = _text(record, field + 4)
                if key == "serialized_metadata":
                    self.metadata = _text(record, field)[0]

    def _unpack(self, block: Block, data: bytes) -> bytes:
        data = decompress(data, block.compression)
        if block.checksum and zlib.crc32(data) != block.checksum:
            raise Damaged
        return data

    def _parse(self, data: bytes, wanted: dict[int, Key] | None) -> Iterator[Message]:
        at, end = 0, len(data)
        record, message_start = _RECORD.unpack_from, _MESSAGE_START.unpack_from
        while at < end:
            opcode, length = record(data, at)
            body = at + 9
            at = body + length
            if at > end or opcode == 0:
                raise Damaged
            if opcode == _MESSAGE:
                channel, time = message_start(data, body)
                if wanted is None:
                    self._counts[channel] = self._counts.get(channel, 0) + 1
                elif key := wanted.get(channel):
                    yield key[0], key[1], time, data[body + 22 : at]
            elif wanted is None and opcode in (_SCHEMA, _CHANNEL):
                self._note(opcode, data[body:at])


def _text(data: bytes, at: int) -> tuple[str, int]:
    """A string field, and where the next field begins."""
    end = at + 4 + struct.unpack_from("<I", data, at)[0]
    if end > len(data):
        raise Damaged
    return data[at + 4 : end].decode(), end
