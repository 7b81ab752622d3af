"""The asymptotic variance of the likelihood-ratio estimators of a derivative.

With S a cycle's score, the estimate is a smooth function of means, and one cycle moves it by (Z·S + U)/Eτ, where U is
a plain sum over the cycle. With further regeneration states, an excursion moves it by as much as it moves the
expectation of that, given the mean past and the mean future of the cycle around it.
"""

import numpy as np

from regentheory.chains.chain import Chain
from regentheory.chains.numbers import Array, Number, to_float
from regentheory.exact.long_run.sensitivity import reward_slope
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
    """The limit of cycles × variance."""
    earned = reward_arrays(chain, reward)
    if reward_derivative is None:
        own = reward_slope(chain, reward, earned, parameter)
    else:
        own = reward_arrays(chain, reward_derivative)
    rewards = [earned] if own is None else [earned, own]
    graph = cycling_graph(chain, rewards)
    node = graph.node(state)
    holding_slope = chain.holding_slope(parameter)
    members = member_nodes(graph, using, node)
    at_start = np.arange(len(graph)) == node

    def compute(numbers: Arithmetic) -> Values:
        process = Process(graph, numbers)
        cycle = Stopped.once(process, at_start, "cycle")
        visits = cycle.visits(process.indicator(at_start))
        nothing = process.probabilities * 0

        def total(*factors: RewardFactors) -> Number:
            return numbers.dot(visits, Passages(cycle, factors).source((1,) * len(factors)))

        time = _combined(process, (1, process.time))
        relative = process.reward_factors(earned, zero_at=node)
        length = total(time)
        centred = _combined(process, (1, relative), (-total(relative) / length, time))
        score = _score(process, parameter)
        longer = nothing if holding_slope is None else numbers.perturb(numbers.numbers(graph.on_edges(holding_slope)))
        direct = [(1, RewardFactors(None, longer * centred.rate))]
        direct += [] if own is None else [(1, process.reward_factors(own))]
        added = _combined(process, *direct)
        slope = (total(centred, score) + total(added)) / length
        stretch = (total(time, score) + total(RewardFactors(None, longer))) / length
        parts = [centred, score, _combined(process, (1, added), (-slope, time), (-stretch, centred))]
        if holding == "mean" and chain.kind != "dtmc":
            parts = _at_mean_times(process, *parts)
        return {"per_cycle": _variance(cycle, visits, members, parts) / (length * length)}

    values = evaluate_to_precision(compute, Problem(graph, rewards), Precision("float", None), remedy=REMEDY)
    return to_float(values["per_cycle"])


def _combined(process: Process, *terms: tuple[Number, RewardFactors]) -> RewardFactors:
    """A linear combination of rewards, with both its parts by edge."""
    parts = [process.probabilities * 0, process.probabilities * 0]
    for coefficient, factors in terms:
        for k, part in enumerate(factors):
            if part is not None:
                parts[k] = parts[k] + process.on_edges(part) * coefficient
    return RewardFactors(*parts)


def _score(process: Process, parameter: str) -> RewardFactors:
    """The derivative of a step's log-likelihood, as a reward."""
    graph = process.graph
    numbers = process.arithmetic
    slope = numbers.perturb(numbers.numbers(graph.on_edges(graph.chain.slope(parameter))))
    total = np.add.reduceat(slope, graph.indptr[:-1])
    own = slope / numbers.numbers(graph.weights)
    if graph.chain.kind == "ctmc":
        return RewardFactors(-total[graph.origins], own)
    return RewardFactors(own * 0, own - (total / process.totals)[graph.origins])


def _at_mean_times(
    process: Process, centred: RewardFactors, score: RewardFactors, rest: RewardFactors
) -> list[RewardFactors]:
    """The three, when holding times are replaced by their means, and Z·S is corrected for their variance."""
    steps = [process.moment([part], [1]) for part in (centred, score, rest)]
    if process.graph.chain.kind == "ctmc":  # no other score depends on the time
        assert centred.rate is not None
        steps[2] = steps[2] + centred.rate * score.rate * process.on_edges(process.holding(1)) ** 2
    return [RewardFactors(None, step) for step in steps]


def _variance(cycle: Stopped, visits: Array, members: Array, parts: list[RewardFactors]) -> Number:
    """Σ over the members of visits × the variance of (Z + past Z)(S + past S) + U, over an excursion and its future."""
    process = cycle.process
    ahead = cycle.process.graph.indices
    whole = Passages(cycle, parts)
    z, s, u, zs = map(whole.onward, ((1, 0, 0), (0, 1, 0), (0, 0, 1), (1, 1, 0)))
    futures = [(future * process.indicator(members))[ahead] for future in (z, s, u + zs - z * s)]
    extended = [RewardFactors(part.rate, part.impulse + future) for part, future in zip(parts, futures, strict=True)]
    excursions = Passages(cycle.with_stops(members, "members"), extended)
    arrivals = Arrivals(whole, visits)
    past_z, past_s = (arrivals.inside(powers)[members] / visits[members] for powers in ((1, 0, 0), (0, 1, 0)))
    terms: dict[Powers, Array | int] = {(1, 1, 0): 1, (1, 0, 0): past_s, (0, 1, 0): past_z, (0, 0, 1): 1}
    mean = sum(weight * excursions.moment(powers)[members] for powers, weight in terms.items())
    square = sum(
        terms[first] * terms[second] * excursions.moment(tuple(np.add(first, second).tolist()))[members]
        for first in terms
        for second in terms
    )
    return process.arithmetic.dot(visits[members], np.asarray(square - mean * mean))
