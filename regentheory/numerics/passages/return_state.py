"""The return state: the one given, or else a good one."""

from contextlib import suppress

import numpy as np

from regentheory.chains.graphs.graph import Graph
from regentheory.chains.numbers import Array, parameter_names
from regentheory.errors import InputError
from regentheory.numerics.arithmetic.rounded import Decimals, Floats
from regentheory.numerics.passages.equilibrium import Equilibrium
from regentheory.numerics.passages.process import Process
from regentheory.numerics.solvers.choice import float_methods
from regentheory.numerics.solvers.system import Unsolved
from regentheory.typing import StateLike

MOST_STATES_IN_DECIMALS = 600


def rough_equilibrium(graph: Graph) -> Equilibrium:
    """The long run with no promise of digits, for making choices."""
    arithmetics: list[Floats | Decimals] = [Floats(method) for method in float_methods(graph.indptr, graph.indices)]
    if len(graph) <= MOST_STATES_IN_DECIMALS:
        arithmetics.append(Decimals(20))
    for arithmetic in arithmetics:
        with suppress(Unsolved), arithmetic.context():
            return Equilibrium(Process(graph, arithmetic))
    raise InputError("Could not find the stationary law in floats. Name a state that is visited often with `state=`.")


def return_node(graph: Graph, state: StateLike, among: Array | None = None) -> int:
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
