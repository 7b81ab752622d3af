"""The solver for the hundred or so systems of one integral, which differ only in s."""

from collections.abc import Callable

from regentheory.exact.process import Process
from regentheory.solvers.system import Solver, System


def shifted_solver(process: Process) -> Callable[[System], Solver]:
    """What factorises each system."""
    return process.arithmetic.solver
