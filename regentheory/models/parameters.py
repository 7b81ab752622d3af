"""The parameters of built-in models, and chains whose weights are linear in them."""

import math
from collections.abc import Mapping
from functools import partial

import numpy as np

from regentheory.chains.chain import Chain, Kind
from regentheory.chains.expressions import formula
from regentheory.chains.numbers import (
    MOST_EXACT_STATES,
    Array,
    Number,
    given_number,
    is_symbolic,
    objects,
    parse_number,
    to_float,
)
from regentheory.chains.states import States
from regentheory.errors import InputError, quoted, whole_number

MOST_STATES = 20_000_000


def rate(name: str, value: object) -> Number:
    """A positive number, or a formula."""
    if isinstance(value, str) and parse_number(value) is None and value.strip().lower() not in ("inf", "nan"):
        value = formula(value)
    number = given_number(value, name)
    if not is_symbolic(number) and number <= 0:
        raise InputError(f"{name} is {value}; it must be positive.")
    return number


def count(name: str, value: object, least: int = 1, *, unbounded: bool = False) -> Number:
    """A whole number, or infinity where that is allowed."""
    if unbounded and str(value).strip().lower() in ("inf", "infinity"):
        return math.inf
    number = parse_number(value) if isinstance(value, str) else value
    whole = whole_number(name, value if number is None else number, least)
    if whole >= MOST_STATES:
        raise InputError(
            f"{name} is {quoted(value)}; a listed model has at most {MOST_STATES:,} states. Make it smaller."
        )
    return whole


def linear_chain(
    kind: Kind, states: States, targets: Array, terms: Mapping[str, tuple[Number, Array]], fixed: Array | int = 0
) -> Chain:
    """The chain whose move from i to targets[i, k] weighs fixed + Σ parameter·multiple[i, k].

    Multiples are whole numbers, and each row's targets ascend. The start is the first state.
    """
    multiples = {name: np.broadcast_to(multiple, targets.shape) for name, (_, multiple) in terms.items()}
    fixed = np.broadcast_to(fixed, targets.shape)
    present = fixed != 0
    for multiple in multiples.values():
        present |= multiple != 0
    multiples = {name: multiple[present] for name, multiple in multiples.items()}
    if len(states) <= MOST_EXACT_STATES:
        keys = list(zip(fixed[present].tolist(), *(multiple.tolist() for multiple in multiples.values()), strict=True))
        weight = {
            key: key[0] + sum(k * value for k, (value, _) in zip(key[1:], terms.values(), strict=True) if k)
            for key in set(keys)
        }
        weights = objects([weight[key] for key in keys])
    else:
        weights = fixed[present].astype(float)
        for name, (value, _) in terms.items():
            weights += to_float(value) * multiples[name]
    indptr = np.concatenate([[0], np.cumsum(present.sum(axis=1))]).astype(np.int32)
    slopes = {name: partial(np.asarray, multiple, float) for name, multiple in multiples.items()}
    return Chain(kind, states, indptr, targets[present].astype(np.int32), weights, initial=states[0], slopes=slopes)
