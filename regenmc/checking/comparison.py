"""`compare`: several estimators on the same paths."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
from scipy import special

from regenmc.checking.paths import PathEstimator
from regenmc.checking.trial import Trial, further_seed
from regenmc.estimators.keywords import EstimatorOptions, with_estimator_options
from regenmc.estimators.options import note_unused
from regenmc.running.length import Length
from regenmc.running.replication import Replications
from regenmc.running.simulation import Interrupted
from regenmc.sampling.streams import seed_of
from regenmc.typing import MethodName, Progress, Scheduler, Seed
from regentheory.chains import Array, Label, Model
from regentheory.errors import InputError, whole_number
from regentheory.output.plotting import literal, new_figure, saved
from regentheory.output.provenance import with_provenance
from regentheory.output.results import LABEL, Cell, Result
from regentheory.typing import PathLike, RewardLike, StateLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: A method's name, a user's function, or a dict of a built-in estimator's own options.
Entrant = MethodName | PathEstimator | Mapping[str, Any]
ROUNDS = 5  # the estimators take turns, so that a busy machine slows them alike


@dataclass(frozen=True, kw_only=True)
class Compared(Result):
    """One estimator against the first: the ratio of their variances, of their processor times, and `efficiency`.

    That is 1/(variance_ratio·work), the factor by which it saves time at equal precision.
    """

    estimator: str
    mean: float
    variance: float
    variance_ratio: float
    variance_ratio_interval: tuple[float, float]
    work: float
    work_interval: tuple[float, float]
    efficiency: float
    efficiency_interval: tuple[float, float]

    def _digits(self, name: str) -> int:
        return 6 if name == "mean" else 3

    def _cells(self) -> Iterator[tuple[str, Cell]]:
        """Each interval shares its value's column, so that the table fits a terminal."""
        cells = dict(super()._cells())
        for name, text in cells.items():
            if not name.endswith("_interval"):
                yield name, f"{text} {cells.get(name + '_interval', '')}".rstrip()


@dataclass(frozen=True, kw_only=True)
class Comparison(Result):
    """Estimators on common paths.

    Attributes
    ----------
    estimators : tuple of Compared
        A row for each. Work is measured, so it is the one thing that a seed does not repeat.
    """

    estimators: tuple[Compared, ...]
    state: Label = field(metadata=LABEL)
    replications: int
    seed: int
    partial: bool = False

    def plot(self, path: PathLike | None = None) -> "Figure":
        """Each estimator's variance, work and efficiency against the first's, with their intervals.

        Parameters
        ----------
        path : path, optional
            Where to save the figure.

        Returns
        -------
        matplotlib.figure.Figure
        """
        rows = self.estimators
        figure = new_figure(9, 1.4 + 0.5 * len(rows))
        for axes, name in zip(
            figure.subplots(1, 3, sharey=True), ("variance_ratio", "work", "efficiency"), strict=True
        ):
            values, ends = (np.array([getattr(row, name + part) for row in rows]) for part in ("", "_interval"))
            axes.barh(range(len(rows)), values, xerr=np.abs(ends.T - values), color="#9ecae1", capsize=3)
            axes.axvline(1, color="0.3", linewidth=1)
            axes.set_yticks(range(len(rows)), [literal(row.estimator) for row in rows])
            axes.set(xlabel=name.replace("_", " "), ylim=(len(rows) - 0.5, -0.5))
        figure.suptitle(f"Against {literal(rows[0].estimator)}, on {self.replications:,} common paths")
        return saved(figure, path)

    def _cells(self) -> Iterator[tuple[str, Cell]]:
        return (cell for cell in super()._cells() if cell[0] != "partial" or self.partial)


@with_estimator_options
@with_provenance
def compare(
    estimators: Sequence[Entrant] | Mapping[str, Entrant],
    model: Model,
    reward: RewardLike | None = None,
    *,
    replications: int = 1000,
    cycles: int | None = None,
    time: float | None = None,
    transitions: int | None = None,
    finish_cycle: bool = False,
    start: StateLike | None = None,
    rng: Seed | None = None,
    workers: int | None = None,
    scheduler: Scheduler | None = None,
    progress: Progress | None = None,
    **options: Unpack[EstimatorOptions],
) -> Comparison:
    """Run estimators on common paths, and rate each against the first.

    Efficiency is 1/(variance ratio × work), as in Glynn and Whitt (1992).

    Parameters
    ----------
    estimators : list, or dict by name
        Each is a method's name, your own function of a `Path`, or a dict of its own options, such as
        `{"method": "permuted", "using": 3}`.
    model, reward
        As for `simulate`, and so are the options not named here.
    replications : int
        The number of runs.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> import regenmc as mc, regentheory as rt
    >>> queue = rt.models.queue(arrival=1, service=2, servers=1, capacity=4)
    >>> both = mc.compare(["standard", "semi-regenerative"], queue, quantity="sigma2", cycles=200, rng=1)
    >>> both.estimators[1].variance_ratio < 1
    True
    """
    length = Length.of(cycles, time, transitions, None, finish_cycle)
    seed = seed_of(rng)
    replications = whole_number("`replications=`", replications, least=2 * ROUNDS)
    given = list(estimators.values()) if isinstance(estimators, Mapping) else estimators
    if not isinstance(given, list | tuple) or len(given) < 2:
        raise InputError("Give a list of at least two estimators to compare.")
    trials = _trials(given, model, reward, dict(options), start, length)
    names = list(estimators) if isinstance(estimators, Mapping) else [trial.name for trial in trials]
    names = [name if names.count(name) == 1 else f"{name} ({k})" for k, name in enumerate(names, 1)]
    rounds: list[list[Replications]] = []

    def result(partial: bool) -> Comparison:
        values = [np.concatenate([runs.estimates for runs in column]) for column in zip(*rounds, strict=True)]
        seconds = np.log([[max(runs.seconds, 1e-9) for runs in row] for row in rounds]).T
        confidence = trials[0].experiment.setup.options.confidence
        setup = trials[0].experiment.setup
        rows = (
            _row(name, own, values[0], took - seconds[0], confidence)
            for name, own, took in zip(names, values, seconds, strict=True)
        )
        return Comparison(
            estimators=tuple(rows), state=setup.state, replications=len(values[0]), seed=seed, partial=partial
        )

    try:
        for trial in trials:  # so that compiling is not counted as work
            trial.run(length, 2, seed, workers, scheduler, None)
        for number in range(ROUNDS):
            count = replications // ROUNDS + (number < replications % ROUNDS)
            own_seed = further_seed(seed, number)
            rounds.append([trial.run(length, count, own_seed, workers, scheduler, None) for trial in trials])
            if progress is not None:
                progress(len(rounds) / ROUNDS)
    except KeyboardInterrupt:
        raise Interrupted(result(partial=True) if len(rounds) > 1 else None, seed) from None
    return result(partial=False)


def _trials(
    estimators: Sequence[Entrant],
    model: Model,
    reward: RewardLike | None,
    shared: dict[str, object],
    start: StateLike | None,
    length: Length,
) -> list[Trial]:
    """Each estimator takes those of the shared options that it can use, and all take the first one's return state."""
    trials: list[Trial] = []
    for estimator in estimators:
        own = dict(estimator) if isinstance(estimator, Mapping) else {"method": estimator}
        method: Any = own.pop("method", shared.get("method") or "standard")
        options = shared | {"method": None} | ({} if method == "all-permutations" else {"draws": None}) | own
        if method == "standard":
            options["using"] = None
        if trials:
            options["state"] = trials[0].experiment.setup.state
            if own.get("state") not in (None, options["state"]):
                note_unused("state", "common paths have one return state, which is the first estimator's")
        trials.append(Trial.of(method, model, reward, options, start, length))
    methods = {trial.spec.method.name for trial in trials}
    if shared.get("draws") is not None and "all-permutations" not in methods:
        note_unused("draws", "none of these estimators draws orders")
    if shared.get("using") is not None and methods == {"standard"}:
        note_unused("using", "none of these estimators makes use of further states")
    if shared.get("method") is not None and all(not isinstance(e, Mapping) or "method" in e for e in estimators):
        note_unused("method", "each estimator names its own")
    return trials


def _row(name: str, values: Array, baseline: Array, log_work: Array, confidence: float) -> Compared:
    """Intervals are for logarithms. That of the variances is paired, by the delta method."""
    if not np.isfinite(values).all() or not values.std() > 0:
        raise InputError(f"The estimator {name} is undefined in some runs, or never varies. Make the runs longer.")
    own, base = ((part - part.mean()) ** 2 for part in (values, baseline))
    tail = (1 - confidence) / 2
    ratio = float(own.mean() / base.mean())
    work = math.exp(log_work.mean())
    ratio_half = -special.ndtri(tail) * np.std(own / own.mean() - base / base.mean()) / math.sqrt(len(own))
    work_half = -special.stdtrit(len(log_work) - 1, tail) * log_work.std(ddof=1) / math.sqrt(len(log_work))

    def around(value: float, half: float) -> tuple[float, float]:
        return value * math.exp(-half), value * math.exp(half)

    return Compared(
        estimator=str(name),
        mean=float(values.mean()),
        variance=float(values.var(ddof=1)),
        variance_ratio=ratio,
        variance_ratio_interval=around(ratio, ratio_half),
        work=work,
        work_interval=around(work, work_half),
        efficiency=1 / (ratio * work),
        efficiency_interval=around(1 / (ratio * work), math.hypot(ratio_half, work_half)),
    )
