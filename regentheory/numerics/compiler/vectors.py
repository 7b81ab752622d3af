"""Short vectors of floats that compiled loops keep in registers.

The simulator adds a row of a few floats to a running total at every step. Numba has no array of a fixed size, so
such a total would be kept in memory, and each step would wait for the previous step's store. A `Vector` is kept in
a register instead, and is added to with one instruction.

A kernel needs the width of its vectors at compile time. It receives the width as a tuple of that length, made by
`sized`, because a tuple's length is part of its type. One cached function then serves every width.

Nothing here checks bounds, and every array must be contiguous.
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

# A number that is known at compile time, as the length of a tuple.
Size = tuple[int, ...]
# What defines an intrinsic: its signature, and the function that emits its LLVM instructions.
Intrinsic = tuple[Signature, Callable[..., ir.Value | None]]

DOUBLE = ir.DoubleType()
INT64 = ir.IntType(64)
INT32 = ir.IntType(32)
# NumPy promises only that an entry is aligned to its own size, so LLVM must not assume more of a vector.
ENTRY_BYTES = 8
CACHE_LINE_BYTES = 64


def sized(count: int) -> Size:
    """Return a tuple of length `count`, from which a kernel learns that number at compile time."""
    return (0,) * count


def aligned_zeros(rows: int, columns: int) -> Array:
    """Return an array of zeros that starts on a cache line.

    A vector that straddles two cache lines is several times as slow to update.
    """
    size = rows * columns
    padded = np.zeros(size + CACHE_LINE_BYTES // ENTRY_BYTES)
    bytes_to_skip = -padded.ctypes.data % CACHE_LINE_BYTES
    start = bytes_to_skip // ENTRY_BYTES
    return padded[start : start + size].reshape(rows, columns)


class Vector(types.Type):
    """Numba's type for `count` floats. Compiled code can add two vectors, and multiply a vector by a float."""

    def __init__(self, count: int) -> None:
        self.count = count
        super().__init__(f"Vector({count})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    """Tells Numba to represent a `Vector` by LLVM's own vector type."""

    def __init__(self, manager: DataModelManager, vector: Vector) -> None:
        super().__init__(manager, vector, ir.VectorType(DOUBLE, vector.count))


def emit_data_pointer(context: BaseContext, builder: ir.IRBuilder, kind: types.Array, array: ir.Value) -> ir.Value:
    """Emit the address of an array's first entry."""
    return context.make_array(kind)(context, builder, array).data


def emit_broadcast(builder: ir.IRBuilder, value: ir.Value, count: int) -> ir.Value:
    """Emit a vector that holds `count` copies of one value."""
    zeros = ir.Constant(ir.VectorType(value.type, count), None)
    value_first = builder.insert_element(zeros, value, INT32(0))
    always_first = ir.Constant(ir.VectorType(INT32, count), None)
    return builder.shuffle_vector(value_first, value_first, always_first)


def _emit_row_pointer(builder: ir.IRBuilder, data: ir.Value, row: ir.Value, width: int) -> ir.Value:
    """Emit the address of a row of `width` floats, as the address of a vector."""
    address = builder.gep(data, [builder.mul(row, INT64(width))])
    return builder.bitcast(address, ir.VectorType(DOUBLE, width).as_pointer())


@intrinsic
def load(_: Context, array: types.Array, row: types.Integer, width: types.BaseTuple) -> Intrinsic:
    """Return `array[row]` as a vector, where the array has `len(width)` floats in each row."""

    def emit(context: BaseContext, builder: ir.IRBuilder, _: Signature, arguments: list[ir.Value]) -> ir.Value:
        array_value, row_value, _width = arguments
        data = emit_data_pointer(context, builder, array, array_value)
        return builder.load(_emit_row_pointer(builder, data, row_value, len(width)), align=ENTRY_BYTES)

    return Vector(len(width))(array, types.int64, width), emit


@intrinsic
def store(_: Context, array: types.Array, row: types.Integer, vector: Vector) -> Intrinsic:
    """Set `array[row] = vector`, where the array's rows are as wide as the vector."""

    def emit(context: BaseContext, builder: ir.IRBuilder, _: Signature, arguments: list[ir.Value]) -> None:
        array_value, row_value, vector_value = arguments
        data = emit_data_pointer(context, builder, array, array_value)
        builder.store(vector_value, _emit_row_pointer(builder, data, row_value, vector.count), align=ENTRY_BYTES)

    return types.void(array, types.int64, vector), emit


@intrinsic
def masked(_: Context, vector: Vector, mask: types.Integer) -> Intrinsic:
    """Return the vector if `mask` is −1, and zeros if it is 0.

    The end of a cycle is random, so the processor would often mispredict a branch on it. This needs no branch,
    because −1 has all its bits set. Unlike a multiplication by 0, it also clears an infinite entry.
    """

    def emit(context: BaseContext, builder: ir.IRBuilder, _: Signature, arguments: list[ir.Value]) -> ir.Value:
        vector_value, mask_value = arguments
        bits = builder.bitcast(vector_value, ir.VectorType(INT64, vector.count))
        kept_bits = builder.and_(bits, emit_broadcast(builder, mask_value, vector.count))
        return builder.bitcast(kept_bits, vector_value.type)

    return vector(vector, types.int64), emit


@intrinsic
def prefetch(_: Context, array: types.Array, row: types.Integer) -> Intrinsic:
    """Ask the processor to bring `array[row]` into its cache. Do nothing if the array is None.

    A large chain's tables do not fit in the cache, so a path would otherwise wait for memory at every step.
    """

    def emit(context: BaseContext, builder: ir.IRBuilder, _: Signature, arguments: list[ir.Value]) -> None:
        if not isinstance(array, types.Array):
            return
        array_value, row_value = arguments
        layout = context.make_array(array)(context, builder, array_value)
        byte_pointer = ir.IntType(8).as_pointer()
        row_bytes = builder.extract_value(layout.strides, 0)
        address = builder.gep(builder.bitcast(layout.data, byte_pointer), [builder.mul(row_value, row_bytes)])

        function_type = ir.FunctionType(ir.VoidType(), [byte_pointer, INT32, INT32, INT32])
        function = cgutils.get_or_insert_function(builder.module, function_type, "llvm.prefetch.p0")
        for_reading = INT32(0)
        into_nearest_cache = INT32(3)
        as_data = INT32(1)
        builder.call(function, [address, for_reading, into_nearest_cache, as_data])

    return types.void(array, types.int64), emit


@intrinsic
def _sum(_: Context, left: Vector, right: Vector) -> Intrinsic:
    def emit(context: BaseContext, builder: ir.IRBuilder, _: Signature, arguments: list[ir.Value]) -> ir.Value:
        return builder.fadd(*arguments)

    return left(left, right), emit


@intrinsic
def _multiple(_: Context, vector: Vector, factor: types.Float) -> Intrinsic:
    def emit(context: BaseContext, builder: ir.IRBuilder, _: Signature, arguments: list[ir.Value]) -> ir.Value:
        vector_value, factor_value = arguments
        return builder.fmul(vector_value, emit_broadcast(builder, factor_value, vector.count))

    return vector(vector, types.float64), emit


# Numba requires an overload and its implementation to have the same signature, so these two have no annotations.
@overload(operator.add)
def _add(left, right):  # type: ignore[no-untyped-def]
    if isinstance(left, Vector) and left == right:
        return lambda left, right: _sum(left, right)
    return None


@overload(operator.mul)
def _multiply(left, right):  # type: ignore[no-untyped-def]
    if isinstance(left, Vector):
        return lambda left, right: _multiple(left, right)
    return None
