"""Choose the return state. It is the one that the user gave, or else the one with the shortest mean cycle."""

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

# If floats fail, the stationary law of a chain up to this size is found in decimals.
MOST_STATES_IN_DECIMALS = 600


def rough_equilibrium(graph: Graph) -> Equilibrium:
    """Return an equilibrium whose digits are not checked. It is good enough for choosing a state."""
    arithmetics: list[Floats | Decimals] = [Floats(method) for method in float_methods(graph.indptr, graph.indices)]
    if len(graph) <= MOST_STATES_IN_DECIMALS:
        arithmetics.append(Decimals(20))
    for arithmetic in arithmetics:
        with suppress(Unsolved), arithmetic.context():
            return Equilibrium(Process(graph, arithmetic))
    raise InputError(
        "The stationary law could not be computed in floats. Name a state that is visited often with `state=`."
    )


def return_node(graph: Graph, state: StateLike, among: Array | None = None) -> int:
    """Return the node of `state` or, if that is None, the node in the mask `among` with the shortest mean cycle.

    Cycles cannot be compared while a parameter has no value, so then the first node is taken.
    """
    if state is not None:
        return graph.node(state)
    if _has_parameters(graph):
        return 0 if among is None else int(np.argmax(among))
    equilibrium = rough_equilibrium(graph)
    with equilibrium.arithmetic.context():
        return equilibrium.likeliest(among)


def _has_parameters(graph: Graph) -> bool:
    """Whether any weight or holding time is a formula in a parameter that has no value."""
    given = [graph.weights]
    holding = graph.chain.holding
    if holding is not None:
        given.append(np.array([parameter for law in holding.laws for parameter in law.parameters], dtype=object))
        if holding.scale is not None:
            given.append(holding.scale)
    return any(parameter_names(values) for values in given)
