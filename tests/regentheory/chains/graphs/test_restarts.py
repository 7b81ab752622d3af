"""The graph for a hitting time."""

import numpy as np
import pytest

import regentheory as rt
from regentheory.chains.graphs.restarts import hitting_graph

# From a, the chain wanders between a and b until it falls into c. Nothing leads to d.
FALLING = rt.dtmc([[0, 0.7, 0.3, 0], [0.5, 0, 0.5, 0], [0, 0, 1, 0], [0.5, 0, 0, 0.5]], states=list("abcd"))


def edges(chain, start, target, **options):
    route = hitting_graph(chain, [], start, np.array([state == target for state in chain.states]), **options)
    graph = route.graph
    assert graph.label(route.home) == start
    ends = zip(graph.origins, graph.indices, route.hits, strict=True)
    return [(graph.label(i), graph.label(j), hit) for i, j, hit in ends], route.restarted


def test_a_recurrent_start_keeps_the_chain_unless_asked_to_restart():
    urn = rt.models.ehrenfest(2)
    assert edges(urn, 0, 2) == ([(0, 1, False), (1, 0, False), (1, 2, True), (2, 1, False)], False)
    assert edges(urn, 0, 2, restart=True) == ([(0, 1, False), (1, 0, False), (1, 0, True)], True)


def test_a_transient_start_restarts():
    assert edges(FALLING, "b", "c") == (
        [("a", "b", False), ("a", "b", True), ("b", "a", False), ("b", "b", True)],
        True,
    )


@pytest.mark.parametrize(
    ("target", "message"), [("a", "in the target"), ("b", "may never"), ("d", "cannot be reached")]
)
def test_refusals(target, message):
    with pytest.raises(rt.InputError, match=message):
        edges(FALLING, "a", target)
