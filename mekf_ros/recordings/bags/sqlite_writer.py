"""A rosbag2 folder that Humble and later can play: metadata version 8, one sqlite3 file."""

from __future__ import annotations

import sqlite3
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import yaml

from mekf_ros.messages.definitions import definition
from mekf_ros.recordings.bags.bag import METADATA

_VERSION = 8
_TABLES = """
PRAGMA journal_mode = OFF;
PRAGMA synchronous = OFF;
CREATE TABLE schema(schema_version INTEGER PRIMARY KEY, ros_distro TEXT NOT NULL);
CREATE TABLE metadata(
    id INTEGER PRIMARY KEY, metadata_version INTEGER NOT NULL, metadata TEXT NOT NULL);
CREATE TABLE topics(
    id INTEGER PRIMARY KEY, name TEXT NOT NULL, type TEXT NOT NULL,
    serialization_format TEXT NOT NULL, offered_qos_profiles TEXT NOT NULL,
    type_description_hash TEXT NOT NULL);
CREATE TABLE message_definitions(
    id INTEGER PRIMARY KEY, topic_type TEXT NOT NULL, encoding TEXT NOT NULL,
    encoded_message_definition TEXT NOT NULL, type_description_hash TEXT NOT NULL);
CREATE TABLE messages(
    id INTEGER PRIMARY KEY, topic_id INTEGER NOT NULL, timestamp INTEGER NOT NULL,
    data BLOB NOT NULL);
CREATE INDEX timestamp_idx ON messages (timestamp ASC);
INSERT INTO schema VALUES (4, 'mekf_ros');
"""
# Keep last, reliable, transient local and automatic liveliness, by their numbers in rmw.
_LATCHED = {
    **dict.fromkeys(("history", "depth", "reliability", "durability", "liveliness"), 1),
    **{
        name: {"sec": 0, "nsec": 0}
        for name in ("deadline", "lifespan", "liveliness_lease_duration")
    },
    "avoid_ros_namespace_conventions": False,
}


class SqliteWriter:
    def __init__(self, folder: Path) -> None:
        self._file = folder / f"{folder.name}_0.db3"  # the only form that `ros2 bag reindex` finds
        self._database = sqlite3.connect(self._file.absolute())
        self._database.executescript(_TABLES)
        self._topics: list[dict[str, str]] = []

    def add_topic(self, name: str, kind: str, latched: bool = False) -> int:
        """Returns its number, for `write`."""
        if all(topic["type"] != kind for topic in self._topics):
            self._database.execute(
                "INSERT INTO message_definitions VALUES (NULL, ?, 'ros2msg', ?, '')",
                (kind, definition(kind)),
            )
        topic = {
            "name": name,
            "type": kind,
            "serialization_format": "cdr",
            "offered_qos_profiles": yaml.safe_dump([_LATCHED]) if latched else "",
            "type_description_hash": "",
        }
        self._topics.append(topic)
        number = len(self._topics)
        self._database.execute(
            "INSERT INTO topics VALUES (?, ?, ?, ?, ?, ?)", (number, *topic.values())
        )
        return number

    def write(self, messages: Iterable[tuple[int, int, bytes]]) -> None:
        """Each as its topic's number, its log time in ns, and its CDR."""
        self._database.executemany("INSERT INTO messages VALUES (NULL, ?, ?, ?)", messages)

    def finish(self, custom_data: Mapping[str, str]) -> None:
        metadata = self._metadata(custom_data)
        self._database.execute(
            "INSERT INTO metadata VALUES (NULL, ?, ?)", (_VERSION, yaml.safe_dump(metadata))
        )
        self._database.commit()
        text = yaml.safe_dump({"rosbag2_bagfile_information": metadata}, sort_keys=False)
        self._file.with_name(METADATA).write_text(text, encoding="utf-8")

    def close(self) -> None:
        self._database.close()

    def _metadata(self, custom_data: Mapping[str, str]) -> dict[str, Any]:
        query = self._database.execute
        counts = dict(query("SELECT topic_id, COUNT(*) FROM messages GROUP BY topic_id"))
        start, end = (
            query(f"SELECT {extreme}(timestamp) FROM messages").fetchone()[0] or 0
            for extreme in ("MIN", "MAX")
        )

        def extent() -> dict[str, Any]:
            return {
                "duration": {"nanoseconds": end - start},
                "starting_time": {"nanoseconds_since_epoch": start},
                "message_count": sum(counts.values()),
            }

        return {
            "version": _VERSION,
            "storage_identifier": "sqlite3",
            **extent(),
            "topics_with_message_count": [
                {"topic_metadata": topic, "message_count": counts.get(number, 0)}
                for number, topic in enumerate(self._topics, 1)
            ],
            "compression_format": "",
            "compression_mode": "",
            "relative_file_paths": [self._file.name],
            "files": [{"path": self._file.name, **extent()}],
            "custom_data": dict(custom_data) or None,
            "ros_distro": "mekf_ros",
        }
