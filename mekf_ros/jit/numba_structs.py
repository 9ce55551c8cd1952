"""Teaches numba the `Struct`, through its extension API.

Compiled code sees a struct as a pointer into one flat array of doubles, so a field costs a load
or a store and no reference count. numba's own jitclass cannot be cached, and its records cannot
hold tuples.
"""

from __future__ import annotations

import hashlib
from array import array
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate

from mekf_ros.jit.kernels import Struct, add_scaled, overwrite

_DOUBLES = ir.DoubleType().as_pointer()
_POINTER = types.CPointer(types.float64)
_SCALARS = {bool: types.boolean, int: types.int64, float: types.float64}
_LANES = 8

CLASSES: dict[str, type[Struct]] = {}  # by the name of their numba type
_types: dict[tuple[Any, ...], StructType] = {}


class _Field(NamedTuple):
    kind: Any
    offset: int
    length: int
    by_address: bool


class StructType(types.Type):
    """The numba type of a struct, and its layout."""

    def __init__(self, example: Struct) -> None:
        self.layout: dict[str, _Field] = {}
        self.length = 0
        for name, value in vars(example).items():
            by_address = name in example._shared
            if isinstance(value, Struct):
                kind: Any = _type_of(value)
                length = kind.length
            elif isinstance(value, array):
                kind, length = _POINTER, 1 if by_address else len(value)
            elif isinstance(value, tuple):
                kind, length = types.UniTuple(types.float64, len(value)), len(value)
            else:
                kind, length = _SCALARS.get(type(value), types.float64), 1
            self.layout[name] = _Field(kind, self.length, length, by_address)
            self.length += length
        described = repr((type(example), self.layout)).encode()
        super().__init__(f"{type(example).__name__}_{hashlib.sha256(described).hexdigest()[:8]}")
        CLASSES[self.name] = type(example)


def _type_of(struct: Struct) -> StructType:
    key = tuple(type(each) for each in struct.walk())
    if key not in _types:
        _types[key] = StructType(struct)
    return _types[key]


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
    if field.by_address:
        return builder.load(builder.bitcast(start, _DOUBLES.as_pointer()))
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
    cgutils.raw_memmove(builder, *arguments, length, 8)
    return context.get_dummy_value()


@extending.type_callable(add_scaled)
def _type_add_scaled(context: Any) -> Any:
    signature = types.none(_POINTER, types.intp, _POINTER, types.intp, types.float64, types.intp)
    return lambda target, at, source, start, weight, n: signature


@extending.lower_builtin(add_scaled, types.VarArg(types.Any))
def _add_scaled(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """In whole vectors: left to itself, LLVM does most of so short a loop one by one."""
    target, at, source, start, weight, n = arguments
    lanes = ir.VectorType(ir.DoubleType(), _LANES)
    weights = ir.Constant(lanes, None)
    for lane in range(_LANES):
        weights = builder.insert_element(weights, weight, ir.IntType(32)(lane))
    with cgutils.for_range_slice(builder, n.type(0), n, n.type(_LANES)) as (i, _):
        to, of = (
            builder.bitcast(builder.gep(base, [builder.add(first, i)]), lanes.as_pointer())
            for base, first in ((target, at), (source, start))
        )
        step = builder.fmul(weights, builder.load(of, align=8))
        builder.store(builder.fadd(builder.load(to, align=8), step), to, align=8)
    return context.get_dummy_value()


class Packed:
    """A struct as compiled code sees it."""

    def __init__(self, struct: Struct) -> None:
        self._struct = struct
        self._numba_type_ = _type_of(struct)
        self._words = np.empty(self._numba_type_.length)
        self.address = self._words.ctypes.data
        self._pack(struct, self._numba_type_, self._words)

    def unpack(self) -> None:
        self._unpack(self._struct, self._numba_type_, self._words)

    def _pack(self, struct: Struct, of: StructType, words: Any) -> None:
        for name, (kind, offset, length, by_address) in of.layout.items():
            value = getattr(struct, name)
            if isinstance(kind, StructType):
                self._pack(value, kind, words[offset:])
            elif by_address:
                words.view(np.uint64)[offset] = value.buffer_info()[0]
            else:
                words[offset : offset + length] = value

    def _unpack(self, struct: Struct, of: StructType, words: Any) -> None:
        fields = vars(struct)
        for name, (kind, offset, length, by_address) in of.layout.items():
            if isinstance(kind, StructType):
                self._unpack(fields[name], kind, words[offset:])
            elif isinstance(kind, types.UniTuple):
                fields[name] = tuple(words[offset : offset + length].tolist())
            elif not isinstance(kind, types.CPointer):
                fields[name] = type(fields[name])(words[offset])
            elif not by_address:
                np.frombuffer(fields[name])[:] = words[offset : offset + length]


@extending.unbox(StructType)
def _unbox(kind: StructType, packed: Any, context: Any) -> Any:
    address = context.pyapi.object_getattr_string(packed, "address")
    pointer = context.builder.bitcast(context.pyapi.long_as_voidptr(address), _DOUBLES)
    context.pyapi.decref(address)
    return extending.NativeValue(pointer)
