"""Choose the solver for the linear systems of one integral. There are about a hundred, which differ only in s."""

from collections.abc import Callable

from regentheory.chains.graphs.graph import Graph
from regentheory.errors import InputError
from regentheory.numerics.arithmetic.watched import WatchedFloats
from regentheory.numerics.passages.process import Process
from regentheory.numerics.solvers.system import Solver, System, is_narrow

# On more states than this, a hundred dense inverses cost more than loading a sparse solver.
QUICK_INVERSE = 300
# The most states for which a hundred dense inverses are allowed.
LARGEST_INVERSE = 3_000
# A chain counts as sparse if at most this share of all pairs of states are joined by a move.
SPARSE_SHARE = 1 / 20
# The most operations that one of the hundred sparse eliminations may take.
MOST_ELIMINATION_WORK = 3e7


def _is_sparse(graph: Graph) -> bool:
    return len(graph.indices) <= SPARSE_SHARE * len(graph) ** 2


def check_size(graph: Graph) -> None:
    """Refuse a chain that would need a hundred large inverses."""
    if len(graph) > LARGEST_INVERSE and not _is_sparse(graph):
        raise InputError(
            f"The exact bias is limited to {LARGEST_INVERSE:,} states in a dense chain, and this one has "
            f"{len(graph):,}. Use fewer states, or simulate."
        )


def shifted_solvers(process: Process) -> list[Callable[[System], Solver]]:
    """Return the ways to factorise each system, in the order in which to try them."""
    numbers = process.arithmetic
    graph = process.graph
    is_inverse = isinstance(numbers, WatchedFloats) and numbers.method == "dense"
    if not is_inverse or len(graph) <= QUICK_INVERSE or not _is_sparse(graph):
        return [numbers.solver]
    from regentheory.numerics.solvers.ordering import can_eliminate

    assert isinstance(numbers, WatchedFloats)
    if is_narrow(graph.indptr, graph.indices) or can_eliminate(graph.indptr, graph.indices, MOST_ELIMINATION_WORK):
        methods = ["elimination"]
    else:
        methods = ["krylov", "dense" if len(graph) <= LARGEST_INVERSE else "multilevel"]
    return [numbers.solving_by(method).solver for method in methods]
