"""Solvers for the linear system behind every exact result. `system.py` defines it, and `choice.py` picks a solver."""

from regentheory.numerics.solvers.choice import is_quick, solve_floats
from regentheory.numerics.solvers.system import System, Unsolved

# These are the names that regenmc may use.
__all__ = ["System", "Unsolved", "is_quick", "solve_floats"]
