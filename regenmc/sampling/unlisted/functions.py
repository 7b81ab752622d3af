"""Run a user's step function many times: compiled if Numba can, and otherwise as Python."""

import hashlib
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from numbers import Number
from types import CodeType, FunctionType, ModuleType

import numba
import numpy as np
from numba import types
from numba.extending import overload

from regentheory.chains import Array, StepModel, as_label, show_label
from regentheory.errors import InputError, quoted
from regentheory.solvers.compiling import NEEDS_COMPILER

# Fills rows 1.. of a path from row 0, and for each step the rate or the time that the function gave.
Stepper = Callable[[Array, Array, np.random.Generator, Array], None]


def python_stepper(model: StepModel) -> Stepper:
    """The slow way, which checks every step."""

    def advance(path: Array, clock: Array, rng: np.random.Generator, parameters: Array) -> None:
        extra = (parameters,) if len(parameters) else ()
        for k in range(len(clock)):
            try:
                result = model.step(path[k].copy(), rng, *extra)
            except Exception as error:
                raise _fault(model, path[k], f"raised {error!r}") from error
            try:
                state, clock[k] = (result, 1) if model.kind == "dtmc" else result
                path[k + 1] = state
                valid = np.size(state) == path.shape[1] and (path[k + 1] == state).all()
            except (TypeError, ValueError, OverflowError):
                valid = False
            if not valid:
                raise _fault(model, path[k], f"returned {quoted(result)}")

    return advance


def _fault(model: StepModel, state: Array, what: str) -> InputError:
    clock = {"dtmc": "", "ctmc": " and the total rate", "semi-markov": " and the time spent"}[model.kind]
    label = show_label(as_label(state if isinstance(model.start, tuple) else state[0]))
    return InputError(
        f"The step function {what} at state {label}. "
        f"For a {model.kind} it must return the next state ({len(state)} integer(s)){clock}."
    )


def _assign(row: Array, state: int | Array) -> None:
    raise NotImplementedError("only for compiled code")


@overload(_assign)
def _compiled_assign(row, state):  # type: ignore[no-untyped-def]  # Numba compares the two signatures
    def one(row, state):  # type: ignore[no-untyped-def]
        if len(row) != 1:
            raise ValueError("the state has the wrong length")
        row[0] = state

    def several(row, state):  # type: ignore[no-untyped-def]
        if len(row) != len(state):
            raise ValueError("the state has the wrong length")
        for k in range(len(row)):
            row[k] = state[k]

    if isinstance(state, types.Integer):
        return one
    return several if isinstance(getattr(state, "dtype", None), types.Integer) else None


def surroundings(function: Callable[..., object]) -> str:
    """A digest of the values that a function takes from outside itself, which Numba compiles in as constants."""
    function, digest = getattr(function, "py_func", function), hashlib.sha256()
    if not isinstance(function, FunctionType):
        return ""

    def names(code: CodeType) -> set[str]:
        return set(code.co_names).union(*(names(part) for part in code.co_consts if isinstance(part, CodeType)))

    def add(value: object) -> None:
        if isinstance(value, tuple):
            for part in value:
                add(part)
        elif isinstance(value, np.ndarray):
            digest.update(repr((value.shape, value.dtype)).encode() + value.tobytes())
        else:
            digest.update(repr(value if isinstance(value, Number | str) else id(value)).encode() + b",")

    used, values = sorted(names(function.__code__)), list(function.__defaults__ or ())
    values += [function.__globals__.get(name) for name in used]
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # a cell may be empty
            values.append(cell.cell_contents)
    values += [vars(value).get(name) for value in values if isinstance(value, ModuleType) for name in used]
    add(tuple(values))
    return digest.hexdigest()


@lru_cache(maxsize=32)
def compiled_stepper(function: Callable[..., object], timed: bool, has_parameters: bool, version: str) -> Stepper | str:
    """The fast way, or why there is none. It is compiled anew for each `version` of the function's surroundings."""

    def advance(path: Array, clock: Array, rng: np.random.Generator, parameters: Array) -> None:
        x = path[0].copy()
        for k in range(len(clock)):
            result = call(x, rng, parameters)
            _assign(x, result[0])
            clock[k] = result[1]
            for part in range(len(x)):
                path[k + 1, part] = x[part]

    if numba.config.DISABLE_JIT:
        raise InputError(NEEDS_COMPILER)
    try:
        jit = numba.njit(boundscheck=True)
        step = jit(getattr(function, "py_func", function))
        given = step if has_parameters else jit(lambda x, rng, parameters: step(x, rng))
        call = given if timed else jit(lambda x, rng, parameters: (given(x, rng, parameters), 1.0))
        vector, generator = types.float64[::1], numba.typeof(np.random.default_rng(0))
        with warnings.catch_warnings(action="ignore"):
            return numba.njit(types.void(types.int64[:, ::1], vector, generator, vector), nogil=True)(advance)
    except Exception as error:  # Numba fails in many ways, and Python will show any real fault
        lines = [line.strip() for line in str(error).splitlines() if line.strip() and "Failed in" not in line]
        return lines[0][:100] if lines else type(error).__name__
