"""Prepare an estimator and a model for replication, and reproduce the path of any one replication."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Unpack

import numpy as np

from regenmc.checking.bulk import own_estimator
from regenmc.checking.exact_values import EstimationProblem
from regenmc.checking.own_estimator import OwnEstimator
from regenmc.checking.path_making import PathMaker
from regenmc.checking.paths import Path, PathEstimator
from regenmc.checking.truth import Truth
from regenmc.estimators.keywords import EstimatorOptions, with_estimator_options
from regenmc.estimators.options import Options, note_unused
from regenmc.estimators.registry import all_methods
from regenmc.estimators.specification import EstimatorSpec
from regenmc.running.checkpoints.checkpoint import Checkpoint
from regenmc.running.chunks import Chunk
from regenmc.running.length import Length
from regenmc.running.preparing.experiment import Experiment
from regenmc.running.replication import Replications, replicated, run_groups
from regenmc.running.simulation import experiment_for
from regenmc.running.workers import Stop
from regenmc.sampling.streams import LANES, seed_of
from regenmc.typing import Progress, Scheduler, Seed
from regentheory.chains import Label, Model, given_number, to_float
from regentheory.errors import InputError, one_of, quoted, whole_number
from regentheory.exact.formulas import NAMED_FORMULAS
from regentheory.typing import NumberLike, RewardLike, StateLike

# These options say only what is estimated from a path, and leave the path itself unchanged.
_QUANTITY_ONLY = ("quantity", "parameter", "reward_derivative", "second_reward", "power", "quantile", "function")


@dataclass(frozen=True, eq=False)
class Trial:
    """An estimator on a model, ready to be replicated."""

    experiment: Experiment
    #: The built-in estimator. For a user's function, this is the standard estimator of the same quantity.
    spec: EstimatorSpec
    #: What theory says about `spec`.
    truth: Truth
    #: The user's function, or None if the estimator is built in.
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
        """Prepare a function of a `Path`, the method with this name, or a formula."""
        experiment = experiment_for(model, reward, Options.of(_options_for(estimator, options)), start, length)
        setup = experiment.setup

        own = None
        if not isinstance(estimator, str):
            _require_plain_path(setup.options)
            own = own_estimator(estimator, PathMaker(model, setup.state), start)

        # With a target and no reward, the run measures the time until the hit.
        if reward is None and setup.options.target is not None:
            reward = 1
        other_start = None if experiment.start is None else start
        problem = EstimationProblem(model, reward, setup, setup.spec(), experiment.second, other_start)
        return cls(experiment, problem.spec, Truth(problem), own)

    @property
    def options(self) -> Options:
        """The estimator options."""
        return self.experiment.setup.options

    @property
    def state(self) -> Label:
        """The return state."""
        return self.experiment.setup.state

    @property
    def name(self) -> str:
        """The name of the user's function or of the method, or the text of the formula."""
        return self.own.name if self.own else self.spec.name

    @property
    def names_its_quantity(self) -> bool:
        """Whether the options say what is estimated. A user's function is never assumed to estimate the mean."""
        return self.own is None or self.options.quantity is not None or bool(self.options.given())

    def exact(self, value: NumberLike | None = None) -> float:
        """Return the true value: the one that the user gave, or else that of the quantity."""
        if value is not None:
            exact = to_float(given_number(value, "`value=`"))
            if self.own:
                _note_unused_quantity(self.options, "your estimator is held against the value given")
        elif self.names_its_quantity:
            exact = self.truth.value
        else:
            raise InputError("Say what your estimator estimates: name a `quantity=`, or give its true `value=`.")
        if not np.isfinite(exact):
            raise InputError("The exact value is undefined, or beyond the range of floats. Change the reward's units.")
        return exact

    def claim(self, given: str | None, length: Length) -> str:
        """Return the claim that was given, or else the estimator's own. A user's function claims to be unbiased."""
        if given is None:
            is_unbiased = self.own is not None or (length.cycles is not None and self.truth.is_unbiased)
            return "unbiased" if is_unbiased else "consistent"
        one_of("`claim=`", given, ("unbiased", "consistent", "standard"))
        if given == "standard" and not self.own:
            raise InputError(
                '`claim="standard"` is for your own function. A method is held to its own mean; leave it out.'
            )
        return given

    def run(
        self,
        length: Length,
        count: int,
        seed: int,
        workers: int | None,
        scheduler: Scheduler | None,
        progress: Progress | None,
        checkpoint: Checkpoint | None = None,
    ) -> Replications:
        """Apply the estimator to `count` independent runs."""
        # A user's function may not be safe to call from several threads, so it has one worker unless more are given.
        if self.own and workers is None and scheduler is None:
            workers = 1
        estimators = [self.own or self.spec]
        return replicated(self.experiment, estimators, length, count, seed, workers, scheduler, progress, checkpoint)


def _options_for(estimator: PathEstimator | str, options: Mapping[str, object]) -> Mapping[str, object]:
    """Check the estimator, and add it to the options if it is built in."""
    if not isinstance(estimator, str) and not callable(estimator):
        raise InputError(
            f"The estimator comes first, and is a function of a path, a formula, or one of {', '.join(all_methods())}; "
            f"it is not {quoted(estimator)}."
        )
    if options.get("method") not in (None, estimator):
        raise InputError("Give the estimator or the method, not both.")
    if isinstance(estimator, str):
        return {**options, "method" if _names_a_method(estimator) else "estimator": estimator}
    return options


def _names_a_method(text: str) -> bool:
    """Whether a text is a method's name, and not a formula. A name that is neither is refused."""
    is_one_word = re.fullmatch(r"[A-Za-z_-]*", text) is not None
    names = [*all_methods(), *NAMED_FORMULAS]
    if is_one_word and text not in names:
        raise InputError(
            f"There is no estimator named {quoted(text)}. Choose from {', '.join(names)}. You can also give a formula, "
            "or your own function, which on the command line is written file.py:name."
        )
    return text in all_methods()


def _require_plain_path(options: Options) -> None:
    """Refuse the options under which a run is not one path of the model itself, cut into cycles."""
    if options.two_paths or options.weighs_cycles or options.modifies_chain or not options.uses_cycles:
        raise InputError("Your own estimator sees one path of the model itself; leave out the options that change it.")
    if options.controls is not None:
        raise InputError(
            "`controls=` is for the built-in estimators of the mean, and leaves a path as it is. Leave it out."
        )


def _note_unused_quantity(options: Options, reason: str) -> None:
    for name in _QUANTITY_ONLY:
        if getattr(options, name) is not None:
            note_unused(name, reason)


def further_seed(seed: int, number: int) -> int:
    """Derive the seed of another, independent set of runs. It has 48 bits, like a fresh seed."""
    (word,) = np.random.SeedSequence(seed, spawn_key=(number,)).generate_state(1, np.uint64)
    return int(word) >> 16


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
    """Return the path that an estimator sees in one replication of `check`, given the same arguments.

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
    _require_plain_path(experiment.setup.options)
    _note_unused_quantity(experiment.setup.options, "the path is the same for every quantity")
    for name in ("confidence", "interval"):
        if options.get(name) is not None:
            note_unused(name, "a path has no interval")
    # If no return state is given, the method and its further states help to choose one.
    if options.get("state") is not None:
        for name in ("method", "using"):
            if options.get(name) is not None:
                note_unused(name, "the path from a given return state is the same for every method")

    # Among `number + 1` replications, the wanted one is the last run of the last group. Earlier lanes are skipped.
    *_, group = run_groups(experiment, length, number + 1, seed_of(rng))
    wanted = group.runs - 1
    maker = PathMaker(model, experiment.setup.state)
    paths = maker.of_chunk(Chunk(experiment, group, Stop()), first_lane=wanted % LANES)
    return next(path for run, path in paths if run == wanted)
