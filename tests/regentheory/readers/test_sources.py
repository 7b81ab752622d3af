"""Built-ins, users' Python files, and what reading imports."""

import subprocess
import sys
from pathlib import Path

import pytest

import regentheory as rt
from regentheory.readers import load, python_object

CODE = """
import regentheory as rt
print("building")
STRIDE = 3
matrix = [[0.5, 0.5], [1, 0]]
def make():
    return rt.ctmc([[0, 2], [3, 0]])
def step(x):
    return x + STRIDE
"""


def run(code, *arguments):
    root = Path(rt.__file__).parents[1]
    return subprocess.run([sys.executable, "-c", code, *arguments], cwd=root, capture_output=True, text=True).stdout


def test_built_in_and_unknown_names():
    assert len(load("ehrenfest:size=4")) == 5
    with pytest.raises(rt.InputError, match=r"neither a file nor a built-in.*ehrenfest"):
        load("erenfest:size=4")
    with pytest.raises(rt.InputError, match="already a dtmc"):
        load("ehrenfest:size=4", kind="ctmc")


def test_models_in_a_python_file(write, capsys):
    path = write(CODE, "model.py")
    assert (load(f"{path}:matrix").kind, load(f"{path}:make").weights.tolist()) == ("dtmc", [2, 3])
    assert tuple(capsys.readouterr()) == ("", "building\n")


@pytest.mark.parametrize(
    ("code", "name", "message"),
    [
        (CODE, "", "name of the object"),
        (CODE, "model", "no 'model'. It has STRIDE, matrix"),
        (CODE, "step", "needs arguments"),
        (CODE, "STRIDE", "not a matrix"),
        ("a = 1\nb = (", "a", "line 2: SyntaxError"),
        ("a = 1\nb = a / 0", "a", "line 2: ZeroDivisionError"),
        ("def a():\n    raise SystemExit(3)", "a", "line 2: SystemExit"),
    ],
)
def test_errors_in_a_python_file(write, code, name, message):
    with pytest.raises(rt.InputError, match=message):
        load(f"{write(code, 'model.py')}:{name}")


def test_a_function_compiles_and_travels_without_its_file(write):
    import numba

    cloudpickle = pytest.importorskip("cloudpickle")
    path = write(CODE, "model.py")
    step = python_object(f"{path}:step")
    assert numba.njit(step)(4) == 7
    pickled = cloudpickle.dumps(step).hex()
    path.unlink()
    assert run("import pickle, sys; print(pickle.loads(bytes.fromhex(sys.argv[1]))(4))", pickled) == "7\n"


def test_small_files_import_nothing_heavy(write):
    code = (
        "import sys; from regentheory.readers import load\n"
        "print([len(load(path)) for path in sys.argv[1:]], {'numba', 'sympy', 'pandas', 'openpyxl'} & set(sys.modules))"
    )
    assert run(code, write("1/2,1/2\n1,0"), write("dtmc\n0 0 1\n", "m.tra")) == "[2, 1] set()\n"
