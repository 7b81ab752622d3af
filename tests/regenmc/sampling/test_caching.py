"""Kernels are cached where that is possible, and still run where it is not."""

import os
import runpy
import subprocess
import sys

import regenmc as mc
import regentheory as rt

RUN = """
import regenmc as mc, regentheory as rt
from regenmc.sampling.listed.walk import _move
from regenmc.summaries.splitting import _cut_sums
mc.simulate(rt.models.queue(), cycles=10)
print([(len(kernel.stats.cache_hits), len(kernel.stats.cache_misses)) for kernel in (_move, _cut_sums)])
"""


def test_a_second_process_compiles_nothing():
    mc.simulate(rt.models.queue(), cycles=10)
    printed = subprocess.run([sys.executable, "-c", RUN], capture_output=True, text=True, check=True).stdout
    assert printed.strip() == "[(1, 0), (1, 0)]"


def test_a_kernel_runs_with_nowhere_to_write(tmp_path, monkeypatch):
    (tmp_path / "__pycache__").touch()  # a file in the folder's place stops even the superuser
    for name in ("RETURN_STATE", "XDG_CACHE_HOME", "LOCALAPPDATA"):
        monkeypatch.setenv(name, str(tmp_path / "__pycache__"))
    monkeypatch.setattr("numba.config.CACHE_DIR", "")
    source = tmp_path / "kernel.py"
    source.write_text("from regentheory.solvers.compiling import compiled\n@compiled\ndef double(x): return 2 * x\n")
    double = runpy.run_path(str(source))["double"]
    assert (double(21), double.stats.cache_path) == (42, None)
    assert sorted(os.listdir(tmp_path)) == ["__pycache__", "kernel.py"]
