"""An estimator and a model, made ready to be replicated."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Unpack

import numpy as np

from regenmc.checking.bulk import own_estimator
from regenmc.checking.exact_values import EstimationProblem
from regenmc.checking.paths import OwnEstimator, Path, PathEstimator, PathMaker
from regenmc.checking.truth import Truth
from regenmc.estimators.keywords import EstimatorOptions, with_estimator_options
from regenmc.estimators.methods import METHODS
from regenmc.estimators.options import Options, note_unused
from regenmc.estimators.registry import all_methods
from regenmc.estimators.specification import EstimatorSpec
from regenmc.running.chunks import Chunk
from regenmc.running.length import Length
from regenmc.running.preparing.experiment import Experiment
from regenmc.running.replication import Replications, replicated, run_groups
from regenmc.running.simulation import experiment_for
from regenmc.running.workers import Stop
from regenmc.sampling.streams import LANES, seed_of
from regenmc.typing import Progress, Scheduler, Seed
from regentheory.chains import Model, given_number, to_float
from regentheory.errors import InputError, one_of, quoted, whole_number
from regentheory.typing import NumberLike, RewardLike, StateLike

# The options that leave a path as it is, and say only what is to be estimated from it.
_OF_THE_QUANTITY = ("quantity", "parameter", "reward_derivative", "second_reward", "power", "quantile", "function")


@dataclass(frozen=True, eq=False)
class Trial:
    """`own` is the user's estimator, or None for the built-in one that `spec` names."""

    experiment: Experiment
    spec: EstimatorSpec
    truth: Truth
    own: OwnEstimator | None

    @classmethod
    def of(
        cls,
        estimator: PathEstimator | str,
        model: Model,
        reward: RewardLike | None,
        options: Mapping[str, object],
        start: StateLike | None = None,
        length: Length | None = None,
    ) -> "Trial":
        """From a function of a `Path`, or the name of a method."""
        if isinstance(estimator, str):
            one_of("The estimator", estimator, all_methods())
        elif not callable(estimator):
            raise InputError(
                f"The estimator comes first, and is a function of a path or one of {', '.join(METHODS)}; "
                f"it is not {quoted(estimator)}."
            )
        if options.get("method") not in (None, estimator):
            raise InputError("Give the estimator or the method, not both.")
        method = {"method": estimator} if isinstance(estimator, str) else {}
        experiment = experiment_for(model, reward, Options.of({**options, **method}), start, length)
        setup = experiment.setup
        own = None if isinstance(estimator, str) else own_estimator(estimator, PathMaker(model, setup.state), start)
        if own:
            _check_plain(setup.options)
        reward = 1 if reward is None and setup.options.target is not None else reward
        begin = None if experiment.start is None else start
        return cls(
            experiment,
            setup.spec(),
            Truth(EstimationProblem(model, reward, setup, setup.spec(), experiment.second), begin),
            own,
        )

    @property
    def name(self) -> str:
        """The method, or the function's name."""
        return self.own.name if self.own else self.spec.method.name

    def exact(self, value: NumberLike | None = None) -> float:
        """The value given, or else the quantity's."""
        if value is not None:
            exact = to_float(given_number(value, "`value=`"))
            if self.own:
                _note_quantity(self.experiment.setup.options, "your estimator is held against the value given")
        elif self.own and self.experiment.setup.options.quantity is None and not self.experiment.setup.options.given():
            raise InputError("Say what your estimator estimates: name a `quantity=`, or give its true `value=`.")
        else:
            exact = self.truth.value
        if not np.isfinite(exact):
            raise InputError("The exact value is undefined, or beyond the range of floats. Change the reward's units.")
        return exact

    def claim(self, given: str | None, length: Length) -> str:
        """The claim given, or else the estimator's own. A user's is taken to claim that it is unbiased."""
        if given is not None:
            one_of("`claim=`", given, ("unbiased", "consistent", "standard"))
            if given == "standard" and not self.own:
                raise InputError(
                    '`claim="standard"` is for your own function. A method is held to its own mean; leave it out.'
                )
            return given
        return "unbiased" if self.own or (self.spec.unbiased and length.cycles is not None) else "consistent"

    def run(
        self,
        length: Length,
        count: int,
        seed: int,
        workers: int | None,
        scheduler: Scheduler | None,
        progress: Progress | None,
    ) -> Replications:
        """Replicate it. A user's function may not be safe in threads, so by default it gets one."""
        workers = 1 if self.own and workers is None and scheduler is None else workers
        return replicated(self.experiment, [self.own or self.spec], length, count, seed, workers, scheduler, progress)


def _check_plain(options: Options) -> None:
    if options.two_paths or options.steps or options.blocks is not None or not options.uses_cycles:
        raise InputError("Your own estimator sees one path of the model itself; leave out the options that change it.")


def _note_quantity(options: Options, reason: str) -> None:
    for name in _OF_THE_QUANTITY:
        if getattr(options, name) is not None:
            note_unused(name, reason)


def further_seed(seed: int, number: int) -> int:
    """A seed for another, independent set of runs."""
    return int(np.random.SeedSequence(seed, spawn_key=(number,)).generate_state(1, np.uint64)[0] >> np.uint64(16))


@with_estimator_options
def sample_path(
    model: Model,
    reward: RewardLike | None = None,
    *,
    cycles: int | None = None,
    time: float | None = None,
    transitions: int | None = None,
    finish_cycle: bool = False,
    start: StateLike | None = None,
    rng: Seed | None = None,
    replication: int = 0,
    **options: Unpack[EstimatorOptions],
) -> Path:
    """The path that an estimator sees in one replication of `check`, given the same arguments.

    Parameters
    ----------
    model, reward
        As for `simulate`, and so are the options not named here.
    replication : int
        The run's number, from 0.

    Returns
    -------
    Path

    Examples
    --------
    >>> import regenmc as mc, regentheory as rt
    >>> queue = rt.models.queue(arrival=1, service=2, servers=1, capacity=4)
    >>> len(mc.sample_path(queue, cycles=5, rng=1).to_cycles())
    5
    """
    length = Length.of(cycles, time, transitions, None, finish_cycle)
    number = whole_number("replication", replication, least=0)
    experiment = experiment_for(model, reward, Options.of(options), start, length)
    _check_plain(experiment.setup.options)
    _note_quantity(experiment.setup.options, "the path is the same for every quantity")
    for name in ("confidence", "interval"):
        if options.get(name) is not None:
            note_unused(name, "a path has no interval")
    if options.get("state") is not None:  # otherwise they help to choose it
        for name in ("method", "using"):
            if options.get(name) is not None:
                note_unused(name, "the path from a given return state is the same for every method")
    *_, work = run_groups(experiment, length, number + 1, seed_of(rng))
    maker = PathMaker(model, experiment.setup.state)
    chunk = Chunk(experiment, work, Stop())
    return next(path for run, path in maker.of_chunk(chunk, (work.runs - 1) % LANES) if run == work.runs - 1)
