"""Choose a solver from the structure of a system, and guess which state a chain visits most.

The methods in floats are named as follows:

- "dense" is the whole inverse, and "elimination" is sparse elimination. Neither of them subtracts.
- "krylov" is BiCGSTAB, and "multilevel" is multilevel aggregation. Both refine their solution until its error is small.
- "reference-states" is multilevel aggregation after the chain's traps have been taken out.
"""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from regentheory.chains.numbers import Array
from regentheory.errors import InputError
from regentheory.numerics.solvers.dense import DenseInverse
from regentheory.numerics.solvers.elimination import Elimination
from regentheory.numerics.solvers.matrix import FloatMatrix
from regentheory.numerics.solvers.system import Solver, System, Unsolved, banded_order, is_narrow

# Up to this many states, a dense inverse costs less than loading Numba.
SMALL = 1_200
# Up to this many states, a chain that elimination would fill in gets a dense inverse and not an iteration.
ALWAYS_DIRECT = 3_000
# A narrow band with up to this many moves counts as quick to solve.
QUICK_NARROW_MOVES = 200_000
# The most states of a sparse chain for which a dense inverse is ever tried.
LARGEST_INVERSE = 10_000
# The most operations that a sparse elimination may take.
MOST_ELIMINATION_WORK = 3e10
# An elimination with this many operations for each move takes about as long as the multilevel method.
WORK_PER_MOVE = 7_000
# The method that is tried when all others have failed.
LAST_RESORT = "reference-states"
# The iterative methods, each with the most traps that it takes out. See `iterative/reference_states.py`.
MOST_TRAPS = {"krylov": 3, "multilevel": 0, LAST_RESORT: 24}


def object_solver(system: System) -> Solver:
    """Return the solver for decimals, fractions and formulas. Each operation is slow, so the fewest are best."""
    order, work = banded_order(system.indptr, system.indices)
    return DenseInverse(system) if work > len(system) ** 3 / 6 and len(system) > 30 else Elimination(system, order)


def _is_dense(indptr: Array, indices: Array) -> bool:
    """Whether a dense inverse is the quickest method, because the chain is small or has many moves."""
    size = len(indptr) - 1
    return size <= SMALL or len(indices) > size * size // (50 if size <= LARGEST_INVERSE else 8)


def float_methods(indptr: Array, indices: Array) -> Iterator[str]:
    """Yield the methods to try in floats on a chain of this structure, with the most promising first."""
    size = len(indptr) - 1
    if _is_dense(indptr, indices):
        yield "dense"
        return
    if is_narrow(indptr, indices):
        yield "elimination"
        return
    from regentheory.numerics.solvers.ordering import can_eliminate
    from regentheory.numerics.solvers.walks import breadth_first

    # In a breadth-first search, a level separates the chain. So elimination ends on a dense block about as wide as the
    # widest level, whereas an iteration takes longer the more levels there are.
    _, depth, width = breadth_first(indptr, indices)
    iteration_work = max(2 * len(indices) * depth, 3e7)
    is_thin = width**3 <= min(iteration_work, MOST_ELIMINATION_WORK / 5)
    is_treelike = len(indices) <= 2.05 * size
    budget = min(1e8 + WORK_PER_MOVE * len(indices), MOST_ELIMINATION_WORK)
    band_fits = is_thin and size * width**2 <= budget
    if band_fits or ((is_thin or is_treelike) and can_eliminate(indptr, indices, budget)):
        yield from ("elimination", "multilevel")
    elif size <= ALWAYS_DIRECT:
        yield "dense"
    elif size <= LARGEST_INVERSE:
        yield from ("krylov", "multilevel", "dense")
    else:
        yield from ("krylov", "multilevel", "elimination", LAST_RESORT)


def float_solver(system: System, method: str) -> Solver:
    """Return a solver in floats by one of the `float_methods`. Both this call and its solves may raise `Unsolved`."""
    if method == "dense":
        return DenseInverse(system)
    if method == "elimination":
        from regentheory.numerics.solvers.ordering import sparse_order

        return Elimination(system, sparse_order(system.indptr, system.indices), MOST_ELIMINATION_WORK)
    from regentheory.numerics.solvers.iterative.bicgstab import BiCGSTAB
    from regentheory.numerics.solvers.iterative.multilevel import Multilevel
    from regentheory.numerics.solvers.iterative.reference_states import LastResort, iterative_solver

    if method == LAST_RESORT:
        return LastResort(system, Multilevel, MOST_TRAPS[method])
    return iterative_solver(system, BiCGSTAB if method == "krylov" else Multilevel, MOST_TRAPS[method])


def is_quick(indptr: Array, indices: Array, most_states: int = SMALL) -> bool:
    """Whether a solve in floats is almost free, because the chain has at most `most_states` or is a narrow band."""
    return len(indptr) - 1 <= most_states or (len(indices) <= QUICK_NARROW_MOVES and is_narrow(indptr, indices))


def has_cheap_diagonal(indptr: Array, indices: Array) -> bool:
    """Whether the whole diagonal of the inverse costs about one factorisation. That is so for the direct methods."""
    return next(float_methods(indptr, indices)) not in MOST_TRAPS


def solve_floats(system: System, vector: Array, left: bool = False) -> Array:
    """Return A⁻¹·vector, or vector·A⁻¹ if `left`, by the first method that works. The digits are not checked."""
    if len(system) == 0:
        return np.zeros(0)
    for method in float_methods(system.indptr, system.indices):
        with suppress(Unsolved), np.errstate(all="ignore"):
            solution = float_solver(system, method).solve(np.asarray(vector, dtype=float), left)
            if np.isfinite(solution).all():
                return solution
    raise InputError(f"The equations of these {len(system)} states could not be solved in floats. Use fewer states.")


def likely_node(indptr: Array, indices: Array, weights: Array) -> int:
    """Guess cheaply which node of an irreducible chain is visited most. `Equilibrium` checks the guess."""
    size = len(indptr) - 1
    if size == 1:
        return 0
    with np.errstate(all="ignore"):
        if is_narrow(indptr, indices, band=1):
            visits = _birth_death_log_visits(indptr, indices, weights)
        elif _is_dense(indptr, indices):
            visits = _visits_by_power_method(indptr, indices, weights)
        else:
            from regentheory.numerics.solvers.walks import random_walk

            visits, _ = random_walk(indptr, indices, weights, np.zeros(size), size // 2)
    return int(np.argmax(visits))


def _birth_death_log_visits(indptr: Array, indices: Array, weights: Array) -> Array:
    """Return the logarithms of the visits to each node, up to a constant, by detailed balance."""
    size = len(indptr) - 1
    origins = np.repeat(np.arange(size), np.diff(indptr))
    up = np.bincount(origins, weights * (indices > origins), size)
    down = np.bincount(origins, weights * (indices < origins), size)
    log_ratios = np.log(up[:-1]) - np.log(down[1:])
    log_shares = np.concatenate([[0], np.cumsum(log_ratios)])
    return log_shares + np.log(np.add.reduceat(weights, indptr[:-1]))


def _visits_by_power_method(indptr: Array, indices: Array, weights: Array) -> Array:
    """Return rough relative visits to each node, from about two million multiplications at most."""
    size = len(indptr) - 1
    moves = FloatMatrix(indptr, indices, weights)
    totals = np.add.reduceat(weights, indptr[:-1])
    visits = np.ones(size)
    for _ in range(min(size, 1 + 2_000_000 // len(indices))):
        # A quarter of the mass stays where it is, so that a periodic chain converges too.
        visits = visits / 4 + moves.times(visits / totals, left=True) * 0.75
    return visits
