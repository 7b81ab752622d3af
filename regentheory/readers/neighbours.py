"""The modules and packages that lie beside a user's Python file, and that it may import."""

import ast
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

_OWN_PACKAGES = ("regentheory", "regenmc", "regencli", "paper_tables")
user_files: dict[str, Path] = {}  # those that have been run, by the names of their modules
_folders: set[str] = set()
_added: list[str] = []  # to sys.path, the latest first


class Sources(NamedTuple):
    """Files by their paths within the folder, and the top-level names that are imported only when a function runs."""

    files: dict[str, bytes]
    late: set[str]


def welcome(name: str, file: Path) -> None:
    """Let this file import its neighbours from now on, and not their namesakes beside an earlier file."""
    folder = file.parent
    for key, module in list(sys.modules.items()):
        if folder_of(module) not in (None, folder) and _files(folder, key.partition(".")[0]):
            del sys.modules[key]
    # It comes after the libraries, which a neighbour must not hide from the rest of the program.
    if str(folder) in _added or str(folder) not in sys.path:
        _added[:] = dict.fromkeys([str(folder), *_added])
        sys.path[:] = [entry for entry in sys.path if entry not in _added] + _added
    user_files[name] = file
    _folders.add(str(folder))


def folder_of(module: object) -> Path | None:
    """The folder of a user's file, if this module is a neighbour of it."""
    if not user_files or not isinstance(module, ModuleType):
        return None
    names = object.__getattribute__(module, "__dict__")  # a lazy module would load if it were asked
    top = str(names.get("__name__")).partition(".")[0]
    location = names.get("__file__")
    if location is None and "__path__" in names:
        with suppress(KeyError, TypeError):
            location = next(iter(names["__path__"]), None)
    if not isinstance(location, str) or top in _OWN_PACKAGES:
        return None
    depth = str(names.get("__name__")).count(".") + 1 + location.endswith(f"{os.sep}__init__.py")
    folder, entry = [*location.rsplit(os.sep, depth), ""][:2]
    return Path(folder) if folder in _folders and entry in (top, f"{top}.py") else None


def sources(folder: Path) -> Sources:
    """Every neighbour that the user's files in this folder import, directly or through one another."""
    found = Sources({}, set())
    waiting = [file.read_bytes() for file in user_files.values() if file.parent == folder and file.is_file()]
    seen = set(_OWN_PACKAGES)
    while waiting:
        with suppress(SyntaxError, ValueError):  # Python will say so, if the file is ever imported
            for name, late in _imports(ast.parse(waiting.pop()), False):
                if late:
                    found.late.add(name)
                if name not in seen and (name not in sys.modules or folder_of(sys.modules[name]) == folder):
                    for file in _files(folder, name):
                        waiting.append(found.files.setdefault(file.relative_to(folder).as_posix(), file.read_bytes()))
                seen.add(name)
    return found


def _files(folder: Path, name: str) -> list[Path]:
    """The source of the module or package of this name."""
    if not name.isidentifier():
        return []
    module = folder / f"{name}.py"
    return [file for file in (module, *sorted((folder / name).rglob("*.py"))) if file.is_file()]


def _imports(node: ast.AST, late: bool) -> Iterator[tuple[str, bool]]:
    """The top-level names that are imported, and whether inside a function. A relative import has the name ""."""
    match node:
        case ast.Import(names=aliases):
            yield from ((alias.name.partition(".")[0], late) for alias in aliases)
        case ast.ImportFrom(module=module, level=level):
            yield "" if level else str(module).partition(".")[0], late
        case ast.Call(func=ast.Name(id=called) | ast.Attribute(attr=called), args=[ast.Constant(value=str(name)), *_]):
            if called in ("import_module", "__import__"):
                yield name.partition(".")[0], late
    for child in ast.iter_child_nodes(node):
        yield from _imports(child, late or isinstance(node, ast.FunctionDef | ast.Lambda))
