"""Decompression with a size limit, giving what there is of a stream that was cut short."""

from __future__ import annotations

import functools
import importlib
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from mekf_ros.errors import InputError
from mekf_ros.errors.optional import require
from mekf_ros.recordings.bags.storage import MAX_BLOCK, Damaged

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
_PIECE = 1 << 20


@functools.cache
def _zstd() -> Any:
    """The standard module from Python 3.14 on, the backport that rosbags brings, or apt's."""
    for module in ("compression.zstd", "backports.zstd"):
        with suppress(ImportError):
            return importlib.import_module(module)
    return require("zstandard")


def _decompressor(method: str, data: bytes) -> Any:
    if method == "zstd" and _zstd().__name__ == "zstandard":  # it limits only a stream's output
        stream = _zstd().ZstdDecompressor().stream_reader(data)
        return SimpleNamespace(decompress=lambda _, size: stream.read(size), eof=False)
    if method == "zstd":
        return _zstd().ZstdDecompressor()
    if method == "lz4":
        return require("lz4.frame").LZ4FrameDecompressor()
    if method == "bz2":
        return importlib.import_module("bz2").BZ2Decompressor()
    raise Damaged(f"unknown compression {method!r}")


def decompress(data: bytes, method: str) -> bytes:
    if method in ("", "none"):
        return data
    decompressor, pieces, size = _decompressor(method, data), [], 0
    while True:
        try:
            pieces.append(decompressor.decompress(data, _PIECE))
        except Exception as error:  # each library has a type of its own
            raise Damaged(str(error)) from error
        size, data = size + len(pieces[-1]), b""
        if size > MAX_BLOCK:
            raise InputError("a chunk or message of the bag unpacks to over the limit of 1 GiB")
        if decompressor.eof or not pieces[-1]:
            return b"".join(pieces)


def unpack_file(source: Path, target: Path) -> bool:
    """Unpack a zstd file as far as it goes. Returns whether that was to its end."""
    zstd = _zstd()
    with zstd.open(source, "rb") as packed, open(target, "wb") as unpacked:
        try:
            while piece := packed.read1(_PIECE):
                unpacked.write(piece)
        except (EOFError, zstd.ZstdError):
            return False
    return True
