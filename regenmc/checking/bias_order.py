"""`bias_order`: how fast an estimator's bias falls as its runs grow."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
from scipy import special

from regenmc.checking import statistics
from regenmc.checking.paths import PathEstimator
from regenmc.checking.statistics import CRITICAL
from regenmc.checking.trial import Trial, further_seed
from regenmc.estimators.keywords import EstimatorOptions, with_estimator_options
from regenmc.running.length import Length
from regenmc.running.simulation import Interrupted
from regenmc.sampling.streams import seed_of
from regenmc.typing import MethodName, Progress, Scheduler, Seed
from regentheory.chains import Array, Model
from regentheory.errors import InputError
from regentheory.output.plotting import literal, new_figure, saved
from regentheory.output.provenance import with_provenance
from regentheory.output.results import Cell, Result
from regentheory.typing import NumberLike, PathLike, RewardLike, StateLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# One power is doubted if a second term is so many standard errors, or the points' misfit has this small a chance.
BENT, MISFIT_LEVEL = 2.0, 0.01


@dataclass(frozen=True, kw_only=True)
class BiasAtLength(Result):
    """The bias in runs of one length, and whether it differs from 0 at level 0.001."""

    length: float
    bias: float
    standard_error: float
    bias_detected: bool

    def _digits(self, name: str) -> int:
        return {"length": 12, "bias": 4}.get(name, 3)


@dataclass(frozen=True, kw_only=True)
class BiasOrder(Result):
    """A fit of the bias against the length, over the lengths at which a bias was detected.

    Attributes
    ----------
    order, order_interval, constant
        k with its interval, and c, in bias ≈ c/length^k. None unless two lengths showed a bias.
    lengths : tuple of BiasAtLength
        The measurements.
    unit : str
        What the lengths count.
    """

    estimator: str
    exact: float
    unit: str
    lengths: tuple[BiasAtLength, ...]
    order: float | None = None
    order_interval: tuple[float, float] | None = None
    constant: float | None = None
    seed: int
    partial: bool = False
    notes: tuple[str, ...] = ()

    def _digits(self, name: str) -> int:
        return 6 if name == "exact" else 3

    def _cells(self) -> Iterator[tuple[str, Cell]]:
        return (cell for cell in super()._cells() if cell[0] != "partial" or self.partial)

    def plot(self, path: PathLike | None = None) -> "Figure":
        """The size of the bias against the length, on logarithmic axes, with the fit.

        Parameters
        ----------
        path : path, optional
            Where to save the figure.

        Returns
        -------
        matplotlib.figure.Figure
        """
        figure = new_figure()
        axes = figure.subplots()
        rows = np.array(
            [(row.length, abs(row.bias), row.standard_error, row.bias_detected) for row in self.lengths], float
        )
        found = rows[rows[:, 3] > 0]
        hidden = rows[(rows[:, 3] == 0) & (rows[:, 2] > 0)]
        if len(found):
            axes.errorbar(
                found[:, 0], found[:, 1], 2 * found[:, 2], fmt="o", capsize=3, label="bias, ± 2 standard errors"
            )
        if len(hidden):
            bound = hidden[:, 1] + CRITICAL * hidden[:, 2]
            axes.plot(hidden[:, 0], bound, "v", color="0.5", label="none detected: upper bound")
        if self.order is not None and self.constant is not None:
            ends = np.array([rows[:, 0].min(), rows[:, 0].max()])
            axes.plot(ends, abs(self.constant) * ends**-self.order, color="#d95f02", label=f"order {self.order:.2f}")
        if len(found) + len(hidden):
            axes.set(xscale="log", yscale="log")
            axes.set_xticks(rows[:, 0], [f"{length:g}" for length in rows[:, 0]])
            axes.set_xticks([], minor=True)
            axes.legend()
        axes.set(xlabel=f"length of a run ({self.unit})", ylabel="size of the bias", title=literal(self.estimator))
        return saved(figure, path)


@with_estimator_options
@with_provenance
def bias_order(
    estimator: PathEstimator | MethodName,
    model: Model,
    reward: RewardLike | None = None,
    *,
    value: NumberLike | None = None,
    replications: int = 10_000,
    cycles: Sequence[int] | None = None,
    time: Sequence[float] | None = None,
    transitions: Sequence[int] | None = None,
    finish_cycle: bool = False,
    start: StateLike | None = None,
    rng: Seed | None = None,
    workers: int | None = None,
    scheduler: Scheduler | None = None,
    progress: Progress | None = None,
    **options: Unpack[EstimatorOptions],
) -> BiasOrder:
    """Measure the bias at several lengths, and fit bias ≈ c/length^k. A ratio estimator has k = 1.

    Parameters
    ----------
    estimator : str or callable
        A method's name, or your own function of a `Path`. That returns a number, or a number and (low, high).
    model, reward
        As for `simulate`, and so are the options not named here.
    value : number, optional
        What is estimated, where it is not the exact value of a `quantity`.
    cycles, time, transitions : sequence
        At least two lengths, of exactly one kind.
    replications : int
        The runs at each length.

    Returns
    -------
    BiasOrder

    Examples
    --------
    >>> import regenmc as mc, regentheory as rt
    >>> queue = rt.models.queue(arrival=1, service=2, servers=1, capacity=4)
    >>> fit = mc.bias_order("standard", queue, cycles=[10, 20, 40], state=0, replications=100_000, rng=1)
    >>> round(fit.order)
    1
    """
    given = {"cycles": cycles, "time": time, "transitions": transitions}
    unit, sizes = next(((name, sizes) for name, sizes in given.items() if sizes is not None), ("", ()))
    if sum(sizes is not None for sizes in given.values()) != 1 or np.ndim(sizes) != 1 or len(set(sizes)) < 2:
        raise InputError("Give at least two lengths, as a list of cycles, of times or of transitions.")
    unset: dict[str, Any] = dict.fromkeys(given)
    lengths = [Length.of(**unset | {unit: size}, finish_cycle=finish_cycle) for size in sizes]
    trial = Trial.of(estimator, model, reward, options, start, lengths[0])
    seed = seed_of(rng)
    rows = list[BiasAtLength]()
    exact = trial.exact(value)
    confidence = trial.experiment.setup.options.confidence
    trial.experiment.setup.options.note_unused_states()

    def result(partial: bool) -> BiasOrder:
        fit = _fit([row for row in rows if row.bias_detected], confidence, _least_order(trial, lengths[0]))
        return BiasOrder(
            estimator=trial.name, exact=exact, unit=unit, lengths=tuple(rows), seed=seed, partial=partial, **fit
        )

    for number, length in enumerate(lengths):
        size = length.horizon.limit if length.horizon else length.cycles or 0
        try:
            values = trial.run(length, replications, further_seed(seed, number), workers, scheduler, progress).estimates
        except KeyboardInterrupt:
            raise Interrupted(result(partial=True) if rows else None, seed) from None
        if not np.isfinite(values).all():
            raise InputError(
                f"Some runs of length {size:.12g} gave no estimate, so they have no bias. Leave that length out."
            )
        gap = statistics.mean_gap(values, exact)
        rows.append(BiasAtLength(length=size, bias=gap.size, standard_error=gap.error, bias_detected=gap.significant))
    return result(partial=False)


def _least_order(trial: Trial, length: Length) -> int:
    """2 for the estimators that are known to have no bias of order 1, and otherwise 0."""
    finished = length.horizon is not None and length.horizon.finish
    quantity = None if trial.own else trial.spec.quantity.name
    return 2 if (quantity == "low-bias-mean" and length.cycles) or (quantity == "mean" and finished) else 0


def _fit(rows: list[BiasAtLength], confidence: float, least_order: int) -> dict[str, Any]:
    """Weighted least squares on the logarithms."""
    if len({row.length for row in rows}) < 2:
        return {"notes": ("A bias was detected at fewer than two lengths. Use shorter runs, or more replications.",)}
    lengths, biases, errors = np.array([(row.length, row.bias, row.standard_error) for row in rows], float).T
    if biases.min() < 0 < biases.max():
        return {"notes": ("The bias changes sign, so it is not yet falling as a power. Use longer runs.",)}
    x = np.log(lengths)
    y = np.log(np.abs(biases))
    weights = 1 / np.maximum(errors / np.abs(biases), 1e-12) ** 2
    centred = x - np.average(x, weights=weights)
    slope = float((weights * centred) @ y / (weights @ centred**2))
    intercept = float(np.average(y - slope * x, weights=weights))
    # Higher-order terms bend the line; the interval widens by as much as the points stray from it.
    misfit = float(weights @ (y - intercept - slope * x) ** 2)
    quantile = float(-special.ndtri((1 - confidence) / 2))
    freedom = max(len(x) - 2, 1)
    half = quantile * math.sqrt(max(misfit / freedom, 1) / (weights @ centred**2))
    low = -slope - half
    high = -slope + half
    notes = []
    if len(set(lengths)) == 2:
        notes.append("Any two points lie on a line, so it is not known whether one power fits. Give a third length.")
    else:
        order, error, bend = _with_next_term(lengths, y, weights)
        if abs(bend) > BENT or special.chdtrc(freedom, misfit) < MISFIT_LEVEL:
            low = min(low, order - quantile * error)
            high = max(high, order + quantile * error)
            notes.append(
                "The points do not lie on one line: higher orders still matter at these lengths. With one more term "
                f"the order is {order:.3g} ± {error:.2g}, and the interval takes that in. Use longer runs."
            )
    if least_order and high < least_order:
        notes.append(f"In the limit this estimator's order is {least_order}: these lengths are too short to show it.")
    elif math.floor(high + 1e-9) < low - 1e-9:
        notes.append(
            "The interval holds no whole number. If the bias is a series in 1/length, as a ratio's is, its order is "
            "whole, and these lengths are too short for one power to fit."
        )
    constant = float(np.sign(biases[0]) * np.exp(intercept))
    return {"order": -slope, "order_interval": (low, high), "constant": constant, "notes": tuple(notes)}


def _with_next_term(lengths: Array, logarithms: Array, weights: Array) -> tuple[float, float, float]:
    """Fit log|bias| = a − k log(length) + b/length. Gives k, its standard error, and b in standard errors."""
    relative = lengths / lengths.min()
    design = np.column_stack([np.ones(len(lengths)), -np.log(relative), 1 / relative])
    inverse = np.linalg.pinv(design * np.sqrt(weights)[:, None])
    (_, order, bend) = inverse @ (logarithms * np.sqrt(weights))
    errors = np.linalg.norm(inverse, axis=1)
    return float(order), float(errors[1]), float(bend / errors[2])
