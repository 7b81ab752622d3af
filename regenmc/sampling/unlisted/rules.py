"""A user's function of one state, applied to many. Real states seldom come twice, so it is compiled if Numba can."""

import warnings
from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Any, Literal

import numba
import numpy as np
from numba import types
from numba.np.unsafe.ndarray import to_fixed_tuple

from regenmc.sampling.unlisted.functions import surroundings
from regentheory.chains import Array, Label

#: How a function takes the state.
Form = Literal["number", "tuple", "array"]


def in_form(function: Callable[[Any], Any], form: Form) -> Callable[[Label], Any]:
    """The function, made to take a label."""
    return (lambda label: np.asarray(function(np.atleast_1d(label))).item()) if form == "array" else function


def form_taken(function: Callable[[Any], Any], label: Label, forms: Sequence[Form]) -> Form:
    """The first of the forms in which the function gives one number at this state; or else the last."""
    for form in forms[:-1]:
        with suppress(Exception):  # a true fault is named when the last form fails too
            float(in_form(function, form)(label))
            return form
    return forms[-1]


def compiled_or(
    slow: Callable[[Array], Array], function: Callable[[Any], Any], form: Form, example: Array
) -> Callable[[Array], Array]:
    """The function's value at each row of an array of states. `slow` does the same in Python, and names faults."""
    if not isinstance(function, Hashable):
        return slow
    signature = form, len(example), example.dtype.name, surroundings(function)

    def evaluate(states: Array) -> Array:
        fast = _compiled(function, *signature)
        if fast is not None:
            with suppress(Exception):
                return fast(np.array(states))
        return slow(states)

    return evaluate


@lru_cache(maxsize=32)
def _compiled(
    function: Callable[[Any], Any], form: Form, size: int, dtype: str, version: str
) -> Callable[[Array], Array] | None:
    def at_each(states: Array) -> Array:
        values = np.empty(len(states))
        for k in range(len(states)):
            values[k] = rule(shaped(states[k]))
        return values

    shapes = {"number": lambda row: row[0], "tuple": lambda row: to_fixed_tuple(row, size), "array": lambda row: row}
    try:
        rule = numba.njit(getattr(function, "py_func", function), boundscheck=True)
        shaped = numba.njit(shapes[form])
        with warnings.catch_warnings(action="ignore"):
            return numba.njit((getattr(types, dtype)[:, ::1],), nogil=True)(at_each)
    except Exception:  # Numba fails in many ways
        return None
