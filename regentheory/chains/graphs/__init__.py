"""The graph of a chain's moves: which states lead to which, and the part that a computation or a run can visit."""

from regentheory.chains.graphs.graph import Graph, graph_of, note_transients, recurrent_graph
from regentheory.chains.graphs.reach import distances, pattern, reachable
from regentheory.chains.graphs.restarts import hitting_graph
from regentheory.chains.graphs.start import reachable_graph, start_index

# These are the names that regenmc may use.
__all__ = [
    "Graph",
    "distances",
    "graph_of",
    "hitting_graph",
    "note_transients",
    "pattern",
    "reachable",
    "reachable_graph",
    "recurrent_graph",
    "start_index",
]
