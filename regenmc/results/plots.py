"""The plot of a run. Each family of estimators has a plot of its own."""

from functools import singledispatch
from typing import TYPE_CHECKING

import numpy as np

from regenmc.estimators.batch_estimator import BatchMeansEstimator
from regenmc.estimators.controls import ControlledByBatches
from regenmc.estimators.estimate import Estimate
from regenmc.estimators.formula_estimator import FormulaEstimator
from regenmc.estimators.moment_estimator import MomentEstimator
from regenmc.estimators.quantile_estimator import QuantileEstimator
from regenmc.estimators.replication_estimator import ReplicationEstimator, timeline_of_runs
from regenmc.estimators.specification import EstimatorSpec
from regenmc.estimators.weighted_estimator import WeightedEstimator
from regenmc.results.history import History, history_of
from regenmc.results.setup import Setup
from regenmc.summaries.cells import EARNED, STEPS, WEIGHT
from regenmc.summaries.summary import CycleSource
from regentheory.errors import InputError, counted
from regentheory.output.plotting import AxesLike, literal, panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: A series or a distribution function is drawn with at most this many points.
MOST_POINTS = 512
#: An average across runs is drawn with at most this many points, which smooths it.
MOST_AVERAGES = 200
#: The legend of a rare event names at most this many levels.
MOST_NAMED_LEVELS = 10
#: The colour of an estimate and of a reliable interval.
BLUE = "#2171b5"
#: The colour of a warm-up and of an unreliable interval.
ORANGE = "#d95f02"


@singledispatch
def plot_run(spec: EstimatorSpec, run: Estimate, setup: Setup, source: CycleSource, ax: "AxesLike | None") -> "Figure":
    """Draw a run in the way that suits its estimator."""
    raise InputError(f"There is no plot of {run.quantity} by the {run.method} method.")


@plot_run.register(MomentEstimator)
def _plot_history(
    spec: MomentEstimator, run: Estimate, setup: Setup, source: CycleSource, ax: "AxesLike | None"
) -> "Figure":
    """Draw the intervals as the run grew, beside the share of the variance that its largest cycles hold."""
    if run.cycles < 2:
        raise InputError(f"There is nothing to draw from {counted(run.cycles, 'whole cycle')}. Make the run longer.")
    with np.errstate(all="ignore"):
        history = history_of(spec, setup, source)
        figure, all_axes = panels(ax, 2, columns=2, size=(10, 4.2), width_ratios=[3, 2])
        _draw_intervals(all_axes[0], run, history)
        if len(all_axes) > 1:
            _draw_variance_shares(all_axes[1], history)
    all_axes[0].set_title(f"After {run.cycles:,} cycles, {_verdict(run)}")
    return figure


def _draw_intervals(axes: "Axes", run: Estimate, history: History) -> None:
    cycles = history.runs.cycles
    estimates = history.runs.estimates
    low, high = history.runs.intervals(run.confidence).T
    for mask, colour, word in ((history.reliable, BLUE, "reliable"), (~history.reliable, ORANGE, "not reliable")):
        if mask.any():
            label = f"{100 * run.confidence:g}% interval, {word}"
            axes.vlines(cycles[mask], low[mask], high[mask], colour, linewidth=3, alpha=0.5, label=label)
    axes.plot(cycles, estimates, color="black", linewidth=1, label="standard estimate")

    own_interval = run.interval()
    if run.method != "standard" and own_interval is not None:
        beside_the_last = [1.1 * run.cycles] * 2
        axes.plot(beside_the_last, own_interval, "_-", color="black", linewidth=2, label=f"{run.method} interval")

    # The first third of the intervals may be huge, so they have no say in the limits of the axis.
    first_shown = len(low) // 3
    shown = np.concatenate([estimates, low[first_shown:], high[first_shown:]])
    shown = shown[np.isfinite(shown)]
    margin = np.ptp(shown) / 10 if len(shown) else 0
    if margin:
        axes.set_ylim(shown.min() - margin, shown.max() + 3 * margin)  # The legend needs room at the top.
    axes.set(xscale="log", xlabel="cycles", ylabel=literal(run._subject()))
    axes.legend(fontsize="small", loc="upper right")


def _draw_variance_shares(axes: "Axes", history: History) -> None:
    from scipy.special import ndtri

    counts = np.arange(1, len(history.shares) + 1)
    axes.plot(counts, 100 * np.cumsum(history.shares), ".-", color=BLUE, markevery=slice(10), label="this run")

    # For a standard normal N, the values beyond ±z hold E[N²; |N| > z] = P(|N| > z) + 2zφ(z) of the variance.
    tail = np.minimum(counts / history.runs.cycles[-1], 1)
    z = -ndtri(tail / 2)
    density = np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
    axes.plot(counts, 100 * (tail + 2 * z * density), "--", color="0.4", label="normal cycles")
    axes.set(xscale="log", ylim=(0, 102), xlabel="largest cycles", ylabel="their share of the variance (%)")
    axes.legend(fontsize="small")


@plot_run.register(QuantileEstimator)
def _plot_distribution(
    spec: QuantileEstimator, run: Estimate, setup: Setup, source: CycleSource, ax: "AxesLike | None"
) -> "Figure":
    """Draw the estimated distribution function, with the quantile and its interval."""
    _check_estimate(run)
    histogram = spec.histograms(source, setup.functionals)[0]
    # The last twentieth of the tail beyond the quantile is left out, since it may stretch very far.
    highest_probability = 1 - (1 - spec.probability) / 20
    bins = np.unique(histogram.bins_at(np.linspace(0, highest_probability, MOST_POINTS)))
    if len(bins) == 1:  # Nearly all the weight is on one value, so the tail is all that there is to see.
        bins = np.unique(histogram.bins_at(np.linspace(0, 1, MOST_POINTS)))
    values = histogram.high[bins]
    shares = np.cumsum(histogram.weight)[bins] / histogram.weight.sum()
    # A flat piece is added at each end, so that the first and last jumps can be seen.
    margin = np.ptp(values) / 25 or 1
    values = np.concatenate([[values[0] - margin], values, [values[-1] + margin]])
    shares = np.concatenate([[0], shares, shares[-1:]])

    figure, (axes,) = panels(ax)
    axes.step(values, shares, where="post", color="0.3", label="estimated distribution")
    axes.axhline(spec.probability, color="0.6", linewidth=0.8, linestyle="--")
    axes.set(xlabel="value", ylabel="share at or below it")
    _mark_estimate(axes, run, vertical=True)
    return figure


@plot_run.register(BatchMeansEstimator)
def _plot_series(
    spec: BatchMeansEstimator, run: Estimate, setup: Setup, source: CycleSource, ax: "AxesLike | None"
) -> "Figure":
    """Draw the local means of the series, with its warm-up, the estimate and its interval."""
    _check_estimate(run)
    cells = spec.cells(source, setup.functionals)
    sums = cells.used().sum(axis=1)  # The paths are added together, cell by cell.
    cell_count = sums.shape[1]
    cells_per_point = -(-cell_count // MOST_POINTS)
    sums = np.add.reduceat(sums, np.arange(0, cell_count, cells_per_point), axis=1)
    means = cells.centre + sums[EARNED] / sums[WEIGHT]

    figure, (axes,) = panels(ax)
    axes.stairs(means, np.append(0, np.cumsum(sums[STEPS])), baseline=None, color="0.4", label="local mean")
    if run.warm_up:
        axes.axvspan(0, run.warm_up, color=ORANGE, alpha=0.3, label="warm-up")
    axes.set(xlabel="steps", ylabel="reward")
    _mark_estimate(axes, run, vertical=False)
    return figure


@plot_run.register(ReplicationEstimator)
def _plot_average(
    spec: ReplicationEstimator, run: Estimate, setup: Setup, source: CycleSource, ax: "AxesLike | None"
) -> "Figure":
    """Draw the average across the runs against time, with the warm-up. This is Welch's (1983) plot.

    For a quantile, the curve is the share of the values that are at most the estimate, which should settle at p.
    """
    timeline = timeline_of_runs(source.observed)
    figure, (axes,) = panels(ax)
    if timeline.steps == len(timeline.positions):
        # With one value for each run there is no course in time, so the values themselves are drawn.
        sums = timeline.sums(timeline.grid())
        values = sums.of_runs(sums.has_weight).run_means
        axes.plot(np.arange(1, len(values) + 1), values, "o", color="0.4", markersize=4, label="value of a run")
        axes.set(xlabel="run", ylabel="reward")
        _mark_estimate(axes, run, vertical=False)
        return figure

    sums = timeline.sums(timeline.grid(), None if spec.probability is None else run.estimate)
    cell_count = len(sums.edges) - 1
    first_cells = np.arange(0, cell_count, -(-cell_count // MOST_AVERAGES))
    earned = np.add.reduceat(sums.earned.sum(axis=0), first_cells)
    weights = np.add.reduceat(sums.weights.sum(axis=0), first_cells)
    averages = sums.centre + earned / np.where(weights > 0, weights, np.nan)
    edges = np.append(sums.edges[first_cells], timeline.length)
    axes.stairs(averages, edges, baseline=None, color="0.4", label=f"average of {len(timeline.positions):,} runs")

    cut = spec.cut(timeline)
    if cut:
        axes.axvspan(0, cut, color=ORANGE, alpha=0.3, label=f"warm-up of {cut:.12g}")
    axes.set_xlabel("time in each run" if timeline.source.timed else "row of each run")
    if spec.probability is None:
        axes.set_ylabel("reward")
        _mark_estimate(axes, run, vertical=False)
    else:
        axes.axhline(spec.probability, color=BLUE, label=f"p = {spec.probability:g}")
        axes.set(ylabel=f"share at or below {run.estimate:.6g}", title=f"{run._subject()}: {_verdict(run)}")
        axes.legend(fontsize="small")
    return figure


@plot_run.register(WeightedEstimator)
def _plot_levels(
    spec: WeightedEstimator, run: Estimate, setup: Setup, source: CycleSource, ax: "AxesLike | None"
) -> "Figure":
    """Draw the probability that a cycle reaches each level, with a curve for each way to the rare event."""
    if not setup.levels:
        raise InputError('This run has no levels to draw. Only `importance="auto"` has them, if the event is rare.')
    figure, (axes,) = panels(ax)
    for position, curve in enumerate(setup.levels):
        label = literal(curve.text, 50) if position < MOST_NAMED_LEVELS else None
        axes.plot(
            curve.progress, curve.probabilities, "o-" if len(curve.progress) < 60 else "-", markersize=3, label=label
        )
    # In a mission, the pilot discounts a level by the time that it takes to reach.
    in_time = "" if spec.within is None else " in time"
    axes.set(yscale="log", xlabel="level, counted from the return state")
    axes.set_ylabel(f"probability that a cycle reaches it{in_time} (pilot run)")
    axes.set_title(f"{run.quantity}: {_verdict(run)}")
    axes.grid(color="0.9")
    axes.legend(fontsize="small")
    return figure


@plot_run.register(FormulaEstimator)
def _plot_formula(
    spec: FormulaEstimator, run: Estimate, setup: Setup, source: CycleSource, ax: "AxesLike | None"
) -> "Figure":
    """Draw the history of a formula, if it follows from the sums that a run keeps."""
    if spec.in_moments is None or spec.formula.root.uses("jackknife"):
        raise InputError(
            "A formula can be drawn as the run grew only if it has no jackknife, and its sums are of Y, tau and U and "
            "of their products in pairs. Draw a simpler estimator of the same quantity."
        )
    return plot_run(spec.in_moments, run, setup, source, ax)


@plot_run.register(ControlledByBatches)
def _plot_controlled(
    spec: ControlledByBatches, run: Estimate, setup: Setup, source: CycleSource, ax: "AxesLike | None"
) -> "Figure":
    """Draw the reward itself as its method does, with the controlled estimate and its interval."""
    return plot_run(spec.uncontrolled, run, setup, source, ax)


def _check_estimate(run: Estimate) -> None:
    if run.estimate is None:
        raise InputError("There is nothing to draw, since there is no estimate. Make the run longer.")


def _mark_estimate(axes: "Axes", run: Estimate, vertical: bool) -> None:
    """Draw the estimate as a line and its interval as a band, and add the title and the legend."""
    assert run.estimate is not None
    name = literal(run._subject())
    draw_line = axes.axvline if vertical else axes.axhline
    draw_band = axes.axvspan if vertical else axes.axhspan
    draw_line(run.estimate, color=BLUE, label=name)
    interval = run.interval()
    if interval is not None and interval[0] < interval[1]:
        draw_band(interval[0], interval[1], color=BLUE, alpha=0.3, label=f"{100 * run.confidence:g}% interval")
    axes.set_title(f"{name[0].upper()}{name[1:]}: {_verdict(run)}")
    axes.legend(fontsize="small")


def _verdict(run: Estimate) -> str:
    return "the interval is reliable" if run.reliable else "the interval is not reliable"
