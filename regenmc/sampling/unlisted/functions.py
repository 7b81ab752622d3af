"""Run a user's step function many times: compiled if Numba can, and otherwise as Python."""

import hashlib
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from numbers import Number
from types import FunctionType, ModuleType

import numba
import numpy as np
from numba import literal_unroll, types
from numba.extending import overload

from regenmc.sampling.unlisted.whole import NotWhole, WholeArray, WholeCompiler
from regentheory.chains import Array, StepModel, as_label, show_label
from regentheory.errors import InputError, quoted
from regentheory.numerics.compiler.compiling import NEEDS_COMPILER, names_used

# Fills rows 1.. of a path from row 0, and for each step the rate or the time that the function gave.
Stepper = Callable[[Array, Array, np.random.Generator, Array], None]


def python_stepper(model: StepModel) -> Stepper:
    """The slow way, which checks every step."""

    def advance(path: Array, clock: Array, rng: np.random.Generator, parameters: Array) -> None:
        extra = (parameters,) if len(parameters) else ()
        states = path if model.is_real else path.view(WholeArray)
        for k in range(len(clock)):
            try:
                result = model.step(states[k].copy(), rng, *extra)
            except NotWhole as error:
                raise _fault(model, path[k], f"stored {quoted(error.args[0])} among integers") from None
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


def refuse_hidden_cuts(model: StepModel, path: Array, parameters: Array) -> None:
    """A compiled function that the step calls is not guarded. From floats, though, its fractions show."""
    rng = np.random.default_rng(0)
    extra = (parameters,) if len(parameters) else ()
    for state in path:
        try:
            result = model.step(state.astype(float), rng, *extra)
            after = np.asarray(result if model.kind == "dtmc" else result[0], float)
        except Exception:  # the step needs integers, as one that indexes by them does
            return
        if np.any(after % 1):
            raise _fault(model, state, f"stored {quoted(as_label(after))} among integers")


def calls_compiled_code(function: Callable[..., object]) -> bool:
    """Whether a function is compiled by Numba already, or names one that is."""
    return any(hasattr(value, "py_func") for value in (function, *_outer_values(function)))


def _fault(model: StepModel, state: Array, what: str) -> InputError:
    clock = {"dtmc": "", "ctmc": " and the total rate", "semi-markov": " and the time spent"}[model.kind]
    label = show_label(as_label(state if isinstance(model.start, tuple) else state[0]))
    if model.is_real:
        numbers = "finite number(s)"
        remedy = "The state holds floats, as `start=` does."
    else:
        numbers = "integer(s)"
        remedy = "For a real state write `start=` with floats, as in 0.0; to round, use int()."
    return InputError(
        f"The step function {what} at state {label}. "
        f"For a {model.kind} it must return the next state ({len(state)} {numbers}){clock}. {remedy}"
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

    def mixed(row, state):  # type: ignore[no-untyped-def]
        if len(row) != len(state):
            raise ValueError("the state has the wrong length")
        k = 0
        for part in literal_unroll(state):
            row[k] = part
            k += 1  # noqa: SIM113  # Numba cannot enumerate a tuple of several types

    fitting = (types.Integer, types.Float) if isinstance(row.dtype, types.Float) else types.Integer
    if isinstance(state, fitting):
        return one
    if isinstance(state, types.Tuple):
        return mixed if all(isinstance(part, fitting) for part in state) else None
    return several if isinstance(getattr(state, "dtype", None), fitting) else None


def _outer_values(function: Callable[..., object]) -> list[object]:
    """What a function takes from outside itself."""
    function = getattr(function, "py_func", function)
    if not isinstance(function, FunctionType):
        return []

    used = sorted(names_used(function.__code__))
    values = list(function.__defaults__ or ())
    values += [function.__globals__.get(name) for name in used]
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # a cell may be empty
            values.append(cell.cell_contents)
    return values + [vars(value).get(name) for value in values if isinstance(value, ModuleType) for name in used]


def surroundings(function: Callable[..., object]) -> str:
    """A digest of the values that a function takes from outside itself, which Numba compiles in as constants."""
    digest = hashlib.sha256()

    def add(value: object) -> None:
        if isinstance(value, tuple):
            for part in value:
                add(part)
        elif isinstance(value, np.ndarray):
            digest.update(repr((value.shape, value.dtype)).encode() + value.tobytes())
        else:
            digest.update(repr(value if isinstance(value, Number | str) else id(value)).encode() + b",")

    add(tuple(_outer_values(function)))
    return digest.hexdigest()


@lru_cache(maxsize=32)
def compiled_stepper(
    function: Callable[..., object], timed: bool, has_parameters: bool, version: str, is_real: bool = False
) -> Stepper | str:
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
        checked = jit if is_real else numba.njit(boundscheck=True, pipeline_class=WholeCompiler)
        step = checked(getattr(function, "py_func", function))
        number = types.float64 if is_real else types.int64
        given = step if has_parameters else jit(lambda x, rng, parameters: step(x, rng))
        call = given if timed else jit(lambda x, rng, parameters: (given(x, rng, parameters), 1.0))
        vector = types.float64[::1]
        generator = numba.typeof(np.random.default_rng(0))
        with warnings.catch_warnings(action="ignore"):
            return numba.njit(types.void(number[:, ::1], vector, generator, vector), nogil=True)(advance)
    except Exception as error:  # Numba fails in many ways, and Python will show any real fault
        lines = [line.strip() for line in str(error).splitlines() if line.strip() and "Failed in" not in line]
        return lines[0][:100] if lines else type(error).__name__
