"""`simulate`: one run of a model."""

from dataclasses import replace
from typing import Unpack

from regenmc.estimators.keywords import EstimatorOptions, with_estimator_options
from regenmc.estimators.options import Options, note_unused
from regenmc.results.run import Run
from regenmc.running.length import Length
from regenmc.running.long_run import LongRun
from regenmc.running.preparing.experiment import Experiment
from regenmc.running.preparing.listed import chain_experiment
from regenmc.running.preparing.model_diagnostic import ModelDiagnostic
from regenmc.running.preparing.start import settled_start, step_start
from regenmc.running.preparing.unlisted import step_experiment, unbroken_experiment
from regenmc.running.single_path import batch_means_runs
from regenmc.sampling.streams import chunk_streams, seed_of
from regenmc.typing import Progress, Scheduler, Seed
from regentheory.chains import Model, StepModel, enumerated
from regentheory.errors import whole_number
from regentheory.output.results import Interrupted, carrying_reading
from regentheory.typing import RewardLike, StateLike


def experiment_for(
    model: Model,
    reward: RewardLike | None,
    options: Options,
    start: StateLike | None = None,
    length: Length | None = None,
) -> Experiment:
    """The model made ready for these options, and for runs of this kind of `length` from `start`."""
    model = model if isinstance(model, StepModel) else enumerated(model, "A simulation")
    by_batches = options.method == "batch-means"
    if start is not None:
        options, start = settled_start(model, options, start, timed=length is not None and length.horizon is not None)
    if isinstance(model, StepModel):
        experiment = (unbroken_experiment if by_batches else step_experiment)(model, reward, options)
        if start is not None:
            experiment = replace(experiment, start=step_start(experiment, start))
    else:
        experiment = chain_experiment(model, reward, options, start)
    if not by_batches:
        experiment.recurrence.check()
    experiment.setup.spec()
    if options.holding == "mean" and model.kind == "dtmc" and options.steps is None and options.blocks is None:
        note_unused("holding", "every step of a DTMC takes one unit of time")
    if options.quantity == "gamma" and reward is not None:
        note_unused("reward", "gamma is the chance of a hit, whatever is earned")
    setup = replace(experiment.setup, diagnostic=ModelDiagnostic(experiment))
    return replace(experiment, setup=setup)


def _by_batch_means(experiment: Experiment, length: Length, seed: int, progress: Progress) -> Run:
    runs: list[Run] = []
    try:
        for run in batch_means_runs(experiment, next(chunk_streams(seed)), length, progress):
            runs = [replace(run, seed=seed)]
    except KeyboardInterrupt:
        raise Interrupted(replace(runs[0], partial=True) if runs else None, seed) from None
    progress(1.0)
    return runs[0]


@with_estimator_options
@carrying_reading
def simulate(
    model: Model,
    reward: RewardLike | None = None,
    *,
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
) -> Run:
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
    cycles, time, transitions, precision
        The length of the run: give exactly one. `precision` is the interval's half-width over the estimate; such
        a run goes on while its interval is not reliable.
    finish_cycle : bool
        With `time` or `transitions`, go on to the first regeneration after it. This takes the bias of the mean from
        order 1/time to 1/time²: Meketon and Heidelberger (1982).
    start : optional
        The state in which a run of so much time, or so many transitions, begins. By default the return state. The
        mean covers the whole path from there, and other quantities its whole cycles.
    rng : int or numpy.random.Generator, optional
        One seed gives one result, on any number of workers.
    workers : int, optional
        By default, every core.
    scheduler : optional
        A Dask address or client, or an executor.
    progress : callable, optional
        Called with the share of the work that is done.

    Returns
    -------
    Run
        The estimate with its interval. It gives other estimates from the same path too.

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
    experiment = experiment_for(model, reward, Options.of(options), start, length)
    if experiment.setup.options.method is not None:  # with none named, the run's own notes speak of it
        experiment.setup.options.note_unused_states()
    if options.get("method") == "batch-means":
        if scheduler is not None or (workers is not None and whole_number("`workers=`", workers) > 1):
            note_unused("workers" if scheduler is None else "scheduler", "batch means follow one path, on one core")
        return _by_batch_means(experiment, length, seed, progress or (lambda share: None))
    long_run = LongRun(experiment, seed, workers, scheduler)

    def finished(partial: bool) -> Run:
        run = Run._of(
            replace(experiment.setup, notes=long_run.notes),
            long_run,
            fixed_cycles=length.cycles is not None and not partial,
        )
        return replace(run._naming_batch_means(), seed=seed, partial=partial)

    try:
        long_run.make(length, progress or (lambda share: None))
        run = finished(partial=False)
        experiment.setup.options.note_undrawn(str(run.orders).endswith("drawn"))
        return run
    except KeyboardInterrupt:
        # Drawing orders would take far longer than the run did, and the user has asked to stop.
        spec = experiment.setup.spec()
        quick = bool(long_run.known) and spec.method.name != "all-permutations"
        if long_run.known and not quick and "semi-regenerative" not in spec.quantity.refuses:
            plain = replace(experiment.setup.options, method="semi-regenerative")
            experiment = replace(experiment, setup=replace(experiment.setup, options=plain))
            quick = True
        raise Interrupted(finished(partial=True) if quick else None, seed) from None
