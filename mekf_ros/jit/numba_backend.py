"""Compiles kernels with numba, and keeps the builds in its cache."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable, Sequence
from typing import Any

import numba
from numba.core import event

from mekf_ros.jit import numba_vectors  # noqa: F401
from mekf_ros.jit.kernels import Struct
from mekf_ros.jit.numba_calls import register_kernels
from mekf_ros.jit.numba_structs import Packed

_OPTIONS = {"error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True}
_QUIET, _REMINDER = 2.0, 15.0  # s of compiling before the first notice, and between two
_dispatchers: dict[str, Any] = {}


class NotCached(Exception):
    """numba's cache has no build that it can use."""


def call(
    function: Callable[..., Any], build_name: str, arguments: Sequence[Any], may_compile: bool
) -> Any:
    """Run `function` compiled. The build is cached on disk under `build_name`."""
    packed = [Packed(value) if isinstance(value, Struct) else value for value in arguments]
    if build_name in _dispatchers:
        result = _dispatchers[build_name](*packed)
    else:
        register_kernels()
        dispatcher = _dispatcher(function, build_name, may_compile)
        with event.install_listener("numba:compile", _Compiling(may_compile)):
            result = dispatcher(*packed)
        _dispatchers[build_name] = dispatcher
    for value in packed:
        if isinstance(value, Packed):
            value.unpack()
    return result


def _dispatcher(function: Callable[..., Any], build_name: str, may_compile: bool) -> Any:
    def entry(*arguments: Any) -> Any:
        return function(*arguments)

    entry.__qualname__ = build_name
    try:
        return numba.njit(cache=True, **_OPTIONS)(entry)
    except RuntimeError as error:
        if not may_compile:
            raise NotCached from error
        logging.getLogger("mekf_ros").warning("set NUMBA_CACHE_DIR to compile once: %s", error)
        return numba.njit(**_OPTIONS)(entry)


class _Compiling(event.Listener):
    """Told when the cache has missed. Stops the build, or says why the run stands still."""

    _due = 0.0

    def __init__(self, allowed: bool) -> None:
        self._allowed, self._began = allowed, time.monotonic()

    def on_start(self, _: Any) -> None:
        if not self._allowed:
            raise NotCached
        now = time.monotonic()
        if now >= max(_Compiling._due, self._began + _QUIET):
            _Compiling._due = now + _REMINDER
            logger = logging.getLogger("mekf_ros")
            logger.log(
                logging.INFO if logger.isEnabledFor(logging.INFO) else logging.WARNING,
                "compiling with numba, once for later runs too: %.0f s of up to a minute",
                now - self._began,
            )

    def on_end(self, _: Any) -> None:
        pass
