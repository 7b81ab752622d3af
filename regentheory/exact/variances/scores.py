"""The asymptotic variance of the likelihood-ratio estimators of a derivative dr/dθ.

Calvin, Glynn and Nakayama (1999) give the estimators, and we derive their variance as follows. Let S be a cycle's
score, the derivative of its log-likelihood. The estimate is a smooth function of means, so by the delta method one
cycle adds (Z·S + U)/Eτ to its error, where U is an ordinary sum of rewards over the cycle.

With further regeneration states, the estimator treats each excursion between them as a separate observation. Its
contribution is the change that it makes in the expectation of Z·S + U, with the rest of the cycle before and after it
replaced by its mean.
"""

import numpy as np

from regentheory.chains.chain import Chain
from regentheory.chains.numbers import Array, Number, to_float
from regentheory.exact.long_run.parameters import reward_slope
from regentheory.exact.variances.members import REMEDY, cycling_graph, member_nodes
from regentheory.numerics.arithmetic.base import Arithmetic
from regentheory.numerics.arithmetic.limits import Problem
from regentheory.numerics.arithmetic.precision import Precision, Values, evaluate_to_precision
from regentheory.numerics.passages.passages import Arrivals, Passages, Powers
from regentheory.numerics.passages.process import Process, RewardFactors, Stopped
from regentheory.readers.any_reward import reward_arrays
from regentheory.typing import HoldingName, RewardLike, StateLike, StateSet


def derivative_variance(
    chain: Chain,
    reward: RewardLike | None,
    *,
    state: StateLike,
    using: StateSet | None,
    holding: HoldingName,
    parameter: str,
    reward_derivative: RewardLike | None,
) -> float:
    """Return the limit of the number of cycles times the variance. The options are those of the simulation."""
    earned = reward_arrays(chain, reward)
    if reward_derivative is None:
        earned_slope = reward_slope(chain, reward, earned, parameter)
    else:
        earned_slope = reward_arrays(chain, reward_derivative)
    rewards = [earned] if earned_slope is None else [earned, earned_slope]
    graph = cycling_graph(chain, rewards)
    node = graph.node(state)
    holding_slope = chain.holding_slope(parameter)
    members = member_nodes(graph, using, node)
    at_start = np.arange(len(graph)) == node

    def compute(numbers: Arithmetic) -> Values:
        process = Process(graph, numbers)
        cycle = Stopped.once(process, at_start, "cycle")
        visits = cycle.visits(process.indicator(at_start))

        def cycle_mean(*factors: RewardFactors) -> Number:
            """Return the mean product of what these rewards earn in one cycle."""
            return numbers.dot(visits, Passages(cycle, factors).source((1,) * len(factors)))

        time = _combined(process, (1, process.time))
        shifted = process.reward_factors(earned, zero_at=node)
        length = cycle_mean(time)
        centred = _combined(process, (1, shifted), (-cycle_mean(shifted) / length, time))
        score = _score(process, parameter)

        # Besides the probabilities, θ may change the mean holding times and the reward itself.
        if holding_slope is None:
            longer_stay = process.probabilities * 0
        else:
            longer_stay = numbers.perturb(numbers.numbers(graph.on_edges(holding_slope)))
        direct_terms = [(1, RewardFactors(None, longer_stay * centred.rate))]
        if earned_slope is not None:
            direct_terms.append((1, process.reward_factors(earned_slope)))
        direct = _combined(process, *direct_terms)

        # These are dr/dθ and d(ln Eτ)/dθ. The terms that they multiply in U come from estimating Eτ and r.
        mean_slope = (cycle_mean(centred, score) + cycle_mean(direct)) / length
        length_slope = (cycle_mean(time, score) + cycle_mean(RewardFactors(None, longer_stay))) / length
        linear = _combined(process, (1, direct), (-mean_slope, time), (-length_slope, centred))
        parts = [centred, score, linear]
        if holding == "mean" and chain.kind != "dtmc":
            parts = _at_mean_times(process, *parts)
        return {"per_cycle": _variance(cycle, visits, members, parts) / (length * length)}

    values = evaluate_to_precision(compute, Problem(graph, rewards), Precision("float", None), remedy=REMEDY)
    return to_float(values["per_cycle"])


def _combined(process: Process, *terms: tuple[Number, RewardFactors]) -> RewardFactors:
    """Return the sum of coefficient × reward over the terms. Its rate and its impulse both have a value by edge."""
    parts = [process.probabilities * 0, process.probabilities * 0]
    for coefficient, factors in terms:
        for k, part in enumerate(factors):
            if part is not None:
                parts[k] = parts[k] + process.on_edges(part) * coefficient
    return RewardFactors(*parts)


def _score(process: Process, parameter: str) -> RewardFactors:
    """Return the derivative of a step's log-likelihood, as a reward."""
    graph = process.graph
    numbers = process.arithmetic
    slope = numbers.perturb(numbers.numbers(graph.on_edges(graph.chain.slope(parameter))))
    total_slope = np.add.reduceat(slope, graph.indptr[:-1])
    log_slope = slope / numbers.numbers(graph.weights)
    if graph.chain.kind == "ctmc":  # The likelihood of a step is q_ij·exp(−q_i·H).
        return RewardFactors(-total_slope[graph.origins], log_slope)
    # The likelihood of a step is its weight divided by the total of its row.
    return RewardFactors(log_slope * 0, log_slope - (total_slope / process.totals)[graph.origins])


def _at_mean_times(
    process: Process, centred: RewardFactors, score: RewardFactors, linear: RewardFactors
) -> list[RewardFactors]:
    """Return the rewards for Z, S and U when each holding time is replaced by its mean.

    That removes the covariance of Z and S within a step, so the estimator adds it to U.
    """
    steps = [process.moment([part], [1]) for part in (centred, score, linear)]
    if process.graph.chain.kind == "ctmc":  # Only a CTMC's score depends on H, and there Var H = (EH)².
        assert centred.rate is not None
        steps[2] = steps[2] + centred.rate * score.rate * process.on_edges(process.holding(1)) ** 2
    return [RewardFactors(None, step) for step in steps]


def _variance(cycle: Stopped, visits: Array, members: Array, parts: list[RewardFactors]) -> Number:
    """Sum, over the members, the visits in a cycle times the variance of (Z + past Z)(S + past S) + U.

    `parts` holds the rewards for Z, S and U, which are summed over one excursion and the expected future after it.
    The pasts are the means over the cycle before the excursion.
    """
    process = cycle.process
    whole = Passages(cycle, parts)

    # The expected future is earned as an impulse on entering a member. That of U includes the covariance of Z and S.
    z = whole.onward((1, 0, 0))
    s = whole.onward((0, 1, 0))
    u = whole.onward((0, 0, 1))
    zs = whole.onward((1, 1, 0))
    extended = []
    for part, future in zip(parts, (z, s, u + zs - z * s), strict=True):
        on_entering = (future * process.indicator(members))[process.graph.indices]
        extended.append(RewardFactors(part.rate, part.impulse + on_entering))
    excursions = Passages(cycle.with_stops(members, "members"), extended)

    arrivals = Arrivals(whole, visits)
    past_z = arrivals.inside((1, 0, 0))[members] / visits[members]
    past_s = arrivals.inside((0, 1, 0))[members] / visits[members]
    # Up to a constant, the variable is a polynomial in (Z, S, U) with these coefficients.
    coefficients: dict[Powers, Array | int] = {(1, 1, 0): 1, (1, 0, 0): past_s, (0, 1, 0): past_z, (0, 0, 1): 1}
    mean = sum(weight * excursions.moment(powers)[members] for powers, weight in coefficients.items())
    square: Number = 0
    for first, first_weight in coefficients.items():
        for second, second_weight in coefficients.items():
            powers = tuple(a + b for a, b in zip(first, second, strict=True))
            square = square + first_weight * second_weight * excursions.moment(powers)[members]
    return process.arithmetic.dot(visits[members], np.asarray(square - mean * mean))
