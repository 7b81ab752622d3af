"""Tracking the *neighbours* of a user's Python file, which are the modules and packages in its folder.

A model's file may import its neighbours, even long after it was loaded. They must then be found on the path, and their
source must be sent to any cluster that runs the model.
"""

import ast
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

# Regenkit's packages are never neighbours, even if a user's file lies beside them.
_OWN_PACKAGES = ("regentheory", "regenmc", "regencli", "paper_tables")
# The users' files that have been run, by the names of their modules.
user_files: dict[str, Path] = {}
# The folders of those files.
_folders: set[str] = set()
# The folders that this module has added to sys.path, with the latest first.
_added: list[str] = []


class Sources(NamedTuple):
    """The source code of the neighbours, by their paths within the folder.

    `late` holds the top-level names that are imported only when some function runs.
    """

    files: dict[str, bytes]
    late: set[str]


def register_user_file(name: str, file: Path) -> None:
    """Let a user's file import its neighbours from now on. `name` is the name of its module."""
    folder = file.parent
    # A module that was imported from another user's folder must not hide a neighbour of the same name.
    for key, module in list(sys.modules.items()):
        if folder_of(module) not in (None, folder) and _source_files(folder, key.partition(".")[0]):
            del sys.modules[key]
    # The folder comes after the libraries, so that a neighbour cannot hide one from the rest of the program.
    if str(folder) in _added or str(folder) not in sys.path:
        _added[:] = dict.fromkeys([str(folder), *_added])
        sys.path[:] = [entry for entry in sys.path if entry not in _added] + _added
    user_files[name] = file
    _folders.add(str(folder))


def folder_of(module: object) -> Path | None:
    """Return the folder of a user's file if this module is one of its neighbours, and otherwise None."""
    if not user_files or not isinstance(module, ModuleType):
        return None
    # Ordinary access to an attribute would make a lazy module load itself.
    names = object.__getattribute__(module, "__dict__")
    top = str(names.get("__name__")).partition(".")[0]
    location = names.get("__file__")
    # A namespace package has a folder but no file.
    if location is None and "__path__" in names:
        with suppress(KeyError, TypeError):
            location = next(iter(names["__path__"]), None)
    if not isinstance(location, str) or top in _OWN_PACKAGES:
        return None

    # The folder lies one level up for each part of the dotted name, and one more for a package's __init__.py.
    depth = str(names.get("__name__")).count(".") + 1 + location.endswith(f"{os.sep}__init__.py")
    folder, entry = [*location.rsplit(os.sep, depth), ""][:2]
    return Path(folder) if folder in _folders and entry in (top, f"{top}.py") else None


def sources(folder: Path) -> Sources:
    """Return every neighbour that the user's files in this folder import, directly or through one another."""
    found = Sources({}, set())
    waiting = [file.read_bytes() for file in user_files.values() if file.parent == folder and file.is_file()]
    seen = set(_OWN_PACKAGES)
    while waiting:
        # A neighbour that cannot be parsed is skipped. Python reports the error if it is ever imported.
        with suppress(SyntaxError, ValueError):
            for name, late in _imports(ast.parse(waiting.pop()), False):
                if late:
                    found.late.add(name)
                if name not in seen and (name not in sys.modules or folder_of(sys.modules[name]) == folder):
                    for file in _source_files(folder, name):
                        relative_path = file.relative_to(folder).as_posix()
                        found.files.setdefault(relative_path, file.read_bytes())
                        waiting.append(found.files[relative_path])
                seen.add(name)
    return found


def _source_files(folder: Path, name: str) -> list[Path]:
    """Return the files of the module or package that has this name in the folder."""
    if not name.isidentifier():
        return []
    module = folder / f"{name}.py"
    return [file for file in (module, *sorted((folder / name).rglob("*.py"))) if file.is_file()]


def _imports(node: ast.AST, late: bool) -> Iterator[tuple[str, bool]]:
    """Yield each top-level name that the code imports, and whether the import is inside a function.

    A relative import gives the name "".
    """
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
