"""`simulate`: one run of a model."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Unpack

from regenmc.estimators.given_rewards import GivenRewards, OutputRewards
from regenmc.estimators.keywords import EstimatorOptions, with_estimator_options
from regenmc.estimators.options import Options, note_unused
from regenmc.results.run import Run
from regenmc.running.length import Length
from regenmc.running.long_run import LongRun
from regenmc.running.outputs import for_outputs, outputs_of
from regenmc.running.preparing.experiment import Experiment
from regenmc.running.preparing.listed import chain_experiment
from regenmc.running.preparing.model_diagnostic import ModelDiagnostic
from regenmc.running.preparing.start import settled_start, step_start
from regenmc.running.preparing.unlisted import step_experiment, unbroken_experiment
from regenmc.running.preparing.weighted import weighted_experiment
from regenmc.running.single_path import single_path_runs
from regenmc.running.stopping import run_for
from regenmc.sampling.streams import chunk_streams, seed_of
from regenmc.typing import Progress, Scheduler, Seed
from regentheory.chains import Model, StepModel, enumerated
from regentheory.errors import InputError, whole_number
from regentheory.output.provenance import with_provenance
from regentheory.output.results import Interrupted
from regentheory.typing import RewardLike, StateLike


def experiment_for(
    model: Model,
    reward: GivenRewards,
    options: Options,
    start: StateLike | None = None,
    length: Length | None = None,
) -> Experiment:
    """Make the model ready for runs with these options, or refuse them.

    The `length` matters only for its kind, since a `start` has no effect on a run of whole cycles.
    """
    if options.own_method.uses_runs:
        raise InputError(
            f"The method of {options.method} is for the runs in a log, which trace reads. A model needs only one run: "
            'leave out `method=`, or give `method="batch-means"` if it has no regenerations.'
        )
    if not isinstance(model, StepModel):
        model = enumerated(model, "A simulation")
    if start is not None:
        has_time_limit = length is not None and length.horizon is not None
        options, start = settled_start(model, options, start, has_time_limit)

    if options.weighs_cycles:
        return weighted_experiment(model, reward, options, length)
    if isinstance(model, StepModel):
        prepare = step_experiment if options.uses_cycles else unbroken_experiment
        experiment = prepare(model, reward, options)
        if start is not None:
            experiment = replace(experiment, start=step_start(experiment, start))
    else:
        experiment = chain_experiment(model, reward, options, start)

    if options.uses_cycles:
        experiment.recurrence.check()
    experiment.setup.spec()  # This refuses an estimator that the chosen states do not allow.
    if options.holding == "mean" and model.kind == "dtmc" and not options.modifies_chain:
        note_unused("holding", "every step of a DTMC takes one unit of time")
    if options.quantity == "gamma" and reward is not None:
        note_unused("reward", "gamma is the chance of a hit, whatever is earned")

    setup = replace(experiment.setup, diagnostic=ModelDiagnostic(experiment))
    return replace(experiment, setup=setup)


@with_estimator_options
@with_provenance
def simulate(
    model: Model,
    reward: RewardLike | None = None,
    *,
    outputs: Mapping[str, RewardLike] | None = None,
    cycles: int | None = None,
    time: float | None = None,
    transitions: int | None = None,
    finish_cycle: bool = False,
    start: StateLike | None = None,
    precision: float | None = None,
    rng: Seed | None = None,
    workers: int | None = None,
    scheduler: Scheduler | None = None,
    progress: Progress | None = None,
    **options: Unpack[EstimatorOptions],
) -> Run | Any:  # With `outputs`, this is an `Outputs`.
    """Run the model from its return state, and estimate a quantity. This is `regen simulate`.

    The mean is estimated by ΣY/Στ over whole cycles: Glynn and Iglehart (1987), section 2. `regenmc.plain` has the
    formulas in a page, and each file of `regenmc.estimators.quantities` names its source. An option that the
    estimate does not use is refused, or else named in a notice. Ctrl-C raises `Interrupted`.

    Parameters
    ----------
    model : Chain or StepModel
        What is simulated.
    reward : optional
        What is earned, in any form of `regentheory.RewardLike`. By default the state itself.
    outputs : dict, optional
        Several rewards by name, in place of `reward`. A `precision` then applies to each of them.
    cycles, time, transitions, precision
        The length of the run. Give exactly one of them. `precision` is the half-width of the interval divided by the
        estimate. A run to a precision also goes on for as long as its interval is not reliable.
    finish_cycle : bool
        With `time` or `transitions`, go on to the first regeneration after it. This takes the bias of the mean from
        order 1/time to 1/time²: Meketon and Heidelberger (1982).
    start : optional
        The state in which a run of so much time, or so many transitions, begins. By default the return state. The
        mean covers the whole path from there, and other quantities its whole cycles.
    rng : int or numpy.random.Generator, optional
        The seed. One seed gives one result, on any number of workers.
    workers : int, optional
        The number of threads. By default there is one for each core.
    scheduler : optional
        A Dask address or client, or an executor.
    progress : callable, optional
        Called with the share of the work that is done.

    Returns
    -------
    Run
        The estimate with its interval. It gives other estimates from the same path too.
    Outputs
        With `outputs`: such a run for each of them, and their covariance.

    Examples
    --------
    >>> import regenmc as mc, regentheory as rt
    >>> queue = rt.models.queue(arrival=1, service=2, servers=1, capacity=4)
    >>> run = mc.simulate(queue, cycles=10_000, rng=1)
    >>> low, high = run.interval()
    >>> low < 26 / 31 < high
    True
    """
    length = Length.of(cycles, time, transitions, precision, finish_cycle)
    seed = seed_of(rng)
    estimator = Options.of(options)
    if outputs is None:
        return _simulate(
            experiment_for(model, reward, estimator, start, length), length, seed, workers, scheduler, progress
        )

    rewards = OutputRewards.of(outputs, reward, estimator)
    experiment = for_outputs(experiment_for(model, rewards, estimator, start, length), rewards, length.precision)
    try:
        return outputs_of(_simulate(experiment, length, seed, workers, scheduler, progress))
    except Interrupted as interruption:
        so_far = interruption.result
        raise Interrupted(outputs_of(so_far) if isinstance(so_far, Run) else None, seed) from None


def _simulate(
    experiment: Experiment,
    length: Length,
    seed: int,
    workers: int | None,
    scheduler: Scheduler | None,
    progress: Progress | None,
) -> Run:
    if experiment.setup.options.method is not None:  # If none is named, a note on the run mentions the unused states.
        experiment.setup.options.note_unused_states()
    progress = progress or ignore_progress

    if experiment.setup.options.uses_cycles:
        return _simulate_cycles(LongRun(experiment, seed, workers, scheduler), length, progress)
    if scheduler is not None or (workers is not None and whole_number("`workers=`", workers) > 1):
        note_unused("workers" if scheduler is None else "scheduler", "batch means follow one path, on one core")
    return _simulate_single_path(experiment, length, seed, progress)


def ignore_progress(share: float) -> None:
    """Stand in for `progress=` when it is not given."""


def _simulate_cycles(long_run: LongRun, length: Length, progress: Progress) -> Run:
    setup = long_run.experiment.setup
    seed = long_run.record.seed
    try:
        notes = run_for(long_run, length, progress)
        run = Run._of(replace(setup, notes=(*setup.notes, *notes)), long_run, fixed_cycles=length.cycles is not None)
    except KeyboardInterrupt:
        raise Interrupted(_partial_run(long_run), seed) from None
    setup.options.note_undrawn(bool(run._runs.drawn[0]))
    return replace(run._naming_batch_means(), seed=seed)


def _partial_run(long_run: LongRun) -> Run | None:
    """Estimate from the chunks that were finished before Ctrl-C, or return None if that cannot be done at once."""
    if long_run.record.sums is None:
        return None
    setup = long_run.experiment.setup
    if setup.options.method == "all-permutations":
        # Drawing orders would take far longer than the run did. The semi-regenerative method has the same limit.
        if "semi-regenerative" in setup.options.own_quantity.refuses:
            return None
        setup = replace(setup, options=replace(setup.options, method="semi-regenerative"))
    run = Run._of(setup, long_run, fixed_cycles=False)
    return replace(run._naming_batch_means(), seed=long_run.record.seed, partial=True)


def _simulate_single_path(experiment: Experiment, length: Length, seed: int, progress: Progress) -> Run:
    latest = None
    try:
        for run in single_path_runs(experiment, next(chunk_streams(seed)), length, progress):
            latest = replace(run, seed=seed)
    except KeyboardInterrupt:
        raise Interrupted(None if latest is None else replace(latest, partial=True), seed) from None
    assert latest is not None
    progress(1.0)
    return latest
