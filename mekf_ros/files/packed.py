"""Files compressed with gzip, bzip2 or xz, read as if they were not."""

from __future__ import annotations

import importlib
import io
import os
from collections.abc import Callable
from typing import Any, BinaryIO

from mekf_ros.errors import InputError

_MODULES = {b"\x1f\x8b": "gzip", b"\xfd7zXZ\0": "lzma"}
_MODULES |= {b"BZh%d1AY" % level: "bz2" for level in range(1, 10)}


def is_packed(path: str | os.PathLike[str]) -> bool:
    return _module(path) is not None


def open_unpacked(
    path: str | os.PathLike[str], warn: Callable[[str], object] = lambda _: None
) -> BinaryIO:
    """One that was cut short ends there, with a call to `warn`."""
    if (module := _module(path)) is None:
        return open(path, "rb")
    return io.BufferedReader(_Unpacked(importlib.import_module(module).open(path), path, warn))


def _module(path: str | os.PathLike[str]) -> str | None:
    with open(path, "rb") as file:
        start = file.read(8)
    return next((module for magic, module in _MODULES.items() if start.startswith(magic)), None)


class _Unpacked(io.RawIOBase):
    def __init__(self, file: Any, path: object, warn: Callable[[str], object]) -> None:
        self._file, self._path, self._warn = file, path, warn

    def readinto(self, buffer: Any) -> int:
        try:
            data = self._file.read1(len(buffer))
        except EOFError:
            self._warn(f"{self._path} is cut short; it is read as far as it goes")
            return 0
        except Exception as error:  # each module reports damage with types of its own
            raise InputError(f"{self._path} is damaged, and does not unpack ({error})") from error
        buffer[: len(data)] = data
        return len(data)

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        return int(self._file.seek(offset, whence))

    def tell(self) -> int:
        return int(self._file.tell())

    def fileno(self) -> int:
        return int(self._file.fileno())

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def close(self) -> None:
        self._file.close()
        super().close()
