"""rosbag2's sqlite3 files."""

from __future__ import annotations

import itertools
import os
import sqlite3
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import closing, contextmanager, suppress
from operator import itemgetter
from pathlib import Path
from typing import Any

from mekf_ros.errors import InputError
from mekf_ros.recordings.bags.storage import Key, Message, Storage, Topic, ros2_type, sum_topics

MAGIC = b"SQLite format 3\0"
_BATCH_BYTES = 1 << 20
_ID = itemgetter(3)


class SqliteStorage(Storage):
    def __init__(self, path: Path, name: object) -> None:
        super().__init__(path, name)
        try:
            with self._connect() as database:
                rows = database.execute("SELECT id, name, type, serialization_format FROM topics")
                self._channels: dict[int, Key] = {
                    channel: (str(topic), ros2_type(kind) if form in ("cdr", "") else f"({form})")
                    for channel, topic, kind, form in rows
                }
                (self._page,) = database.execute("PRAGMA page_size").fetchone()
                with suppress(sqlite3.Error):  # older bags have no such tables
                    for (text,) in database.execute("SELECT metadata FROM metadata ORDER BY id"):
                        self.metadata = str(text)
                    query = "SELECT topic_type, encoded_message_definition FROM message_definitions"
                    self.definitions = {ros2_type(k): str(v) for k, v in database.execute(query)}
        except sqlite3.Error as error:
            raise InputError(f"{name} is cut short, damaged or not a rosbag2: {error}") from error

    @contextmanager
    def _connect(self) -> Iterator[sqlite3.Connection]:
        # A killed recorder leaves its last messages in the write-ahead log, which `immutable`
        # would ignore. Otherwise `immutable` spares the bag's folder any new file.
        log = Path(f"{self.path}-wal")
        mode = "mode=ro" if log.exists() and log.stat().st_size else "immutable=1"
        uri = f"{Path(os.path.abspath(self.path)).as_uri()}?{mode}"
        with closing(sqlite3.connect(uri, uri=True, check_same_thread=False)) as database:
            database.execute("PRAGMA writable_schema = ON")  # opens a file that lacks pages
            yield database

    def topics(self) -> list[Topic]:
        counts: Counter[int] = Counter()
        for rows in self._rows("topic_id, timestamp, '', id", "1", by_time=False):
            counts.update(map(itemgetter(0), rows))
        return sum_topics(Topic(*key, counts[channel]) for channel, key in self._channels.items())

    def batches(self, wanted: Collection[Key], by_time: bool) -> Iterator[list[Message]]:
        keys = {channel: key for channel, key in self._channels.items() if key in wanted}
        chosen = f"topic_id IN ({','.join(str(c) for c in keys if isinstance(c, int))})"
        sound = "typeof(data) = 'blob' AND typeof(timestamp) = 'integer'"
        batches = self._rows("topic_id, timestamp, data, id", f"{chosen} AND {sound}", by_time)
        if self.path.stat().st_size % self._page:
            self.report_damage("cut short")
            batches = _without_the_last(batches, self._page)
        for rows in batches:
            yield [(*keys[channel], time, data) for channel, time, data, _ in rows]

    def _rows(self, columns: str, condition: str, by_time: bool) -> Iterator[list[Any]]:
        """Rows (topic, time, data, id) in batches, until the file gives out."""
        query, last = f"SELECT {columns} FROM messages WHERE {condition} AND id > ?", -1
        # The time index lies all over the file, so the order of writing may get further.
        for order in ("timestamp, id", "id") if by_time else ("id",):
            rows: list[Any] = []
            try:
                with self._connect() as database:
                    indexed = query if order == "id" else query.replace("id > ?", "+id > ?")
                    cursor = database.execute(f"{indexed} ORDER BY {order}", (last,))
                    for row in cursor:  # the first row's size sets the batch's length
                        rows = [row]
                        rows.extend(itertools.islice(cursor, _batch_length(row)))
                        yield rows
                        last, rows = max(last, *map(_ID, rows)), []
                return
            except sqlite3.Error as error:
                self.report_damage(f"cut short or damaged ({error})")
            if rows:
                yield rows
                last = max(last, *map(_ID, rows))


def _batch_length(row: Any) -> int:
    # Short even after a small message, as camera images may follow it.
    return min(256, _BATCH_BYTES // (len(row[2]) + 1))


def _without_the_last(batches: Iterator[list[Any]], size: int) -> Iterator[list[Any]]:
    """sqlite fills a page that was cut with zeros, which would pass for readings."""
    held: list[Any] = []
    for rows in batches:
        held += rows
        from_end = itertools.accumulate(len(row[2]) for row in reversed(held))
        safe = max(sum(total >= size for total in from_end) - 1, 0)
        yield held[:safe]
        del held[:safe]
