"""One source for each equation, run as plain Python or compiled by numba.

A kernel works on floats, tuples of floats, arrays and `Struct`s. It stays an ordinary function
until `compiled` is called, so numba is neither needed nor imported for live filtering.
"""

from __future__ import annotations

import dataclasses
import functools
import logging
from collections.abc import Callable
from typing import Any, ClassVar, TypeVar

from numpy.typing import NDArray

Array = NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Any])
AnyStruct = TypeVar("AnyStruct", bound="Struct")

KERNELS: list[Callable[..., Any]] = []


def kernel(function: Function) -> Function:
    """Mark a function as callable from compiled code."""
    KERNELS.append(function)
    return function


@functools.cache
def compiled(function: Function) -> Function:
    """The numba build of a kernel, cached on disk; without numba, the kernel itself."""
    try:
        from mekf_ros.jit.numba_backend import build
    except ImportError as error:
        if error.name != "numba":
            logging.getLogger("mekf_ros").warning("running without numba: %s", error)
        return function
    return build(function)  # type: ignore[return-value]


class Struct:
    """Base of the dataclasses that kernels mutate.

    Every field has a default, which fixes its type and size: a float, int or bool, a tuple of
    floats, a `buffer`, or a nested struct made with `part`.
    """

    _containers: ClassVar[list[str]]

    def __init_subclass__(cls) -> None:
        cls._containers = [
            name for name, value in vars(cls).items() if isinstance(value, dataclasses.Field)
        ]

    def copy(self: AnyStruct) -> AnyStruct:
        """A deep copy, many times quicker than `copy.deepcopy`."""
        twin = object.__new__(type(self))
        twin.__dict__ = fields = self.__dict__.copy()
        for name in self._containers:
            fields[name] = fields[name].copy()
        return twin


def buffer(length: int, fill: float = 0.0) -> list[float]:
    """A struct field that holds a fixed number of floats."""
    return dataclasses.field(default_factory=lambda: [fill] * length)


def part(kind: type[AnyStruct]) -> AnyStruct:
    """A struct field that holds another struct."""
    return dataclasses.field(default_factory=kind)


def overwrite(target: AnyStruct, source: AnyStruct) -> None:
    """Copy one struct over another. Fetch `target`'s parts anew afterwards."""
    target.__dict__ = source.copy().__dict__
