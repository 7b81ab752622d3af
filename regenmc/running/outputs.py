"""Simulate several outputs on one path.

The path is simulated once, by the ordinary machinery, with an estimator that adds up all the outputs together. Each
output is then given the experiment and the sums that a run of its own would have had, and is estimated as that run.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any

import numpy as np

from regenmc.estimators.contract import Functionals
from regenmc.estimators.correlations import correlations_by_batches, correlations_by_cycles
from regenmc.estimators.given_rewards import OutputRewards
from regenmc.estimators.intervals import RunEstimates
from regenmc.estimators.specification import EstimatorSpec, WrappingEstimator
from regenmc.results.outputs import Outputs
from regenmc.results.run import Run
from regenmc.results.setup import Setup, functionals_for
from regenmc.running.long_run import LongRun
from regenmc.running.preparing.experiment import Experiment
from regenmc.running.preparing.model_diagnostic import ModelDiagnostic
from regenmc.running.preparing.pilot import pilot
from regenmc.summaries.functionals import AdditiveFunctional, CycleFunctional
from regenmc.summaries.further_rewards import names_for_output, output_names, unfinished_columns
from regenmc.summaries.outputs import OUTPUT_SUMS, OutputsFunctional
from regenmc.summaries.series import Series
from regenmc.summaries.summary import CycleSource, RequiredSums
from regentheory.errors import InputError


def for_outputs(experiment: Experiment, rewards: OutputRewards, precision: float | None) -> Experiment:
    """Make an experiment that was prepared with these rewards add up all of them. `outputs_of` divides its run."""
    names = output_names(len(rewards.by_name))
    own_experiments = [_experiment_of_output(experiment, name) for name in names]
    setup = experiment.setup
    one_output = setup.spec()
    estimator = _OutputsEstimator(
        quantity=one_output.quantity,
        method=one_output.method,
        one_output=one_output,
        experiments=dict(zip(rewards.by_name, own_experiments, strict=True)),
        precision=precision,
    )
    settled = {item.name: getattr(setup, item.name) for item in fields(setup)}
    return replace(experiment, setup=_OutputsSetup(**settled, estimator=estimator))


def refuse_to_save_separate_passes(experiment: Experiment) -> None:
    """Refuse a checkpoint if each output needs a pass of its own, since only the pass over all of them is saved."""
    setup = experiment.setup
    spec = setup.spec()
    is_additive = isinstance(spec.functional(setup.functionals), AdditiveFunctional)
    if not is_additive or spec.requires(setup.functionals) not in OUTPUT_SUMS:
        raise InputError(
            "With this estimator each output needs a pass of its own, which cannot be saved. Make a run with its own "
            "`checkpoint=` for each output; with the same seed and state they share their path."
        )


def outputs_of(run: Run) -> Outputs:
    """Return the estimate of each output, from a run of an experiment that `for_outputs` made."""
    setup = run._setup
    assert isinstance(setup, _OutputsSetup)
    estimator = setup.estimator
    source = run._source

    runs = {}
    own_sources = estimator.own_sources(source)
    for (name, experiment), own_source in zip(estimator.experiments.items(), own_sources, strict=True):
        own_run = Run._of(replace(experiment.setup, notes=setup.notes), own_source, run._fixed_cycles)
        if isinstance(source, LongRun):
            own_run = own_run._naming_batch_means()
        runs[name] = replace(own_run, seed=run.seed, partial=run.partial, _extender=run._extender)

    if isinstance(source, Series):
        names = list(unfinished_columns(setup.functionals.sums))
        return Outputs.of(
            runs, partial(correlations_by_batches, source, names, estimator.one_output, setup.functionals)
        )
    functional = OutputsFunctional.of(setup.functionals.sums)
    outputs = Outputs.of(runs, partial(correlations_by_cycles, source.summary(functional, OUTPUT_SUMS), functional))
    return replace(outputs, provenance=run.provenance)  # This passes on the earlier lengths of an extended run.


def _experiment_of_output(experiment: Experiment, output: str) -> Experiment:
    """Return the experiment that has the same paths, and this output as its reward."""
    setup = experiment.setup
    sums = setup.functionals.sums
    centres = dict(sums.centres)
    old_names = names_for_output(centres, output)
    source = experiment.source.renamed(old_names)

    bases = {name: centres[old_name].base for name, old_name in old_names.items()}
    offsets = {name: centres[old_name].offset for name, old_name in old_names.items()}
    # The size of a reward tells rounding error from variation among cycles. Batch means have a test of their own.
    size = pilot(source).size if setup.options.uses_cycles else 0.0
    functionals = functionals_for(setup.options, bases, offsets, sums.corrected, experiment.discrete, size)

    start = experiment.start
    own = replace(
        experiment,
        setup=replace(setup, functionals=functionals, diagnostic=None),
        source=source,
        second=None if experiment.second is None else source,
        start=None if start is None else start._replace(source=start.source.renamed(old_names)),
    )
    return replace(own, setup=replace(own.setup, diagnostic=ModelDiagnostic(own)))


@dataclass(frozen=True, kw_only=True)
class _OutputsEstimator(WrappingEstimator):
    """Adds up all the outputs in one pass. Its estimate is that of the output which a stopping rule must wait for."""

    #: The estimator that each output gets.
    one_output: EstimatorSpec
    #: The experiment of each output, by the user's name for it.
    experiments: Mapping[str, Experiment]
    #: The relative precision that every output must reach, if the run stops at one.
    precision: float | None

    def functional(self, functionals: Functionals) -> CycleFunctional:
        return OutputsFunctional.of(functionals.sums)

    def requires(self, functionals: Functionals, has_short_runs: bool = False) -> RequiredSums:
        return OUTPUT_SUMS

    def refuse_endless(self, runs: RunEstimates) -> None:
        self.one_output.refuse_endless(runs)

    def estimate(self, source: CycleSource, functionals: Functionals) -> RunEstimates:
        setups = [experiment.setup for experiment in self.experiments.values()]
        each_estimate = (
            setup.examined(self.one_output, self.one_output.estimate(own_source, setup.functionals))
            for setup, own_source in zip(setups, self.own_sources(source), strict=True)
        )
        if self.precision is None:
            return next(each_estimate)
        return max(each_estimate, key=partial(_shortfall, self.precision, setups[0].options.confidence))

    def own_sources(self, source: CycleSource) -> list[CycleSource]:
        """Return the path as each output sees it, with the sums that have been made for that output already."""
        names = output_names(len(self.experiments))
        experiments = list(self.experiments.values())
        if isinstance(source, Series):
            functional = self.one_output.functional(experiments[0].setup.functionals)
            return list(source.of_each_reward(names, functional))
        assert isinstance(source, LongRun)
        return [_own_long_run(source, name, own) for name, own in zip(names, experiments, strict=True)]


def _shortfall(precision: float, confidence: float, runs: RunEstimates) -> tuple[float, bool]:
    """Rank an estimate: first by how far it is from the precision, and then by whether a longer run would help it."""
    half_width = float(np.ptp(runs.intervals(confidence))) / 2
    allowed = precision * abs(float(runs.estimates[0]))
    excess = 0.0
    if half_width > allowed:
        excess = half_width / allowed if allowed else math.inf
    may_improve = not runs.reliable[0] and not any(warning.permanent for warning in runs.warnings)
    return excess, may_improve


def _own_long_run(together: LongRun, output: str, experiment: Experiment) -> LongRun:
    """Return the run of one output, with its part of the record of all the outputs."""
    functional = together.functional
    record = together.record
    assert isinstance(functional, OutputsFunctional)
    ending = record.ending
    if ending is not None:
        ending = ending._replace(lead_in=functional.unfinished_of(output, ending.lead_in))

    own = LongRun(experiment, record.seed, together.workers, together.scheduler)
    own.functional = functional.alone(output)
    own.keep = OUTPUT_SUMS
    chunk_sums, ending_sums = (
        None if sums is None else functional.summary_of(output, sums)
        for sums in (record.chunk_sums, record.ending_sums)
    )
    own.advance_to(replace(record, chunk_sums=chunk_sums, ending=ending, ending_sums=ending_sums))
    return own


@dataclass(frozen=True, kw_only=True)
class _OutputsSetup(Setup):
    """The setup of the pass over all the outputs. Each output's own setup examines its estimate."""

    estimator: _OutputsEstimator

    def spec(self, *arguments: Any, **keywords: Any) -> EstimatorSpec:
        return self.estimator

    def examined(self, spec: EstimatorSpec, runs: RunEstimates) -> RunEstimates:
        return runs
