"""Finds or makes the compiled build of a kernel."""

from __future__ import annotations

import functools
import hashlib
import logging
import os
import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

from mekf_ros.jit.kernels import Function, Struct

_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(rb"^from mekf_ros\.([\w.]+) import \(?\s*(\w+)", re.MULTILINE)
# In IMU rows, of 100 to 200 µs each as plain Python.
_WORTH_LOADING = 10_000  # fewer take less time than importing numba
_WORTH_TELLING = 60_000  # fewer are done before anyone minds
_WORTH_BUILDING = 250_000  # fewer take less time than compiling
_names: dict[tuple[Any, ...], str] = {}  # by the kernel, and the types of its structs' fields
_unusable: set[str] = set()  # builds that seem to be cached, and do not load


class Workload:
    """What this process has been asked to filter, which decides whether numba pays."""

    rows = 0


def quickest(function: Function, recording: int = 0) -> Function:
    """A kernel, compiled if the workload pays for loading its build, or else for making it.

    If a `recording` of so many rows is left to plain Python, the user is told what would help.
    """

    def call(*arguments: Any) -> Any:
        if Workload.rows >= _WORTH_BUILDING:
            return compiled(function)(*arguments)
        if Workload.rows >= _WORTH_LOADING:
            name = _build_name(function, arguments)
            if name not in _unusable and _seems_built(name) and (backend := _backend()):
                try:
                    return backend.call(function, name, arguments, may_compile=False)
                except backend.NotCached:  # another numba's or CPU's, or in a read-only folder
                    _unusable.add(name)
            if recording >= _WORTH_TELLING:
                _suggest_compiling()
        return function(*arguments)

    return call  # type: ignore[return-value]


def expect(rows: float = _WORTH_BUILDING) -> None:
    """Announce a workload before it comes; by default, one that is worth compiling for."""
    Workload.rows = max(Workload.rows, int(rows))


def compiled(function: Function) -> Function:
    """The numba build of a kernel, cached on disk; without numba, the kernel itself.

    Struct arguments are updated in place.
    """
    backend = _backend()
    if backend is None:
        return function

    def call(*arguments: Any) -> Any:
        return backend.call(function, _build_name(function, arguments), arguments, may_compile=True)

    return call  # type: ignore[return-value]


@functools.cache
def _seems_built(build_name: str) -> bool:
    """Whether numba's cache seems to hold this build. It does not import numba to find out."""
    pattern = f"numba_backend.{build_name}-*.nbi"
    if folder := os.environ.get("NUMBA_CACHE_DIR"):
        return any(Path(folder).glob(f"jit_*/{pattern}"))
    for_user = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    return any(_PACKAGE.glob(f"jit/__pycache__/{pattern}")) or any(
        for_user.glob(f"numba/jit_*/{pattern}")
    )


@functools.cache
def _suggest_compiling() -> None:
    if _backend() is not None:
        logging.getLogger("mekf_ros").warning(
            "filtering in plain Python: run 'mekf compile' once, and recordings of this length "
            "take a fraction of the time"
        )


@functools.cache
def _backend() -> Any:
    try:
        from mekf_ros.jit import numba_backend
    except Exception as error:  # beside an older `coverage`, numba raises AttributeError
        if not (isinstance(error, ModuleNotFoundError) and error.name == "numba"):
            logging.getLogger("mekf_ros").warning("running without numba: %s", error)
        return None
    return numba_backend


def _build_name(function: Callable[..., Any], arguments: Sequence[Any]) -> str:
    """Changes with any source that the call may reach: numba itself sees one file only."""
    structs = [value for value in arguments if isinstance(value, Struct)]
    key = (
        function,
        *(type(each) for value in structs for each in (value, *value.by_name().values())),
    )
    if key not in _names:
        parts = (type(each) for value in structs for each in value.walk())
        modules = frozenset(each.__module__ for each in (function, *parts))
        _names[key] = f"{function.__name__}_{_digest(modules)}"
    return _names[key]


@functools.cache
def _digest(modules: Iterable[str]) -> str:
    waiting = ["jit.numba_backend", *(name.removeprefix("mekf_ros.") for name in modules)]
    sources: dict[str, bytes] = {}
    while waiting:
        name = waiting.pop()
        path = _PACKAGE.joinpath(*name.split(".")).with_suffix(".py")
        if name not in sources and path.is_file():
            sources[name] = path.read_bytes()
            for module, member in _IMPORT.findall(sources[name]):
                waiting += [module.decode(), f"{module.decode()}.{member.decode()}"]
    return hashlib.sha256(b"".join(sources[name] for name in sorted(sources))).hexdigest()[:16]
