"""The pieces that compile a user's function, against plain Python and NumPy."""

import math

import numba
import numpy as np
import pytest

from regentheory.numerics.compiler.checked import OutsideMachineRange, compile_checked
from regentheory.numerics.compiler.local_values import (
    GENERATOR_WORDS,
    generator_on,
    local_array,
    restore_generator,
    saved_generator,
)


def store(k):
    x = np.zeros(2, np.int64)
    x[:] = np.array([1.0, k / 2])
    return x[1]


@pytest.mark.parametrize(
    ("function", "inside", "outside"),
    [
        (lambda k: k + 2**62, 2**62 - 1, 2**62),
        (lambda k: -2 - k, 2**63 - 2, 2**63 - 1),
        (lambda k: k * k, 3037000499, 3037000500),
        (lambda k: 3**k, 39, 40),
        (lambda k: pow(2, k), 0, -1),
        (lambda k: 1 << k, 62, 63),
        (lambda k: 5 >> k, 63, 64),
        (lambda k: int(k * 1e18), 9, 10),
        (lambda k: math.log(k), 1, 0),
        (lambda k: k**0.5, 4, -4),
        (store, 4, 5),
    ],
)
@pytest.mark.slow
def test_checked_code_gives_pythons_value_or_raises(function, inside, outside):
    compiled = compile_checked(function)
    assert compiled(inside) == function(inside)
    with pytest.raises(OutsideMachineRange):
        compiled(outside)


def draws(rng):
    return rng.random(), rng.integers(0, 7), rng.standard_normal(), rng.integers(0, 2**40)


@pytest.mark.slow
def test_the_inlined_generator_is_numpys():
    compiled_draws = numba.njit(draws)

    @numba.njit
    def from_words(saved):
        words = local_array(saved, GENERATOR_WORDS)
        for k in range(GENERATOR_WORDS):
            words[k] = saved[k]
        values = compiled_draws(generator_on(words))
        for k in range(GENERATOR_WORDS):
            saved[k] = words[k]
        return values

    rng, resumed = np.random.default_rng(5), np.random.default_rng()
    words = np.array(saved_generator(rng), np.uint64)
    for _ in range(501):  # An odd number leaves 32 spare bits.
        assert from_words(words) == draws(rng)
    restore_generator(resumed, words)
    assert draws(resumed) == draws(rng)
