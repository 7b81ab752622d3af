"""One step of the random number generator xoshiro256++ (Blackman and Vigna 2021), for one stream or for many.

A stream's state is four 64-bit words. The array `states` has four rows, and one column for each stream, so the
same word of neighbouring streams can be loaded as one vector. The step is written in LLVM so that the states of
eight streams stay in vector registers for a whole loop, which Numba cannot be told to do.
"""

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature
from numba.extending import intrinsic

from regentheory.numerics.compiler.vectors import ENTRY_BYTES, INT32, INT64, Intrinsic, emit_data_pointer

# The number of streams that `draw_for_all` advances.
STREAMS = 16
# The number of streams whose states fit in the vector registers together.
STREAMS_IN_REGISTERS = 8
STATE_WORDS = 4


@intrinsic
def draw(_: Context, states: types.Array, stream: types.Integer) -> Intrinsic:
    """Advance one column of `states`, and return its next 64 random bits."""

    def emit(context: BaseContext, builder: ir.IRBuilder, _: Signature, arguments: list[ir.Value]) -> ir.Value:
        states_value, stream_value = arguments
        layout = context.make_array(states)(context, builder, states_value)
        columns = builder.extract_value(layout.shape, 1)
        pointers = _emit_word_pointers(builder, layout.data, columns, stream_value, count=1)
        return builder.extract_element(_emit_step(builder, pointers), INT32(0))

    return types.uint64(states, types.int64), emit


@intrinsic
def draw_for_all(_: Context, states: types.Array, bits: types.Array, count: types.Integer) -> Intrinsic:
    """Advance each of the STREAMS columns of `states` by `count` draws.

    Draw k of stream s is written to entry k·STREAMS + s of the contiguous array `bits`.
    """

    def emit(context: BaseContext, builder: ir.IRBuilder, _: Signature, arguments: list[ir.Value]) -> None:
        states_value, bits_value, count_value = arguments
        states_data = emit_data_pointer(context, builder, states, states_value)
        bits_data = emit_data_pointer(context, builder, bits, bits_value)

        for first in range(0, STREAMS, STREAMS_IN_REGISTERS):
            in_memory = _emit_word_pointers(builder, states_data, INT64(STREAMS), INT64(first), STREAMS_IN_REGISTERS)
            # LLVM keeps these local variables in registers.
            local = [cgutils.alloca_once_value(builder, builder.load(word, align=ENTRY_BYTES)) for word in in_memory]
            with cgutils.for_range(builder, count_value) as loop:
                offset = builder.add(builder.mul(loop.index, INT64(STREAMS)), INT64(first))
                address = builder.bitcast(builder.gep(bits_data, [offset]), in_memory[0].type)
                builder.store(_emit_step(builder, local), address, align=ENTRY_BYTES)
            for variable, word in zip(local, in_memory, strict=True):
                builder.store(builder.load(variable), word, align=ENTRY_BYTES)

    return types.void(states, bits, types.int64), emit


def _emit_word_pointers(
    builder: ir.IRBuilder, data: ir.Value, columns: ir.Value, first: ir.Value, count: int
) -> list[ir.Value]:
    """Emit the addresses of the four words of `count` streams from column `first` on, as addresses of vectors."""
    vector_pointer = ir.VectorType(INT64, count).as_pointer()
    pointers = []
    for word in range(STATE_WORDS):
        offset = builder.add(builder.mul(columns, INT64(word)), first)
        pointers.append(builder.bitcast(builder.gep(data, [offset]), vector_pointer))
    return pointers


def _emit_step(builder: ir.IRBuilder, pointers: list[ir.Value]) -> ir.Value:
    """Emit one step of the generator, which updates the four words in place, and return its output."""

    def constant(number: int) -> ir.Value:
        vector_type = pointers[0].type.pointee
        return ir.Constant(vector_type, [number] * vector_type.count)

    def rotated_left(word: ir.Value, places: int) -> ir.Value:
        return builder.or_(builder.shl(word, constant(places)), builder.lshr(word, constant(64 - places)))

    s0, s1, s2, s3 = (builder.load(pointer, align=ENTRY_BYTES) for pointer in pointers)
    output = builder.add(rotated_left(builder.add(s0, s3), 23), s0)

    shifted = builder.shl(s1, constant(17))
    s2 = builder.xor(s2, s0)
    s3 = builder.xor(s3, s1)
    s1 = builder.xor(s1, s2)
    s0 = builder.xor(s0, s3)
    s2 = builder.xor(s2, shifted)
    s3 = rotated_left(s3, 45)

    for word, pointer in zip((s0, s1, s2, s3), pointers, strict=True):
        builder.store(word, pointer, align=ENTRY_BYTES)
    return output
