"""The history of a run, for its plot: how its estimate changed as it grew, and which cycles carry its variance."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from regenmc.estimators.delta_method import Gradient, Moments
from regenmc.estimators.intervals import RunEstimates
from regenmc.estimators.moment_estimator import MomentEstimator
from regenmc.estimators.shapes import LEAST_CYCLES
from regenmc.results.setup import Setup
from regenmc.summaries.excursions import CycleSums
from regenmc.summaries.monomials import Monomials
from regenmc.summaries.splitting import PIECE_COLUMNS, STOP, Excursions, Quotas
from regenmc.summaries.summary import CycleSource, RequiredSums, Summarised, Summary
from regentheory.chains import Array

#: The estimate is shown at up to this many lengths, which are evenly spaced on a logarithmic scale.
LENGTHS_SHOWN = 80
#: The number of the largest cycles whose shares of the variance are shown.
LARGEST_SHOWN = 1_000


class History(NamedTuple):
    """What the plot of a run shows."""

    #: The standard estimates from the first part of the run, with one entry for each length in cycles.
    runs: RunEstimates
    #: Whether the interval at each of those lengths is reliable.
    reliable: Array
    #: The share of the variance that each of the largest cycles holds, largest first.
    shares: Array


def history_of(spec: MomentEstimator, setup: Setup, source: CycleSource) -> History:
    """Go over the path again, one part at a time, so that only the cycles of one part are held in memory."""
    spec = spec.standard
    functionals = setup.functionals
    functional = spec.functional(functionals)
    monomials = functional.monomials
    moments = spec.moments(source, functionals)
    gradients = spec.quantity.formula(moments).by_source()
    lengths = _lengths_to_show(int(moments.summary.cycles[0]))

    estimates = []
    largest_squares = np.empty(0)
    sum_of_squares = 0.0
    earlier_parts: Summary | None = None
    for part in source.parts(functional, RequiredSums.EACH_CYCLE):
        cycles_before = 0 if earlier_parts is None else int(earlier_parts.cycles[0])
        cycles_in_part = int(part.cycles[0])
        if not cycles_in_part:
            continue

        # Estimate at each length that ends within this part.
        for length in lengths[(lengths > cycles_before) & (lengths <= cycles_before + cycles_in_part)]:
            so_far = _extended(earlier_parts, monomials, part, length - cycles_before)
            estimates.append(setup.examined(spec, spec.estimate(Summarised(so_far), functionals)))
        earlier_parts = _extended(earlier_parts, monomials, part, cycles_in_part)

        # Keep the largest squared influences, from the first path and from the second if there is one.
        for path_moments, gradient in gradients:
            path = part if path_moments is moments.first_path else part.second
            assert path is not None
            squares = _influences(monomials, path_moments, gradient, path.excursions().values) ** 2
            sum_of_squares += squares.sum()
            largest_squares = _largest(np.append(largest_squares, squares))

    return History(
        runs=RunEstimates.joined([replace(runs, details={}) for runs in estimates]),
        reliable=np.concatenate([runs.reliable for runs in estimates]),
        shares=np.sort(largest_squares)[::-1] / sum_of_squares,
    )


def _lengths_to_show(cycles: int) -> Array:
    shortest = min(LEAST_CYCLES, max(2, cycles // 4))
    return np.unique(np.geomspace(shortest, cycles, LENGTHS_SHOWN).round().astype(int))


def _largest(values: Array) -> Array:
    count = min(LARGEST_SHOWN, len(values))
    return np.partition(values, -count)[-count:]


def _extended(earlier: Summary | None, monomials: Monomials, part: Summary, count: int) -> Summary:
    """Add the first `count` cycles of a part to the sums of the parts before it."""
    first_cycles = _first_cycles(monomials, part, count)
    return first_cycles if earlier is None else first_cycles + earlier


def _first_cycles(monomials: Monomials, part: Summary, count: int) -> Summary:
    """Add up the first `count` of the cycles that a part has kept."""
    lane_zero = np.zeros(1, np.int64)
    cycles = np.array([count])
    sums = CycleSums(monomials, Quotas.of(lane_zero, cycles, lane_zero, 1, 1), grouped=True)
    one_piece = np.zeros((1, PIECE_COLUMNS), np.int64)
    one_piece[0, STOP] = count
    sums.add(Excursions(part.excursions().values, lane_zero, one_piece), left=lane_zero)

    # The steps of each cycle are not kept, so their number is taken in proportion.
    steps = part.transitions * count // part.cycles
    second = None if part.second is None else _first_cycles(monomials, part.second, count)
    return Summary(cycles, steps, sums.result(), second=second, groups=sums.groups.sums)


def _influences(monomials: Monomials, moments: Moments, gradient: Gradient, cycle_values: Array) -> Array:
    """Return each cycle's influence on the estimate: the gradient times the cycle's deviation from the means."""
    influences = np.zeros(len(cycle_values))
    for term, slope in gradient.items():
        term_values = cycle_values[:, list(term)].prod(axis=1)
        if len(term) == 2 and monomials.corrected:
            # With mean holding times, a product has a correction, which is stored after the components.
            term_values += cycle_values[:, monomials.components + monomials.products.index(term)]
        influences += slope * (term_values - moments.mean(term).value)
    return influences
