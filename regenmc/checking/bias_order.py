"""`bias_order`: measure how fast an estimator's bias falls as its runs grow."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, Unpack

import numpy as np
from scipy import special

from regenmc.checking import statistics
from regenmc.checking.lengths import run_lengths, size_of
from regenmc.checking.paths import PathEstimator
from regenmc.checking.statistics import CRITICAL
from regenmc.checking.trial import Trial, further_seed
from regenmc.estimators.keywords import EstimatorOptions, with_estimator_options
from regenmc.running.simulation import Interrupted
from regenmc.sampling.streams import seed_of
from regenmc.typing import MethodName, Progress, Scheduler, Seed
from regentheory.chains import Array, Model
from regentheory.errors import InputError
from regentheory.output.plotting import AxesLike, literal, panels, saved
from regentheory.output.provenance import with_provenance
from regentheory.output.results import Cell, Result, Section
from regentheory.typing import NumberLike, PathLike, RewardLike, StateLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A single power is in doubt if the next term of the fit is more than this many standard errors from 0.
MOST_CURVATURE = 2.0
# It is also in doubt if a chi-square test of the residuals rejects it at this level.
MISFIT_LEVEL = 0.01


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
        The order k with its confidence interval, and the constant c, in bias ≈ c/length^k. They are None unless at
        least two lengths showed a bias.
    lengths : tuple of BiasAtLength
        The measurement at each length.
    unit : str
        What the lengths count: "cycles", "time" or "transitions".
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

    def _sections(self) -> tuple[Section, ...]:
        return {"order": "order of the bias", "order_interval": "", "constant": "", "note": ""}, {"lengths": ""}

    def _digits(self, name: str) -> int:
        return 6 if name == "exact" else 3

    def _cells(self) -> Iterator[tuple[str, Cell]]:
        for name, cell in super()._cells():
            if name != "partial" or self.partial:
                yield name, cell

    def plot(self, path: PathLike | None = None, *, ax: "AxesLike | None" = None) -> "Figure":
        """Draw the size of the bias against the length on logarithmic axes, with the fitted line.

        Parameters
        ----------
        path : path, optional
            A png, svg or pdf file to save the figure to.
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from matplotlib.ticker import LogLocator

        figure, (axes,) = panels(ax)
        lengths = np.array([row.length for row in self.lengths], float)
        sizes = np.array([abs(row.bias) for row in self.lengths])
        errors = np.array([row.standard_error for row in self.lengths])
        detected = np.array([row.bias_detected for row in self.lengths])
        undetected = ~detected & (errors > 0)

        if detected.any():
            label = "bias, ± 2 standard errors"
            axes.errorbar(lengths[detected], sizes[detected], 2 * errors[detected], fmt="o", capsize=3, label=label)
        if undetected.any():
            bounds = sizes[undetected] + CRITICAL * errors[undetected]
            axes.plot(lengths[undetected], bounds, "v", color="0.5", label="none detected: upper bound")
        if self.order is not None and self.constant is not None:
            ends = np.array([lengths.min(), lengths.max()])
            axes.plot(ends, abs(self.constant) * ends**-self.order, color="#d95f02", label=f"order {self.order:.2f}")

        if detected.any() or undetected.any():
            axes.set(xscale="log", yscale="log")
            axes.set_xticks(lengths, [f"{length:g}" for length in lengths])
            axes.set_xticks([], minor=True)
            # An axis that spans less than two powers of ten needs labels between them.
            if np.ptp(np.log10(axes.get_ylim())) < 2:
                axes.yaxis.set_minor_locator(LogLocator(subs=(2, 5)))
                axes.yaxis.set_minor_formatter("{x:g}")
                axes.yaxis.set_major_formatter("{x:g}")
            axes.legend()
        axes.set(
            xlabel=f"length of a run ({self.unit})",
            ylabel="size of the bias",
            title=f"The bias of {literal(self.estimator)}",
        )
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
        A method's name, or your own function of a `Path`, which returns a number, or a number and (low, high).
    model, reward
        As for `simulate`, and so are the options not named here.
    value : number, optional
        The true value, if it is not the exact value of a `quantity`.
    cycles, time, transitions : sequence
        At least two lengths, of exactly one kind.
    replications : int
        The number of runs at each length.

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
    unit, lengths = run_lengths(cycles, time, transitions, finish_cycle)
    if len(set(lengths)) < 2:
        raise InputError("Give at least two lengths, as a list of cycles, of times or of transitions.")
    trial = Trial.of(estimator, model, reward, options, start, lengths[0])
    seed = seed_of(rng)
    exact = trial.exact(value)
    trial.options.note_unused_states()
    known_order = 0 if trial.own else trial.truth.bias_order(lengths[0])
    rows: list[BiasAtLength] = []

    def result(partial: bool) -> BiasOrder:
        biased_rows = [row for row in rows if row.bias_detected]
        fit = _fit(biased_rows, trial.options.confidence, known_order)
        return BiasOrder(
            estimator=trial.name, exact=exact, unit=unit, lengths=tuple(rows), seed=seed, partial=partial, **fit
        )

    for number, length in enumerate(lengths):
        try:
            runs = trial.run(length, replications, further_seed(seed, number), workers, scheduler, progress)
        except KeyboardInterrupt:
            raise Interrupted(result(partial=True) if rows else None, seed) from None
        size = size_of(length)
        if not np.isfinite(runs.estimates).all():
            raise InputError(
                f"Some runs of length {size:.12g} gave no estimate, so they have no bias. Leave that length out."
            )
        gap = statistics.mean_gap(runs.estimates, exact)
        rows.append(BiasAtLength(length=size, bias=gap.size, standard_error=gap.error, bias_detected=gap.significant))
    return result(partial=False)


def _fit(rows: list[BiasAtLength], confidence: float, known_order: int) -> dict[str, Any]:
    """Fit a line to log|bias| against log(length) by weighted least squares, and return the fields of `BiasOrder`."""
    lengths = np.array([row.length for row in rows], float)
    biases = np.array([row.bias for row in rows])
    errors = np.array([row.standard_error for row in rows])
    distinct_lengths = len(set(lengths))
    if distinct_lengths < 2:
        return {"notes": ("A bias was detected at fewer than two lengths. Use shorter runs, or more replications.",)}
    if biases.min() < 0 < biases.max():
        return {"notes": ("The bias changes sign, so it is not yet falling as a power. Use longer runs.",)}

    x = np.log(lengths)
    y = np.log(np.abs(biases))
    # By the delta method, the standard error of log|bias| is the relative error of the bias.
    weights = 1 / np.maximum(errors / np.abs(biases), 1e-12) ** 2
    centred_x = x - np.average(x, weights=weights)
    sum_of_squares = weights @ centred_x**2
    slope = float((weights * centred_x) @ y / sum_of_squares)
    intercept = float(np.average(y - slope * x, weights=weights))

    # Terms of higher order bend the line, so the interval is widened by as much as the points stray from it.
    chi_square = float(weights @ (y - intercept - slope * x) ** 2)
    degrees_of_freedom = max(len(x) - 2, 1)
    overdispersion = max(chi_square / degrees_of_freedom, 1)
    quantile = float(-special.ndtri((1 - confidence) / 2))
    half_width = quantile * math.sqrt(overdispersion / sum_of_squares)
    low = -slope - half_width
    high = -slope + half_width

    notes = []
    if distinct_lengths == 2:
        notes.append("Any two points lie on a line, so it is not known whether one power fits. Give a third length.")
    else:
        curved = _fit_with_next_term(lengths, y, weights)
        misfits = special.chdtrc(degrees_of_freedom, chi_square) < MISFIT_LEVEL
        if abs(curved.curvature) > MOST_CURVATURE or misfits:
            low = min(low, curved.order - quantile * curved.error)
            high = max(high, curved.order + quantile * curved.error)
            notes.append(
                "The points do not lie on one line: higher orders still matter at these lengths. With one more term "
                f"the order is {curved.order:.3g} ± {curved.error:.2g}, and the interval takes that in. "
                "Use longer runs."
            )

    holds_whole_number = math.floor(high + 1e-9) >= low - 1e-9
    if known_order and high < known_order:
        notes.append(f"In the limit this estimator's order is {known_order}: these lengths are too short to show it.")
    elif not holds_whole_number:
        notes.append(
            "The interval holds no whole number. If the bias is a series in 1/length, as a ratio's is, its order is "
            "whole, and these lengths are too short for one power to fit."
        )
    constant = float(np.sign(biases[0]) * np.exp(intercept))
    return {"order": -slope, "order_interval": (low, high), "constant": constant, "notes": tuple(notes)}


class _CurvedFit(NamedTuple):
    """A fit of log|bias| = a − k log(length) + b/length."""

    #: The order k.
    order: float
    #: The standard error of k.
    error: float
    #: The coefficient b, in units of its own standard error.
    curvature: float


def _fit_with_next_term(lengths: Array, log_biases: Array, weights: Array) -> _CurvedFit:
    relative_lengths = lengths / lengths.min()
    design = np.column_stack([np.ones(len(lengths)), -np.log(relative_lengths), 1 / relative_lengths])
    root_weights = np.sqrt(weights)
    pseudoinverse = np.linalg.pinv(design * root_weights[:, None])
    _, order, next_term = pseudoinverse @ (log_biases * root_weights)
    # The weighted observations have unit variance, so each row's norm is a standard error.
    _, order_error, next_term_error = np.linalg.norm(pseudoinverse, axis=1)
    return _CurvedFit(float(order), float(order_error), float(next_term / next_term_error))
