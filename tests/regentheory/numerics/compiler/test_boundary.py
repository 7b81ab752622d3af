"""Only the compiler folder touches LLVM or Numba's private classes. Import-linter cannot see inside a library."""

import ast
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[4]
COMPILER = ROOT / "regentheory" / "numerics" / "compiler"
PACKAGES = ("regentheory", "regenmc", "regencli", "paper_tables")
PUBLIC_EXTENDING = {"overload", "register_jitable", "is_jitted"}
PRIVATE_SUBPACKAGES = {"core", "np", "cpython", "parfors", "misc"}


def is_private(dotted_name):
    library, *rest = dotted_name.split(".")
    if library != "numba" or not rest:
        return library == "llvmlite"
    if rest[:2] == ["core", "errors"]:  # Numba's manual imports its exceptions from here.
        return False
    if rest[0] == "extending":
        return len(rest) > 1 and rest[1] not in PUBLIC_EXTENDING
    return rest[0] in PRIVATE_SUBPACKAGES or rest[0].startswith("_")


def private_names(source):
    names = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            names += [f"{node.module}.{alias.name}" for alias in node.names]
        elif isinstance(node, ast.Attribute):
            names.append(ast.unparse(node))
    return [name for name in names if is_private(name)]


@pytest.mark.parametrize(
    "source",
    ["import llvmlite.ir", "from numba import core", "from numba.extending import intrinsic", "numba.core.ir.Var"],
)
def test_private_names_are_recognised(source):
    assert private_names(source)


def test_no_other_module_uses_them():
    found = {}
    for package in PACKAGES:
        for path in (ROOT / package).rglob("*.py"):
            source = path.read_text(encoding="utf-8")
            if COMPILER not in path.parents and ("numba" in source or "llvmlite" in source):
                found[str(path.relative_to(ROOT))] = private_names(source)
    assert found
    assert {path: names for path, names in found.items() if names} == {}
