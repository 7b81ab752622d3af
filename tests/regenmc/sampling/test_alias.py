"""The probabilities that a table really gives, counted in whole numbers, against the weights in fractions."""

from collections import Counter
from fractions import Fraction
from math import prod

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import regentheory as rt
from regenmc.sampling.listed.alias import BITS, WORDS, alias_table
from regenmc.sampling.listed.strides import strides
from regentheory.chains.numbers import floats

TOLERANCE = Fraction(2, 2**53)


def honoured(table, node):
    """The probability of each outcome, over all 2**BITS draws."""
    code, counts = int(table.codes[node]) // WORDS, Counter()
    size = code & -code if table.mask is None else table.mask // WORDS + 1
    first = (code - size) // 2 if table.mask is None else code
    for threshold, below, above, _ in table.slots[first : first + size].tolist():
        assert threshold % (size * WORDS) == 0
        share = threshold % 2**64 // (size * WORDS)
        counts[below] += share
        counts[above] += 2**BITS // size - share
    return {outcome: Fraction(count, 2**BITS) for outcome, count in counts.items() if count}


weight = st.one_of(st.just(0.0), st.floats(1e-3, 1), st.floats(1e-300, 1e300))


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.lists(st.lists(weight, min_size=1, max_size=70).filter(any), min_size=1, max_size=25))
def test_every_weight_is_honoured_and_none_of_0_is_taken(rows):
    indptr = np.cumsum([0, *map(len, rows)])
    indices = np.arange(indptr[-1]) % len(rows)
    table = alias_table(indptr, indices, np.concatenate(rows))
    for node, row in enumerate(rows):
        found, total = honoured(table, node), sum(map(Fraction, row))
        edges = range(indptr[node], indptr[node + 1])
        wanted = {
            int(table.codes[indices[e]]) << 32 | e: Fraction(w) / total for e, w in zip(edges, row, strict=True) if w
        }
        assert set(found) <= set(wanted)
        assert max(abs(found.get(outcome, 0) - chance) for outcome, chance in wanted.items()) <= TOLERANCE


def test_rows_of_very_different_sizes_do_not_overlap():
    sizes = [3000, 1, 2, 5, 1, 33, *[1] * 500]
    indptr = np.cumsum([0, *sizes])
    table = alias_table(indptr, np.zeros(indptr[-1], int), np.ones(indptr[-1]))
    assert table.mask is None
    for node, size in enumerate(sizes):
        found = honoured(table, node)
        assert sorted(outcome & 0xFFFFFFFF for outcome in found) == list(range(indptr[node], indptr[node + 1]))
        assert max(abs(chance - Fraction(1, size)) for chance in found.values()) <= TOLERANCE


def random_chain(seed):
    """Four states, with probabilities that are large enough for strides of four steps."""
    rng = np.random.default_rng(seed)
    counts = rng.integers(2, 5, (4, 4)) * ((rng.random((4, 4)) < 0.5) | np.roll(np.eye(4, dtype=bool), 1, axis=1))
    return rt.dtmc([[Fraction(count, sum(row)) for count in row] for row in counts.tolist()])


@pytest.mark.parametrize(
    ("chain", "length"),
    [
        (rt.models.ehrenfest(15), 4),
        (rt.dtmc([["1/97", "89/97", "7/97"], ["1/3", 0, "2/3"], ["1/7", "2/7", "4/7"]]), 2),
        *[(random_chain(seed), 4) for seed in range(4)],
    ],
)
def test_strides_honour_each_move_given_the_moves_before(chain, length):
    longer = strides(chain.indptr, chain.indices, floats(chain.weights))
    assert longer.edges.shape[1] == length
    table, weights = alias_table(*longer[:3]), [Fraction(w) for w in chain.weights]
    chance = [
        w / sum(weights[chain.indptr[i] : chain.indptr[i + 1]]) for w, i in zip(weights, chain.origins, strict=True)
    ]
    for node in range(len(chain)):
        starts = Counter({(): 1})
        for outcome, probability in honoured(table, node).items():
            path = tuple(longer.edges[outcome & 0xFFFFFFFF].tolist())
            assert [node, *chain.indices[list(path[:-1])]] == chain.origins[list(path)].tolist()
            assert outcome >> 32 == table.codes[chain.indices[path[-1]]]
            starts.update({path[:k]: probability for k in range(1, length + 1)})
        assert sum(prod(chance[e] for e in path) for path in starts if len(path) == length) == 1
        assert max(abs(starts[path] / starts[path[:-1]] - chance[path[-1]]) for path in starts if path) <= 2 * TOLERANCE


def test_a_chain_with_a_rare_move_takes_single_steps():
    chain = rt.dtmc([[1 - 1e-9, 1e-9], [0.5, 0.5]])
    assert strides(chain.indptr, chain.indices, floats(chain.weights)) is None
