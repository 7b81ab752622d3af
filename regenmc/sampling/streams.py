"""Independent streams of random bits, from the generator xoshiro256++ of Blackman and Vigna.

A seed chooses a point in the generator's period. Chunk b of a run starts b·2¹⁹² draws after that point, and the
chunk's stream k starts a further k·2¹²⁸ draws on. No two streams can therefore overlap. Each lane of a chunk has its
own stream for each purpose, such as choosing moves or drawing holding times.
"""

import secrets
from collections.abc import Iterator
from itertools import count
from typing import NamedTuple

import numpy as np

from regenmc.typing import Seed
from regentheory.chains import Array
from regentheory.errors import whole_number
from regentheory.numerics.compiler.compiling import compiled, inlined
from regentheory.numerics.compiler.xoshiro import STATE_WORDS, STREAMS, draw

# The number of independent paths that a chunk simulates side by side.
LANES = STREAMS

# The published polynomials that advance the generator by 2¹²⁸ draws and by 2¹⁹² draws.
JUMP = np.array([0x180EC6D33CFD0ABA, 0xD5A61266F0C9392C, 0xA9582618E03FC9AA, 0x39ABDC4529B1661C], np.uint64)
LONG_JUMP = np.array([0x76E15D3EFEFDCBBF, 0xC5004E441C522FB3, 0x77710069854EE241, 0x39109BB02ACBE635], np.uint64)

# The first of the streams that choose the lanes' moves.
MOVES = 0
# The first of the streams that draw the lanes' holding times.
HOLDS = LANES
# The first of the streams for the extra draws that a few exponential holding times need.
RETRIES = 2 * LANES
# An independent second path has the same three sets of streams, this much further on.
SECOND_PATH = 3 * LANES
# The first of the streams that draw orders of excursions. It comes after all the streams of both paths.
ORDERS = 6 * LANES


def seed_of(rng: Seed | None) -> int:
    """Return a seed that repeats the run: the one given, one drawn from a NumPy `Generator`, or a fresh one."""
    if rng is None:
        return secrets.randbits(48)
    if isinstance(rng, np.random.Generator | np.random.SeedSequence):
        return int(np.random.default_rng(rng).integers(2**53))
    return whole_number("The seed", rng, least=0)


class Streams(NamedTuple):
    """The random streams of one chunk. `origin` is the generator's state at the start of the chunk's stream 0."""

    seed: int
    chunk: int
    origin: tuple[int, ...]

    def states(self, first: int, number: int = LANES) -> Array:
        """Return the starting states of `number` streams from stream `first` on, with one stream in each column."""
        return _jumped(np.array(self.origin, np.uint64), JUMP, first, number)

    def generator(self, stream: int) -> np.random.Generator:
        """Return a NumPy generator for a user's step function. Each chunk and stream gets its own jump of PCG64."""
        jumps = self.chunk * ORDERS + stream
        return np.random.Generator(np.random.PCG64(self.seed).jumped(jumps))


def chunk_streams(seed: int) -> Iterator[Streams]:
    """Yield the streams of chunks 0, 1, 2, and so on."""
    origin = np.random.SeedSequence(seed).generate_state(STATE_WORDS, np.uint64)
    for chunk in count():
        yield Streams(seed, chunk, tuple(origin.tolist()))
        origin = _jumped(origin, LONG_JUMP, 1, 1).ravel()


@inlined
def uniform(states: Array, stream: int) -> float:
    """Draw a uniform float strictly between 0 and 1, as the midpoint of one of 2⁵² equal intervals."""
    interval = np.int64(draw(states, stream) >> np.uint64(12))
    return (interval + 0.5) * 2.0**-52


@compiled
def _jumped(origin: Array, polynomial: Array, first: int, number: int) -> Array:
    """Return the states after `first`, `first + 1`, ... jumps from `origin`, in `number` columns.

    One step of the generator is a linear map T over the field of two elements. A long jump equals p(T) for a
    polynomial p of degree below 256, whose coefficients are the bits of `polynomial`. So the state after a jump
    is the exclusive or of those of the next 256 states whose coefficient is 1.
    """
    result = np.empty((STATE_WORDS, number), np.uint64)
    stepping = np.empty((STATE_WORDS, 1), np.uint64)
    state = origin.copy()
    for jump in range(first + number):
        for word in range(STATE_WORDS):
            if jump >= first:
                result[word, jump - first] = state[word]
            stepping[word, 0] = state[word]
            state[word] = 0
        for power in range(256):
            coefficient = (polynomial[power // 64] >> np.uint64(power % 64)) & np.uint64(1)
            if coefficient:
                for word in range(STATE_WORDS):
                    state[word] ^= stepping[word, 0]
            draw(stepping, 0)
    return result
