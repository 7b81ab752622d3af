"""The long-run mean from a state that leads to several closed classes."""

from collections.abc import Sequence

import numpy as np

from regentheory.chains.chain import Chain, RewardArrays
from regentheory.chains.graphs.start import reachable_graph
from regentheory.chains.numbers import Array, Number, floats, ranges
from regentheory.numerics.arithmetic.base import Arithmetic
from regentheory.numerics.arithmetic.limits import Problem
from regentheory.numerics.arithmetic.precision import Precision, Signed, Values, evaluate_to_precision
from regentheory.numerics.passages.process import Process, RewardFactors, Stopped
from regentheory.numerics.solvers.choice import likely_node


def mean_over_classes(
    chain: Chain, earned: RewardArrays, start: int, classes: Sequence[Array], precision: Precision
) -> Values:
    """Return the `mean` from `start`: the mean of each closed class, weighted by the probability of ending in it.

    The chain is stopped at one reference state in each class. One factorisation then gives the cycles of every class,
    and also the probability that each reference state is the first to be entered.
    """
    graph = reachable_graph(chain, [earned], start)
    references = [members[0] if precision.arithmetic != "float" else _likely(chain, members) for members in classes]
    stops = graph.nodes(np.isin(np.arange(len(chain)), references))
    node = graph.node(chain.states[start])

    def compute(numbers: Arithmetic) -> Values:
        process = Process(graph, numbers)
        stopped = Stopped.once(process, stops, "classes")

        def per_cycle(factors: RewardFactors) -> Array:
            first_step = process.mean(factors)
            return (first_step + process.step(stopped.solve(first_step)))[stops]

        def mean(factors: RewardFactors) -> Number:
            class_means = process.ones * 0
            class_means[stops] = per_cycle(factors) / lengths
            return stopped.solve(process.step(class_means))[node]

        factors = process.reward_factors(earned)
        lengths = per_cycle(process.time)
        return {"mean": Signed(mean(factors), None if numbers.exact else mean(factors.magnitudes()))}

    problem = Problem(graph, [earned], effort=0.4)
    return evaluate_to_precision(compute, problem, precision, remedy="Start from a state in one closed class")


def _likely(chain: Chain, members: Array) -> int:
    """Return a state that a closed class visits often. The cycles at a rare state could overflow."""
    if len(members) == 1:
        return int(members[0])
    counts = chain.indptr[members + 1] - chain.indptr[members]
    moves = ranges(chain.indptr[members], counts)
    indptr = np.append(0, np.cumsum(counts)).astype(np.int32)
    indices = np.searchsorted(members, chain.indices[moves]).astype(np.int32)
    return int(members[likely_node(indptr, indices, floats(chain.weights[moves]))])
