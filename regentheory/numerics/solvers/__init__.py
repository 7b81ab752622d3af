"""Solvers for the one linear system behind every exact result: see `system.py`."""

from regentheory.numerics.solvers.choice import is_quick, solve_floats
from regentheory.numerics.solvers.system import System, Unsolved

# What regenmc may use.
__all__ = [
    "System", "Unsolved", "is_quick", "solve_floats",
]  # fmt: skip
