"""Set up a finite chain for a run: choose its states, and lay its rewards out edge by edge."""

import numpy as np

from regenmc.estimators.options import Options
from regenmc.results.setup import MOST_LISTED_MEMBERS, Setup, functionals_for
from regenmc.running.preparing.experiment import Experiment, Start
from regenmc.running.preparing.guard import LONGEST_CYCLE, THOROUGH_STEPS, is_quick, likeliest, recurrence, visit_shares
from regenmc.running.preparing.pilot import pilot
from regenmc.sampling.listed import edges
from regenmc.sampling.listed.importance import sampling_weights
from regenmc.sampling.listed.walk import ChainSource
from regenmc.sampling.steps import Steps
from regenmc.sampling.streams import LANES
from regenmc.summaries.functionals import DIRECT, LONGER_REWARD, LONGER_TIME, REWARD, SCORE, SECOND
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
    start_index,
)
from regentheory.choosing import good_states
from regentheory.errors import InputError
from regentheory.exact.long_run import modified_chain, reward_slope
from regentheory.exact.variances import member_nodes
from regentheory.readers import reward_arrays
from regentheory.typing import RewardLike, StateLike, StateSet

LEAST_MEAN = 1e-6


def chain_experiment(
    chain: Chain, reward: RewardLike | None, options: Options, start: StateLike | None = None
) -> Experiment:
    """Choose what the options leave open, and refuse what cannot be run."""
    goal = None if options.target is None else state_set(chain, options.target)
    earned = reward_arrays(chain, reward, default=None if goal is None else 1)
    edges.finite_floats(chain.weights, "A weight or rate", positive=True)
    state, using = _states(chain, earned, options, goal)
    if options.steps is not None or options.blocks is not None:
        chain, earned = modified_chain(chain, earned, state, options.steps, options.blocks)
    given = {SECOND: options.second_reward, DIRECT: options.reward_derivative}
    if options.parameter is not None and options.reward_derivative is None:
        given[DIRECT] = reward_slope(chain, reward, earned, str(options.parameter))
    rewards = {REWARD: earned} | {
        name: reward_arrays(chain, value) for name, value in given.items() if value is not None
    }
    experiment = _experiment(chain, rewards, options, state, using, goal, options.importance is not None, start)
    if goal is not None and experiment.cycle_steps > LONGEST_CYCLE:  # past the target, the way back is long
        experiment = _experiment(chain, rewards, options, state, using, goal, True)
    return experiment


def _states(chain: Chain, earned: RewardArrays, options: Options, goal: Array | None) -> tuple[Label, StateSet | None]:
    """The return state, and the further regeneration states in any form."""
    state = options.state
    using = options.using
    method = options.method
    if goal is not None or options.discount is not None:
        state = chain.states[start_index(chain, state)]
    if using is None and method == "permuted":
        chosen = good_states(chain, earned, 2, state, options.holding, goal)
        return chosen[0], chosen
    if using is None and method in ("semi-regenerative", "all-permutations"):
        using = "all"
    if state is None and using is not None and not (named := state_set(chain, using)).all():
        if method == "permuted" and named.sum() == 1:
            pair = good_states(chain, earned, 2, chain.states[int(np.argmax(named))], options.holding)
            return pair[-1], using
        graph = recurrent_graph(chain, [earned])
        return graph.label(likeliest(visit_shares(graph)[0], member_nodes(graph, named, None))), using
    return (good_states(chain, earned, holding=options.holding)[0] if state is None else state), using


def _graph(chain: Chain, rewards: list[RewardArrays], options: Options, state: Label) -> Graph:
    if options.discount is None:
        return recurrent_graph(chain, rewards)
    graph = reachable_graph(chain, rewards, chain.states.index(state))
    if not reachable(graph, graph.node(state), backward=True).all():
        raise InputError(
            f"The chain may never come back to state {show_label(graph.label(graph.node(state)))}, so it has no cycles "
            "there. Start from a state that it returns to, or use the exact discounted reward."
        )
    return graph


def _experiment(
    chain: Chain,
    rewards: dict[str, RewardArrays],
    options: Options,
    state: Label,
    using: StateSet | None,
    goal: Array | None,
    restart: bool,
    start: StateLike | None = None,
) -> Experiment:
    hits = None
    restarted = False
    if goal is None:
        graph = _graph(chain, list(rewards.values()), options, state)
        return_node = graph.node(state)
        if options.discount is None and options.steps is None and options.blocks is None:
            note_transients(graph)
    else:
        graph, return_node, hits, restarted = hitting_graph(chain, list(rewards.values()), state, goal, restart)
    members = member_nodes(graph, using, return_node, excused=goal)
    weights = floats(graph.weights)
    real = options.holding == "real"
    bases = {name: reward.rate[graph.state_of[return_node]] for name, reward in rewards.items()}
    while True:
        steps = _steps(graph, return_node, weights, members, rewards, bases, options)._replace(hits=hits)
        source = ChainSource(graph, return_node, weights, steps, real)
        trial = pilot(source, 0 if is_quick(graph) else THOROUGH_STEPS)
        # Rates are taken relative to the return state's, unless the mean is so much smaller that it would be lost.
        rounded = {name: to_float(base) for name, base in bases.items()}
        lost = [name for name, base in rounded.items() if abs(base + trial.offsets[name]) < LEAST_MEAN * abs(base)]
        if not lost:
            break
        bases |= dict.fromkeys(lost, 0)
    second = source if options.two_paths else None
    if options.importance is not None and hits is not None:
        chances = weights / edges.row_totals(graph, weights)
        second = _biased(
            graph, return_node, chances, sampling_weights(graph, return_node, hits, chances, options.importance), steps
        )

    cycle = recurrence(graph, return_node, trial)
    functionals = functionals_for(
        options, rounded, trial.offsets, steps.variance is not None, chain.kind == "dtmc", trial.size
    )
    setup = Setup(
        options,
        functionals,
        graph.label(return_node),
        None if using is None else _listed(graph, members, return_node),
        int(members.sum()),
        restarted,
        not graph.never_moves,
        variances_known=has_variances(chain),
    )
    step_time = trial.cycle_time / trial.cycle_steps
    begin = None if start is None else _start(source, chain.states.index(start), rewards, bases, options)
    return Experiment(setup, source, second, cycle, step_time * cycle.cycle_steps, chain.kind == "dtmc", begin)


def _start(
    source: ChainSource, start: int, rewards: dict[str, RewardArrays], bases: dict[str, Number], options: Options
) -> Start | None:
    """None for the return state. A transient start needs a source of its own, on a larger graph."""
    graph = source.graph
    chain = source.graph.chain
    if start == graph.state_of[source.return_node]:
        return None
    if start not in graph.state_of:
        state = graph.label(source.return_node)
        graph = reachable_graph(chain, list(rewards.values()), start)
        node = graph.node(state)
        weights = floats(graph.weights)
        steps = _steps(graph, node, weights, np.zeros(len(graph), bool), rewards, bases, options)
        source = ChainSource(graph, node, weights, steps, options.holding == "real")
    return Start(source, graph.node(chain.states[start]))


def _listed(graph: Graph, members: Array, return_node: int) -> tuple[Label, ...] | str:
    count = int(members.sum())
    if count == graph.originals > 2:
        return "all"
    if count > MOST_LISTED_MEMBERS:
        return f"{count} states"
    return tuple(graph.label(node) for node in np.flatnonzero(members).tolist() if node != return_node)


def _steps(
    graph: Graph,
    return_node: int,
    weights: Array,
    members: Array,
    rewards: dict[str, RewardArrays],
    bases: dict[str, Number],
    options: Options,
) -> Steps:
    means = edges.holding_means(graph, weights)
    indices = edges.regeneration_indices(graph, return_node, members)
    on_edges = {name: edges.reward_on_edges(graph, reward) for name, reward in rewards.items()}
    relative = {name: edges.relative_rates(graph, reward, bases[name]) for name, reward in rewards.items()}
    if options.parameter is not None:
        on_edges[SCORE] = edges.score(graph, weights, str(options.parameter))
        if (slope := graph.chain.holding_slope(str(options.parameter))) is not None:
            longer = floats(graph.on_edges(slope))
            nothing = np.zeros(len(weights))
            on_edges[LONGER_TIME] = RewardArrays(nothing, longer)
            on_edges[LONGER_REWARD] = RewardArrays(nothing, longer * relative[REWARD])
    variance = None if options.holding == "real" else edges.holding_variances(graph, means)
    discount = options.discount
    return Steps(
        indices[graph.indices],
        means,
        on_edges,
        {name: relative.get(name, reward.rate) for name, reward in on_edges.items()},
        variance,
        discounts=None if variance is None or discount is None else edges.mean_discounts(graph, means, discount),
        origins=graph.state_of[graph.origins][:, None],
        departures=indices[graph.origins],
    )


def _biased(graph: Graph, return_node: int, chances: Array, sampled: Array, steps: Steps) -> ChainSource:
    """The source of the path for γ, whose cycles must end too."""
    ratio = np.divide(chances, sampled, out=np.zeros(len(chances)), where=sampled > 0)
    source = ChainSource(graph, return_node, sampled, steps._replace(ratio=ratio), real_holding=False)
    if (trial := pilot(source)).strays == LANES:
        raise InputError(
            f"Under the sampling chain no cycle ended in {trial.steps // 2:,} steps. Make it lead to the target sooner."
        )
    return source
