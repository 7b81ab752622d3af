"""The solvers for the hundred or so systems of one integral, which differ only in s."""

from collections.abc import Callable

from regentheory.chains.graphs.graph import Graph
from regentheory.errors import InputError
from regentheory.numerics.arithmetic.watched import WatchedFloats
from regentheory.numerics.passages.process import Process
from regentheory.numerics.solvers.system import Solver, System, is_narrow

QUICK_INVERSE = 300  # states; past this, a hundred inverses cost more than loading a sparse solver
LARGEST_INVERSE = 3_000
SPARSE_SHARE = 1 / 20  # of all pairs of states


def _is_sparse(graph: Graph) -> bool:
    return len(graph.indices) <= SPARSE_SHARE * len(graph) ** 2


def check_size(graph: Graph) -> None:
    """Refuse a chain that would need a hundred large inverses."""
    if len(graph) > LARGEST_INVERSE and not _is_sparse(graph):
        raise InputError(
            f"The exact bias reaches {LARGEST_INVERSE:,} states in a dense chain, and this one has {len(graph):,}. "
            "Use fewer states, or simulate."
        )


def shifted_solvers(process: Process) -> list[Callable[[System], Solver]]:
    """The ways to factorise each system, to be tried in turn."""
    numbers = process.arithmetic
    graph = process.graph
    is_inverse = isinstance(numbers, WatchedFloats) and numbers.method == "dense"
    if not is_inverse or len(graph) <= QUICK_INVERSE or not _is_sparse(graph):
        return [numbers.solver]
    from regentheory.numerics.solvers.ordering import can_eliminate

    assert isinstance(numbers, WatchedFloats)
    thin = is_narrow(graph.indptr, graph.indices) or can_eliminate(graph.indptr, graph.indices, 3e7)
    methods = ["elimination"] if thin else ["krylov", "dense" if len(graph) <= LARGEST_INVERSE else "multilevel"]
    return [numbers.solving_by(method).solver for method in methods]
