"""A bag of any kind as its topics and a stream of CDR messages."""

from __future__ import annotations

import itertools
import json
import logging
import os
import re
import tempfile
from collections.abc import Collection, Generator, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from mekf_ros.errors import InputError
from mekf_ros.files.yaml import parse_yaml, read_yaml
from mekf_ros.messages.formats import FORMATS
from mekf_ros.recordings.bags import mcap, ros1, sqlite
from mekf_ros.recordings.bags.compression import ZSTD_MAGIC, decompress, unpack_file
from mekf_ros.recordings.bags.nested import Wrapper
from mekf_ros.recordings.bags.storage import (
    Damaged,
    Key,
    Message,
    Storage,
    Topic,
    ros2_type,
    sum_topics,
)

METADATA = "metadata.yaml"
STORAGE_FILES = ("*.db3", "*.mcap", "*.db3.zstd", "*.mcap.zstd")
PARAMETERS_KEY = "mekf_ros_parameters"  # in the metadata's custom_data, as JSON

_STORAGES: dict[bytes, type[Storage]] = {
    sqlite.MAGIC: sqlite.SqliteStorage,
    mcap.MAGIC: mcap.McapStorage,
    ros1.MAGIC: ros1.Ros1Storage,
}
_Nested = tuple[Key, Wrapper, str]  # the topic that holds it, its type, and the field
_PROBE = 4000  # messages
_JITTER = 10**8  # ns by which a recorder's topics may be out of order
_log = logging.getLogger("mekf_ros")


def is_bag(path: Path) -> bool:
    """Whether this is a bag's folder or one of its files."""
    if path.is_dir():
        return (path / METADATA).is_file() or bool(_storage_files(path))
    if path.name == METADATA:
        return bool(_storage_files(path.parent))
    return path.is_file() and _magic(path).startswith((*_STORAGES, ZSTD_MAGIC))


def bag_messages(path: str | os.PathLike[str]) -> Bag:
    """The bag's `.topics`; iterate over it for (topic, type, log time in ns, CDR bytes)."""
    return Bag(Path(path))


class Bag:
    def __init__(self, path: Path) -> None:
        self.path = path.parent if path.name == METADATA else path
        if not path.exists():
            raise InputError(f"{path} does not exist")
        self.topics: list[Topic] = []
        self.parameters: dict[str, Any] = {}
        self._opened: dict[Path, Storage] = {}
        self._nested: dict[str, _Nested] = {}
        self._files = self._list_folder() if self.path.is_dir() else [self.path]
        if not any(topic.messages for topic in self.topics):
            self.topics = sum_topics(
                topic for storage in self._storages() for topic in self._survey(storage)
            )

    def __iter__(self) -> Iterator[Message]:
        return self.messages()

    def messages(self, names: Collection[str] | None = None) -> Iterator[Message]:
        """The messages of the topics named, or of all, in order of log time."""
        wanted = {topic[:2] for topic in self.topics if names is None or topic.name in names}
        return itertools.chain.from_iterable(self.batches(wanted, by_time=True))

    def batches(self, wanted: Collection[Key], by_time: bool = False) -> Iterator[list[Message]]:
        """Messages by log time, or as they arrived: sorting would shuffle a clock that loops."""
        inner = {key: self._nested[key[0]] for key in wanted if key[0] in self._nested}
        stored = {inner[key][0] if key in inner else key for key in wanted}
        for storage in self._storages():
            storage.kept_as_ros1 = {outer[1] for outer, _, _ in inner.values()}
            for batch in storage.batches(stored, by_time or not _written_live(storage, stored)):
                if batch and batch[0][3].startswith(ZSTD_MAGIC):  # CDR never begins so
                    batch = list(_unpacked(batch, storage))
                yield list(_unwrapped(batch, inner, storage)) if inner else batch

    def add_nested_topics(self) -> None:
        """List each Imu and MagneticField within another message, as TOPIC.FIELD."""
        unknown = [topic for topic in self.topics if topic.type not in FORMATS]
        with closing(self._storages()) as storages:
            definitions = next(storages).definitions if unknown else {}
        for name, kind, count in unknown:
            if re.search(
                r"sensor_msgs\W+(msg\W+)?(Imu|MagneticField)\b", definitions.get(kind, "")
            ):
                wrapper = Wrapper(kind, definitions[kind])
                for path, inner in wrapper.fields.items():
                    self._nested[f"{name}.{path}"] = (name, kind), wrapper, path
                    self.topics.append(Topic(f"{name}.{path}", inner, count))

    def _list_folder(self) -> list[Path]:
        found = _storage_files(self.path)
        if not found:
            inner = sorted(each.name for each in self.path.iterdir() if is_bag(each))
            hint = f"; give one of the bags in it: {', '.join(inner[:10])}" if inner else ""
            raise InputError(f"{self.path} is not a bag: it has no .db3 or .mcap file{hint}")
        try:
            metadata = read_yaml(self.path / METADATA)["rosbag2_bagfile_information"]
            listed = [Path(name).name for name in metadata["relative_file_paths"]]
            topics = sum_topics(map(_topic, metadata["topics_with_message_count"]))
        except (InputError, KeyError, TypeError, ValueError):
            _log.warning(
                "%s has no readable %s, as when the recorder is killed; reading its files by name",
                *(self.path, METADATA),
            )
            return found
        self._take_parameters(metadata)
        by_name = {file.name.removesuffix(".zstd"): file for file in found}
        files = [by_name.get(name.removesuffix(".zstd")) for name in listed]
        missing = [name for name, file in zip(listed, files) if file is None]
        if missing:
            _log.warning("%s lacks %s; reading the files it has", self.path, ", ".join(missing))
        if missing or not files:
            return found
        if unlisted := [file.name for file in found if file not in files]:
            _log.warning("%s does not list %s: not read", self.path / METADATA, ", ".join(unlisted))
        self.topics = topics
        return [file for file in files if file is not None]

    def _survey(self, storage: Storage) -> list[Topic]:
        if storage.metadata and PARAMETERS_KEY in storage.metadata:
            self._take_parameters(parse_yaml(storage.metadata, storage.name))
        return storage.topics()

    def _take_parameters(self, metadata: Any) -> None:
        custom = metadata.get("custom_data") if isinstance(metadata, dict) else None
        if isinstance(custom, dict) and PARAMETERS_KEY in custom:
            try:
                self.parameters = dict(json.loads(custom[PARAMETERS_KEY]))
            except (ValueError, TypeError, RecursionError) as error:
                raise InputError(f"{self.path}: {PARAMETERS_KEY} is damaged ({error})") from error

    def _storages(self) -> Generator[Storage, None, None]:
        """Each file in turn. One part of a split bag may be lost without losing the others."""
        for file in list(self._files):
            with _uncompressed(file) as plain:
                try:
                    storage = self._opened.get(file) or _open_storage(plain, file)
                except InputError as error:
                    if len(self._files) == 1:
                        raise
                    _log.warning("%s; going on without it", error)
                    self._files.remove(file)
                    continue
                storage.path, self._opened[file] = plain, storage
                yield storage


def _written_live(storage: Storage, wanted: Collection[Key]) -> bool:
    """Whether the topics start out interleaved. A script may write one after the other."""
    latest: dict[str, int] = {}
    previous = 0
    messages = itertools.chain.from_iterable(storage.batches(wanted, by_time=False))
    for topic, _, time, _ in itertools.islice(messages, _PROBE):
        if latest.get(topic, 0) <= time < previous - _JITTER:
            return False
        previous = latest[topic] = time
    return len(latest) == len(wanted)


def _topic(entry: Any) -> Topic:
    about = entry["topic_metadata"]
    form = about.get("serialization_format") or "cdr"
    kind = ros2_type(about["type"]) if form == "cdr" else f"({form})"
    return Topic(str(about["name"]), kind, int(entry["message_count"]))


def _storage_files(folder: Path) -> list[Path]:
    """In numeric order: bag_2 before bag_10. A file that was being compressed counts once."""
    files = {file for pattern in STORAGE_FILES for file in folder.glob(pattern) if file.is_file()}
    return sorted(
        (file for file in files if file.with_suffix("") not in files),
        key=lambda file: re.sub(r"[0-9]+", lambda digits: digits[0].zfill(20), file.name),
    )


def _magic(path: Path) -> bytes:
    with open(path, "rb") as file:
        return file.read(16)


def _open_storage(path: Path, name: Path) -> Storage:
    start = _magic(path)
    for magic, storage in _STORAGES.items():
        if start.startswith(magic):
            return storage(path, name)
    what = "neither a sqlite3, an mcap nor a ROS 1 bag" if start else "empty or cut short"
    raise InputError(f"{name} is {what}")


@contextmanager
def _uncompressed(path: Path) -> Iterator[Path]:
    if not path.is_file():
        raise InputError(f"{path} is not a regular file")
    if not _magic(path).startswith(ZSTD_MAGIC):
        yield path
        return
    with tempfile.TemporaryDirectory(prefix="mekf-") as folder:
        plain = Path(folder, path.stem)
        if not unpack_file(path, plain):
            _log.warning("%s is cut short or damaged, and unpacks only in part", path)
        yield plain


def _unwrapped(
    batch: list[Message], inner: dict[Key, _Nested], storage: Storage
) -> Iterator[Message]:
    is_ros1 = isinstance(storage, ros1.Ros1Storage)
    for topic, kind, time, data in batch:
        fields = [
            (*key, time, wrapper.field(data, path, is_ros1))
            for key, (outer, wrapper, path) in inner.items()
            if outer == (topic, kind)
        ]
        yield from fields or [(topic, kind, time, data)]


def _unpacked(batch: list[Message], storage: Storage) -> Iterator[Message]:
    for topic, kind, time, data in batch:
        try:
            yield topic, kind, time, decompress(data, "zstd")
        except Damaged:
            storage.report_damage("damaged in a compressed message")
