"""Small arrays and random generators that a compiled loop keeps in its own stack frame.

An ordinary array or `Generator` has a reference count, which Numba updates at each call of a user's function, and
NumPy's generator is reached through a function pointer. Together these take longer than a typical step of a model.
The values here have no count and no hidden code, so the compiler can keep them in registers. They must not outlive
the function that made them.

The generator is O'Neill's PCG64 (XSL RR 128/64), and gives the same numbers as NumPy's. Its whole state is a row of
`GENERATOR_WORDS` unsigned integers, which can be saved, restored and copied like any other array.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array

from regentheory.chains import Array

#: A generator's row holds the two halves of the state and of the increment. Then come a flag and 32 spare bits,
#: because one output serves two requests for 32 bits.
GENERATOR_WORDS = 6
STATE_LOW, STATE_HIGH, INCREMENT_LOW, INCREMENT_HIGH, HAS_SPARE, SPARE = range(GENERATOR_WORDS)

#: The multiplier of the linear congruential generator within PCG64.
MULTIPLIER = 0x2360ED051FC65DA44385DF649FCCF645

_BITS_32 = ir.IntType(32)
_BITS_64 = ir.IntType(64)
_BITS_128 = ir.IntType(128)
_GENERATOR = numba.typeof(np.random.default_rng(0))


def saved_generator(generator: np.random.Generator) -> list[int]:
    """Return the state of a PCG64 generator as a row of words."""
    saved = generator.bit_generator.state
    state_high, state_low = divmod(saved["state"]["state"], 2**64)
    increment_high, increment_low = divmod(saved["state"]["inc"], 2**64)
    return [state_low, state_high, increment_low, increment_high, saved["has_uint32"], saved["uinteger"]]


def restore_generator(generator: np.random.Generator, words: Array) -> None:
    """Put a PCG64 generator in the state that a row of words describes."""
    state_low, state_high, increment_low, increment_high, has_spare, spare = words.tolist()
    generator.bit_generator.state = {
        "bit_generator": "PCG64",
        "state": {"state": state_high << 64 | state_low, "inc": increment_high << 64 | increment_low},
        "has_uint32": has_spare,
        "uinteger": spare,
    }


@intrinsic(prefer_literal=True)
def local_array(typing_context: object, like: types.Array, length: types.Integer) -> Any:
    """Return an uninitialised vector with the element type of `like`. Its `length` must be a constant."""
    if not isinstance(length, types.IntegerLiteral):
        return None
    vector_type = types.Array(like.dtype, 1, "C")

    def emit(context: Any, builder: ir.IRBuilder, signature: object, arguments: object) -> ir.Value:
        element = context.get_data_type(like.dtype)
        element_bytes = context.get_abi_sizeof(element)
        storage = cgutils.alloca_once(builder, ir.ArrayType(element, length.literal_value))
        vector = context.make_array(vector_type)(context, builder)
        populate_array(
            vector,
            data=builder.bitcast(storage, element.as_pointer()),
            shape=[context.get_constant(types.intp, length.literal_value)],
            strides=[context.get_constant(types.intp, element_bytes)],
            itemsize=element_bytes,
            meminfo=None,
        )
        return vector._getvalue()

    return vector_type(like, length), emit


@intrinsic(prefer_literal=True)
def as_tuple(typing_context: object, vector: types.Array, length: types.Integer) -> Any:
    """Return a contiguous vector as a tuple. Its `length` must be a constant. Numba's own version is far slower."""
    if not isinstance(length, types.IntegerLiteral):
        return None
    tuple_type = types.UniTuple(vector.dtype, length.literal_value)

    def emit(context: Any, builder: ir.IRBuilder, signature: object, arguments: list[ir.Value]) -> ir.Value:
        data = context.make_array(vector)(context, builder, arguments[0]).data
        entries = [builder.load(builder.gep(data, [_BITS_64(k)])) for k in range(length.literal_value)]
        return context.make_tuple(builder, tuple_type, entries)

    return tuple_type(vector, length), emit


@intrinsic
def generator_on(typing_context: object, words: types.Array) -> Any:
    """Return a `Generator` that keeps its state in this contiguous row of words."""

    def emit(context: Any, builder: ir.IRBuilder, signature: object, arguments: list[ir.Value]) -> ir.Value:
        def address_of(name: str, result: ir.Type, emit_body: Callable[..., ir.Value]) -> ir.Value:
            return builder.ptrtoint(_defined(builder.module, name, result, emit_body), _BITS_64)

        bits = cgutils.create_struct_proxy(types.NumPyRandomBitGeneratorType("bit_generator"))(context, builder)
        bits.state = builder.ptrtoint(context.make_array(words)(context, builder, arguments[0]).data, _BITS_64)
        bits.fnptr_next_uint64 = address_of("regenkit_next_uint64", _BITS_64, _emit_uint64)
        bits.fnptr_next_uint32 = address_of("regenkit_next_uint32", _BITS_32, _emit_uint32)
        bits.fnptr_next_double = address_of("regenkit_next_double", ir.DoubleType(), _emit_double)
        generator = cgutils.create_struct_proxy(_GENERATOR)(context, builder)
        generator.bit_generator = bits._getvalue()
        return generator._getvalue()

    return _GENERATOR(words), emit


def _defined(module: ir.Module, name: str, result: ir.Type, emit_body: Callable[..., ir.Value]) -> ir.Function:
    """Return the module's function of this name, which takes the address of a generator's words."""
    if name in module.globals:
        return module.globals[name]
    function = ir.Function(module, ir.FunctionType(result, [_BITS_64]), name)
    function.linkage = "internal"
    function.attributes.add("alwaysinline")
    builder = ir.IRBuilder(function.append_basic_block())
    first_word = builder.inttoptr(function.args[0], _BITS_64.as_pointer())
    words = [builder.gep(first_word, [_BITS_64(position)]) for position in range(GENERATOR_WORDS)]
    builder.ret(emit_body(builder, words))
    return function


def _emit_uint64(builder: ir.IRBuilder, words: list[ir.Value]) -> ir.Value:
    """Advance the state. The output is the XOR of its halves, rotated to the right by its top six bits."""

    def joined(low: int, high: int) -> ir.Value:
        low_half = builder.zext(builder.load(words[low]), _BITS_128)
        high_half = builder.zext(builder.load(words[high]), _BITS_128)
        return builder.or_(low_half, builder.shl(high_half, _BITS_128(64)))

    product = builder.mul(joined(STATE_LOW, STATE_HIGH), _BITS_128(MULTIPLIER))
    state = builder.add(product, joined(INCREMENT_LOW, INCREMENT_HIGH))
    low = builder.trunc(state, _BITS_64)
    high = builder.trunc(builder.lshr(state, _BITS_128(64)), _BITS_64)
    builder.store(low, words[STATE_LOW])
    builder.store(high, words[STATE_HIGH])

    folded = builder.xor(low, high)
    right = builder.lshr(high, _BITS_64(58))
    left = builder.and_(builder.neg(right), _BITS_64(63))
    return builder.or_(builder.lshr(folded, right), builder.shl(folded, left))


def _emit_uint32(builder: ir.IRBuilder, words: list[ir.Value]) -> ir.Value:
    """Return the spare half of an earlier output, or else the low half of a new one."""
    with builder.if_then(builder.icmp_unsigned("!=", builder.load(words[HAS_SPARE]), _BITS_64(0))):
        builder.store(_BITS_64(0), words[HAS_SPARE])
        builder.ret(builder.trunc(builder.load(words[SPARE]), _BITS_32))
    output = _emit_uint64(builder, words)
    builder.store(_BITS_64(1), words[HAS_SPARE])
    builder.store(builder.lshr(output, _BITS_64(32)), words[SPARE])
    return builder.trunc(output, _BITS_32)


def _emit_double(builder: ir.IRBuilder, words: list[ir.Value]) -> ir.Value:
    """Return the top 53 bits of an output as a float in [0, 1)."""
    top_bits = builder.lshr(_emit_uint64(builder, words), _BITS_64(11))
    return builder.fmul(builder.sitofp(top_bits, ir.DoubleType()), ir.DoubleType()(2.0**-53))
