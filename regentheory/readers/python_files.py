"""Loading an object from a user's own Python file. This is the only reader that runs code."""

import hashlib
import importlib
import inspect
import re
import sys
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, redirect_stdout, suppress
from fractions import Fraction
from pathlib import Path
from types import ModuleType
from typing import Any

from regentheory.chains.numbers import parse_number, to_float
from regentheory.chains.step_model import StepModel
from regentheory.errors import InputError, listing, option, quoted
from regentheory.readers.contents import existing, fault, opened
from regentheory.readers.neighbours import register_user_file

# A reference of the form file.py:name. The name is optional here, so that its absence can be explained.
_REFERENCE = re.compile(r"(.+\.py)(?::([^:/\\]*))?", re.IGNORECASE | re.DOTALL)


def python_file(text: str) -> Path | None:
    """Return the file in `file.py:name`, or None if the text has another form."""
    match = _REFERENCE.fullmatch(text)
    return Path(match[1]) if match else None


def python_object(reference: str) -> Any:
    """Run the file in `file.py:name`, and return its object of that name.

    The file runs once, as an imported module would, and may import its neighbours, then or later. What it
    prints goes to standard error. Its functions can be compiled by Numba, and cloudpickle sends them by value.
    """
    match = _REFERENCE.fullmatch(str(reference))
    if match is None:
        raise InputError(f"{quoted(reference)} does not name an object in a Python file. Write it as file.py:name.")
    path = existing(match[1])
    name = (match[2] or "").strip()
    if not name:
        raise fault(path, None, f"the name of the object to use is missing. Add it, as in {path.name}:name.")
    names = vars(_run_as_module(path))
    if name not in names:
        public = (key for key, value in names.items() if key[:1] != "_" and not isinstance(value, ModuleType))
        raise fault(path, None, f"the file defines no {quoted(name)}. It has {listing(public, 20) or 'nothing'}.")
    return names[name]


def called_at(function: Callable[..., Any], at: Mapping[str, object]) -> tuple[Any, dict[str, Any]]:
    """Call a function that makes a model, and return the model with the values of `at` that it did not take.

    The arguments are passed as fractions, so that 1 - p is exact. They are passed as floats if the function fails on
    fractions, as NumPy's functions do, or if it makes a step model, which Numba must compile.
    """
    signature = inspect.signature(function)
    takes_any = any(each.kind is each.VAR_KEYWORD for each in signature.parameters.values())
    exact = {name: _parsed_argument(value) for name, value in at.items() if takes_any or name in signature.parameters}
    rest = {name: value for name, value in at.items() if name not in exact}
    try:
        signature.bind(**exact)
    except TypeError as error:
        raise InputError(
            f"{quoted(getattr(function, '__name__', 'The function'))} needs arguments ({error}). Give their values "
            f"with {option('at')}. If it is a step function, wrap it in StepModel and name that model instead."
        ) from None

    if any(isinstance(value, Fraction) for value in exact.values()):
        with suppress(TypeError, AttributeError, ValueError):
            model = function(**exact)
            if not isinstance(model, StepModel):
                return model, rest
    rounded = {name: to_float(value) if isinstance(value, Fraction) else value for name, value in exact.items()}
    return function(**rounded), rest


def _parsed_argument(value: object) -> object:
    """Convert text from the command line to a number or a truth value, if it spells one."""
    if not isinstance(value, str):
        return value
    if (number := parse_number(value)) is not None:
        return int(number) if number.denominator == 1 else number
    return {"true": True, "false": False, "inf": float("inf")}.get(value.lower(), value)


def _run_as_module(path: Path) -> ModuleType:
    """Run a file as a module, unless the same source at the same path has been run before."""
    with opened(path) as stream:
        source = stream.read()
    location = str(path.resolve())
    name = "regen_user_" + hashlib.sha256(ascii(location).encode() + source).hexdigest()[:16]
    register_user_file(name, path.resolve())
    if name in sys.modules:
        return sys.modules[name]

    module = sys.modules[name] = ModuleType(name)
    module.__file__ = location
    try:
        with running(path):
            exec(compile(source, location, "exec", dont_inherit=True), vars(module))
    except BaseException:
        del sys.modules[name]
        raise
    # Workers cannot import this module by its name, so its functions must be pickled with their code.
    with suppress(ImportError):
        importlib.import_module("cloudpickle").register_pickle_by_value(module)
    return module


@contextmanager
def running(path: Path) -> Iterator[None]:
    """Let a user's file run with its folder first on the path, and turn any error into one that names its line."""
    location = path.resolve()
    sys.path.insert(0, str(location.parent))
    try:
        with redirect_stdout(sys.stderr):
            yield
    except (Exception, SystemExit) as error:
        lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(location)]
        reason = str(error)
        if isinstance(error, SyntaxError) and error.filename == str(location):
            lines = [error.lineno]
            reason = error.msg
        if not isinstance(error, InputError):
            reason = f"{type(error).__name__}: {' '.join(reason.split())[:300]}"
        raise fault(path, lines[-1] if lines else None, reason) from error
    finally:
        with suppress(ValueError):
            sys.path.remove(str(location.parent))
