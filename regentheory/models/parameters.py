"""The parameters of built-in models, and chains whose weights are linear in them."""

import inspect
import math
from collections.abc import Callable, Mapping
from functools import partial, wraps
from typing import Any, ParamSpec, TypeVar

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
from regentheory.chains.origin import Origin, with_origin
from regentheory.chains.slopes import Slope
from regentheory.chains.states import States
from regentheory.chains.step_model import with_arguments
from regentheory.errors import InputError, quoted, whole_number

Arguments = ParamSpec("Arguments")
Built = TypeVar("Built")

# The most states that any listed chain may have.
MOST_STATES = 20_000_000


def built_in_model(make: Callable[Arguments, Built]) -> Callable[Arguments, Built]:
    """Decorate a built-in, so that its model records the text that loads it again, such as `ehrenfest:size=8`."""
    signature = inspect.signature(make)

    @wraps(make)
    def call(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Built:
        model: Any = make(*arguments, **keywords)
        bound = signature.bind(*arguments, **keywords)
        bound.apply_defaults()
        name = make.__name__.replace("_", "-")
        settings = ",".join(f"{key}={value}" for key, value in bound.arguments.items())
        model = with_arguments(model, _formulas_read(bound.arguments))
        return with_origin(model, Origin(f"{name}:{settings}", {}))

    return call


def _formulas_read(arguments: Mapping[str, object]) -> dict[str, object]:
    """Return a built-in's arguments with each text such as 4*rho read as a formula. The clock is a word."""
    return {name: _read(value) for name, value in arguments.items() if name != "clock"}


def _read(value: object) -> object:
    is_text = isinstance(value, str) and parse_number(value) is None
    return formula(str(value)) if is_text and str(value).strip().lower() not in ("inf", "infinity", "nan") else value


def rate(name: str, value: object) -> Number:
    """Read a rate, which is a positive number or a formula."""
    value = _read(value)
    number = given_number(value, name)
    if not is_symbolic(number) and number <= 0:
        raise InputError(f"{name} is {value}, but it must be positive.")
    return number


def count(name: str, value: object, least: int = 1, *, unbounded: bool = False) -> Number:
    """Read a whole number of at least `least`, or infinity if it may be `unbounded`."""
    if unbounded and str(value).strip().lower() in ("inf", "infinity"):
        return math.inf
    number = parse_number(value) if isinstance(value, str) else value
    whole = whole_number(name, value if number is None else number, least)
    if whole >= MOST_STATES:
        raise InputError(
            f"{name} is {quoted(value)}, but a listed model has at most {MOST_STATES:,} states. Make it smaller."
        )
    return whole


def linear_chain(
    kind: Kind, states: States, targets: Array, terms: Mapping[str, tuple[Number, Array]], fixed: Array | int = 0
) -> Chain:
    """Build a chain whose weights are linear in its parameters, so that it can be differentiated in them.

    The move from state i to `targets[i, k]` has the weight fixed[i, k] + Σ value·multiple[i, k], where `terms` gives
    the value and the multiples of each parameter. Multiples are whole numbers, and each row of targets must ascend. The
    chain starts in its first state.
    """
    fixed = np.broadcast_to(fixed, targets.shape)
    values = [value for value, _ in terms.values()]
    all_multiples = [np.broadcast_to(multiple, targets.shape) for _, multiple in terms.values()]

    is_move = fixed != 0
    for multiple in all_multiples:
        is_move |= multiple != 0
    constants = fixed[is_move]
    multiples = [multiple[is_move] for multiple in all_multiples]

    if len(states) <= MOST_EXACT_STATES:
        weights = _exact_weights(constants, values, multiples)
    else:
        weights = constants.astype(float)
        for value, multiple in zip(values, multiples, strict=True):
            weights += to_float(value) * multiple

    indptr = np.concatenate([[0], np.cumsum(is_move.sum(axis=1))]).astype(np.int32)
    indices = targets[is_move].astype(np.int32)
    # A weight's derivative in a parameter is its multiple. It is converted only if it is asked for.
    slopes = {name: partial(_slope_of, multiple) for name, multiple in zip(terms, multiples, strict=True)}
    return Chain(kind, states, indptr, indices, weights, initial=states[0], slopes=slopes)


def _slope_of(multiples: Array) -> Slope:
    """Return the slope whose entries are these whole numbers. Entries with the same multiple count as one formula."""
    distinct, which = np.unique(multiples, return_inverse=True)
    return Slope(which, np.flatnonzero(distinct), distinct[distinct != 0].astype(float))


def _exact_weights(constants: Array, values: list[Number], multiples: list[Array]) -> Array:
    """Compute the weights as fractions or formulas. That is slow, so each distinct weight is computed once."""
    coefficients = list(zip(constants.tolist(), *(multiple.tolist() for multiple in multiples), strict=True))
    distinct = {}
    for constant, *factors in set(coefficients):
        terms = (factor * value for factor, value in zip(factors, values, strict=True) if factor)
        distinct[constant, *factors] = constant + sum(terms)
    return objects([distinct[each] for each in coefficients])
