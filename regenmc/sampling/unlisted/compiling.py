"""Compile a user's step function, reward or condition, and the loop that applies it to many states.

Each function here returns a `Compiled` pair, or else the reason why Numba cannot make one. The results are cached by
the digest of the user's function, so a function is compiled again when a value that it takes from outside changes.
"""

import math
import warnings
from collections.abc import Callable
from functools import lru_cache
from types import FunctionType
from typing import Any, Literal, NamedTuple

import numba
import numpy as np
from numba import literal_unroll, types
from numba.extending import overload

from regenmc.sampling.unlisted.snapshots import Snapshot
from regentheory.chains import Array
from regentheory.errors import InputError
from regentheory.numerics.compiler.checked import compile_checked
from regentheory.numerics.compiler.compiling import NEEDS_COMPILER
from regentheory.numerics.compiler.local_values import GENERATOR_WORDS, as_tuple, generator_on, local_array

#: How a reward or a condition takes a state.
Form = Literal["number", "tuple", "array"]

#: So many compiled functions of each kind are kept.
MOST_CACHED = 64

#: A notice quotes at most this many characters of Numba's error.
LONGEST_REASON = 100

_inlined = numba.njit(forceinline=True)


class Compiled(NamedTuple):
    """A function of one state, which other compiled loops can call, and a loop that calls it on many states.

    Both raise an error wherever their result might not be Python's. The caller must then do the work in Python.
    """

    single: Callable[..., float]
    loop: Callable[..., None]


@lru_cache(maxsize=MOST_CACHED)
def compile_step(snapshot: Snapshot, dtype: str, width: int, kind: str, parameter_count: int) -> Compiled | str:
    """Compile a step function on states with `width` components of this NumPy `dtype`.

    `single(x, rng, parameters)` moves the state `x` in place, and returns the step's clock: the rate or the time that
    the function gave, or 1 for a DTMC. `loop` does what `Stepper.advance` describes.
    """
    if numba.config.DISABLE_JIT:
        raise InputError(NEEDS_COMPILER)
    if not isinstance(snapshot.function, FunctionType):
        return "it is not a plain function"
    step = compile_checked(snapshot.function)
    has_parameters = parameter_count > 0
    is_timed = kind != "dtmc"
    least_clock = math.ulp(0.0) if kind == "ctmc" else 0.0  # A rate must be positive, but a time may be 0.

    # Numba removes the branches on `has_parameters` and `is_timed` before it looks at their types.
    @_inlined
    def single(x: Array, rng: np.random.Generator, parameters: Array) -> float:
        if has_parameters:  # noqa: SIM108
            result = step(x, rng, parameters)
        else:
            result = step(x, rng)
        if is_timed:
            next_state, clock = result
            _assign(x, next_state)
            if not least_clock <= clock < math.inf:
                raise ValueError("the rate or the time is out of range")
            return np.float64(clock)
        _assign(x, result)
        return 1.0

    def loop(paths: Array, clocks: Array, generators: Array, given_parameters: Array) -> None:
        x = local_array(paths, width)
        words = local_array(generators, GENERATOR_WORDS)
        rng = generator_on(words)
        parameters = local_array(given_parameters, parameter_count)
        for position in range(parameter_count):
            parameters[position] = given_parameters[position]

        for lane in range(len(paths)):
            for component in range(width):
                x[component] = paths[lane, 0, component]
            for word in range(GENERATOR_WORDS):
                words[word] = generators[lane, word]
            for k in range(paths.shape[1] - 1):
                clock = single(x, rng, parameters)
                if is_timed:
                    clocks[lane, k] = clock
                for component in range(width):
                    if not math.isfinite(x[component]):
                        raise ValueError("the state is not finite")
                    paths[lane, k + 1, component] = x[component]
            for word in range(GENERATOR_WORDS):
                generators[lane, word] = words[word]

    number = getattr(types, dtype)
    signature = (number[:, :, ::1], types.float64[:, ::1], types.uint64[:, ::1], types.float64[::1])
    return _compiled_now(single, loop, signature)


@lru_cache(maxsize=MOST_CACHED)
def compile_rule(snapshot: Snapshot, dtype: str, width: int, form: Form, on_jumps: bool) -> Compiled | str:
    """Compile a function of a state or, if it is `on_jumps`, of the states before and after a jump.

    `single(x, y)` takes the two states as arrays, and ignores `y` unless it is on jumps. `loop(before, after, values)`
    fills `values` with its result for each row.
    """
    if numba.config.DISABLE_JIT or not isinstance(snapshot.function, FunctionType):
        return "it is not a plain function"
    rule = compile_checked(snapshot.function)
    takes_number = form == "number"
    takes_tuple = form == "tuple"

    @_inlined
    def single(x: Array, y: Array) -> float:
        if takes_number:
            arguments = x[0], y[0]
        elif takes_tuple:
            arguments = as_tuple(x, width), as_tuple(y, width)
        else:
            arguments = x, y
        if on_jumps:
            return np.float64(rule(*arguments))
        return np.float64(rule(arguments[0]))

    def loop(before: Array, after: Array, values: Array) -> None:
        # The function gets copies, so it cannot alter the path. The compiler drops those that are not used.
        x = local_array(before, width)
        y = local_array(after, width)
        are_finite = True
        for row in range(len(values)):
            for component in range(width):
                x[component] = before[row * width + component]
                y[component] = after[row * width + component]
            values[row] = single(x, y)
            are_finite &= math.isfinite(values[row])
        if not are_finite:
            raise ValueError("a value is not finite")

    flattened_states = getattr(types, dtype)[::1]
    return _compiled_now(single, loop, (flattened_states, flattened_states, types.float64[::1]))


def _compiled_now(
    single: Callable[..., float], loop: Callable[..., None], signature: tuple[Any, ...]
) -> Compiled | str:
    try:
        with warnings.catch_warnings(action="ignore"):
            return Compiled(single, numba.njit(signature, nogil=True)(loop))
    except Exception as error:  # Numba fails in many ways. If the function has a real fault, Python will show it.
        lines = [line.strip() for line in str(error).splitlines() if line.strip() and "Failed in" not in line]
        return lines[0][:LONGEST_REASON] if lines else type(error).__name__


def _assign(x: Array, state: object) -> None:
    """Copy the state that a step function returned into `x`. This exists only in compiled code."""
    raise NotImplementedError


# Numba requires the same signature of an overload and its implementations, so they have no annotations.
@overload(_assign, jit_options={"forceinline": True})
def _compiled_assign(x, state):  # type: ignore[no-untyped-def]
    def from_number(x, state):  # type: ignore[no-untyped-def]
        if len(x) != 1:
            raise ValueError("the state has the wrong length")
        x[0] = state

    def from_sequence(x, state):  # type: ignore[no-untyped-def]
        if len(x) != len(state):
            raise ValueError("the state has the wrong length")
        for component in range(len(x)):
            x[component] = state[component]

    def from_mixed_tuple(x, state):  # type: ignore[no-untyped-def]
        if len(x) != len(state):
            raise ValueError("the state has the wrong length")
        component = 0
        for value in literal_unroll(state):
            x[component] = value
            component += 1  # noqa: SIM113  # Numba cannot enumerate a tuple of several types.

    # A float would be cut in an integer state. With no implementation for it, such a function runs as Python.
    fitting = (types.Integer, types.Float) if isinstance(x.dtype, types.Float) else types.Integer
    if isinstance(state, fitting):
        return from_number
    if isinstance(state, types.Tuple):
        return from_mixed_tuple if all(isinstance(part, fitting) for part in state) else None
    return from_sequence if isinstance(getattr(state, "dtype", None), fitting) else None
