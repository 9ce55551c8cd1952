"""Decompression with a size limit, giving what there is of a stream that was cut short."""

from __future__ import annotations

import importlib
from contextlib import suppress
from pathlib import Path
from typing import Any

from mekf_ros.errors import InputError
from mekf_ros.errors.optional import require
from mekf_ros.recordings.bags.storage import MAX_BLOCK, Damaged

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
_PIECE = 1 << 20


def _zstd() -> Any:
    """The standard module from Python 3.14 on; before that, the backport that rosbags brings."""
    for module in ("compression.zstd", "backports.zstd"):
        with suppress(ImportError):
            return importlib.import_module(module)
    raise InputError("this bag is compressed with zstd: pip install backports.zstd")


_decompressors: dict[str, Any] = {}


def _decompressor(method: str) -> Any:
    if method not in _decompressors:
        if method == "zstd":
            _decompressors[method] = _zstd().ZstdDecompressor
        elif method == "lz4":
            _decompressors[method] = require("lz4.frame").LZ4FrameDecompressor
        elif method == "bz2":
            _decompressors[method] = importlib.import_module("bz2").BZ2Decompressor
        else:
            raise Damaged(f"unknown compression {method!r}")
    return _decompressors[method]()


def decompress(data: bytes, method: str) -> bytes:
    if method in ("", "none"):
        return data
    decompressor, pieces, size = _decompressor(method), [], 0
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
