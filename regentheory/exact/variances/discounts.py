"""The asymptotic variance of the estimators of a discounted reward, for any set of regeneration states.

Let V be the discounted reward from each node. An excursion from a regeneration node i earns A, ends in the node J, and
discounts what follows by the factor W. Its error is ε = A + W·V(J) − V(i). Let uᵢ be the discounted number of visits to
i from the return state, and νᵢ its visits in one cycle. The estimate from m cycles then has the variance

    Σ uᵢ² Eᵢε²/(m νᵢ).

The error ε is a discounted sum of uncorrelated errors of single steps. So Eε² is the sum of their mean squares, with
the discount squared.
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
    """Return the limit of the number of cycles times the variance. The chain must keep returning to `state`."""
    discount = checked_discount(chain, discount_rate, discount_factor)
    earned = reward_arrays(chain, reward)
    graph = reachable_graph(chain, [earned], chain.states.index(state))
    node = graph.node(state)
    members = member_nodes(graph, using, node)
    at_start = np.arange(len(graph)) == node

    def compute(numbers: Arithmetic) -> Values:
        process = Process(graph, numbers)

        def stopped(name: str, stops: Array, kept: Array, lost: Array) -> Stopped:
            """Return the process that is discounted by these shares at each step, and ends at the `stops`."""
            if stops.all():
                return Stopped(process, stops)
            solver = numbers.once(name, lambda: numbers.solver(process.system(~stops, lost, kept)))
            return Stopped(process, stops, solver)

        def by_edge(factor: Array) -> Array:
            return process.on_edges(numbers.perturb(factor))

        # Over one step the discount factor has the mean `kept`, and `lost` is 1 − kept.
        shares = numbers.once("shares", lambda: discount_shares(process, discount, discount_factor is not None))
        kept, lost = map(by_edge, shares)
        factors = process.reward_factors(earned)
        rate = by_edge(np.asarray(factors.rate))
        impulse = rate * 0 if factors.impulse is None else factors.impulse
        gain = rate + impulse if chain.kind == "dtmc" else rate * lost / numbers.number(discount) + impulse * kept
        discounted = stopped("discounted", np.zeros(len(graph), bool), kept, lost)
        value = discounted.solve(process.forward(gain))

        # The mean error on an edge is gain + kept·V(next) − V, in a form that keeps its digits when kept is near 1.
        next_value = value[graph.indices]
        error = gain + (next_value - value[graph.origins]) - lost * next_value
        square = error * error
        kept_squared = kept * kept
        lost_squared = lost * (1 + kept)
        if chain.kind != "dtmc" and holding == "real":
            # The discount factor is random, and its mean square is the transform at twice the rate. Its variance is
            # found from the complements or from the means, whichever are smaller and so cancel less.
            shares = numbers.once("twice", lambda: discount_shares(process, 2 * discount, False))
            kept_squared, lost_squared = map(by_edge, shares)
            factor_variance = np.where(lost < kept, lost * (1 + kept) - lost_squared, kept_squared - kept * kept)
            error_per_factor = impulse + next_value - rate / numbers.number(discount)
            square = square + factor_variance * error_per_factor * error_per_factor

        first_step = process.forward(square)
        later_steps = stopped("squares", members, kept_squared, lost_squared).solve(first_step)
        excursion_squares = (first_step + process.forward(kept_squared, later_steps))[members]
        visits = Stopped.once(process, at_start, "cycle").visits(process.indicator(at_start))[members]
        discounted_visits = discounted.solve(process.indicator(at_start), left=True)[members]
        return {"per_cycle": numbers.dot(discounted_visits * discounted_visits / visits, excursion_squares)}

    problem = Problem(graph, [earned], constants=[discount])
    return to_float(evaluate_to_precision(compute, problem, Precision("float", None), remedy=REMEDY)["per_cycle"])
