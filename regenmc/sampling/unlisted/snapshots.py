"""Copy a user's function together with everything that it takes from outside itself.

A function reads globals, closure variables, default arguments, and the attributes of objects, classes and modules.
One walk over these values makes a private copy of them and a digest of their contents. The two serve three purposes:

- A run calls the copy, so it gives the same path again after the caller has changed a global.
- Numba compiles outside values in as constants, so compiled code is cached under the digest.
- A function has side effects if calling it changes the digest.

Functions, classes and modules of libraries are shared and not copied. So is any object that cannot be copied.
"""

import copy
import hashlib
import sys
import uuid
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from numbers import Number
from types import CellType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import cloudpickle
import numpy as np
from numba.extending import is_jitted

from regentheory.numerics.compiler.compiling import names_used

_LIBRARIES = (sys.stdlib_module_names - {"__main__"}) | {"regenmc", "regentheory"}

#: The globals that a function needs without naming them, to import a module or to issue a warning.
_MODULE_IDENTITY = ("__builtins__", "__name__", "__package__", "__file__")

#: Shared objects enter a digest by their addresses, which mean nothing in another process.
_THIS_PROCESS = uuid.uuid4().bytes

_IMMUTABLE = (Number, str, bytes, np.bool_, type(None))


def is_users_module(module_name: str | None, home: str | None) -> bool:
    """Return whether a module is the user's own, and not a library's. The `home` module may be an installed one."""
    name = module_name or ""
    if name.partition(".")[0] in _LIBRARIES:
        return False
    return name == home or "-packages" not in (getattr(sys.modules.get(name), "__file__", None) or "")


@dataclass(frozen=True)
class Snapshot:
    """A function that no later change of a variable can reach. Snapshots with one digest are equal."""

    function: Callable[..., Any] = field(compare=False)
    digest: bytes
    #: False if the function uses an object whose contents could not be read, and which may change unseen.
    is_complete: bool = True
    #: True if the function uses another that the user has compiled with Numba.
    calls_compiled_code: bool = False

    @classmethod
    def of(cls, function: Callable[..., Any]) -> "Snapshot":
        """Take a snapshot now. Of a function that the user has compiled with Numba, it holds the Python original."""
        function = function.py_func if is_jitted(function) else function  # type: ignore[attr-defined]
        copier = _Copier(getattr(function, "__module__", None))
        copied = copier.copy(function)
        return cls(copied, copier.digest.digest(), copier.is_complete, copier.calls_compiled_code)


class _Copier:
    """The walk. Each value is copied once, so that values which were shared or circular remain so.

    The `home` module holds the function itself, and counts as the user's even if it is installed as a package.
    """

    def __init__(self, home: str | None) -> None:
        self.home = home
        self.digest = hashlib.sha256(_THIS_PROCESS)
        self.is_complete = True
        self.calls_compiled_code = False
        # Each entry keeps the original alive too, or another object could take its address.
        self.copies: dict[int, tuple[object, Any]] = {}
        self.namespaces: dict[int, dict[str, object]] = {}
        self.modules: list[tuple[ModuleType, ModuleType]] = []
        self.names: set[str] = set()

    def copy(self, value: Any) -> Any:
        """Return a copy of the value, and add its contents to the digest."""
        if isinstance(value, _IMMUTABLE):
            self._note(type(value), hex(value) if type(value) is int else value)
            return value
        if id(value) not in self.copies:
            self._note(type(value))
            self._remember(value, self._first_copy(value))
        return self.copies[id(value)][1]

    def _first_copy(self, value: Any) -> Any:
        if isinstance(value, FunctionType):
            return self._function(value) if self._is_users(value.__globals__.get("__name__")) else self._shared(value)
        if isinstance(value, ModuleType):
            return self._module(value)
        if isinstance(value, type):
            return self._class(value) if self._is_plain_class(value) else self._shared(value)
        if isinstance(value, MethodType):
            return MethodType(self.copy(value.__func__), self.copy(value.__self__))
        if isinstance(value, partial):
            return partial(self.copy(value.func), *self.copy(value.args), **self.copy(value.keywords))
        if isinstance(value, staticmethod | classmethod):
            return type(value)(self.copy(value.__func__))
        if isinstance(value, property):
            return property(self.copy(value.fget), self.copy(value.fset), self.copy(value.fdel))
        if type(value) in (tuple, list, dict) or (isinstance(value, tuple) and hasattr(value, "_make")):
            return self._container(value)
        if is_jitted(value):  # The user has compiled this function, which fixed its outside values.
            self.calls_compiled_code = True
            return self._shared(value)
        if type(value) is SimpleNamespace or self._is_plain_class(type(value)):
            return self._instance(value)
        return self._other(value)

    def _is_users(self, module_name: str | None) -> bool:
        return is_users_module(module_name, self.home)

    def _is_plain_class(self, kind: type) -> bool:
        """Return whether the user wrote this class and its bases, and its instances are just their attributes."""
        ancestors = kind.__mro__[:-1]
        is_ordinary = all(self._is_users(base.__module__) and "__slots__" not in vars(base) for base in ancestors)
        return type(kind) is type and kind is not object and is_ordinary

    def _note(self, *facts: object) -> None:
        self.digest.update(repr(facts).encode())

    def _remember(self, original: object, copied: Any) -> Any:
        self.copies[id(original)] = (original, copied)
        return copied

    def _shared(self, value: object) -> object:
        self._note(id(value))
        return value

    def _function(self, function: FunctionType) -> FunctionType:
        outside = function.__globals__
        identity = {name: outside[name] for name in _MODULE_IDENTITY if name in outside}
        namespace = self.namespaces.setdefault(id(outside), identity)
        cells = function.__closure__ or ()
        # The cells are filled after the function exists, since one of them may hold the function itself.
        new_cells = [cell for cell in cells if id(cell) not in self.copies]
        for cell in new_cells:
            self._remember(cell, CellType())
        closure = tuple(self.copies[id(cell)][1] for cell in cells)
        copied = self._remember(function, FunctionType(function.__code__, namespace, function.__name__, None, closure))

        self._shared(function.__code__)
        names = sorted(names_used(function.__code__))
        self.names.update(names)
        for cell in new_cells:
            with suppress(ValueError):  # The variable has no value yet.
                self.copies[id(cell)][1].cell_contents = self.copy(cell.cell_contents)
        namespace.update({name: self.copy(outside[name]) for name in names if name in outside})
        copied.__defaults__ = self.copy(function.__defaults__)
        copied.__kwdefaults__ = self.copy(function.__kwdefaults__)
        vars(copied).update(self.copy(vars(function)))
        self._copy_named_attributes()
        return copied

    def _module(self, module: ModuleType) -> ModuleType:
        """Return a stand-in for one of the user's modules, which has copies of the attributes that some code names."""
        self._shared(module)
        if not self._is_users(module.__name__):
            # A setting of a library cannot be copied, but compiled code must not outlast a change to it.
            settings = {name: vars(module).get(name) for name in sorted(self.names)}
            self.copy({name: value for name, value in settings.items() if isinstance(value, _IMMUTABLE)})
            return module
        # Under its own name, the stand-in would be pickled as a reference to the original.
        stand_in = ModuleType(f"{module.__name__} (copy)")
        vars(stand_in)["__getattr__"] = partial(getattr, module)
        self.modules.append((module, stand_in))
        return stand_in

    def _copy_named_attributes(self) -> None:
        """Fill the stand-ins for modules. A module may be passed around, so the names of every function count."""
        for module, stand_in in self.modules:
            for name in sorted(self.names & vars(module).keys()):
                if name not in vars(stand_in):
                    vars(stand_in)[name] = None  # This stops the functions within the value from copying it again.
                    vars(stand_in)[name] = self.copy(vars(module)[name])

    def _class(self, kind: type) -> type:
        bases = tuple(self.copy(base) for base in kind.__bases__)
        if id(kind) in self.copies:  # A method of a base names this class.
            return self.copies[id(kind)][1]
        copied = self._remember(kind, type(kind.__name__, bases, {}))
        for name, value in vars(kind).items():
            if name not in ("__dict__", "__weakref__"):
                is_bookkeeping = name.startswith("__") and not callable(value)
                setattr(copied, name, value if is_bookkeeping else self.copy(value))
        return copied

    def _instance(self, instance: object) -> object:
        kind = self.copy(type(instance))
        if id(instance) in self.copies:  # A method of its class names this instance.
            return self.copies[id(instance)][1]
        copied = self._remember(instance, SimpleNamespace() if kind is SimpleNamespace else object.__new__(kind))
        vars(copied).update(self.copy(vars(instance)))
        return copied

    def _container(self, container: Any) -> Any:
        self._note(len(container))
        if isinstance(container, tuple):
            return getattr(container, "_make", tuple)(self.copy(part) for part in container)
        copied = self._remember(container, type(container)())
        if isinstance(container, list):
            copied.extend(self.copy(part) for part in container)
        else:
            copied.update((self.copy(key), self.copy(part)) for key, part in list(container.items()))
        return copied

    def _other(self, value: object) -> object:
        """Copy an array or another object of a library, whose pickle stands for its contents."""
        try:
            self.digest.update(cloudpickle.dumps(value))
            return copy.deepcopy(value)
        except Exception:  # A lock or an open file, for example, can be neither read nor copied.
            self.is_complete = False
            return self._shared(value)
