"""Prepare a listed chain for a run: find the graph to sample, and tabulate what each of its edges earns."""

from typing import NamedTuple

import numpy as np

from regenmc.estimators.given_rewards import GivenRewards, named_rewards
from regenmc.estimators.options import Options
from regenmc.results.setup import MOST_LISTED_MEMBERS, Setup, functionals_for
from regenmc.running.preparing.experiment import Experiment, Start
from regenmc.running.preparing.guard import LONGEST_CYCLE, THOROUGH_STEPS, is_quick, recurrence
from regenmc.running.preparing.listed_states import choose_states
from regenmc.running.preparing.pilot import pilot
from regenmc.running.preparing.stationary import Stationary
from regenmc.sampling.listed import edges
from regenmc.sampling.listed.importance import sampling_weights
from regenmc.sampling.listed.walk import ChainSource
from regenmc.sampling.steps import Steps
from regenmc.sampling.streams import LANES
from regenmc.summaries.functionals import DIRECT, LONGER_REWARD, LONGER_TIME, REWARD, SCORE
from regenmc.typing import Importance
from regentheory.chains import (
    Array,
    Chain,
    Label,
    Number,
    RewardArrays,
    floats,
    has_variances,
    show_label,
    state_set,
    to_float,
)
from regentheory.chains.graphs import (
    Graph,
    hitting_graph,
    note_transients,
    reachable,
    reachable_graph,
    recurrent_graph,
)
from regentheory.errors import InputError
from regentheory.exact.long_run import modified_chain, reward_slope
from regentheory.exact.variances import member_nodes
from regentheory.readers import reward_arrays
from regentheory.typing import StateLike, StateSet

#: A reward is measured from its rate in the return state, unless its mean is below this share of that rate. The mean
#: would then be the small difference of two large numbers, so the reward is measured from 0.
LEAST_RELATIVE_MEAN = 1e-6


class _Layout(NamedTuple):
    """The graph on which the paths are sampled."""

    #: The graph, with the means to solve for its long run.
    stationary: Stationary
    return_node: int
    #: A mask of the edges that enter the target, if there is one.
    hits: Array | None = None
    #: Whether those edges have been redirected to the return state.
    restarted: bool = False


def chain_experiment(
    chain: Chain, reward: GivenRewards, options: Options, start: StateLike | None = None
) -> Experiment:
    """Choose what the options leave open, and refuse what cannot be run."""
    target = None if options.target is None else state_set(chain, options.target)
    # With a target and no reward, the quantity is the time itself.
    rewards = _rewards(chain, reward, options, default=None if target is None else 1)
    edges.finite_floats(chain.weights, "A weight or rate", positive=True)
    long_run = None if options.counts_from_start else Stationary(recurrent_graph(chain, list(rewards.values())))
    state, using = choose_states(chain, rewards[REWARD], options, target, long_run)

    if target is not None:
        return _hitting_experiment(chain, rewards, options, state, using, target)
    if long_run is None:
        long_run = Stationary(_discounting_graph(chain, rewards, state))
    elif options.modifies_chain:
        chain, modified_reward = modified_chain(chain, rewards[REWARD], state, options.steps, options.blocks)
        rewards = {REWARD: modified_reward}
        long_run = Stationary(recurrent_graph(chain, [modified_reward]))
    else:
        note_transients(long_run.graph)

    layout = _Layout(long_run, long_run.graph.node(state))
    return _experiment(layout, rewards, options, using, start=start)


def _rewards(chain: Chain, reward: GivenRewards, options: Options, default: int | None) -> dict[str, RewardArrays]:
    """Read the main reward, and those that the options add, as arrays on the chain."""
    given = named_rewards(reward, options)
    rewards = {name: reward_arrays(chain, each, default=default) for name, each in given.items()}
    derivative = options.reward_derivative
    if options.parameter is not None and derivative is None:
        derivative = reward_slope(chain, given[REWARD], rewards[REWARD], str(options.parameter))
    if derivative is not None:
        rewards[DIRECT] = reward_arrays(chain, derivative)
    return rewards


def _discounting_graph(chain: Chain, rewards: dict[str, RewardArrays], state: Label) -> Graph:
    """Return the graph of all that can be reached from `state`, to which every path must come back."""
    graph = reachable_graph(chain, list(rewards.values()), chain.states.index(state))
    node = graph.node(state)
    if not reachable(graph, node, backward=True).all():
        raise InputError(
            f"The chain may never come back to state {show_label(graph.label(node))}, so it has no cycles "
            "there. Start from a state that it returns to, or use the exact discounted reward."
        )
    return graph


def _hitting_experiment(
    chain: Chain,
    rewards: dict[str, RewardArrays],
    options: Options,
    state: Label,
    using: StateSet | None,
    target: Array,
) -> Experiment:
    """Let each cycle run on past the target if that is practical, so that the same path gives other estimates too."""

    def prepare(restart: bool) -> Experiment:
        route = hitting_graph(chain, list(rewards.values()), state, target, restart)
        layout = _Layout(Stationary(route.graph), route.home, route.hits, route.restarted)
        return _experiment(layout, rewards, options, using, target=target)

    experiment = prepare(restart=options.importance is not None)
    if experiment.cycle_steps > LONGEST_CYCLE:  # The way back from the target is too long.
        return prepare(restart=True)
    return experiment


def _experiment(
    layout: _Layout,
    rewards: dict[str, RewardArrays],
    options: Options,
    using: StateSet | None,
    target: Array | None = None,
    start: StateLike | None = None,
) -> Experiment:
    """Build the sampler of a graph, and size and centre the run by a pilot."""
    graph = layout.stationary.graph
    chain = graph.chain
    return_node = layout.return_node
    if using is None and options.own_method.states is None:  # Such a method takes every state by default.
        using = np.ones(len(chain), bool)
    members = member_nodes(graph, using, return_node, excused=target)

    # Each reward is measured from a base. The pilot is repeated whenever it shows that a base must be set to 0.
    bases = {name: reward.rate[graph.state_of[return_node]] for name, reward in rewards.items()}
    while True:
        source = _source(graph, return_node, members, rewards, bases, options, layout.hits)
        trial = pilot(source, least_steps=0 if is_quick(graph) else THOROUGH_STEPS)
        float_bases = {name: to_float(base) for name, base in bases.items()}
        too_large = [
            name
            for name, base in float_bases.items()
            if abs(base + trial.offsets[name]) < LEAST_RELATIVE_MEAN * abs(base)
        ]
        if not too_large:
            break
        bases |= dict.fromkeys(too_large, 0)

    second = source if options.two_paths else None
    if options.importance is not None:
        second = _importance_source(source, options.importance)

    cycles = recurrence(layout.stationary, return_node, trial)
    is_discrete = chain.kind == "dtmc"
    has_mean_holding = source.edge_steps.variance is not None
    setup = Setup(
        options=options,
        functionals=functionals_for(options, float_bases, trial.offsets, has_mean_holding, is_discrete, trial.size),
        state=graph.label(return_node),
        using=None if using is None else _further_states(graph, members, return_node),
        members=int(members.sum()),
        restarted=layout.restarted,
        cycles_exist=not graph.never_moves,
        variances_known=has_variances(chain),
    )
    time_per_step = trial.cycle_time / trial.cycle_steps
    return Experiment(
        setup=setup,
        source=source,
        second=second,
        recurrence=cycles,
        cycle_time=time_per_step * cycles.cycle_steps,
        discrete=is_discrete,
        start=None if start is None else _start(source, chain.states.index(start), rewards, bases, options),
    )


def _start(
    source: ChainSource, start: int, rewards: dict[str, RewardArrays], bases: dict[str, Number], options: Options
) -> Start | None:
    """Locate the state with the index `start`, or return None if it is the return state."""
    chain = source.graph.chain
    if start == source.graph.state_of[source.return_node]:
        return None
    if start not in source.graph.state_of:
        # The start is transient, so the way from there needs a source of its own, on a larger graph.
        return_state = source.graph.label(source.return_node)
        graph = reachable_graph(chain, list(rewards.values()), start)
        no_members = np.zeros(len(graph), bool)
        source = _source(graph, graph.node(return_state), no_members, rewards, bases, options)
    return Start(source, source.graph.node(chain.states[start]))


def _further_states(graph: Graph, members: Array, return_node: int) -> tuple[Label, ...] | str:
    """Describe the regeneration states other than the return state, as a result shows them."""
    count = int(members.sum())
    if count == graph.originals and count > 2:
        return "all"
    if count > MOST_LISTED_MEMBERS:
        return f"{count} states"
    return tuple(graph.label(node) for node in np.flatnonzero(members).tolist() if node != return_node)


def _source(
    graph: Graph,
    return_node: int,
    members: Array,
    rewards: dict[str, RewardArrays],
    bases: dict[str, Number],
    options: Options,
    hits: Array | None = None,
) -> ChainSource:
    """Tabulate what a step along each edge takes and earns, and return the sampler of those steps."""
    weights = floats(graph.weights)
    mean_times = edges.holding_means(graph, weights)
    regeneration_indices = edges.regeneration_indices(graph, return_node, members)
    edge_rewards = {name: edges.reward_on_edges(graph, reward) for name, reward in rewards.items()}
    relative_rates = {name: edges.relative_rates(graph, reward, bases[name]) for name, reward in rewards.items()}
    if options.parameter is not None:
        terms = _derivative_terms(graph, weights, relative_rates[REWARD], str(options.parameter))
        edge_rewards |= terms
        relative_rates |= {name: term.rate for name, term in terms.items()}

    # If holding times are replaced by their means, second moments and discounts need more than the mean.
    real_holding = options.holding == "real"
    variances = None if real_holding else edges.holding_variances(graph, mean_times)
    discounts = None
    if variances is not None and options.discount is not None:
        discounts = edges.mean_discounts(graph, mean_times, options.discount)

    steps = Steps(
        destinations=regeneration_indices[graph.indices],
        duration=mean_times,
        rewards=edge_rewards,
        relative_rates=relative_rates,
        variance=variances,
        hits=hits,
        discounts=discounts,
        origins=graph.state_of[graph.origins][:, None],
        departures=regeneration_indices[graph.origins],
    )
    return ChainSource(graph, return_node, weights, steps, real_holding)


def _derivative_terms(graph: Graph, weights: Array, relative_rates: Array, parameter: str) -> dict[str, RewardArrays]:
    """Express the terms of the likelihood-ratio derivative as further rewards on the edges.

    These are the score and, for a semi-Markov process, what the change in each mean holding time adds to the time and
    to the reward.
    """
    terms = {SCORE: edges.score(graph, weights, parameter)}
    holding_slope = graph.chain.holding_slope(parameter)
    if holding_slope is not None:
        extra_time = floats(graph.on_edges(holding_slope))
        no_rate = np.zeros(len(weights))
        terms[LONGER_TIME] = RewardArrays(no_rate, extra_time)
        terms[LONGER_REWARD] = RewardArrays(no_rate, extra_time * relative_rates)
    return terms


def _importance_source(plain: ChainSource, importance: Importance) -> ChainSource:
    """Return the sampler of the path for γ under a change of measure. Its cycles must end too."""
    graph = plain.graph
    hits = plain.edge_steps.hits
    assert hits is not None
    true_chances = plain.weights / edges.row_totals(graph, plain.weights)
    sampling_chances = sampling_weights(graph, plain.return_node, hits, true_chances, importance)
    ratios = np.divide(true_chances, sampling_chances, out=np.zeros(len(hits)), where=sampling_chances > 0)
    steps = plain.edge_steps._replace(ratio=ratios)
    source = ChainSource(graph, plain.return_node, sampling_chances, steps, real_holding=False)

    trial = pilot(source)
    if trial.strays == LANES:
        raise InputError(
            f"Under the sampling chain no cycle ended in {trial.steps // 2:,} steps. Make it lead to the target sooner."
        )
    return source
