"""Text as editors and spreadsheets save it: the one place that deals with encodings."""

from __future__ import annotations

import codecs
import io
import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TextIO

from mekf_ros.errors import InputError
from mekf_ros.files.packed import open_unpacked

MAX_LINE = 1 << 20  # characters

_MARKS = (  # UTF-32's mark begins with UTF-16's, so it goes first
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _as_windows_text(error: UnicodeError) -> tuple[str, int]:
    # Digits and names are ASCII in every legacy code page, so a wrong guess cannot alter a value.
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("mekf_ros.windows", _as_windows_text)


@contextmanager
def open_text(
    path: str | os.PathLike[str],
    *,
    unpack: bool = False,
    warn: Callable[[str], object] = lambda _: None,
) -> Iterator[TextIO]:
    """Open UTF-8, UTF-16, UTF-32 or legacy text. Every kind of line end reads as a newline.

    With `unpack` it may be compressed, and `warn` is told if that was cut short.
    """
    if os.path.exists(path) and not os.path.isfile(path):
        raise InputError(f"{path} is not a regular file")
    try:
        raw = open_unpacked(path, warn) if unpack else open(path, "rb")  # noqa: SIM115
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    with raw:
        encoding = _encoding(raw.read(512))
        if encoding is None:
            raise InputError(f"{path} is not a text file")
        raw.seek(0)
        errors = "mekf_ros.windows" if encoding == "utf-8-sig" else "replace"
        with io.TextIOWrapper(raw, encoding, errors) as text:
            yield text


def _encoding(start: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    start = start.rstrip(b"\0")
    even, odd = start[::2].count(0), start[1::2].count(0)
    if even == odd == 0:
        return "utf-8-sig"
    if max(even, odd) > 0.3 * len(start) > 10 * min(even, odd):  # ASCII's high bytes are zero
        return "utf-16-be" if even > odd else "utf-16-le"
    # A serial port's capture may hold a few zeros. Binary data has other control codes too.
    is_binary = even + odd > 0.1 * len(start) or re.search(rb"[\x01-\x08\x0e-\x19]", start)
    return None if is_binary else "utf-8-sig"


class Lines:
    """A text file's lines, one at a time or in blocks, counted and of bounded length."""

    def __init__(self, text: TextIO, name: object) -> None:
        self._text = text
        self.name = name
        self.count = 0  # lines handed out so far
        self.cut_short = False  # the last line has been read, and had no line end

    def __iter__(self) -> Iterator[str]:
        while block := self.block(0):
            yield block[0]

    def block(self, characters: int) -> list[str]:
        """The next whole lines, without their ends: about that many characters, at least a line."""
        start, rest = self._text.read(characters), self._text.readline(MAX_LINE + 1)
        while rest.endswith("\0") and (more := self._text.readline(MAX_LINE)):
            rest = rest.rstrip("\0") + more  # a power cut can leave megabytes of zeros
            if len(rest.rstrip("\0")) > MAX_LINE:
                break
        text = start + rest
        if not text:
            return []
        if text.endswith("\n") and text.isspace():
            self.count += text.count("\n")
            return [""]
        self.cut_short = not text.endswith("\n")
        if self.cut_short:
            text = text.rstrip("\0\x1a")  # a power cut's padding; DOS's end-of-file mark
        lines = text.removesuffix("\n").split("\n")
        self.count += len(lines)
        if len(rest.rstrip("\n\0")) > MAX_LINE:
            raise self.error(self.count, f"longer than the limit of {MAX_LINE} characters")
        return lines

    def fraction_read(self) -> float:
        descriptor = self._text.fileno()
        return os.lseek(descriptor, 0, os.SEEK_CUR) / max(os.fstat(descriptor).st_size, 1)

    def error(self, number: int, message: str) -> InputError:
        return InputError(f"{self.name}, line {number}: {message}")
