"""Digests of values by their content, which are the same in every process and on every machine.

A user's function counts as its byte code together with all that it takes from outside: closure variables, defaults,
globals, and the attributes that it names in the user's other modules. Its file, its line numbers and its comments do
not count. What belongs to a library counts by its name alone.

A `Snapshot` has a digest too, but that one identifies code by its address, and so holds only within one process.
"""

import dis
import hashlib
import importlib
import pickle
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from types import CodeType, FunctionType, MappingProxyType, MethodType, ModuleType
from typing import Any

import numpy as np
from numba.extending import is_jitted

from regenmc.sampling.unlisted.snapshots import is_users_module
from regentheory.numerics.compiler.compiling import names_used

#: A digest has this many hexadecimal digits.
DIGITS = 32


class Unreadable(Exception):
    """A value holds an object whose content cannot be read, such as an open file. The argument names its type."""


def digest(*values: object) -> str:
    """Return one digest of all these values."""
    walk = _Walk({value.__module__ for value in values if isinstance(value, FunctionType)})
    try:
        return _hashed(walk.digest(values), *walk.module_attributes()).hex()[:DIGITS]
    except RecursionError:
        raise Unreadable("deeply nested object") from None


def _hashed(*parts: bytes) -> bytes:
    combined = hashlib.sha256()
    for part in parts:
        combined.update(len(part).to_bytes(8, "little"))
        combined.update(part)
    return combined.digest()


class _Walk:
    """Digests each object once. The `homes` are modules that count as the user's even if they are installed."""

    def __init__(self, homes: set[str]) -> None:
        self.homes = homes
        # Each entry keeps its object alive, or another object could take its address.
        self.known: dict[int, tuple[object, bytes]] = {}
        self.modules: list[ModuleType] = []
        self.names: set[str] = set()

    def digest(self, value: Any) -> bytes:
        """Return bytes that stand for the content of a value."""
        if type(value) is int:
            return hex(value).encode()
        if type(value) in (type(None), bool, float, complex, str, bytes, type(...)):
            return ascii(value).encode()
        if id(value) not in self.known:
            self.known[id(value)] = (value, b"an enclosing object")
            self.known[id(value)] = (value, self._first_digest(value))
        return self.known[id(value)][1]

    def module_attributes(self) -> Iterator[bytes]:
        """Digest the attributes of the user's modules that any of the code names. These may lead to further code."""
        done: set[tuple[int, str]] = set()
        while True:
            named = {(k, name) for k, module in enumerate(self.modules) for name in self.names & vars(module).keys()}
            if named <= done:
                return
            for position, name in sorted(named - done):
                yield self.digest((position, name, vars(self.modules[position])[name]))
            done = named

    def _first_digest(self, value: Any) -> bytes:
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            little_endian = value.astype(value.dtype.newbyteorder("<"), copy=False)
            return _hashed(b"array", f"{little_endian.dtype.str} {value.shape}".encode(), little_endian.tobytes())
        if type(value) in (tuple, list):
            return _hashed(type(value).__name__.encode(), *map(self.digest, value))
        if isinstance(value, set | frozenset):  # The order of a set changes from one process to the next.
            return _hashed(b"set", *sorted(map(self.digest, value)))
        return self.digest(self._parts(value))

    def _parts(self, value: Any) -> tuple[object, ...]:
        """Return the simpler values that make up an object."""
        if type(value) in (dict, MappingProxyType):
            return "dict", *value.items()
        if isinstance(value, CodeType):
            arguments = (value.co_argcount, value.co_kwonlyargcount)
            return "code", value.co_code, value.co_exceptiontable, value.co_consts, value.co_names, arguments
        if isinstance(value, FunctionType):
            return self._function(value)
        if isinstance(value, ModuleType):
            return self._module(value)
        if isinstance(value, type):
            return self._class(value)
        if isinstance(value, MethodType):
            return "method", value.__func__, value.__self__
        if isinstance(value, property):
            return "property", value.fget
        if isinstance(value, cached_property):
            return "property", value.func
        if value is np.random.mtrand._rand:
            # SciPy's distributions hold NumPy's global generator, which every process seeds differently.
            return "library", "global generator"
        if is_jitted(value):
            return "compiled", value.py_func
        if hasattr(type(value), "__get__") and hasattr(value, "__wrapped__"):  # A static method or a cached function.
            return "wrapper", value.__wrapped__
        return self._pickled_parts(value)

    def _is_users(self, module_name: str | None) -> bool:
        return any(is_users_module(module_name, home) for home in (None, *self.homes))

    def _function(self, function: FunctionType) -> tuple[object, ...]:
        closure = []
        for cell in function.__closure__ or ():
            with suppress(ValueError):  # The variable has no value yet.
                closure.append(cell.cell_contents)
        outside = function.__globals__
        if not self._is_users(outside.get("__name__")):
            # A library's decorator may hold a user's function in its closure.
            return "library", function.__qualname__, closure

        self.names |= names_used(function.__code__)
        instructions = _instructions(function.__code__)
        global_names = {each.argval for each in instructions if each.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
        named_globals = {name: outside[name] for name in sorted(global_names) if name in outside}
        imported = list(_imported_modules(instructions, outside.get("__package__")))
        defaults = (function.__defaults__, function.__kwdefaults__)
        return "function", function.__code__, closure, defaults, named_globals, imported, vars(function)

    def _module(self, module: ModuleType) -> tuple[object, ...]:
        if not self._is_users(module.__name__):
            return "library", module.__name__
        self.modules.append(module)
        return "module", len(self.modules)

    def _class(self, kind: type) -> tuple[object, ...]:
        if not self._is_users(kind.__module__):
            return "library", kind.__qualname__
        attributes = {}
        for name, value in vars(kind).items():
            is_bookkeeping = name.startswith(("__", "_abc_")) and not callable(value)
            if not is_bookkeeping:
                attributes[name] = value
        return "class", kind.__bases__, attributes

    def _pickled_parts(self, value: Any) -> tuple[object, ...]:
        """Return the parts from which `pickle` would rebuild an object."""
        try:
            parts = value.__reduce__() if isinstance(value, np.ufunc) else value.__reduce_ex__(4)
        except (TypeError, ValueError, NotImplementedError, pickle.PickleError):
            raise Unreadable(type(value).__name__) from None
        if isinstance(parts, str):
            return "library", parts
        return tuple(list(part) if isinstance(part, Iterator) else part for part in parts)


def _instructions(code: CodeType) -> list[dis.Instruction]:
    """List the instructions of some code, followed by those of its nested functions."""
    instructions = [each for each in dis.get_instructions(code) if each.opname != "EXTENDED_ARG"]
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            instructions += _instructions(constant)
    return instructions


def _imported_modules(instructions: list[dis.Instruction], package: str | None) -> Iterator[ModuleType]:
    """Yield the modules that a function imports only when it is called."""
    for position, instruction in enumerate(instructions):
        if instruction.opname == "IMPORT_NAME":
            level = instructions[position - 2].argval  # The number of leading dots is loaded two instructions before.
            with suppress(ImportError):
                yield importlib.import_module("." * level + instruction.argval, package)
