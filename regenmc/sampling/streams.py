"""Random bits: xoshiro256++ of Blackman and Vigna, with one stream for each of sixteen lanes.

A seed gives one point of the generator's period. Chunk b of a run starts b·2¹⁹² draws on, and
its k-th stream k·2¹²⁸ after that, so no two streams meet.
"""

import secrets
from collections.abc import Iterator
from itertools import count
from typing import NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature
from numba.extending import intrinsic

from regenmc.typing import Seed
from regentheory.chains import Array
from regentheory.errors import whole_number
from regentheory.numerics.compiler.compiling import compiled, inlined
from regentheory.numerics.compiler.vectors import Intrinsic

LANES = 16
IN_REGISTERS = 8  # lanes whose states fit in the vector registers at once
JUMP = np.array([0x180EC6D33CFD0ABA, 0xD5A61266F0C9392C, 0xA9582618E03FC9AA, 0x39ABDC4529B1661C], np.uint64)
LONG_JUMP = np.array([0x76E15D3EFEFDCBBF, 0xC5004E441C522FB3, 0x77710069854EE241, 0x39109BB02ACBE635], np.uint64)
# The first stream of each purpose. A second path's are SECOND_PATH further on.
MOVES, HOLDS, RETRIES, SECOND_PATH, ORDERS = 0, LANES, 2 * LANES, 3 * LANES, 6 * LANES


def seed_of(rng: Seed | None) -> int:
    """A seed that repeats the run: the one given, one drawn from a NumPy `Generator`, or a fresh one."""
    if isinstance(rng, np.random.Generator | np.random.SeedSequence):
        return int(np.random.default_rng(rng).integers(2**53))
    return secrets.randbits(48) if rng is None else whole_number("The seed", rng, least=0)


class Streams(NamedTuple):
    """The streams of one chunk."""

    seed: int
    chunk: int
    origin: tuple[int, ...]

    def states(self, first: int, number: int = LANES) -> Array:
        """The four words of each of these streams, one stream to a column."""
        return _jumped(np.array(self.origin, np.uint64), JUMP, first, number)

    def generator(self, stream: int) -> np.random.Generator:
        """A NumPy generator for a user's step function, as far apart from the others as PCG64 jumps."""
        return np.random.Generator(np.random.PCG64(self.seed).jumped(self.chunk * ORDERS + stream))


def chunk_streams(seed: int) -> Iterator[Streams]:
    """The streams of chunks 0, 1, 2, ..."""
    origin = np.random.SeedSequence(seed).generate_state(4, np.uint64)
    for chunk in count():
        yield Streams(seed, chunk, tuple(origin.tolist()))
        origin = _jumped(origin, LONG_JUMP, 1, 1).ravel()


def _emit_step(builder: ir.IRBuilder, words: list[ir.Value]) -> tuple[ir.Value, list[ir.Value]]:
    """The output and the next state, in LLVM values that may be vectors."""

    def shifted(word: ir.Value, left: int) -> ir.Value:
        amount = ir.Constant(word.type, [abs(left)] * word.type.count)
        return builder.shl(word, amount) if left > 0 else builder.lshr(word, amount)

    def rotated(word: ir.Value, left: int) -> ir.Value:
        return builder.or_(shifted(word, left), shifted(word, left - 64))

    a, b, c, d = words
    output = builder.add(rotated(builder.add(a, d), 23), a)
    c = builder.xor(c, a)
    d = builder.xor(d, b)
    return output, [builder.xor(a, d), builder.xor(b, c), builder.xor(c, shifted(b, 17)), rotated(d, 45)]


def _pointers(builder: ir.IRBuilder, state: ir.Value, columns: ir.Value, first: ir.Value, lanes: int) -> list[ir.Value]:
    """Where the four words of some neighbouring streams are."""
    whole = ir.IntType(64)
    vector = ir.VectorType(ir.IntType(64), lanes).as_pointer()
    offsets = (builder.add(builder.mul(columns, whole(word)), first) for word in range(4))
    return [builder.bitcast(builder.gep(state, [offset]), vector) for offset in offsets]


def _advance(builder: ir.IRBuilder, pointers: list[ir.Value]) -> ir.Value:
    output, words = _emit_step(builder, [builder.load(pointer, align=8) for pointer in pointers])
    for word, pointer in zip(words, pointers, strict=True):
        builder.store(word, pointer, align=8)
    return output


@intrinsic
def draw_for_all(_: Context, states: types.Array, bits: types.Array, rows: types.Integer) -> Intrinsic:
    """Fill the first `rows` rows of `bits` with the next outputs of every lane, in vector instructions."""

    def emit(context: BaseContext, builder: ir.IRBuilder, signature: Signature, given: list[ir.Value]) -> None:
        state, out = (context.make_array(signature.args[k])(context, builder, given[k]).data for k in (0, 1))
        whole = ir.IntType(64)
        for first in range(0, LANES, IN_REGISTERS):
            pointers = _pointers(builder, state, whole(LANES), whole(first), IN_REGISTERS)
            held = [cgutils.alloca_once_value(builder, builder.load(pointer, align=8)) for pointer in pointers]
            with cgutils.for_range(builder, given[2]) as loop:
                address = builder.gep(out, [builder.add(builder.mul(loop.index, whole(LANES)), whole(first))])
                builder.store(_advance(builder, held), builder.bitcast(address, pointers[0].type), align=8)
            for word, pointer in zip(held, pointers, strict=True):
                builder.store(builder.load(word), pointer, align=8)

    return types.void(states, bits, types.int64), emit


@intrinsic
def draw(_: Context, states: types.Array, stream: types.Integer) -> Intrinsic:
    """The next output of one column of `states`."""

    def emit(context: BaseContext, builder: ir.IRBuilder, signature: Signature, given: list[ir.Value]) -> ir.Value:
        array = context.make_array(signature.args[0])(context, builder, given[0])
        pointers = _pointers(builder, array.data, builder.extract_value(array.shape, 1), given[1], 1)
        return builder.extract_element(_advance(builder, pointers), ir.IntType(32)(0))

    return types.uint64(states, types.int64), emit


@inlined
def uniform(states: Array, stream: int) -> float:
    """A float strictly between 0 and 1."""
    return (np.int64(draw(states, stream) >> np.uint64(12)) + 0.5) * 2.0**-52


@compiled
def _jumped(origin: Array, polynomial: Array, first: int, number: int) -> Array:
    result = np.empty((4, number), np.uint64)
    state = np.empty((4, 1), np.uint64)
    total = origin.copy()
    for jump in range(first + number):
        for word in range(4):
            if jump >= first:
                result[word, jump - first] = total[word]
            state[word, 0] = total[word]
            total[word] = 0
        for bit in range(256):
            if (polynomial[bit >> 6] >> np.uint64(bit & 63)) & np.uint64(1):
                for word in range(4):
                    total[word] ^= state[word, 0]
            draw(state, 0)
    return result
