"""`simulate`: one run of a model."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

from regenmc.options import Options, note_unused
from regenmc.run import Run
from regenmc.running.length import Length
from regenmc.running.long_run import LongRun
from regenmc.running.preparing.experiment import Experiment
from regenmc.running.preparing.listed import chain_experiment
from regenmc.running.preparing.unlisted import step_experiment
from regenmc.sampling.streams import seed_of
from regenmc.typing import Importance, MethodName, Progress, QuantityName, Scheduler, Seed
from regentheory.chains import Model, StepModel, enumerated
from regentheory.results import Interrupted, carrying_reading
from regentheory.typing import HoldingName, NumberLike, RewardLike, StateLike, StateSet


def experiment_for(model: Model, reward: RewardLike | None, options: Options) -> Experiment:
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
    reward: RewardLike | None = None,
    *,
    cycles: int | None = None,
    time: float | None = None,
    transitions: int | None = None,
    precision: float | None = None,
    rng: Seed | None = None,
    workers: int | None = None,
    scheduler: Scheduler | None = None,
    progress: Progress | None = None,
    quantity: QuantityName | None = None,
    method: MethodName | None = None,
    state: StateLike | None = None,
    using: StateSet | None = None,
    holding: HoldingName = "real",
    confidence: float = 0.95,
    target: StateSet | None = None,
    paths: Literal[1, 2] | None = None,
    importance: Importance | None = None,
    discount_rate: NumberLike | None = None,
    discount_factor: NumberLike | None = None,
    parameter: str | None = None,
    reward_derivative: RewardLike | None = None,
    second_reward: RewardLike | None = None,
    power: NumberLike | None = None,
    function: object = None,
    draws: int | None = None,
    steps: int | None = None,
    blocks: Sequence[int] | str | None = None,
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
        The length of the run: give exactly one. `precision` is the interval's half-width over the estimate.
    rng : int or numpy.random.Generator, optional
        One seed gives one result, on any number of workers.
    workers : int, optional
        By default, every core.
    scheduler : optional
        A Dask address or client, or an executor.
    progress : callable, optional
        Called with the share of the work that is done.
    quantity : str, optional
        "mean", "sigma2", "second-moment", "mixed-moment", "moment", "hitting", "xi", "gamma", "discounted",
        "derivative", "low-bias-mean" or "smooth". By default the one that the other options imply, or else the mean.
    method : str, optional
        "standard" (the default), "permuted", "semi-regenerative" or "all-permutations".
    state, using : optional
        The return state, and the further regeneration states. Good ones are chosen if they are needed.
    holding : {"real", "mean"}
        Whether holding times are drawn, or replaced by their moments.
    confidence : float
        The level of the interval.
    target, paths, importance : optional
        For a hitting time: the set to reach, whether ξ and γ come from 1 path or 2, and "failure-biasing" or a
        sampling chain for γ.
    discount_rate, discount_factor : optional
        For a discounted reward. A factor is for a DTMC.
    parameter, reward_derivative : optional
        For a derivative: by what, and the reward's own derivative.
    second_reward, power, function : optional
        For E[UV], for EYᵖ, and for a "smooth" function of `Y`, `tau` and `U`.
    draws : int, optional
        The orders that "all-permutations" draws where it cannot sum over all.
    steps, blocks : optional
        Simulate Heidelberger's modified chain.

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
    options = Options.among(locals())
    length, seed = Length.of(cycles, time, transitions, precision), seed_of(rng)
    experiment = experiment_for(model, reward, Options.of(options))
    if experiment.setup.options.method is not None:  # with none named, the run's own notes speak of it
        experiment.setup.options.note_unused_states()
    long_run = LongRun(experiment, seed, workers, scheduler)

    def finished(partial: bool) -> Run:
        caveats = experiment.recurrence.caveats(int(long_run.known[0][2].transitions[0]))
        setup = replace(experiment.setup, notes=caveats)
        run = Run._of(setup, long_run, fixed_cycles=length.cycles is not None and not partial)
        return replace(run, seed=seed, partial=partial)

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
            experiment, quick = replace(experiment, setup=replace(experiment.setup, options=plain)), True
        raise Interrupted(finished(partial=True) if quick else None, seed) from None
