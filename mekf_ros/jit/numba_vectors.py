"""The loops of `vectors` in machine vectors: by itself, LLVM does loops so short one by one."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

from mekf_ros.jit import vectors
from mekf_ros.jit.vectors import LANES

_FLOATS, _INT, _FLOAT = types.CPointer(types.float64), types.intp, types.float64
_VECTOR, _LANE = ir.VectorType(ir.DoubleType(), LANES), ir.IntType(32)
_ZEROS = ir.Constant(_VECTOR, None)
_HELD = 4  # vectors of a row that are summed in registers at once


def _lowers(function: Callable[..., Any], signature: Any) -> Callable[..., Any]:
    """Compile calls of `function` to what the decorated one emits."""

    def register(emit: Callable[..., Any]) -> Callable[..., Any]:
        @extending.intrinsic
        def emitted(_: Any, arguments: Any) -> Any:
            def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
                given = zip(cgutils.unpack_tuple(builder, values[0]), arguments, signature.args)
                result = emit(builder, *(context.cast(builder, *each) for each in given))
                return context.get_dummy_value() if result is None else result

            return signature.return_type(arguments), generate

        extending.overload(function, strict=False, jit_options={"forceinline": True})(
            lambda *_: lambda *arguments: emitted(arguments)
        )
        return emit

    return register


def _at(builder: Any, base: Any, index: Any) -> Any:
    return builder.bitcast(builder.gep(base, [index]), _VECTOR.as_pointer())


def _load(builder: Any, base: Any, index: Any) -> Any:
    return builder.load(_at(builder, base, index), align=8)


def _store(builder: Any, value: Any, base: Any, index: Any) -> None:
    builder.store(value, _at(builder, base, index), align=8)


def _spread(builder: Any, value: Any) -> Any:
    one = builder.insert_element(
        ir.Constant(ir.VectorType(value.type, LANES), None), value, _LANE(0)
    )
    return builder.shuffle_vector(one, one, ir.Constant(ir.VectorType(_LANE, LANES), None))


def _within(builder: Any, first: Any, n: Any) -> Any:
    """Which lanes from `first` on lie below `n`."""
    lanes = ir.Constant(ir.VectorType(n.type, LANES), list(range(LANES)))
    return builder.icmp_signed("<", lanes, _spread(builder, builder.sub(n, first)))


@contextmanager
def _each(builder: Any, n: Any, step: int = LANES) -> Iterator[Any]:
    with cgutils.for_range_slice(builder, n.type(0), n, n.type(step)) as (index, _):
        yield index


@_lowers(vectors.after, _FLOATS(_FLOATS, _INT))
def _after(builder: Any, values: Any, start: Any) -> Any:
    return builder.gep(values, [start])


@_lowers(vectors.add_scaled, types.none(_FLOATS, _INT, _FLOATS, _INT, _FLOAT, _INT))
def _add_scaled(
    builder: Any, target: Any, at: Any, source: Any, start: Any, weight: Any, n: Any
) -> None:
    weights = _spread(builder, weight)
    with _each(builder, n) as i:
        place = builder.add(at, i)
        step = builder.fmul(weights, _load(builder, source, builder.add(start, i)))
        _store(builder, builder.fadd(_load(builder, target, place), step), target, place)


@_lowers(vectors.fill_zeros, types.none(_FLOATS, _INT))
def _fill_zeros(builder: Any, target: Any, n: Any) -> None:
    with _each(builder, n) as i:
        kept = builder.select(_within(builder, i, n), _ZEROS, _load(builder, target, i))
        _store(builder, kept, target, i)


@_lowers(vectors.sum_products, _FLOAT(_FLOATS, _FLOATS, _INT))
def _sum_products(builder: Any, a: Any, b: Any, n: Any) -> Any:
    total = cgutils.alloca_once_value(builder, _ZEROS)
    with _each(builder, n) as i:
        products = builder.fmul(_load(builder, a, i), _load(builder, b, i))
        products = builder.select(_within(builder, i, n), products, _ZEROS)
        builder.store(builder.fadd(builder.load(total), products), total)
    sums = builder.load(total)
    parts = [builder.extract_element(sums, _LANE(lane)) for lane in range(LANES)]
    while len(parts) > 1:
        parts = [builder.fadd(x, y) for x, y in zip(parts, parts[len(parts) // 2 :])]
    return parts[0]


def _nonzero_bits(builder: Any, values: Any, n: Any) -> Any:
    bits = cgutils.alloca_once_value(builder, n.type(0))
    with _each(builder, n) as i:
        nonzero = builder.fcmp_unordered("!=", _load(builder, values, i), _ZEROS)
        lanes = builder.bitcast(builder.and_(nonzero, _within(builder, i, n)), ir.IntType(LANES))
        shifted = builder.shl(builder.zext(lanes, n.type), i)
        builder.store(builder.or_(builder.load(bits), shifted), bits)
    return builder.load(bits)


def _sum_rows(
    builder: Any,
    matrix: Any,
    stride: Any,
    weights: Any,
    bits: Any,
    target: Any,
    first: Any,
    count: int,
) -> None:
    """`count` vectors of the weighted sum, from column `first` on, over the rows in `bits`."""
    columns = [builder.add(first, first.type(LANES * each)) for each in range(count)]
    sums = [cgutils.alloca_once_value(builder, _ZEROS) for _ in columns]
    left = cgutils.alloca_once_value(builder, bits)
    with cgutils.for_range(builder, builder.ctpop(bits)):
        rows = builder.load(left)
        row = builder.cttz(rows, cgutils.true_bit)
        builder.store(builder.and_(rows, builder.sub(rows, rows.type(1))), left)
        weight = _spread(builder, builder.load(builder.gep(weights, [row])))
        for column, total in zip(columns, sums):
            entries = _load(builder, matrix, builder.add(builder.mul(row, stride), column))
            builder.store(builder.fadd(builder.load(total), builder.fmul(weight, entries)), total)
    for column, total in zip(columns, sums):
        _store(builder, builder.load(total), target, column)


@_lowers(vectors.combine_rows, types.none(_FLOATS, _INT, _FLOATS, _FLOATS, _INT))
def _combine_rows(
    builder: Any, matrix: Any, stride: Any, weights: Any, target: Any, n: Any
) -> None:
    """For at most 64 rows, with zeros beyond column n, and a stride of at least _HELD vectors."""
    bits, held = _nonzero_bits(builder, weights, n), n.type(_HELD * LANES)
    _sum_rows(builder, matrix, stride, weights, bits, target, n.type(0), _HELD)
    with cgutils.for_range_slice(builder, held, stride, n.type(LANES)) as (column, _):
        used = builder.select(builder.icmp_signed("<", column, n), bits, n.type(0))
        _sum_rows(builder, matrix, stride, weights, used, target, column, 1)


@_lowers(vectors.add_products, types.none(_FLOATS, _INT, _FLOATS, _FLOAT, _INT))
def _add_products(builder: Any, matrix: Any, stride: Any, u: Any, sign: Any, n: Any) -> None:
    with _each(builder, n) as column:
        part = builder.fmul(_spread(builder, sign), _load(builder, u, column))
        part = builder.select(_within(builder, column, n), part, _ZEROS)
        with cgutils.for_range(builder, n) as row:
            place = builder.add(builder.mul(row.index, stride), column)
            step = builder.fmul(_spread(builder, builder.load(builder.gep(u, [row.index]))), part)
            _store(builder, builder.fadd(_load(builder, matrix, place), step), matrix, place)
