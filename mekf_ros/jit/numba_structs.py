"""Teaches numba the `Struct`, through its extension API.

Compiled code sees a struct as a pointer into one flat array of doubles, so a field costs a load
or a store and no reference count. numba's own jitclass cannot be cached, and its records cannot
hold tuples.
"""

from __future__ import annotations

import hashlib
import operator
from array import array
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate

from mekf_ros.jit.kernels import Parts, Struct, overwrite
from mekf_ros.jit.vectors import LANES

_DOUBLES = ir.DoubleType().as_pointer()
_POINTER = types.CPointer(types.float64)
_SCALARS = {bool: types.boolean, int: types.int64, float: types.float64}

_COMPLEX = -2  # as the length of a number

CLASSES: dict[str, type[Struct]] = {}  # by the name of their numba type
_types: dict[tuple[Any, ...], StructType] = {}


class _Field(NamedTuple):
    kind: Any
    offset: int
    length: int
    by_address: bool


class StructType(types.Type):
    """The numba type of a struct, and its layout: numbers first, then what starts on a vector."""

    def __init__(self, example: Struct) -> None:
        self.layout: dict[str, _Field] = {}
        self.length = 0
        # Names and offsets by kind, for `Packed`. A lone number's length is 0.
        self.numbers: list[tuple[str, int, int]] = []
        self.addresses: list[tuple[str, int]] = []
        self.buffers: list[tuple[str, int, int]] = []
        self.parts: list[tuple[str, int, StructType]] = []
        self.arrays: list[tuple[str, int, StructType]] = []
        fields = example.by_name()
        for name, value in fields.items():
            if isinstance(value, tuple):
                kind = types.UniTuple(types.float64, len(value))
                self.numbers.append((name, self._place(name, kind, len(value)), len(value)))
            elif isinstance(value, complex):
                self.numbers.append((name, self._place(name, types.complex128, 2), _COMPLEX))
            elif not isinstance(value, Struct | Parts | array):
                kind = _SCALARS.get(type(value), types.float64)
                self.numbers.append((name, self._place(name, kind, 1), 0))
        self.number_count = self.length
        for name, value in fields.items():
            if example.shares(name):
                self.addresses.append((name, self._place(name, _POINTER, 1, by_address=True)))
            elif isinstance(value, Struct | Parts | array):
                self.length += -self.length % LANES
                if isinstance(value, Struct):
                    kind = _type_of(value)
                    self.parts.append((name, self._place(name, kind, kind.length), kind))
                elif isinstance(value, Parts):
                    kind = _type_of(value[0])
                    offset = self._place(name, PartsType(kind), len(value) * kind.length)
                    self.arrays.append((name, offset, kind))
                else:
                    self.buffers.append((name, self._place(name, _POINTER, len(value)), len(value)))
        self.length += -self.length % LANES
        described = repr((type(example), self.layout)).encode()
        super().__init__(f"{type(example).__name__}_{hashlib.sha256(described).hexdigest()[:8]}")
        CLASSES[self.name] = type(example)

    def _place(self, name: str, kind: Any, length: int, by_address: bool = False) -> int:
        self.layout[name] = _Field(kind, self.length, length, by_address)
        self.length += length
        return self.length - length


class PartsType(types.Type):
    """The numba type of an array of structs, which lie end to end."""

    def __init__(self, element: StructType) -> None:
        self.element = element
        super().__init__(f"Parts_{element.name}")


def _type_of(struct: Struct) -> StructType:
    key = tuple(
        type(each) for each in (struct, *struct.by_name().values()) if isinstance(each, Struct)
    )
    if key not in _types:
        _types[key] = StructType(struct)
    return _types[key]


@extending.register_model(PartsType)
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
    if isinstance(field.kind, StructType | PartsType | types.CPointer):
        return start
    words = [builder.load(cgutils.gep(builder, start, i)) for i in range(field.length)]
    if isinstance(field.kind, types.UniTuple):
        return context.make_tuple(builder, field.kind, words)
    if field.kind == types.complex128:
        number = context.make_complex(builder, field.kind)
        number.real, number.imag = words
        return number._getvalue()
    return context.cast(builder, words[0], types.float64, field.kind)


@extending.lower_setattr_generic(StructType)
def _store(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    field = signature.args[0].layout[name]
    pointer, value = arguments
    if isinstance(field.kind, types.UniTuple):
        value = context.cast(builder, value, signature.args[1], field.kind)
        words = cgutils.unpack_tuple(builder, value)
    elif field.kind == types.complex128:
        value = context.cast(builder, value, signature.args[1], field.kind)
        number = context.make_complex(builder, field.kind, value)
        words = [number.real, number.imag]
    else:
        words = [context.cast(builder, value, signature.args[1], types.float64)]
    for i, word in enumerate(words):
        builder.store(word, cgutils.gep(builder, pointer, field.offset + i))


@extending.type_callable(operator.getitem)
def _type_element(context: Any) -> Any:
    return lambda parts, index: parts.element if isinstance(parts, PartsType) else None


@extending.lower_builtin(operator.getitem, PartsType, types.Integer)
def _element(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    index = context.cast(builder, arguments[1], signature.args[1], types.intp)
    return builder.gep(arguments[0], [builder.mul(index, index.type(signature.return_type.length))])


@extending.type_callable(overwrite)
def _type_overwrite(context: Any) -> Any:
    return lambda target, source: types.none if target == source else None


@extending.lower_builtin(overwrite, StructType, StructType)
def _overwrite(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    length = context.get_constant(types.intp, signature.args[0].length)
    cgutils.raw_memmove(builder, *arguments, length, 8)
    return context.get_dummy_value()


class Packed:
    """A struct as compiled code sees it."""

    def __init__(self, struct: Struct) -> None:
        self._struct = struct
        self._numba_type_ = kind = _type_of(struct)
        room = np.empty(kind.length + LANES)
        self._words = room[-(room.ctypes.data // 8) % LANES :].data
        self.address = np.frombuffer(self._words).ctypes.data
        self._pack(struct, kind, self._words)
        self._before = self._words.tobytes()

    def unpack(self) -> None:
        self._unpack(self._struct, self._numba_type_, 0)

    def _pack(self, struct: Struct, of: StructType, words: Any) -> None:
        values: list[float] = []
        for name, _, length in of.numbers:
            value = getattr(struct, name)
            if length == 0:
                values.append(value)
            else:
                values += (value.real, value.imag) if length == _COMPLEX else value
        words[: len(values)] = array("d", values)
        for name, offset in of.addresses:
            np.frombuffer(words, np.uint64)[offset] = getattr(struct, name).buffer_info()[0]
        for name, offset, length in of.buffers:
            words[offset : offset + length] = getattr(struct, name)
        for name, offset, kind in of.parts:
            self._pack(getattr(struct, name), kind, words[offset:])
        for name, offset, kind in of.arrays:
            for index, each in enumerate(getattr(struct, name)):
                self._pack(each, kind, words[offset + index * kind.length :])

    def _unpack(self, struct: Struct, of: StructType, start: int) -> None:
        words = self._words[start : start + of.length]
        if self._before.startswith(words, 8 * start):  # most of a bank is as it was
            return
        values = words[: of.number_count].tolist()
        for name, offset, length in of.numbers:
            if length == _COMPLEX:
                setattr(struct, name, complex(*values[offset : offset + 2]))
            elif length:
                setattr(struct, name, tuple(values[offset : offset + length]))
            else:
                setattr(struct, name, type(getattr(struct, name))(values[offset]))
        for name, offset, length in of.buffers:
            memoryview(getattr(struct, name))[:] = words[offset : offset + length]
        for name, offset, kind in of.parts:
            self._unpack(getattr(struct, name), kind, start + offset)
        for name, offset, kind in of.arrays:
            for index, each in enumerate(getattr(struct, name)):
                self._unpack(each, kind, start + offset + index * kind.length)


@extending.unbox(StructType)
def _unbox(kind: StructType, packed: Any, context: Any) -> Any:
    address = context.pyapi.object_getattr_string(packed, "address")
    pointer = context.builder.bitcast(context.pyapi.long_as_voidptr(address), _DOUBLES)
    context.pyapi.decref(address)
    return extending.NativeValue(pointer)
