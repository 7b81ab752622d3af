"""Prepare a run of weighted cycles: `importance="auto"`, a mission, or a change of measure for the long-run mean."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from regenmc.diagnostics import weighted_cycles
from regenmc.diagnostics.rare_events import INFINITE_VARIANCE
from regenmc.diagnostics.warnings import Diagnosis, ReliabilityWarning, Remark
from regenmc.estimators.intervals import RunEstimates
from regenmc.estimators.keywords import positive
from regenmc.estimators.options import Options, note_unused
from regenmc.estimators.specification import EstimatorSpec
from regenmc.rare.branching import Sampler
from regenmc.rare.inversion import STEERING, Inversion
from regenmc.rare.levels import ImportanceFunction
from regenmc.rare.listed import ListedModel
from regenmc.rare.moves import Randomness, RareModel
from regenmc.rare.pilot import SEED, Candidates, Tuning, tuned, untuned
from regenmc.rare.source import WeightedSource
from regenmc.rare.unlisted import ProgramModel, StepFunctionModel, unlisted_model
from regenmc.rare.ways import MOST_WAYS, Requirement, Way, ways_to_change
from regenmc.results.setup import Setup, functionals_for
from regenmc.running.length import Length
from regenmc.running.preparing.experiment import Experiment
from regenmc.running.preparing.guard import Recurrence
from regenmc.running.preparing.regenerations import check_regenerations, steps_for_test
from regenmc.running.preparing.unlisted import NEEDS_LISTED_CHAIN, check_start, with_regeneration_state
from regenmc.sampling.listed import edges
from regenmc.sampling.streams import chunk_streams
from regenmc.sampling.unlisted.states import VectorStates
from regenmc.summaries.functionals import REWARD
from regentheory.chains import (
    Array,
    Chain,
    Label,
    Model,
    Reward,
    StateFunction,
    StepModel,
    Term,
    listed_term,
    show_label,
    state_set,
    state_values,
    unlisted_term,
)
from regentheory.chains.graphs import hitting_graph, note_transients, reachable_graph, recurrent_graph, start_index
from regentheory.errors import InputError, listing
from regentheory.exact.variances import importance_variance
from regentheory.numerics.solvers import Unsolved
from regentheory.readers import reward_arrays
from regentheory.typing import RewardLike

#: A return state is chosen by following so many plain paths ...
VISITING_PATHS = 16
#: ... for so many steps each. The first half of them is a warm-up.
VISITING_STEPS = 1_000
#: The model's own start is taken if it has at least this share of the visits of the most visited state.
LEAST_SHARE_OF_VISITS = 0.25


class _Prepared(NamedTuple):
    """A model in the sampler's form, with its return state, a way to find its candidate levels, and any warnings."""

    model: RareModel
    state: Label
    candidates: Callable[[], Candidates]
    warnings: tuple[ReliabilityWarning, ...] = ()


@dataclass(frozen=True)
class _SecondSampler:
    """The `Diagnostic` that compares runs with the pilot's round in which every level was used."""

    pilot: weighted_cycles.PilotEstimate

    def diagnose(self, spec: EstimatorSpec, runs: RunEstimates) -> Diagnosis:
        details = runs.details
        return weighted_cycles.check_second_sampler(details["event"], details["event_error"], self.pilot)


def weighted_experiment(model: Model, reward: RewardLike | None, options: Options, length: Length | None) -> Experiment:
    """Choose the return state and the levels, and refuse what cannot be run."""
    within = _checked_mission(model, reward, options, length)
    if options.target is not None and (reward is None or within is not None):
        reward = 1
    prepared = _unlisted(model, reward, options) if isinstance(model, StepModel) else _listed(model, reward, options)
    warnings = list(prepared.warnings)

    discount_rate = 0.0 if within is None else STEERING / within
    plain = Sampler(prepared.model, ImportanceFunction(), options.target is not None, discount_rate)
    has_own_measure = options.importance is not None and not options.chooses_levels
    if options.chooses_levels:
        tuning = tuned(plain, prepared.candidates())
        warnings += _pilot_warnings(prepared.model, tuning)
    elif has_own_measure:
        assert isinstance(prepared.model, ListedModel)
        assert options.importance is not None
        biased = prepared.model.biased(options.importance)
        tuning = untuned(replace(plain, model=biased))
        warnings += _variance_warnings(prepared.model, biased)
    else:
        tuning = untuned(plain)

    is_discrete = model.kind == "dtmc"
    nodes = np.empty(0, complex) if within is None else Inversion.of(within, is_discrete).nodes
    source = WeightedSource(tuning.sampler, tuning.effort, tuning.cycles, nodes, plain if has_own_measure else None)
    notes = ()
    if tuning.added:
        notes = (Remark(f"To follow every way to the rare event, the pilot added levels for {listing(tuning.added)}."),)
    setup = Setup(
        options=options,
        functionals=functionals_for(options, {REWARD: prepared.model.base}, {REWARD: 0.0}, False, is_discrete),
        state=prepared.state,
        using=None,
        members=1,
        notes=notes,
        warnings=tuple(warnings),
        diagnostic=None if tuning.estimate is None else _SecondSampler(tuning.estimate),
        levels=tuning.curves,
    )
    recurrence = Recurrence(show_label(prepared.state), source.cycle_steps)
    return Experiment(setup, source, None, recurrence, math.nan, is_discrete)


def _checked_mission(model: Model, reward: RewardLike | None, options: Options, length: Length | None) -> float | None:
    """Refuse or report the options that weighted cycles cannot use. Return the length of the mission, if any."""
    if length is not None and length.horizon is not None:
        raise InputError(
            "Weighted cycles do not form one path, so they have no `time=` or `transitions=`. "
            "Give the length of the run with `cycles=` or `precision=`."
        )
    if options.using is not None:
        raise InputError("Weighted cycles begin in the return state alone; leave out `using=`.")
    if reward is not None and (options.within is not None or options.quantity == "gamma"):
        note_unused("reward", "the chance of a hit is the same whatever is earned")
    if options.within is None:
        return None
    within = positive("within", options.within)
    if model.kind == "dtmc" and within % 1:
        raise InputError(f"A DTMC's time is its number of steps, so `within=` must be whole, not {within}.")
    return within


def _pilot_warnings(model: RareModel, tuning: Tuning) -> list[ReliabilityWarning]:
    warnings = []
    if tuning.unreached:
        warnings.append(weighted_cycles.unreached_ways(tuning.unreached))
    elif tuning.unchanged and isinstance(model, StepFunctionModel):
        warnings.append(weighted_cycles.unchanged_variables(tuning.unchanged))
    return warnings


def _variance_warnings(plain: ListedModel, biased: ListedModel) -> list[ReliabilityWarning]:
    """Warn if the likelihood ratio at the event has an infinite variance under the user's change of measure."""
    assert biased.sampling_probabilities is not None
    sampled = biased.sampling_probabilities[: len(plain.probabilities)]
    ratios = np.divide(plain.probabilities, sampled, out=np.zeros(len(sampled)), where=sampled > 0)
    with suppress(InputError, Unsolved):  # The chain may be too large or too ill-conditioned to tell.
        if importance_variance(plain.graph, plain.return_node, plain.in_event, ratios) == math.inf:
            return [INFINITE_VARIANCE]
    return []


def _event_texts(reward: RewardLike | None, options: Options) -> list[str]:
    """Return the expressions that describe the rare event. A function or a list of states has none."""
    if options.target is not None:
        parts: Sequence[object] = options.target if isinstance(options.target, list | tuple) else [options.target]
    else:
        parts = [reward.rate, reward.transition] if isinstance(reward, Reward) else [reward]
    return [part for part in parts if isinstance(part, str)]


def _ways(term: Term, start: Array) -> tuple[list[Way], list[Way]]:
    """Return the ways in a term, and those in the guards behind it that do not yet hold."""
    causes = [cause for cause in term.causes if not cause.values(start)[0]]
    spare = [way for cause in causes[:MOST_WAYS] for way in ways_to_change(cause, start)]
    return ways_to_change(term, start), spare[:MOST_WAYS]


def _most_visited(model: RareModel) -> Array:
    """Return a state that plain paths from the model's start enter often."""
    sampler = Sampler(model, ImportanceFunction(), stops_at_event=False)
    random = Randomness(next(chunk_streams(SEED)))
    states = np.array(model.starts(VISITING_PATHS, random), order="C")
    visits = Counter[bytes]()
    for step in range(VISITING_STEPS):
        successors = sampler.plain_step(states, random)
        if 2 * step >= VISITING_STEPS:
            pairs = zip(states, successors, strict=True)
            visits.update(new.tobytes() for old, new in pairs if not model.is_ctmc or old.tobytes() != new.tobytes())
        states = successors

    if not visits:
        return states[0]
    ((best, count),) = visits.most_common(1)
    if visits[model.start.tobytes()] >= LEAST_SHARE_OF_VISITS * count:
        return model.start[0]
    return np.frombuffer(best, states.dtype).reshape(states.shape[1:])


def _listed(chain: Chain, reward: RewardLike | None, options: Options) -> _Prepared:
    edges.finite_floats(chain.weights, "A weight or rate", positive=True)
    arrays = reward_arrays(chain, reward)
    state = options.state
    target = None
    if options.target is None:
        graph = recurrent_graph(chain, [arrays])
        note_transients(graph)
        if state is None:
            initial = 0 if chain.initial is None else chain.states.index(chain.initial)
            first_node = int(np.argmax(graph.state_of == initial))
            state = graph.label(int(_most_visited(ListedModel(graph, first_node, arrays, None, False))))
    else:
        target = state_set(chain, options.target)
        start = start_index(chain, state)
        state = chain.states[start]
        graph = reachable_graph(chain, [arrays], start, ends=target)
        is_hopeless = target[start] or not target[graph.state_of].any()
        if options.within is None or is_hopeless:  # A mission may end in a trap, but a hitting time must be finite.
            hitting_graph(chain, [arrays], state, target, restart=True)

    model = ListedModel(graph, graph.node(state), arrays, target, draws_times=options.within is not None)
    if not model.in_event.any():
        raise InputError(
            f"In the long run the reward is always {model.base:g}, so there is no rare event to estimate. "
            "If the model ends when it fails, give a `target=` for the time until it does."
        )
    return _Prepared(model, graph.label(model.return_node), partial(_listed_candidates, model, reward, options))


def _listed_candidates(model: ListedModel, reward: RewardLike | None, options: Options) -> Candidates:
    graph = model.graph
    chain = graph.chain

    def on_nodes(values: Array) -> StateFunction:
        return edges.finite_floats(values, "A level")[graph.state_of].take

    ways: list[Way] = []
    for text in _event_texts(reward, options):
        found = listed_term(text, chain, is_set=options.target is not None)
        if found is not None:
            term, rows = found
            node_rows = rows[graph.state_of]
            ways += _tabulated(ways_to_change(term, node_rows[model.start]), node_rows)

    columns = chain.states.operands(exact=False)
    variables = {name: columns[name] for name in chain.states.variables}
    if not variables and columns["x"].dtype != object:
        components = columns["x"].reshape(len(chain), -1).T
        variables = {"x" if len(components) == 1 else f"x[{k}]": values for k, values in enumerate(components)}
    numeric = [(name, on_nodes(values)) for name, values in variables.items() if values.dtype != object]

    given = None
    if options.level is not None:
        given = on_nodes(_given_level(lambda: state_values(chain.states, options.level, chain)))
    path = model.likeliest_path()
    by_path = [] if path[model.return_node] == 0 else [(Requirement("the likeliest path", path.take),)]
    return Candidates(given, ways, by_path, numeric)


def _tabulated(ways: list[Way], node_rows: Array) -> list[Way]:
    """Evaluate the requirements once for every node, and drop the ways that hold in none."""
    tables = {each: each.closeness(node_rows) for way in ways for each in way}
    on_nodes = {each: Requirement(each.text, table.take) for each, table in tables.items()}
    possible = [way for way in ways if np.all([tables[each] == 0 for each in way], axis=0).any()]
    return [tuple(on_nodes[each] for each in way) for way in possible]


def _given_level(read: Callable[[], Array]) -> Array:
    try:
        return read()
    except InputError as error:
        raise InputError(f"`level=` must give a number for each state, as a reward does. {error}") from None


def _unlisted(model: StepModel, reward: RewardLike | None, options: Options) -> _Prepared:
    if options.importance is not None and not options.chooses_levels:
        raise InputError(NEEDS_LISTED_CHAIN)
    check_start(model, options)
    state = options.state
    if model.regenerates is not None:
        model, state = with_regeneration_state(model, options)
    shape = VectorStates(model.start, model.language)
    if state is None and options.target is None:
        state = shape.label(_most_visited(unlisted_model(model, model.start, reward, None)))
    state = shape.label(shape.row(model.start if state is None else state))

    rare_model = unlisted_model(model, state, reward, options.target)
    if rare_model.target is not None and rare_model.target(rare_model.start)[0]:
        raise InputError(f"The start, state {show_label(state)}, is in the target. Name another with `state=`.")
    warning = None
    if isinstance(rare_model, StepFunctionModel):
        source = rare_model.source
        source.notify_if_slow()
        if source.regenerates is not None:
            warning = check_regenerations(source, steps_for_test(source, 1.0, source.chunk_steps))
    candidates = partial(_unlisted_candidates, rare_model, reward, options)
    return _Prepared(rare_model, state, candidates, () if warning is None else (warning,))


def _unlisted_candidates(
    model: ProgramModel | StepFunctionModel, reward: RewardLike | None, options: Options
) -> Candidates:
    shape = model.shape
    ways: list[Way] = []
    spare_ways: list[Way] = []
    for text in _event_texts(reward, options):
        term = unlisted_term(text, model.start[0], shape.is_vector, shape.language, is_set=options.target is not None)
        if term is not None:
            own, behind = _ways(term, model.start)
            ways += own
            spare_ways += behind

    width = model.start.shape[1]
    names = [f"x[{k}]" for k in range(width)] if shape.language is None else shape.language.variables
    variables = [(name, itemgetter((slice(None), k))) for k, name in enumerate(names)]

    given = None
    if options.level is not None:
        given = _given_level(lambda: shape.values(options.level, "the level"))
    return Candidates(given, ways, spare_ways, variables)
