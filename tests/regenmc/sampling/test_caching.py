"""Kernels are cached until their source changes, and still run where no cache can be written."""

import os
import runpy
import subprocess
import sys

import pytest

import regenmc as mc
import regentheory as rt

RUN = """
import regenmc as mc, regentheory as rt
from regenmc.sampling.listed.walk import _move
from regenmc.summaries.splitting import _cut_sums
mc.simulate(rt.models.queue(), cycles=10)
print([(len(kernel.stats.cache_hits), len(kernel.stats.cache_misses)) for kernel in (_move, _cut_sums)])
"""


@pytest.mark.slow
def test_a_second_process_compiles_nothing():
    mc.simulate(rt.models.queue(), cycles=10)
    printed = subprocess.run([sys.executable, "-c", RUN], capture_output=True, text=True, check=True).stdout
    assert printed.strip() == "[(1, 0), (1, 0)]"


def test_a_kernel_runs_with_nowhere_to_write(tmp_path, monkeypatch):
    (tmp_path / "__pycache__").touch()  # a file in the folder's place stops even the superuser
    for name in ("HOME", "XDG_CACHE_HOME", "LOCALAPPDATA"):
        monkeypatch.setenv(name, str(tmp_path / "__pycache__"))
    monkeypatch.setattr("numba.config.CACHE_DIR", "")
    source = tmp_path / "kernel.py"
    source.write_text(
        "from regentheory.numerics.compiler.compiling import compiled\n@compiled\ndef double(x): return 2 * x\n"
    )
    double = runpy.run_path(str(source))["double"]
    assert (double(21), double.stats.cache_path) == (42, None)
    assert sorted(os.listdir(tmp_path)) == ["__pycache__", "kernel.py"]


PACKAGE = {
    "__init__": "",
    "base": "UNIT = 1",
    "constants": "from scratch.base import UNIT\nOFFSET = 1 * UNIT",
    "tables": "import numpy as np\nTABLE = np.full(2000, 1)",
    "small": "from regentheory.numerics.compiler.compiling import inlined\n@inlined\ndef one(): return 1",
    "emitting": "def emit(context, builder, signature, _): return context.get_constant(signature.return_type, 1)",
    "machine": """
from numba import extending, types
from scratch.emitting import emit
@extending.intrinsic
def unit(context): return types.int64(), emit
""",
    "unrelated": "OTHER = 1",
    "kernels": """
from regentheory.numerics.compiler.compiling import compiled
from scratch import tables
from scratch.constants import OFFSET
from scratch.machine import unit
from scratch.small import one
from scratch.unrelated import OTHER
@compiled
def constant(): return OFFSET
@compiled
def attribute(): return tables.TABLE[1000]
@compiled
def inlining(): return one()
@compiled
def calling(): return defined_later()
@compiled
def defined_later(): return unit()
""",
}
REPORT = """
for kernel in (k.constant, k.attribute, k.inlining, k.calling):
    print(kernel(), "cached" if kernel.stats.cache_hits else "compiled", end="; ")
"""


@pytest.mark.slow
def test_an_edit_recompiles_the_kernels_that_depend_on_it_and_no_others(tmp_path):
    (tmp_path / "scratch").mkdir()

    def write(name, digit):
        (tmp_path / "scratch" / f"{name}.py").write_text(PACKAGE[name].replace(" 1", f" {digit}"))

    def run(after_import=""):
        script = f"import sys; sys.path.append({str(tmp_path)!r}); import scratch.kernels as k\n{after_import}{REPORT}"
        return subprocess.run([sys.executable, "-B", "-c", script], capture_output=True, text=True, check=True).stdout

    for name in PACKAGE:
        write(name, 1)
    assert run() == "1 compiled; 1 compiled; 1 compiled; 1 compiled; "
    for name in ("base", "small", "unrelated"):
        write(name, 2)
    assert run() == "2 compiled; 1 cached; 2 compiled; 1 cached; "
    for name in ("tables", "emitting"):
        write(name, 3)
    # A process that imported the old code must not cache it as if it were the new.
    edit = f"open(sys.modules['scratch.small'].__file__, 'w').write({PACKAGE['small'].replace(' 1', ' 4')!r})"
    assert run(edit) == "2 cached; 3 compiled; 2 compiled; 3 compiled; "
    assert run() == "2 cached; 3 cached; 4 compiled; 3 cached; "
