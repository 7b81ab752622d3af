"""The random generators of a step model's lanes. Each is NumPy's PCG64, saved as a row of words."""

import numpy as np

from regenmc.sampling.streams import LANES, Streams
from regentheory.chains import Array
from regentheory.numerics.compiler.compiling import compiled
from regentheory.numerics.compiler.local_values import STATE_LOW, generator_on, saved_generator

#: `PCG64.jumped` skips this many draws: the golden ratio's fractional part times 2¹²⁸, as NumPy documents.
JUMP = 0x9E3779B97F4A7C15F39CC0605CEDC835


def lane_generators(streams: Streams, first_stream: int) -> Array:
    """Return the generators of consecutive streams, one for each lane.

    They equal `streams.generator(first_stream + lane)`, but advancing one generator is far quicker than making many.
    """
    generator = streams.generator(first_stream)
    rows = []
    for _ in range(LANES):
        rows.append(saved_generator(generator))
        generator.bit_generator.advance(JUMP)  # type: ignore[attr-defined]
    return np.array(rows, np.uint64)


def scattered_generators(generator: Array, count: int) -> Array:
    """Return variants of a generator with unrelated draws. They serve comparisons, and never enter an estimate."""
    variants = np.tile(generator, (count, 1))
    variants[:, STATE_LOW] += np.arange(1, count + 1, dtype=np.uint64) * np.uint64(JUMP >> 64)
    return variants


@compiled
def draw_holding_times(clocks: Array, lanes: Array, generators: Array) -> None:
    """Replace each rate in `clocks` by an exponential holding time with that rate.

    Row k of `clocks` draws from `generators[lanes[k]]`. Its last entry belongs to no step, and is left alone.
    """
    draws = np.empty(clocks.shape[1] - 1)
    for k in range(len(lanes)):
        rng = generator_on(generators[lanes[k]])
        for step in range(len(draws)):
            draws[step] = rng.standard_exponential()
        # In a loop of their own, the divisions use vector instructions.
        for step in range(len(draws)):
            clocks[k, step] = draws[step] / clocks[k, step]
