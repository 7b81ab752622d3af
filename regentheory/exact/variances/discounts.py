"""The asymptotic variance of the estimators of a discounted reward.

Let V be the discounted reward from each node. An excursion from a regeneration node i earns A, keeps the weight W
and ends in J; its error is ε = A + W·V(J) − V(i). With uᵢ the discounted visits to i from the return state, and νᵢ its
visits in a cycle, the estimate from m cycles has the variance Σ uᵢ² Eᵢε²/(m νᵢ). The error is a sum of uncorrelated
errors of single steps, so Eε² is a sum of their squares, under the squared weights.
"""

import numpy as np

from regentheory.chains.chain import Chain
from regentheory.chains.graphs.start import reachable_graph
from regentheory.chains.numbers import Array, to_float
from regentheory.exact.long_run.discounting import checked_discount, discount_shares
from regentheory.exact.variances.members import REMEDY, member_nodes
from regentheory.numerics.arithmetic.base import Arithmetic
from regentheory.numerics.arithmetic.limits import Problem
from regentheory.numerics.arithmetic.precision import Precision, Values, evaluate_to_precision
from regentheory.numerics.passages.process import Process, Stopped
from regentheory.readers.any_reward import reward_arrays
from regentheory.typing import HoldingName, NumberLike, RewardLike, StateLike, StateSet


def discounted_variance(
    chain: Chain,
    reward: RewardLike | None,
    *,
    state: StateLike,
    using: StateSet | None,
    holding: HoldingName,
    discount_rate: NumberLike | None,
    discount_factor: NumberLike | None,
) -> float:
    """The limit of cycles × variance. The chain must keep returning to `state`."""
    discount = checked_discount(chain, discount_rate, discount_factor)
    earned = reward_arrays(chain, reward)
    graph = reachable_graph(chain, [earned], chain.states.index(state))
    node = graph.node(state)
    members = member_nodes(graph, using, node)
    at_start = np.arange(len(graph)) == node

    def compute(numbers: Arithmetic) -> Values:
        process = Process(graph, numbers)

        def stopped(name: str, stops: Array, kept: Array, lost: Array) -> Stopped:
            solver = numbers.once(
                name, lambda: None if stops.all() else numbers.solver(process.system(~stops, lost, kept))
            )
            return Stopped(process, stops, solver)

        def edges(*factors: Array) -> list[Array]:
            return [process.on_edges(numbers.perturb(factor)) for factor in factors]

        kept, lost = edges(
            *numbers.once("shares", lambda: discount_shares(process, discount, discount_factor is not None))
        )
        factors = process.reward_factors(earned)
        (rate,) = edges(np.asarray(factors.rate))
        impulse = rate * 0 if factors.impulse is None else factors.impulse
        gain = rate + impulse if chain.kind == "dtmc" else rate * lost / numbers.number(discount) + impulse * kept
        discounted = stopped("discounted", np.zeros(len(graph), bool), kept, lost)
        value = discounted.solve(process.forward(gain))
        here = value[graph.origins]
        there = value[graph.indices]
        error = gain + (there - here) - lost * there
        square = error * error
        kept_twice = kept * kept
        lost_twice = lost * (1 + kept)
        if chain.kind != "dtmc" and holding == "real":
            kept_twice, lost_twice = edges(
                *numbers.once("twice", lambda: discount_shares(process, 2 * discount, False))
            )
            spread = np.where(lost < kept, lost * (1 + kept) - lost_twice, kept_twice - kept * kept)  # of the weight
            at_stake = impulse + there - rate / numbers.number(discount)
            square = square + spread * at_stake * at_stake
        source = process.forward(square)
        onward = stopped("squares", members, kept_twice, lost_twice).solve(source)
        squares = (source + process.forward(kept_twice, onward))[members]
        visits = Stopped.once(process, at_start, "cycle").visits(process.indicator(at_start))[members]
        weights = discounted.solve(process.indicator(at_start), left=True)[members]
        return {"per_cycle": numbers.dot(weights * weights / visits, squares)}

    problem = Problem(graph, [earned], constants=[discount])
    return to_float(evaluate_to_precision(compute, problem, Precision("float", None), remedy=REMEDY)["per_cycle"])
