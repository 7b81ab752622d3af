"""Apply the rules of `regenmc.diagnostics` that need the model, and work out what they need to know about it."""

import math
from contextlib import suppress
from functools import cached_property

import numpy as np

from regenmc.diagnostics.mixing import check_against_pilot, check_mixing
from regenmc.diagnostics.quantiles import StateFrequencies, check_unseen_states
from regenmc.diagnostics.rare_events import INFINITE_VARIANCE, RankedEvents, check_rare_events
from regenmc.diagnostics.start_up import check_start
from regenmc.diagnostics.warnings import Diagnosis, ReliabilityWarning
from regenmc.estimators.formula_estimator import FormulaEstimator
from regenmc.estimators.intervals import RunEstimates
from regenmc.estimators.moment_estimator import MomentEstimator
from regenmc.estimators.options import Options
from regenmc.estimators.specification import EstimatorSpec
from regenmc.running.preparing.experiment import Experiment
from regenmc.running.preparing.jumps import events_of
from regenmc.running.preparing.regenerations import check_regenerations, steps_for_test
from regenmc.running.preparing.stationary import Stationary
from regenmc.sampling.listed.edges import row_totals
from regenmc.sampling.listed.walk import ChainSource
from regenmc.sampling.unlisted.walk import StepSource
from regentheory.chains import Array, floats
from regentheory.errors import InputError
from regentheory.exact.variances import importance_variance
from regentheory.numerics.solvers import Unsolved

# A chain with up to this many edges is always solved for the sake of the rules.
ALWAYS_SOLVED_EDGES = 20_000
# A larger chain is solved only if the run has this many steps for each edge, and so costs far more than the solution.
STEPS_PER_EDGE = 1_000


class ModelDiagnostic:
    """Compares simulated runs with their model. It can mark an estimate as unreliable, but never changes its value."""

    def __init__(self, experiment: Experiment) -> None:
        self.experiment = experiment
        self._events: dict[tuple[object, ...], RankedEvents | None] = {}
        self._regeneration_tests: dict[int, ReliabilityWarning | None] = {}

    def diagnose(self, spec: EstimatorSpec, runs: RunEstimates) -> Diagnosis:
        """Apply every rule that suits this estimator."""
        recurrence = self.experiment.recurrence
        by_batches = not spec.method.uses_cycles
        diagnosis = check_mixing(runs.transitions, recurrence.mixing_steps, recurrence.cycle_steps)
        diagnosis = diagnosis.combined(self._false_regenerations(runs))
        if runs.weighted and self._has_infinite_variance:
            diagnosis = diagnosis.combined(Diagnosis.of_path([INFINITE_VARIANCE]))

        if spec.probability is not None:
            states = self._state_frequencies
            unseen = check_unseen_states(states, runs.transitions, runs.details["tolerance"], recurrence.cycle_steps)
            diagnosis = diagnosis.combined(unseen)
        elif by_batches:
            # A mean by batches has the same variance as the standard estimate from the cycles that its path holds.
            by_cycles = Options(controls=self.experiment.setup.options.controls).spec()
            cycles = np.ceil(runs.transitions / recurrence.cycle_steps)
            diagnosis = diagnosis.combined(self._missing_variance(by_cycles, runs, cycles))
        elif isinstance(spec, FormulaEstimator):
            diagnosis = diagnosis.combined(self._missing_variance(*spec.for_rare_events(runs), runs.cycles))
        else:
            diagnosis = diagnosis.combined(self._missing_variance(spec, runs, runs.cycles))

        if self.experiment.start is not None and runs.shifts is not None:
            diagnosis = diagnosis.combined(check_start(runs.shifts, runs.standard_errors, runs.cycles))
        return _advised_in_steps(diagnosis, recurrence.cycle_steps) if by_batches else diagnosis

    def _false_regenerations(self, runs: RunEstimates) -> Diagnosis:
        """Mark all runs if their cycles begin where a `regenerates` condition holds, and are not independent."""
        source = self.experiment.source
        if not isinstance(source, StepSource) or source.model.regenerates is None:
            return Diagnosis()
        steps = steps_for_test(source, self.experiment.cycle_steps, float(runs.transitions.max()))
        if steps not in self._regeneration_tests:
            self._regeneration_tests[steps] = check_regenerations(source, steps)
        return Diagnosis.of_runs([self._regeneration_tests[steps]])

    @cached_property
    def _has_infinite_variance(self) -> bool:
        """Whether the likelihood ratios of the importance-sampled path are known to have infinite variance."""
        biased = self.experiment.second
        assert isinstance(biased, ChainSource)
        steps = biased.edge_steps
        assert steps.hits is not None
        assert steps.ratio is not None
        try:
            return importance_variance(biased.graph, biased.return_node, steps.hits, steps.ratio) == math.inf
        except (InputError, Unsolved):  # The chain is too large or too ill-conditioned to tell.
            return False

    def _missing_variance(self, spec: EstimatorSpec, runs: RunEstimates, cycles: Array) -> Diagnosis:
        """Mark the runs that lack the long or rare cycles of their model."""
        assert isinstance(spec, MomentEstimator)
        source = self.experiment.source
        if not isinstance(source, ChainSource):
            return check_against_pilot(cycles, runs.transitions, self.experiment.cycle_steps)
        most_edges = max(ALWAYS_SOLVED_EDGES, float(runs.transitions.mean()) / STEPS_PER_EDGE)
        events = self._ranked_events(spec, source) if len(source.graph.indices) <= most_edges else None
        if events is None:
            return Diagnosis()
        whole_variance = spec.quantity.has_power_sums
        return check_rare_events(events, runs.standard_errors, cycles, whole_variance, not runs.reliable[0])

    def _ranked_events(self, spec: MomentEstimator, source: ChainSource) -> RankedEvents | None:
        """The chain's events for this quantity, or None if it cannot be solved. Each quantity is solved once."""
        key = (spec.quantity.formula, spec.power, spec.function)
        if key not in self._events:
            self._events[key] = None
            second = self.experiment.second if isinstance(self.experiment.second, ChainSource) else None
            with suppress(InputError, np.linalg.LinAlgError), np.errstate(all="ignore"):
                events = events_of(spec, self.experiment.setup.functionals, source, second)
                self._events[key] = RankedEvents(events, source.graph)
        return self._events[key]

    @cached_property
    def _state_frequencies(self) -> StateFrequencies:
        """How often the chain enters each state, and how long it stays. No states are given if that is unknown."""
        unknown = StateFrequencies(np.empty(0), np.zeros(1))
        source = self.experiment.source
        if not isinstance(source, ChainSource):
            return unknown
        graph = source.graph
        if len(graph) == 1 or len(graph.indices) > ALWAYS_SOLVED_EDGES:
            return unknown
        state_shares = self.experiment.recurrence.shares
        if state_shares is None:
            try:
                state_shares = Stationary(graph).visits.shares
            except (InputError, Unsolved):
                return unknown

        weights = floats(graph.weights)
        edge_shares = state_shares[graph.origins] * weights / row_totals(graph, weights)
        entries = np.bincount(graph.indices, edge_shares * (graph.indices != graph.origins), len(graph))
        times = np.bincount(graph.origins, edge_shares * source.edge_steps.duration)
        order = np.argsort(entries)
        return StateFrequencies(entries[order], np.append(0, np.cumsum(times[order]) / times.sum()))


def _advised_in_steps(diagnosis: Diagnosis, cycle_steps: float) -> Diagnosis:
    """Convert the advised lengths from cycles to steps, since batch means have no cycles."""
    warnings = [
        warning._replace(length_needed=warning.length_needed * cycle_steps, unit="steps")
        if warning.length_needed
        else warning
        for warning in diagnosis.warnings
    ]
    return diagnosis._replace(warnings=tuple(warnings))
