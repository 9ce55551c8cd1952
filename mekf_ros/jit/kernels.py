"""One source for each equation, run as plain Python or compiled by numba.

A kernel works on floats, tuples of floats, arrays and `Struct`s, and may be a method of one. It
stays an ordinary function until `jit.build` compiles it, so numba is neither needed nor imported
for live filtering.
"""

from __future__ import annotations

import dataclasses
from array import array
from collections.abc import Callable, Iterator
from typing import Any, ClassVar, TypeVar

from numpy.typing import NDArray

Array = NDArray[Any]
Floats = Any  # an array of doubles, or compiled a pointer; array[float] needs Python 3.12
Function = TypeVar("Function", bound=Callable[..., Any])
AnyStruct = TypeVar("AnyStruct", bound="Struct")

KERNELS: dict[Callable[..., Any], Callable[..., Any]] = {}  # what is called: what is compiled


def kernel(function: Function) -> Function:
    """Mark a function or a method as callable from compiled code."""
    KERNELS[function] = function
    return function


def compiled_as(twin: Callable[..., Any]) -> Callable[[Function], Function]:
    """Mark a function that only plain Python runs. Compiled code runs `twin` in its place."""

    def mark(function: Function) -> Function:
        KERNELS[function] = twin
        return function

    return mark


class Struct:
    """Base of the dataclasses that kernels mutate.

    A field is a float, int or bool, a tuple of floats, a `buffer`, a `shared` one, or a nested
    struct made with `part`. It keeps the type and size that it starts with.
    """

    _owned: ClassVar[tuple[str, ...]] = ()
    _shared: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls) -> None:
        for name, value in vars(cls).copy().items():
            if isinstance(value, dataclasses.Field):
                if value.metadata.get("shared"):
                    cls._shared += (name,)
                elif name not in cls._owned and "states" not in value.metadata:
                    cls._owned += (name,)

    def copy(self: AnyStruct) -> AnyStruct:
        """A deep copy, many times quicker than `copy.deepcopy`."""
        twin = object.__new__(type(self))
        twin.__dict__ = fields = self.__dict__.copy()
        for name in self._owned:
            fields[name] = fields[name].__copy__()
        return twin

    __copy__ = copy

    def walk(self) -> Iterator[Struct]:
        """This struct, and all that are nested in it."""
        yield self
        for value in vars(self).values():
            if isinstance(value, Struct):
                yield from value.walk()


def floats(length: int, fill: float = 0.0) -> Floats:
    return array("d", [fill]) * length


def buffer(length: int, fill: float = 0.0) -> Floats:
    """A struct field that holds a fixed number of floats."""
    return dataclasses.field(default_factory=lambda: floats(length, fill))


def shared(length: int) -> Floats:
    """A struct field that refers to floats elsewhere: a copy of the struct sees the same ones."""
    return dataclasses.field(default_factory=lambda: floats(length), metadata={"shared": True})


def part(kind: type[AnyStruct]) -> AnyStruct:
    """A struct field that holds another struct."""
    return dataclasses.field(default_factory=kind)


def overwrite(target: AnyStruct, source: AnyStruct) -> None:
    """Copy one struct over another. Fetch `target`'s parts anew afterwards."""
    target.__dict__ = source.copy().__dict__
