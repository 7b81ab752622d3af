"""Each piece of hand-written LLVM against plain NumPy."""

import numba
import numpy as np
import pytest

from regentheory.numerics.compiler import products
from regentheory.numerics.compiler.products import add_products
from regentheory.numerics.compiler.vectors import aligned_zeros, load, masked, prefetch, sized, store
from regentheory.numerics.compiler.xoshiro import STREAMS, draw, draw_for_all


@numba.njit
def combine_rows(left, right, factors, masks, result, width):
    for row in range(len(left)):
        prefetch(right, row)
        prefetch(None, row)
        total = load(left, row, width) + load(right, row, width) * factors[row]
        store(result, row, masked(total, masks[row]))


@pytest.mark.parametrize("width", [2, 6])
def test_vectors(width):
    rng = np.random.default_rng(width)
    left, right = rng.normal(size=(2, 5, width))
    left[1, 0] = np.inf
    factors = rng.normal(size=5)
    masks = np.array([-1, 0, -1, -1, 0])
    result = np.full((6, width), 7.0)
    combine_rows(left, right, factors, masks, result, sized(width))
    assert np.array_equal(result[:5], np.where(masks[:, None], left + right * factors[:, None], 0))
    assert (result[5] == 7).all()


def test_aligned_arrays_start_on_a_cache_line():
    for rows in range(1, 20):
        array = aligned_zeros(rows, 3)
        assert array.ctypes.data % 64 == 0
        assert np.array_equal(array, np.zeros((rows, 3)))


@numba.njit
def add_some(sums, records, sizes):
    add_products(sums, 1, records, 2, 5, sizes)


@pytest.mark.parametrize("shape", [(1, 0, False), (2, 2, False), (2, 2, True), (3, 2, False), (3, 3, True)])
def test_products(shape):
    components, paired, corrected = shape
    records = np.random.default_rng(0).normal(size=(9, products.record_width(*shape)))
    layout = products.layout_of_sums(*shape)
    sums = np.ones((3, len(layout)))
    add_some(sums, records, products.as_sizes(*shape))

    def values(monomial):
        plain = records[2:7, list(monomial)].prod(axis=1)
        if corrected and len(monomial) == 2:
            return plain + records[2:7, components + products.pairs_of(paired).index(monomial)]
        return plain

    assert sums[1] == pytest.approx([1 + values(first) @ values(second) for first, second in layout], rel=1e-13)
    assert (sums[[0, 2]] == 1).all()
    monomials = products.monomials_of(components, paired)
    for first in monomials:
        for second in monomials:
            assert np.isclose(sums[1], 1 + values(first) @ values(second), rtol=1e-13).any()


@pytest.mark.parametrize("components", [2, 6])
def test_products_of_separate_components(components):
    shape = (components, components, False)
    records = np.random.default_rng(0).normal(size=(9, products.record_width(*shape)))
    layout = products.layout_of_sums(*shape, True)
    sums = np.zeros((2, len(layout)))
    add_some(sums, records, products.as_sizes(*shape, True))

    factors = [first + second for first, second in layout]
    assert sums[1] == pytest.approx([records[2:7, list(each)].prod(axis=1).sum() for each in factors], rel=1e-13)
    time = components - 1
    with_time = {(a,) * i + (time,) * j for a in range(time) for i in range(5) for j in range(5 - i)}
    assert {tuple(sorted(each)) for each in factors} == with_time | set(products.pairs_of(components))


def xoshiro_in_numpy(states):
    def rotated(word, places):
        return (word << np.uint64(places)) | (word >> np.uint64(64 - places))

    output = rotated(states[0] + states[3], 23) + states[0]
    shifted = states[1] << np.uint64(17)
    states[2] ^= states[0]
    states[3] ^= states[1]
    states[1] ^= states[2]
    states[0] ^= states[3]
    states[2] ^= shifted
    states[3] = rotated(states[3], 45)
    return output


@numba.njit
def draw_both_ways(states, together, singly):
    draw_for_all(states, together, len(together))
    for stream in range(STREAMS):
        singly[stream] = draw(states, stream)


def test_xoshiro():
    states = np.random.default_rng(0).integers(2**64, size=(4, STREAMS), dtype=np.uint64)
    expected_states = states.copy()
    expected = np.array([xoshiro_in_numpy(expected_states) for _ in range(11)])
    found = np.empty_like(expected)
    draw_both_ways(states, found[:10], found[10])
    assert np.array_equal(found, expected)
    assert np.array_equal(states, expected_states)
