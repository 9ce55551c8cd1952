"""An Imu or a MagneticField that is a field of another message, by the bag's own definition."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Iterator
from typing import Any

from mekf_ros.errors.optional import require
from mekf_ros.messages.formats import FIELD, IMU


class Wrapper:
    """A message type. `fields` gives the type of each such field, by its dotted path."""

    def __init__(self, kind: str, definition: str) -> None:
        typesys = require("rosbags.typesys")
        self._kind = kind
        self._store = typesys.get_typestore(typesys.Stores.ROS2_HUMBLE)
        self.fields: dict[str, str] = {}
        with contextlib.suppress(Exception):  # rosbags reports a bad definition with many types
            if definition.startswith("=" * 80 + "\nIDL: "):
                parts = definition.split("=" * 80 + "\n")[1:]
                found = [typesys.get_types_from_idl(part.partition("\n")[2]) for part in parts]
            else:
                found = [typesys.get_types_from_msg(definition, kind)]
            known = self._store.fielddefs
            self._store.register(
                {n: f for each in found for n, f in each.items() if n not in known}
            )
            self.fields = dict(self._find(kind))

    def _find(self, kind: str) -> Iterator[tuple[str, str]]:
        for name, (_, inner) in self._store.fielddefs[kind][1]:
            if inner in (IMU, FIELD):
                yield name, inner
            elif isinstance(inner, str):
                yield from ((f"{name}.{path}", leaf) for path, leaf in self._find(inner))

    def field(self, data: bytes, path: str, ros1: bool) -> bytes:
        """As a message of its own, in CDR. It takes the outer header if its own is not filled."""
        try:
            data = self._store.ros1_to_cdr(data, self._kind) if ros1 else data
            outer = self._store.deserialize_cdr(data, self._kind)
        except Exception:
            return b""
        inner: Any = functools.reduce(getattr, path.split("."), outer)
        header, stamp = getattr(outer, "header", None), inner.header.stamp
        if type(header) is type(inner.header) and not (stamp.sec or stamp.nanosec):
            inner.header = header
        return bytes(self._store.serialize_cdr(inner, self.fields[path]))
