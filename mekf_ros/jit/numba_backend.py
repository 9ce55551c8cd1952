"""Compiles kernels with numba.

Compiled code sees a `Struct` as a pointer into one flat array of doubles, so a field costs a
load or a store and no reference count. numba's own jitclass cannot be cached, and its records
cannot hold tuples.
"""

from __future__ import annotations

import hashlib
import inspect
import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numba
import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils, event
from numba.core.typing.templates import AttributeTemplate

from mekf_ros.jit.kernels import KERNELS, Struct, overwrite

_DOUBLES = ir.DoubleType().as_pointer()
_OPTIONS = {"error_model": "numpy", "nogil": True}
_registered: set[Callable[..., Any]] = set()
_types: dict[type, StructType] = {}


class _Field(NamedTuple):
    kind: Any
    offset: int
    length: int


class StructType(types.Type):
    """The numba type of one `Struct` class, and its layout."""

    def __init__(self, example: Struct) -> None:
        self.layout: dict[str, _Field] = {}
        self.length = 0
        for name, value in vars(example).items():
            if isinstance(value, Struct):
                kind: Any = _type_of(value)
                length = kind.length
            elif isinstance(value, list):
                kind, length = types.CPointer(types.float64), len(value)
            elif isinstance(value, tuple):
                kind, length = types.UniTuple(types.float64, len(value)), len(value)
            else:
                kind, length = numba.typeof(value), 1
            self.layout[name] = _Field(kind, self.length, length)
            self.length += length
        super().__init__(f"{type(example).__module__}.{type(example).__name__}")


def _type_of(struct: Struct) -> StructType:
    if type(struct) not in _types:
        _types[type(struct)] = StructType(type(struct)())
    return _types[type(struct)]


@extending.register_model(StructType)
class _StructModel(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, kind: StructType) -> None:
        super().__init__(manager, kind, _DOUBLES)


@extending.infer_getattr
class _StructAttributes(AttributeTemplate):
    key = StructType

    def generic_resolve(self, kind: StructType, name: str) -> Any:
        return kind.layout[name].kind if name in kind.layout else None


@extending.lower_getattr_generic(StructType)
def _load(context: Any, builder: Any, kind: StructType, pointer: Any, name: str) -> Any:
    field = kind.layout[name]
    start = cgutils.gep(builder, pointer, field.offset)
    if isinstance(field.kind, StructType | types.CPointer):
        return start
    words = [builder.load(cgutils.gep(builder, start, i)) for i in range(field.length)]
    if isinstance(field.kind, types.UniTuple):
        return context.make_tuple(builder, field.kind, words)
    return context.cast(builder, words[0], types.float64, field.kind)


@extending.lower_setattr_generic(StructType)
def _store(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    field = signature.args[0].layout[name]
    pointer, value = arguments
    if isinstance(field.kind, types.UniTuple):
        value = context.cast(builder, value, signature.args[1], field.kind)
        words = cgutils.unpack_tuple(builder, value)
    else:
        words = [context.cast(builder, value, signature.args[1], types.float64)]
    for i, word in enumerate(words):
        builder.store(word, cgutils.gep(builder, pointer, field.offset + i))


@extending.type_callable(overwrite)
def _type_overwrite(context: Any) -> Any:
    return lambda target, source: types.none if target == source else None


@extending.lower_builtin(overwrite, StructType, StructType)
def _overwrite(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    length = context.get_constant(types.intp, signature.args[0].length)
    cgutils.memcpy(builder, *arguments, length)
    return context.get_dummy_value()


class _Packed:
    """A struct as compiled code sees it."""

    def __init__(self, struct: Struct) -> None:
        self.struct = struct
        self._numba_type_ = _type_of(struct)
        self.words = np.empty(self._numba_type_.length)
        self.address = self.words.ctypes.data
        self._pack(struct, 0)

    def _pack(self, struct: Struct, start: int) -> None:
        for name, (kind, offset, length) in _type_of(struct).layout.items():
            if isinstance(kind, StructType):
                self._pack(getattr(struct, name), start + offset)
            else:
                self.words[start + offset : start + offset + length] = getattr(struct, name)

    def unpack(self, struct: Struct, start: int) -> None:
        for name, (kind, offset, length) in _type_of(struct).layout.items():
            value = getattr(struct, name)
            if isinstance(kind, StructType):
                self.unpack(value, start + offset)
                continue
            words = self.words[start + offset : start + offset + length].tolist()
            if isinstance(kind, types.Number | types.Boolean):
                words = kind.cast_python_value(words[0])
                setattr(struct, name, words if isinstance(words, bool) else words.item())
            else:
                setattr(struct, name, words if isinstance(value, list) else tuple(words))


@extending.unbox(StructType)
def _unbox(kind: StructType, packed: Any, context: Any) -> Any:
    address = context.pyapi.object_getattr_string(packed, "address")
    pointer = context.builder.bitcast(context.pyapi.long_as_voidptr(address), _DOUBLES)
    context.pyapi.decref(address)
    return extending.NativeValue(pointer)


class _Notice(event.Listener):
    """Says why the first long run of a process stands still, if the cache is cold."""

    given = False

    def on_start(self, _: Any) -> None:
        if not _Notice.given:
            _Notice.given = True
            logging.getLogger("mekf_ros").info("compiling with numba, once: about a minute")

    def on_end(self, _: Any) -> None:
        pass


def _source_digest(function: Callable[..., Any]) -> str:
    """A hash of the source that `function` may reach: its own package and the maths."""
    folders = {Path(inspect.getfile(function)).parent, Path(__file__).parents[1] / "filter"}
    files = sorted(path for folder in folders for path in folder.rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()


def build(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile `function` on its first call. Struct arguments are updated in place."""
    for callee in set(KERNELS) - _registered:
        extending.register_jitable(**_OPTIONS)(callee)
        _registered.add(callee)
    digest = _source_digest(function)

    def entry(*arguments: Any) -> Any:
        # numba keys its cache on this closure, but would not see an edit to a callee's file.
        digest  # noqa: B018
        return function(*arguments)

    entry.__qualname__ = function.__qualname__
    try:
        dispatcher = numba.njit(cache=True, **_OPTIONS)(entry)
    except RuntimeError as error:
        logging.getLogger("mekf_ros").warning("set NUMBA_CACHE_DIR to compile once: %s", error)
        dispatcher = numba.njit(**_OPTIONS)(entry)

    def call(*arguments: Any) -> Any:
        packed = [_Packed(value) if isinstance(value, Struct) else value for value in arguments]
        if dispatcher.signatures:
            result = dispatcher(*packed)
        else:
            with event.install_listener("numba:compile", _Notice()):
                result = dispatcher(*packed)
        for value in packed:
            if isinstance(value, _Packed):
                value.unpack(value.struct, 0)
        return result

    return call
