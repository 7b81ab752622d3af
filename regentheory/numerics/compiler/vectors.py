"""Short vectors of floats that compiled loops keep in registers.

A kernel learns a size when it is compiled from the length of a tuple, `sized(n)`, so that one
cached function serves every size. Nothing here checks bounds.
"""

import operator
from collections.abc import Callable

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.datamodel import DataModelManager
from numba.core.typing import Context, Signature
from numba.extending import intrinsic, models, overload, register_model

from regentheory.chains import Array

Size = tuple[int, ...]
# What defines one of Numba's intrinsics: its signature, and the function that emits its LLVM code.
Intrinsic = tuple[Signature, Callable[..., ir.Value | None]]
_DOUBLE, _WHOLE, _INDEX = ir.DoubleType(), ir.IntType(64), ir.IntType(32)


def sized(count: int) -> Size:
    """A value whose type says `count`."""
    return (0,) * count


def aligned_zeros(rows: int, columns: int) -> Array:
    """An array that starts on a cache line. A vector that straddles two is several times as slow to update."""
    floats = np.zeros(rows * columns + 8)
    start = -floats.ctypes.data % 64 // 8
    return floats[start : start + rows * columns].reshape(rows, columns)


class Vector(types.Type):
    """Numba's type for `count` floats."""

    def __init__(self, count: int) -> None:
        self.count = count
        super().__init__(f"Vector({count})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: DataModelManager, vector: Vector) -> None:
        super().__init__(manager, vector, ir.VectorType(_DOUBLE, vector.count))


def _row_pointer(
    context: BaseContext, builder: ir.IRBuilder, kind: types.Array, array: ir.Value, row: ir.Value, count: int
) -> ir.Value:
    """The address of a row of a contiguous array with `count` floats to a row, as that of a vector."""
    data = builder.bitcast(context.make_array(kind)(context, builder, array).data, _DOUBLE.as_pointer())
    address = builder.gep(data, [builder.mul(row, _WHOLE(count))])
    return builder.bitcast(address, ir.VectorType(_DOUBLE, count).as_pointer())


def built(builder: ir.IRBuilder, vectors: list[ir.Value]) -> ir.Value:
    """The vector whose entry k is that of `vectors[k]`."""
    count = len(vectors)
    result = vectors[0]
    for k, vector in enumerate(vectors[1:], 1):
        mask = [position + count * (position == k) for position in range(count)]
        result = builder.shuffle_vector(result, vector, ir.Constant(ir.VectorType(_INDEX, count), mask))
    return result


def repeated(builder: ir.IRBuilder, value: ir.Value, count: int) -> ir.Value:
    """A vector of one value."""
    vector = builder.insert_element(ir.Constant(ir.VectorType(value.type, count), None), value, _INDEX(0))
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_INDEX, count), None))


@intrinsic
def load(_: Context, array: types.Array, row: types.Integer, width: types.BaseTuple) -> Intrinsic:
    """`array[row]`."""

    def emit(context: BaseContext, builder: ir.IRBuilder, _: Signature, given: list[ir.Value]) -> ir.Value:
        return builder.load(_row_pointer(context, builder, array, given[0], given[1], len(width)), align=8)

    return Vector(len(width))(array, types.int64, width), emit


@intrinsic
def store(_: Context, array: types.Array, row: types.Integer, vector: Vector) -> Intrinsic:
    """`array[row] = vector`."""

    def emit(context: BaseContext, builder: ir.IRBuilder, _: Signature, given: list[ir.Value]) -> None:
        builder.store(given[2], _row_pointer(context, builder, array, given[0], given[1], vector.count), align=8)

    return types.void(array, types.int64, vector), emit


@intrinsic
def masked(_: Context, vector: Vector, mask: types.Integer) -> Intrinsic:
    """The vector if `mask` is −1 and zeros if it is 0, without a branch."""

    def emit(context: BaseContext, builder: ir.IRBuilder, _: Signature, given: list[ir.Value]) -> ir.Value:
        bits = builder.bitcast(given[0], ir.VectorType(_WHOLE, vector.count))
        return builder.bitcast(builder.and_(bits, repeated(builder, given[1], vector.count)), given[0].type)

    return vector(vector, types.int64), emit


@intrinsic
def outer(_: Context, left: Vector, right: Vector, size: types.BaseTuple) -> Intrinsic:
    """The first `size` entries of the outer product, row by row."""

    def emit(context: BaseContext, builder: ir.IRBuilder, _: Signature, given: list[ir.Value]) -> ir.Value:
        sides = zip(given, zip(*(divmod(entry, right.count) for entry in range(len(size))), strict=True), strict=False)
        kind = ir.VectorType(_INDEX, len(size))
        return builder.fmul(*(builder.shuffle_vector(side, side, ir.Constant(kind, list(at))) for side, at in sides))

    return Vector(len(size))(left, right, size), emit


@intrinsic
def prefetch(_: Context, array: types.Array, row: types.Integer) -> Intrinsic:
    """Ask for `array[row]` to be brought into the cache. None is left alone."""

    def emit(context: BaseContext, builder: ir.IRBuilder, _: Signature, given: list[ir.Value]) -> None:
        if isinstance(array, types.Array):
            layout = context.make_array(array)(context, builder, given[0])
            byte = ir.IntType(8).as_pointer()
            offset = builder.mul(given[1], builder.extract_value(layout.strides, 0))
            kind = ir.FunctionType(ir.VoidType(), [byte, _INDEX, _INDEX, _INDEX])
            function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
            builder.call(function, [builder.gep(builder.bitcast(layout.data, byte), [offset]), *map(_INDEX, (0, 3, 1))])

    return types.void(array, types.int64), emit


@intrinsic
def times(_: Context, left: Vector, right: Vector) -> Intrinsic:
    """The product, entry by entry."""
    return left(left, right), lambda context, builder, signature, given: builder.fmul(*given)


@intrinsic
def quotient(_: Context, left: Vector, right: Vector) -> Intrinsic:
    """The quotient, entry by entry."""
    return left(left, right), lambda context, builder, signature, given: builder.fdiv(*given)


@intrinsic
def _sum(_: Context, left: Vector, right: Vector) -> Intrinsic:
    return left(left, right), lambda context, builder, signature, given: builder.fadd(*given)


@intrinsic
def _multiple(_: Context, vector: Vector, factor: types.Float) -> Intrinsic:
    def emit(context: BaseContext, builder: ir.IRBuilder, _: Signature, given: list[ir.Value]) -> ir.Value:
        return builder.fmul(given[0], repeated(builder, given[1], vector.count))

    return vector(vector, types.float64), emit


@overload(operator.add)
def _add(left, right):  # type: ignore[no-untyped-def]  # Numba compares the two signatures
    return (lambda left, right: _sum(left, right)) if isinstance(left, Vector) and left == right else None


@overload(operator.mul)
def _multiply(left, right):  # type: ignore[no-untyped-def]
    return (lambda left, right: _multiple(left, right)) if isinstance(left, Vector) else None
