"""One source for each equation, run as plain Python or compiled by numba.

A kernel works on floats, tuples of floats, arrays and `Struct`s, and may be a method of one. It
stays an ordinary function until `jit.build` compiles it, so numba is neither needed nor imported
for live filtering.
"""

from __future__ import annotations

import dataclasses
from array import array
from collections.abc import Callable, Iterator
from operator import attrgetter
from typing import Any, TypeVar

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

    A field is a float, complex, int or bool, a tuple of floats, a `buffer`, a `shared` one, a
    nested struct made with `part`, or an array of them made with `parts`. It keeps the type and
    size that it starts with.

    Declare one with `slots=True`, which makes its fields far quicker to reach in plain Python.
    Its methods then cannot use a bare `super()`.
    """

    __slots__ = ()

    def by_name(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _plan(self).names}

    def shares(self, name: str) -> bool:
        return name in _plan(self).shared

    def copy(self: AnyStruct) -> AnyStruct:
        """A deep copy, many times quicker than `copy.deepcopy`."""
        plan = _plan(self)
        values = list(plan.read(self))
        for index in plan.owned:
            values[index] = values[index].__copy__()
        return type(self)(*values)

    __copy__ = copy

    def walk(self) -> Iterator[Struct]:
        """This struct, and all that are nested in it."""
        yield self
        kind = type(self)
        if kind not in _nested:
            fields = self.by_name().items()
            _nested[kind] = [name for name, each in fields if isinstance(each, Struct | Parts)]
        for name in _nested[kind]:
            yield from getattr(self, name).walk()


class Parts(list[AnyStruct]):
    """A fixed number of structs of one class. Kernels may only index it, from zero up."""

    def __copy__(self) -> Parts[AnyStruct]:
        return Parts(each.copy() for each in self)

    def walk(self) -> Iterator[Struct]:
        for each in self:
            yield from each.walk()


class _Plan:
    """What copying needs to know of one class of struct."""

    def __init__(self, kind: Any) -> None:
        fields = dataclasses.fields(kind)
        self.names = [field.name for field in fields]
        self.shared = {field.name for field in fields if "shared" in field.metadata}
        self.owned = [
            index
            for index, field in enumerate(fields)
            if field.default is dataclasses.MISSING and field.name not in self.shared
        ]
        read = attrgetter(*self.names)
        self.read = read if len(fields) > 1 else lambda struct: (read(struct),)


_plans: dict[type, _Plan] = {}
_nested: dict[type, list[str]] = {}  # the fields that hold structs


def _plan(struct: Struct) -> _Plan:
    kind = type(struct)
    return _plans.get(kind) or _plans.setdefault(kind, _Plan(kind))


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


def parts(kind: type[AnyStruct], count: int) -> Parts[AnyStruct]:
    """A struct field that holds an array of structs."""
    return dataclasses.field(default_factory=lambda: Parts(kind() for _ in range(count)))


def overwrite(target: AnyStruct, source: AnyStruct) -> None:
    """Copy one struct over another. Fetch `target`'s parts anew afterwards."""
    for name, value in source.copy().by_name().items():
        setattr(target, name, value)
