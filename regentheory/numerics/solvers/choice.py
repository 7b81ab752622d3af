"""Which solver a system gets, by its structure, and which state it should stop at."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from regentheory.chains.numbers import Array
from regentheory.errors import InputError
from regentheory.numerics.solvers.dense import DenseInverse
from regentheory.numerics.solvers.elimination import Elimination
from regentheory.numerics.solvers.matrix import FloatMatrix
from regentheory.numerics.solvers.system import Solver, System, Unsolved, banded_order, is_narrow

SMALL = 1_200  # up to here an inverse costs less than loading Numba
ALWAYS_DIRECT = 3_000
QUICK_NARROW_MOVES = 200_000
LARGEST_INVERSE = 10_000  # unless the chain is dense already
MOST_ELIMINATION_WORK = 3e10
WORK_PER_MOVE = 7_000  # of an elimination that takes about what the multilevel method takes
LAST_RESORT = "reference-states"
MOST_TRAPS = {"krylov": 3, "multilevel": 0, LAST_RESORT: 24}  # for each iterative method


def object_solver(system: System) -> Solver:
    """The solver for decimals, fractions and formulas, where every operation counts."""
    order, work = banded_order(system.indptr, system.indices)
    return DenseInverse(system) if work > len(system) ** 3 / 6 and len(system) > 30 else Elimination(system, order)


def _is_dense(indptr: Array, indices: Array) -> bool:
    size = len(indptr) - 1
    return size <= SMALL or len(indices) > size * size // (50 if size <= LARGEST_INVERSE else 8)


def float_methods(indptr: Array, indices: Array) -> Iterator[str]:
    """The methods to try in floats on a chain of this structure, the most promising first."""
    size = len(indptr) - 1
    if _is_dense(indptr, indices):
        yield "dense"
        return
    if is_narrow(indptr, indices):
        yield "elimination"
        return
    from regentheory.numerics.solvers.ordering import can_eliminate
    from regentheory.numerics.solvers.walks import breadth_first

    # Elimination ends on a dense block as wide as a level; an iteration takes longer the more levels there are.
    _, depth, width = breadth_first(indptr, indices)
    thin = width**3 <= min(max(2 * len(indices) * depth, 3e7), MOST_ELIMINATION_WORK / 5)
    budget = min(1e8 + WORK_PER_MOVE * len(indices), MOST_ELIMINATION_WORK)
    treelike = len(indices) <= 2.05 * size
    if (thin and size * width**2 <= budget) or ((thin or treelike) and can_eliminate(indptr, indices, budget)):
        yield from ("elimination", "multilevel")
    elif size <= ALWAYS_DIRECT:
        yield "dense"
    else:
        yield from ("krylov", "multilevel")
        yield from ("dense",) if size <= LARGEST_INVERSE else ("elimination", LAST_RESORT)


def float_solver(system: System, method: str) -> Solver:
    """A solver in floats, by one of `float_methods`. It, or its solves, may raise `Unsolved`."""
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
    """Whether a solve in floats costs next to nothing: the chain has at most so many states, or is a narrow band."""
    return len(indptr) - 1 <= most_states or (len(indices) <= QUICK_NARROW_MOVES and is_narrow(indptr, indices))


def has_cheap_diagonal(indptr: Array, indices: Array) -> bool:
    """Whether the whole diagonal of the inverse costs about one factorisation."""
    return next(float_methods(indptr, indices)) not in MOST_TRAPS


def solve_floats(system: System, vector: Array, left: bool = False) -> Array:
    """A⁻¹·vector, or vector·A⁻¹ if `left`, by the first method that works. No digits are promised."""
    if len(system) == 0:
        return np.zeros(0)
    for method in float_methods(system.indptr, system.indices):
        with suppress(Unsolved), np.errstate(all="ignore"):
            solution = float_solver(system, method).solve(np.asarray(vector, dtype=float), left)
            if np.isfinite(solution).all():
                return solution
    raise InputError(f"Could not solve the equations of these {len(system)} states in floats. Use fewer states.")


def likely_node(indptr: Array, indices: Array, weights: Array) -> int:
    """A cheap guess at a node that is visited often, in an irreducible chain. `Equilibrium` checks it."""
    size = len(indptr) - 1
    if size == 1:
        return 0
    with np.errstate(all="ignore"):
        if is_narrow(indptr, indices, band=1):
            origins = np.repeat(np.arange(size), np.diff(indptr))
            up, down = (np.bincount(origins, weights * side, size) for side in (indices > origins, indices < origins))
            ratios = np.log(up[:-1]) - np.log(down[1:])
            visits = np.concatenate([[0], np.cumsum(ratios)]) + np.log(np.add.reduceat(weights, indptr[:-1]))
        elif _is_dense(indptr, indices):
            moves = FloatMatrix(indptr, indices, weights)
            totals = np.add.reduceat(weights, indptr[:-1])
            visits = np.ones(size)
            for _ in range(min(size, 1 + 2_000_000 // len(indices))):
                visits = visits / 4 + moves.times(visits / totals, left=True) * 0.75  # staying put damps a period
        else:
            from regentheory.numerics.solvers.walks import random_walk

            visits = random_walk(indptr, indices, weights, np.zeros(size), size // 2)[0]
    return int(np.argmax(visits))
