"""Outputs that appear whole or not at all: written aside, then renamed into place."""

from __future__ import annotations

import errno
import os
import shutil
import signal
import tempfile
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from mekf_ros.errors import InputError

PathLike = str | os.PathLike[str]


@contextmanager
def whole_file(path: PathLike) -> Iterator[Path]:
    """A path to write to, of the same name. It replaces `path` if the block ends without error."""
    given = Path(path)
    if given.is_dir():
        raise InputError(f"{path} is a folder; give the name of a file to write")
    if given.exists() and not given.is_file():  # a pipe or a device cannot be replaced
        yield given
        return
    with _aside(given) as (draft, target):
        yield draft
        _flush(draft)
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)


@contextmanager
def whole_folder(
    path: PathLike, *, overwrite: bool = False, stale: Sequence[str] = ()
) -> Iterator[Path]:
    """An empty folder to fill, of the same name. It becomes `path` if the block ends without error.

    With `overwrite`, `path` may hold files already. Those of the same names are replaced, those
    that match a pattern in `stale` are removed, and the others stay.
    """
    given = Path(path)
    if given.exists() and not given.is_dir():
        raise InputError(f"{path} is a file; give the name of a folder to write")
    if not overwrite and given.exists() and any(given.iterdir()):
        raise InputError(f"{path} exists already; choose another name, or pass --force")
    with _aside(given) as (draft, target):
        draft.mkdir()
        yield draft
        for file in draft.rglob("*"):
            _flush(file)
        if not (overwrite and target.exists()):
            os.rename(draft, target)  # fails, rather than replaces, if it was filled meanwhile
            return
        with _signals_held():
            old = {file for pattern in stale for file in target.glob(pattern) if file.is_file()}
            for file in list(draft.iterdir()):
                os.replace(file, target / file.name)
                old.discard(target / file.name)
            for file in old:
                file.unlink()


@contextmanager
def _aside(path: Path) -> Iterator[tuple[Path, Path]]:
    """A draft's path in a hidden folder on the same file system, and the path it stands for."""
    target = Path(os.path.realpath(path))
    scratch = None
    try:
        with _signals_held():
            try:
                home = target if target.is_dir() and os.path.ismount(target) else target.parent
                home.mkdir(parents=True, exist_ok=True)
                scratch = tempfile.mkdtemp(prefix=".mekf-", dir=home)
            except OSError as error:
                raise InputError(f"cannot write {path}: {error.strerror}") from error
        yield Path(scratch, path.name or target.name), target
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise InputError(f"cannot write {path}: {error.strerror}") from error
        raise
    finally:
        if scratch is not None:
            with _signals_held():
                shutil.rmtree(scratch, ignore_errors=True)


def _flush(path: Path) -> None:
    """Some file systems report a full disk only now."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


@contextmanager
def _signals_held() -> Iterator[None]:
    """Put off Ctrl-C and SIGTERM until a few quick steps are all done."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    held: list[int] = []
    previous = {
        number: signal.signal(number, lambda caught, _frame: held.append(caught))
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
        if signal.getsignal(number) is not None  # a handler set from C cannot be put back
    }
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
        if held:
            signal.raise_signal(held[0])
