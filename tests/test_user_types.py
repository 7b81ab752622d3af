"""What mypy makes of a user's script."""

import subprocess
import sys
from pathlib import Path

import pytest

SCRIPT = """\
import regenmc as mc
import regentheory as rt

chain = rt.ctmc({"up": {"down": 0.1}, "down": {"up": 4}})
run: mc.Run = mc.simulate(chain, {"up": 1}, method="permuted", confidence=0.9, cycles=10)
mc.simulate(chain, method="permutd", cycles=10)
mc.replicate(chain, confidense=0.9, cycles=10, replications=2)
print(run.sigma2().estimat)
"""


@pytest.mark.slow
def test_mypy_catches_slips_and_nothing_else(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    (tmp_path / "mypy.ini").write_text(
        f"[mypy]\nmypy_path = {Path(__file__).parents[1]}\nfollow_imports = silent\n"
        "[mypy-scipy.*,sympy.*,numba.*,matplotlib.*,pandas.*,distributed.*,rich.*,pyarrow.*]\nfollow_imports = skip\n"
    )
    done = subprocess.run([sys.executable, "-m", "mypy", "script.py"], cwd=tmp_path, capture_output=True, text=True)
    lines = [line.split(":")[1] for line in done.stdout.splitlines() if ": error:" in line]
    assert lines == ["6", "7", "8"], done.stdout
