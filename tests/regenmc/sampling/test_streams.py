"""The generator against xoshiro256++'s reference values, and the spacing of streams against linear algebra."""

from itertools import islice

import numba
import numpy as np
import pytest

from regenmc.sampling import streams
from regenmc.sampling.streams import LANES, Streams, chunk_streams, seed_of
from regentheory import InputError
from regentheory.numerics.compiler.xoshiro import draw, draw_for_all

START = Streams(0, 0, (0, 0, 0, 1))
MASK = 2**64 - 1


@numba.njit
def outputs(states, count):
    scalar, vector = np.empty(count, np.uint64), np.empty((count, LANES), np.uint64)
    copy = states.copy()
    for k in range(count):
        scalar[k] = draw(copy, 0)
    draw_for_all(states, vector[:2], 2)
    draw_for_all(states, vector[2:], count - 2)
    return scalar, vector


def test_published_outputs_before_and_after_a_jump():
    scalar, vector = outputs(START.states(0), 5)
    published = [0x800000, 0x800011, 0x0002200000800011, 0x0002200044000020, 0x00022000448008A1]
    assert scalar.tolist() == vector[:, 0].tolist() == published
    assert START.states(1)[:, 0].tolist() == [
        0x934D05E8B2076310,
        0xEABDD0BF76A1BE51,
        0x75DD6A992ACCB1E8,
        0xC660C602A7330187,
    ]
    assert vector[:, 13].tolist() == outputs(START.states(13), 5)[0].tolist()
    assert vector[0, 1] == 0x88F9A31AFDB439F5


def test_published_long_jump():
    state = streams._jumped(np.array(START.origin, np.uint64), streams.LONG_JUMP, 1, 1)
    assert state.ravel().tolist() == [0x4AA11F0B3241CDBF, 0xB6A17239B35B197F, 0x504952572E3F844B, 0x2628DF68616FD3A0]


def stepped(words):
    a, b, c, d = words
    c, d, t = c ^ a, d ^ b, (b << 17) & MASK
    return a ^ d, b ^ c, c ^ t, (d << 45 | d >> 19) & MASK


def bits(words):
    return np.array([word >> k & 1 for word in words for k in range(64)], np.float32)


def test_streams_are_2_to_the_128_apart_and_blocks_2_to_the_192():
    units = [[(1 << k % 64) * (k // 64 == word) for word in range(4)] for k in range(256)]
    power = np.array([bits(stepped(unit)) for unit in units])
    first, second = islice(chunk_streams(12345), 2)
    for doublings, later in ((128, first.states(1)[:, 0].tolist()), (64, second.origin)):
        for _ in range(doublings):
            power = power @ power % 2
        assert (bits(first.origin) @ power % 2 == bits(later)).all()


def test_no_two_purposes_lanes_or_blocks_share_a_stream():
    chunks = list(islice(chunk_streams(3), 3))
    firsts = [
        path + use for path in (0, streams.SECOND_PATH) for use in (streams.MOVES, streams.HOLDS, streams.RETRIES)
    ]
    states = np.hstack([chunk.states(first) for chunk in chunks for first in [*firsts, streams.ORDERS]])
    assert len(np.unique(states, axis=1).T) == 3 * 7 * LANES
    draws = {chunk.generator(k).integers(2**62) for chunk in chunks for k in range(streams.ORDERS)}
    assert len(draws) == 3 * streams.ORDERS


def test_seeds():
    assert seed_of(np.int64(7)) == 7
    assert seed_of(np.random.default_rng(1)) == seed_of(np.random.default_rng(1)) != seed_of(np.random.default_rng(2))
    assert seed_of(None) != seed_of(None)
    with pytest.raises(InputError, match="seed must be a whole number"):
        seed_of(-1)
