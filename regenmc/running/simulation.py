"""`simulate`: one run of a model."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Unpack

from regenmc.estimators.given_rewards import GivenRewards, OutputRewards
from regenmc.estimators.keywords import EstimatorOptions, with_estimator_options
from regenmc.estimators.options import Options, note_unused
from regenmc.results.run import Run
from regenmc.running.checkpoints.checkpoint import Checkpoint
from regenmc.running.checkpoints.identity import identity_of
from regenmc.running.extension import ignore_progress, run_of_cycles, run_of_single_path
from regenmc.running.length import Length
from regenmc.running.long_run import LongRun
from regenmc.running.outputs import for_outputs, outputs_of, refuse_to_save_separate_passes
from regenmc.running.preparing.experiment import Experiment
from regenmc.running.preparing.listed import chain_experiment
from regenmc.running.preparing.model_diagnostic import ModelDiagnostic
from regenmc.running.preparing.start import settled_start, step_start
from regenmc.running.preparing.unlisted import step_experiment, unbroken_experiment
from regenmc.running.preparing.weighted import weighted_experiment
from regenmc.sampling.streams import seed_of
from regenmc.typing import Progress, Scheduler, Seed
from regentheory.chains import Model, StepModel, enumerated
from regentheory.errors import InputError, whole_number
from regentheory.output.provenance import with_provenance
from regentheory.output.results import Interrupted
from regentheory.typing import PathLike, RewardLike, StateLike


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
    has_time_limit = length is not None and length.horizon is not None
    if start is not None:
        options, start = settled_start(model, options, start, has_time_limit)

    if options.weighs_cycles:
        assert not isinstance(reward, OutputRewards)  # Several outputs have been refused by now.
        return weighted_experiment(model, reward, options, has_time_limit)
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
    estimator: str | None = None,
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
    checkpoint: PathLike | None = None,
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
    estimator : str, optional
        Your own estimator, as a formula in sums over the whole cycles, such as ``"sum(Y)/(sum(tau) + 1)"``. Or one of
        the names "ratio", "tin", "beale" and "jackknife".
    cycles, time, transitions, precision
        The length of the run. Give exactly one of them. `precision` is the half-width of the interval divided by the
        estimate. A run to a precision also goes on for as long as its interval is not reliable.
    finish_cycle : bool
        With `time` or `transitions`, go on to the first regeneration after it. This takes the bias of the mean from
        order 1/time to 1/time²: Meketon and Heidelberger (1982).
    start : optional
        The state in which a run of fixed `time` or `transitions` begins. By default the return state. The
        mean covers the whole path from there, and other quantities its whole cycles.
    rng : int or numpy.random.Generator, optional
        The seed. One seed gives one result, on any number of workers.
    workers : int, optional
        The number of threads. By default there is one for each core.
    scheduler : optional
        A Dask address or client, or an executor.
    progress : callable, optional
        Called with the share of the work that is done.
    checkpoint : path, optional
        A file to which the run saves its sums as it goes. If the file exists, the run continues from it, by default
        with its seed, and the length that is given is the total.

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
    saved = None if checkpoint is None else Checkpoint(checkpoint, "simulate", rng)
    seed = seed_of(rng) if saved is None else saved.seed
    checked = Options.of({**options, "estimator": estimator})
    rewards = reward if outputs is None else OutputRewards.of(outputs, reward, checked)
    if saved is not None and not checked.uses_cycles:
        raise InputError(
            "Batch means cannot be saved, because they follow one unbroken path. Use a regenerative `method=`, or "
            "leave out `checkpoint=`."
        )

    experiment = experiment_for(model, rewards, checked, start, length)
    if saved is not None:
        saved.accept(identity_of(model, rewards, experiment))
        experiment = saved.centred(experiment)
    if not isinstance(rewards, OutputRewards):
        return _simulate(experiment, length, seed, workers, scheduler, progress, saved)

    if saved is not None:
        refuse_to_save_separate_passes(experiment)
    experiment = for_outputs(experiment, rewards, length.precision)
    try:
        return outputs_of(_simulate(experiment, length, seed, workers, scheduler, progress, saved))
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
    saved: Checkpoint | None,
) -> Run:
    if experiment.setup.options.method is not None:  # If none is named, a note on the run mentions the unused states.
        experiment.setup.options.note_unused_states()
    progress = progress or ignore_progress

    if experiment.setup.options.uses_cycles:
        return run_of_cycles(LongRun(experiment, seed, workers, scheduler, saved), length, progress)
    if scheduler is not None or (workers is not None and whole_number("`workers=`", workers) > 1):
        note_unused("workers" if scheduler is None else "scheduler", "batch means follow one path, on one core")
    return run_of_single_path(experiment, length, seed, progress)
