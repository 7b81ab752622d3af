"""The return state: the one given, or else a good one."""

from typing import Any

import numpy as np

from regentheory.arithmetic.rounded import Decimals, Floats
from regentheory.chains.numbers import Array, parameter_names
from regentheory.errors import InputError
from regentheory.exact.equilibrium import Equilibrium
from regentheory.exact.process import Process
from regentheory.graphs.graph import Graph
from regentheory.solvers.choice import float_methods
from regentheory.solvers.system import Unsolved


def rough_equilibrium(graph: Graph) -> Equilibrium:
    """The long run with no promise of digits, for making choices."""
    for arithmetic in [
        *map(Floats, float_methods(graph.indptr, graph.indices)),
        *[Decimals(20)] * (len(graph) <= 600),
    ]:
        try:
            with arithmetic.context():
                return Equilibrium(Process(graph, arithmetic))
        except Unsolved:
            continue
    raise InputError("Could not find the stationary law in floats. Name a state that is visited often with `state=`.")


def return_node(graph: Graph, state: Any, among: Array | None = None) -> int:
    """The node of `state`; if None, the one `among` these with the shortest cycles, or for formulas the first."""
    if state is not None:
        return graph.node(state)
    holding = graph.chain.holding
    given = [np.array([p for law in holding.laws for p in law.parameters], dtype=object)] if holding else []
    given += [holding.scale] if holding and holding.scale is not None else []
    if any(parameter_names(values) for values in [graph.weights, *given]):
        return 0 if among is None else int(np.argmax(among))
    equilibrium = rough_equilibrium(graph)
    with equilibrium.arithmetic.context():
        return equilibrium.likeliest(among)
