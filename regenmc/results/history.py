"""The picture of a run: its estimate and interval as it grew, and the share of the variance in its largest cycles."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from regenmc.estimators.delta_method import Gradient
from regenmc.estimators.estimate import Estimate
from regenmc.estimators.intervals import RunEstimates
from regenmc.estimators.shapes import LEAST_CYCLES
from regenmc.results.setup import Setup
from regenmc.summaries.excursions import CycleSums
from regenmc.summaries.monomials import Monomials
from regenmc.summaries.splitting import Excursions, Quotas
from regenmc.summaries.summary import CycleSource, RequiredSums, Summarised, Summary
from regentheory.chains import Array
from regentheory.output.plotting import new_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

LENGTHS, LARGEST = 80, 1_000
BLUE, ORANGE = "#2171b5", "#d95f02"


class History(NamedTuple):
    """The standard estimate from the first so many cycles, and the `shares` of the variance in the largest cycles."""

    runs: RunEstimates
    reliable: Array
    shares: Array


def _paths(part: Summary) -> list[Summary]:
    return [part] if part.second is None else [part, part.second]


def _first_cycles(monomials: Monomials, part: Summary, count: int) -> Summary:
    """The sums of the first so many of the cycles that a part has kept."""
    one_lane = np.zeros(1, np.int64)
    cycles = np.array([count])
    sums = CycleSums(monomials, Quotas.of(one_lane, cycles, one_lane, 1, 1), grouped=True)
    sums.add(Excursions(part.excursions().values, one_lane, np.array([[0, 0, 0, count, 0, 0]])), left=one_lane)
    steps = part.transitions * count // part.cycles
    second = part.second and _first_cycles(monomials, part.second, count)
    return Summary(cycles, steps, sums.result(), second=second, groups=sums.groups.sums)


def _influences(monomials: Monomials, gradient: Gradient, means: Gradient, values: Array) -> Array:
    total = np.zeros(len(values))
    for term, slope in gradient.items():
        own = values[:, list(term)].prod(axis=1)
        if len(term) == 2 and monomials.corrected:
            own += values[:, monomials.components + monomials.products.index(term)]
        total += slope * (own - means[term])
    return total


def history_of(setup: Setup, source: CycleSource) -> History:
    """Go over the path again, a part at a time."""
    spec = setup.spec().standard
    functionals = setup.functionals
    functional = spec.functional(functionals)
    moments = spec.moments(source, functionals)
    monomials = functional.monomials
    cycles = int(moments.summary.cycles[0])
    lengths = np.unique(np.geomspace(min(LEAST_CYCLES, max(2, cycles // 4)), cycles, LENGTHS).round().astype(int))
    gradients = spec.quantity.formula(moments).by_source()
    found = []
    largest = np.empty(0)
    variance = 0.0
    done = list[Summary]()

    def so_far(part: Summary, count: int) -> Summary:
        return sum(done, _first_cycles(monomials, part, count))

    def squares(part: Summary) -> Iterator[Array]:
        for path, gradient in gradients:
            values = _paths(part)[path is not moments.first_path].excursions().values
            yield _influences(monomials, gradient, {term: path.mean(term).value for term in gradient}, values) ** 2

    for part in source.parts(functional, RequiredSums.EACH_CYCLE):
        before = int(done[0].cycles[0]) if done else 0
        count = int(part.cycles[0])
        for length in lengths[(lengths > before) & (lengths <= before + count)]:
            found.append(setup.examined(spec, spec.estimate(Summarised(so_far(part, length - before)), functionals)))
        for more in squares(part) if count else ():
            both = np.append(largest, more)
            variance = variance + more.sum()
            largest = np.partition(both, -min(LARGEST, len(both)))[-LARGEST:]
        done = [so_far(part, count)] if count else done
    reliable = np.concatenate([runs.reliable for runs in found])
    return History(
        RunEstimates.joined([replace(runs, details={}) for runs in found]), reliable, np.sort(largest)[::-1] / variance
    )


def picture(run: Estimate, history: History) -> "Figure":
    """Two panels, side by side."""
    figure = new_figure(10, 4.2)
    left, right = figure.subplots(1, 2, width_ratios=[3, 2])
    _draw_intervals(left, run, history)
    _draw_shares(right, history)
    verdict = "reliable" if run.reliable else "not reliable"
    figure.suptitle(f"{run.quantity} from {run.cycles:,} cycles: the interval is {verdict}")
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
    if run.method != "standard" and (own := run.interval()):
        axes.plot([run.cycles * 1.1] * 2, own, "_-", color="black", linewidth=2, label=f"{run.method} interval")
    ends = np.concatenate([estimates, low[len(low) // 3 :], high[len(high) // 3 :]])
    if len(ends := ends[np.isfinite(ends)]) and (margin := np.ptp(ends) / 10):  # the first intervals may be huge
        axes.set_ylim(ends.min() - margin, ends.max() + margin)
    axes.set(xscale="log", xlabel="cycles", ylabel=f"estimate of {run.quantity}")
    axes.legend(fontsize="small")


def _draw_shares(axes: "Axes", history: History) -> None:
    from scipy.special import ndtri

    counts = np.arange(1, len(history.shares) + 1)
    tail = np.minimum(counts / history.runs.cycles[-1], 1)
    z = -ndtri(tail / 2)
    axes.plot(counts, 100 * np.cumsum(history.shares), ".-", color=BLUE, markevery=slice(10), label="this run")
    axes.plot(
        counts, 100 * (tail + z * np.exp(-z * z / 2) * (2 / np.pi) ** 0.5), "--", color="0.4", label="normal cycles"
    )
    axes.set(xscale="log", ylim=(0, 102), xlabel="largest cycles", ylabel="their share of the variance (%)")
    axes.legend(fontsize="small")
