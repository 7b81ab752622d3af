"""Compile loops with Numba: without the GIL, and cached on disk wherever a cache can be written.

Numba's own cache notices a change only in a kernel's own file. But the machine code also holds the kernels and
intrinsics that it calls and the constants that it reads, so the cache here is keyed on all of those.
"""

import hashlib
import inspect
import sys
from collections.abc import Callable, Iterator
from functools import cache, wraps
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import TypeVar

import numba
import numpy as np

from regentheory.errors import InputError
from regentheory.numerics.compiler.caching import ForgivingCache, NoCache

Function = TypeVar("Function", bound=Callable[..., object])
NEEDS_COMPILER = "This work needs compiled code, and NUMBA_DISABLE_JIT turns the compiler off. Unset that variable."

# Numba compiles its own versions of these libraries' functions, so their source does not matter.
_LIBRARIES = sys.stdlib_module_names | {"numba", "llvmlite", "numpy", "scipy"}


def compiled(function: Function) -> Function:
    """Compile a function when it is first called."""
    return _dispatcher(function, "never")


def inlined(function: Function) -> Function:
    """Compile a small function into the loops that call it."""
    return _dispatcher(function, "always")


@cache
def _dispatcher(function: Callable[..., object], inline: str) -> numba.core.dispatcher.Dispatcher:
    if numba.config.DISABLE_JIT:
        return _uncompiled(function)
    dispatcher = numba.njit(nogil=True, error_model="numpy", inline=inline)(function)
    try:
        dispatcher._cache = _DependencyCache(function)
    except (RuntimeError, OSError):
        dispatcher._cache = NoCache(function.__code__.co_filename)
    return dispatcher


def _uncompiled(function: Callable[..., object]) -> Callable[..., object]:
    """The function as plain Python, which can run all but the intrinsics."""

    @wraps(function)
    def call(*arguments: object, **keywords: object) -> object:
        try:
            with np.errstate(all="ignore"):  # as in compiled code
                return function(*arguments, **keywords)
        except NotImplementedError:
            raise InputError(NEEDS_COMPILER) from None

    return call


class _DependencyCache(ForgivingCache):
    """A kernel's cache, which is stale once anything that the kernel depends on has changed."""

    def load_overload(self, sig: object, target_context: object) -> object:
        # Numba calls this before it compiles or saves, by when all that the kernel names is defined.
        parts = [_file_digest(__file__), *_dependencies(self._py_func, set())]
        self._cache_file._source_stamp = hashlib.sha256(repr(parts).encode()).digest()
        return super().load_overload(sig, target_context)


@cache
def _file_digest(path: str) -> bytes:
    try:
        return hashlib.sha256(Path(path).read_bytes()).digest()
    except OSError:  # Generated code has no file, and is known by its bytecode.
        return b""


def _dependencies(value: object, seen: set[object]) -> Iterator[object]:
    """The source files and constants that a value brings into a kernel, in an order that every process repeats."""
    value = inspect.unwrap(value) if callable(value) else value  # A kernel or an intrinsic wraps its function.
    parts: list[object] = []
    if isinstance(value, int | float | complex | str | bytes | np.generic | np.dtype | numba.types.Type):
        yield repr(value)
    elif isinstance(value, np.ndarray):
        yield value.dtype, value.shape, hashlib.sha256(value.tobytes()).digest()
    elif isinstance(value, tuple | list | dict):
        yield len(value), getattr(value, "_fields", None)
        parts = list(value.items() if isinstance(value, dict) else value)
    elif isinstance(value, frozenset):
        parts = sorted(value, key=repr)
    elif isinstance(value, CodeType):
        yield _file_digest(value.co_filename), value.co_code  # The file may have been edited since it was imported.
        parts = list(value.co_consts)
    elif isinstance(value, FunctionType | type) and value not in seen and not _in_library(value.__module__):
        seen.add(value)
        if isinstance(value, type):
            yield _file_digest(getattr(sys.modules.get(value.__module__), "__file__", ""))
            parts = [getattr(member, "fget", getattr(member, "func", member)) for member in vars(value).values()]
            parts = [part for part in parts if callable(part)]  # These are its methods and properties.
        else:
            closure = [cell.cell_contents for cell in value.__closure__ or ()]
            parts = [value.__code__, value.__defaults__, *closure, *_globals_read(value)]
    for part in parts:
        yield from _dependencies(part, seen)


def _in_library(module: str | None) -> bool:
    return (module or "").partition(".")[0] in _LIBRARIES


def _globals_read(function: FunctionType) -> Iterator[object]:
    """The values that a function names, in its own module or as attributes of another."""
    names = sorted(names_used(function.__code__))
    namespaces = [function.__globals__]
    for namespace in namespaces:
        for value in (namespace[name] for name in names if name in namespace):
            if not isinstance(value, ModuleType):
                yield value
            elif not _in_library(value.__name__) and all(vars(value) is not known for known in namespaces):
                namespaces.append(vars(value))


def names_used(code: CodeType) -> set[str]:
    """The globals and attributes that code names, in its nested functions too."""
    return set(code.co_names).union(*(names_used(inner) for inner in code.co_consts if isinstance(inner, CodeType)))
