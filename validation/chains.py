"""A test chain of each kind. None of them is reversible, so no symmetry can hide an error."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import regentheory as rt
from regentheory import holding

# The roles of three of the five states. SECOND is the further regeneration state of the permuted method.
RETURN_STATE = 0
SECOND = 2
TARGET = 4
# Each method with the further regeneration states that it is given.
METHODS: dict[str, Any] = {
    "standard": None,
    "permuted": [SECOND],
    "semi-regenerative": "all",
    "all-permutations": "all",
}


class Case(NamedTuple):
    """A chain on 0..4 with a reward, and how its holding times are simulated."""

    name: str
    chain: rt.Chain
    reward: Any
    holding: str = "real"


DTMC = rt.dtmc(
    [
        [0.1, 0.5, 0.3, 0.1, 0.0],
        [0.1, 0.2, 0.5, 0.1, 0.1],
        [0.2, 0.1, 0.2, 0.5, 0.0],
        [0.4, 0.3, 0.1, 0.0, 0.2],
        [0.3, 0.0, 0.6, 0.0, 0.1],
    ]
)
RATES: list[list[Any]] = [
    [0, 3, 1, 0, 0],
    [0.5, 0, 2, 1, 0.25],
    [1, 0.5, 0, 3, 0],
    [2, 2, 0.5, 0, 1],
    [1, 0, 1.5, 0, 0],
]
CTMC = rt.ctmc(RATES)
SEMI_MARKOV = rt.semi_markov(
    [
        [0.0, 0.6, 0.3, 0.1, 0.0],
        [0.2, 0.1, 0.4, 0.2, 0.1],
        [0.1, 0.2, 0.2, 0.5, 0.0],
        [0.5, 0.2, 0.1, 0.0, 0.2],
        [0.4, 0.1, 0.5, 0.0, 0.0],
    ],
    [holding.uniform(0.5, 2), holding.erlang(3, 2), 0.7, holding.weibull(1.5, 1), holding.lognormal(-0.5, 0.4)],
)
# A reward with a rate for each state, and the same with lump sums on three moves.
LEVELS = [1, 4, 0.5, 2, 7]
WITH_LUMPS = rt.Reward(LEVELS, transition={(1, 2): 1.5, (3, 0): 2, (2, 3): 0.5})


def cases(mean_holding: bool = True) -> Iterator[Case]:
    """Each kind of chain, and those in continuous time again with mean holding times."""
    yield Case("DTMC", DTMC, WITH_LUMPS)
    for name, chain, reward in (("CTMC", CTMC, LEVELS), ("semi-Markov", SEMI_MARKOV, WITH_LUMPS)):
        yield Case(name, chain, reward)
        if mean_holding:
            yield Case(f"{name}, mean holding", chain, reward, "mean")
