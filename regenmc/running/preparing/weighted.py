"""Prepare a run of weighted cycles: `importance="auto"`, a mission, or a change of measure for the long-run mean."""

import math
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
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
from regenmc.rare.candidates import Candidates, listed_candidates, unlisted_candidates
from regenmc.rare.inversion import STEERING, Inversion
from regenmc.rare.levels import ImportanceFunction
from regenmc.rare.listed import ListedModel
from regenmc.rare.moves import Randomness, RareModel
from regenmc.rare.pilot import SEED, Tuning, tuned, untuned
from regenmc.rare.source import WeightedSource
from regenmc.rare.unlisted import StepFunctionModel, unlisted_model
from regenmc.results.setup import Setup, functionals_for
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
    StepModel,
    show_label,
    state_set,
)
from regentheory.chains.graphs import hitting_graph, note_transients, reachable_graph, recurrent_graph, start_index
from regentheory.errors import InputError, listing
from regentheory.exact.variances import importance_variance
from regentheory.numerics.solvers import Unsolved
from regentheory.readers import reward_arrays
from regentheory.typing import RewardLike

#: A return state is chosen by following this many plain paths ...
VISITING_PATHS = 16
#: ... for this many steps each. The first half of them is a warm-up.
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


def weighted_experiment(model: Model, reward: RewardLike | None, options: Options, has_time_limit: bool) -> Experiment:
    """Choose the return state and the levels, and refuse what cannot be run."""
    within = _checked_mission(model, reward, options, has_time_limit)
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
    source = WeightedSource(tuning, nodes, plain if has_own_measure else None)
    notes: tuple[str, ...] = ()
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


def _checked_mission(model: Model, reward: RewardLike | None, options: Options, has_time_limit: bool) -> float | None:
    """Refuse or report the options that weighted cycles cannot use. Return the length of the mission, if any."""
    if has_time_limit:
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
    """Warn of the ways to the event that the pilot could not follow, or may not have seen."""
    warnings = []
    if tuning.unreached:
        warnings.append(weighted_cycles.unreached_ways(tuning.unreached))
    elif tuning.unchanged and not model.lists_moves:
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
    """Find the part of the chain that the cycles visit, and the return state."""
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
            hitting_graph(chain, [arrays], state, target, restart=True)  # This words the refusals.

    model = ListedModel(graph, graph.node(state), arrays, target, draws_times=options.within is not None)
    if not model.in_event.any():
        raise InputError(
            f"In the long run the reward is always {model.base:g}, so there is no rare event to estimate. "
            "If the model ends when it fails, give a `target=` for the time until it does."
        )
    return _Prepared(
        model, graph.label(model.return_node), partial(listed_candidates, model, reward, options.target, options.level)
    )


def _unlisted(model: StepModel, reward: RewardLike | None, options: Options) -> _Prepared:
    """Choose the return state of a program or a step function, and test any condition for its regenerations."""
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
    candidates = partial(unlisted_candidates, rare_model, reward, options.target, options.level)
    return _Prepared(rare_model, state, candidates, () if warning is None else (warning,))
