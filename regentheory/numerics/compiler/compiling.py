"""Compile loops with Numba, so that they release the GIL and are cached on disk wherever that is possible.

A compiled loop is called a *kernel*. Numba's own cache notices a change only in a kernel's own file. But the machine
code also contains the kernels and intrinsics that it calls, and the constants that it reads. So each kernel's private
`_cache` is replaced here by one that is keyed on all of those.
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
    """Compile a function when it is first called. As in NumPy, division by zero gives an infinity or NaN."""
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
    except (RuntimeError, OSError):  # Numba found no folder that it can write to.
        dispatcher._cache = NoCache(function.__code__.co_filename)
    return dispatcher


def _uncompiled(function: Callable[..., object]) -> Callable[..., object]:
    """Wrap a function to run as plain Python. An intrinsic cannot run that way, so a call to one is refused."""

    @wraps(function)
    def call(*arguments: object, **keywords: object) -> object:
        try:
            with np.errstate(all="ignore"):  # Compiled code gives no floating-point warnings either.
                return function(*arguments, **keywords)
        except NotImplementedError:
            raise InputError(NEEDS_COMPILER) from None

    return call


class _DependencyCache(ForgivingCache):
    """A kernel's cache, which is stale once anything that the kernel depends on has changed."""

    def load_overload(self, sig: object, target_context: object) -> object:
        # The stamp cannot be made when the kernel is defined, because the names that it uses may not exist yet. Numba
        # always calls this method before it compiles or saves.
        parts = [_file_digest(__file__), *_dependencies(self._py_func, set())]
        self._cache_file._source_stamp = hashlib.sha256(repr(parts).encode()).digest()
        return super().load_overload(sig, target_context)


@cache
def _file_digest(path: str) -> bytes:
    """Return the checksum of a source file."""
    try:
        return hashlib.sha256(Path(path).read_bytes()).digest()
    except OSError:  # Generated code has no file, and is known by its bytecode.
        return b""


def _dependencies(value: object, seen: set[object]) -> Iterator[object]:
    """Yield a description of the code and the constants that a value brings into a kernel.

    The description is the same in every process. `seen` holds the functions and classes that are already described.
    """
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
        # The bytecode is included because the file may have been edited since it was imported.
        yield _file_digest(value.co_filename), value.co_code
        parts = list(value.co_consts)
    elif isinstance(value, FunctionType | type) and value not in seen and not _in_library(value.__module__):
        seen.add(value)
        if isinstance(value, type):
            module = sys.modules.get(value.__module__)
            yield _file_digest(getattr(module, "__file__", ""))
            parts = _methods_of(value)
        else:
            closure = [cell.cell_contents for cell in value.__closure__ or ()]
            parts = [value.__code__, value.__defaults__, *closure, *_globals_read(value)]
    for part in parts:
        yield from _dependencies(part, seen)


def _methods_of(kind: type) -> list[object]:
    """Return the functions behind a class's methods, properties and cached properties."""
    methods: list[object] = []
    for member in vars(kind).values():
        # A property keeps its function in `fget`, and a cached property keeps it in `func`.
        function = getattr(member, "fget", getattr(member, "func", member))
        if callable(function):
            methods.append(function)
    return methods


def _in_library(module: str | None) -> bool:
    return (module or "").partition(".")[0] in _LIBRARIES


def _globals_read(function: FunctionType) -> Iterator[object]:
    """Yield the global values that a function names, in its own module or as attributes of another module."""
    names = sorted(names_used(function.__code__))
    namespaces = [function.__globals__]
    # The list grows during this loop, whenever the function names a module that has not been searched yet.
    for namespace in namespaces:
        values = [namespace[name] for name in names if name in namespace]
        for value in values:
            if not isinstance(value, ModuleType):
                yield value
                continue
            is_listed = any(vars(value) is listed for listed in namespaces)
            if not is_listed and not _in_library(value.__name__):
                namespaces.append(vars(value))


def names_used(code: CodeType) -> set[str]:
    """Return the globals and attributes that some code names, including those in its nested functions."""
    names = set(code.co_names)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            names |= names_used(constant)
    return names
