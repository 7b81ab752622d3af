"""`simulate`: one run of a model."""

from dataclasses import replace
from typing import Any

from regenmc.options import Options, note_unused
from regenmc.run import Run
from regenmc.running.length import Length
from regenmc.running.long_run import LongRun, Progress
from regenmc.running.preparing.experiment import Experiment
from regenmc.running.preparing.listed import chain_experiment
from regenmc.running.preparing.unlisted import step_experiment
from regenmc.sampling.streams import seed_of
from regentheory.chains.step_model import Model, StepModel, enumerated
from regentheory.results import carrying_reading


class Interrupted(KeyboardInterrupt):
    """Ctrl-C stopped a run. `result` is its finished part, marked as partial, or None if nothing had finished."""

    def __init__(self, result: Any, seed: int) -> None:
        super().__init__(f"Stopped the run with seed {seed}." + ("" if result is None else f" So far:\n{result}"))
        self.result, self.seed = result, seed


def experiment_for(model: Model, reward: Any, options: Options) -> Experiment:
    """The model made ready for these options."""
    if isinstance(model, StepModel):
        experiment = step_experiment(model, reward, options)
    else:
        experiment = chain_experiment(enumerated(model, "A simulation"), reward, options)
    experiment.recurrence.check()
    experiment.setup.spec()
    if options.holding == "mean" and model.kind == "dtmc" and options.steps is None and options.blocks is None:
        note_unused("holding", "every step of a DTMC takes one unit of time")
    if options.quantity == "gamma" and reward is not None:
        note_unused("reward", "gamma is the chance of a hit, whatever is earned")
    return experiment


@carrying_reading
def simulate(
    model: Model,
    reward: Any = None,
    *,
    cycles: int | None = None,
    time: float | None = None,
    transitions: int | None = None,
    precision: float | None = None,
    rng: Any = None,
    workers: int | None = None,
    scheduler: Any = None,
    progress: Progress | None = None,
    **options: Any,
) -> Run:
    """Run the model from its return state, and estimate a quantity. This is `regen simulate`.

    The run lasts for exactly one of `cycles`, `time`, `transitions` and `precision`, the interval's
    half-width relative to the estimate. `rng` is a seed or a NumPy `Generator`; one seed gives one
    result on any number of `workers`, and on a `scheduler`: a Dask address or client, or an executor.
    `progress` is called with the share done. Ctrl-C raises `Interrupted`.

    The estimator `options`, which `replicate`, `check` and `trace` share:

    - `quantity`: "mean", "sigma2", "second-moment", "mixed-moment", "moment", "hitting", "xi", "gamma",
      "discounted", "derivative", "low-bias-mean" or "smooth". By default the one that the other
      options imply, or else the mean.
    - `method`: "standard", "permuted", "semi-regenerative" or "all-permutations", with `draws` orders.
    - `state`, the return state, and `using`, the further ones. Good ones are chosen if needed.
    - `holding`: "real" draws holding times, and "mean" uses their moments.
    - `confidence`: the level of the interval.
    - `target`, for a hitting time, from `paths` 1 or 2. `importance` is "failure-biasing" or a sampling chain.
    - `discount_rate`, or for a DTMC `discount_factor`.
    - `parameter` and `reward_derivative`, for a derivative.
    - `second_reward` for E[UV], `power` for EYᵖ, and `function` of `Y`, `tau` and `U` for "smooth".
    - `steps` or `blocks`: simulate Heidelberger's modified chain.

    An option that the estimate does not use is refused, or else named in a notice.
    """
    length, seed = Length.of(cycles, time, transitions, precision), seed_of(rng)
    experiment = experiment_for(model, reward, Options.of(options))
    if experiment.setup.options.method is not None:  # with none named, the run's own notes speak of it
        experiment.setup.options.note_unused_states()
    paths = LongRun(experiment, seed, workers, scheduler)

    def finished(partial: bool) -> Run:
        caveats = experiment.recurrence.caveats(int(paths.known[0][2].transitions[0]))
        setup = replace(experiment.setup, notes=caveats)
        return Run._of(setup, paths, length.cycles is not None and not partial, seed=seed, partial=partial)

    try:
        paths.make(length, progress or (lambda share: None))
        run = finished(partial=False)
        experiment.setup.options.note_undrawn(str(run.orders).endswith("drawn"))
        return run
    except KeyboardInterrupt:
        # Drawing orders would take far longer than the run did, and the user has asked to stop.
        quick = paths.known and experiment.setup.spec().method != "all-permutations"
        if paths.known and not quick and experiment.setup.spec().quantity != "moment":
            plain = replace(experiment.setup.options, method="semi-regenerative")
            experiment, quick = replace(experiment, setup=replace(experiment.setup, options=plain)), True
        raise Interrupted(finished(partial=True) if quick else None, seed) from None
