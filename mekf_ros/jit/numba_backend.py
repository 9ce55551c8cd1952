"""Compiles kernels with numba."""

from __future__ import annotations

import inspect
import logging
import time
from collections.abc import Callable, Sequence
from typing import Any

import numba
from numba import extending
from numba.core import event

from mekf_ros.jit import numba_vectors  # noqa: F401
from mekf_ros.jit.kernels import KERNELS, Struct
from mekf_ros.jit.numba_structs import CLASSES, Packed, StructType

_OPTIONS = {"error_model": "numpy", "nogil": True, "forceinline": False}  # else it is inherited
_INLINED = {**_OPTIONS, "forceinline": True}
# The calls among these, and to methods, would cost as much as their work.
_FOR_EACH_SAMPLE = (
    "mekf_ros.estimator.",
    *(f"mekf_ros.sensors.{name}" for name in ("gyro", "accel", "turn_check")),
    "mekf_ros.modes.robot.step",
)
_QUIET, _REMINDER = 2.0, 15.0  # s of compiling before the first notice, and between two
_registered: set[Callable[..., Any] | str] = set()
_dispatchers: dict[str, Any] = {}


def call(function: Callable[..., Any], build_name: str, arguments: Sequence[Any]) -> Any:
    """Run `function` compiled. The build is cached on disk under `build_name`."""
    packed = [Packed(value) if isinstance(value, Struct) else value for value in arguments]
    if build_name in _dispatchers:
        result = _dispatchers[build_name](*packed)
    else:
        _register_kernels()
        _dispatchers[build_name] = _dispatcher(function, build_name)
        with event.install_listener("numba:compile", _Notice()):
            result = _dispatchers[build_name](*packed)
    for value in packed:
        if isinstance(value, Packed):
            value.unpack()
    return result


def _register_kernels() -> None:
    for called, body in KERNELS.items():
        is_method = "." in called.__qualname__
        key = called.__name__ if is_method else called
        if key not in _registered:
            _registered.add(key)
            if is_method:
                _register_method(called)
            else:
                _register_function(called, body)


def _options(function: Callable[..., Any]) -> dict[str, Any]:
    return _INLINED if function.__module__.startswith(_FOR_EACH_SAMPLE) else _OPTIONS


def _register_function(called: Callable[..., Any], body: Callable[..., Any]) -> None:
    extending.overload(called, jit_options=_options(called), strict=False)(lambda *_: body)


def _register_method(example: Callable[..., Any]) -> None:
    """For every struct with a method of that name, and so of that signature."""
    name = example.__name__

    def body(kind: StructType, *_: Any) -> Any:
        return KERNELS.get(getattr(CLASSES[kind.name], name, None))  # type: ignore[arg-type]

    body.__signature__ = inspect.signature(example)  # type: ignore[attr-defined]
    extending.overload_method(StructType, name, jit_options=_INLINED, strict=False)(body)


def _dispatcher(function: Callable[..., Any], build_name: str) -> Any:
    def entry(*arguments: Any) -> Any:
        return function(*arguments)

    entry.__qualname__ = build_name
    try:
        return numba.njit(cache=True, **_OPTIONS)(entry)
    except RuntimeError as error:
        logging.getLogger("mekf_ros").warning("set NUMBA_CACHE_DIR to compile once: %s", error)
        return numba.njit(**_OPTIONS)(entry)


class _Notice(event.Listener):
    """Says why a run stands still, for as long as it does."""

    _due = 0.0

    def __init__(self) -> None:
        self._began = time.monotonic()

    def on_start(self, _: Any) -> None:
        now, logger = time.monotonic(), logging.getLogger("mekf_ros")
        if now >= max(_Notice._due, self._began + _QUIET):
            _Notice._due = now + _REMINDER
            logger.log(
                logging.INFO if logger.isEnabledFor(logging.INFO) else logging.WARNING,
                "compiling with numba, once for later runs too: %.0f s of a minute or two",
                now - self._began,
            )

    def on_end(self, _: Any) -> None:
        pass
