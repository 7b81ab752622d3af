"""The notes that explain a ranking: how its best row compares with the usual choice, and how far it can be trusted."""

import math
from fractions import Fraction

import numpy as np

from regentheory.chains.numbers import Array, Number, is_expression, is_symbolic, objects, to_float
from regentheory.chains.states import show_label
from regentheory.choosing.coverage import LARGEST_SMALL_LOSS
from regentheory.choosing.rows import RankedSets, Region

# Values that differ by less than one part in this many are taken to tie, so that rounding decides nothing.
TIE_PARTS = 10**9
# The best state is called rare if its cycles are at least this many times as long as the shortest.
RARE_STATE_FACTOR = 100


def sortable(values: Array) -> Array | None:
    """Convert values of any arithmetic for sorting, with those that were left out last. Formulas give None."""
    if values.dtype != object:
        return np.where(np.isnan(values), np.inf, values)
    if any(map(is_symbolic, values)):
        return None
    return objects([_sortable_number(value) for value in values])


def _sortable_number(value: Number) -> Number:
    if is_expression(value):
        return Fraction(value.p, value.q)
    is_nan = value != value
    return math.inf if is_nan else value


def _ratio(value: Number, base: Number) -> float:
    """Divide two non-negative numbers of any arithmetic, without leaving the range of floats."""
    if value == base:
        return 1.0
    if base in (0, math.inf) or value == math.inf:
        return math.inf
    return float(min(Fraction(value) / Fraction(base), Fraction(10**300)))


def on_shortest_cycle(rows: RankedSets, column: str, loss_name: str) -> list[str]:
    """Say how much is lost by the usual choice, the state with the shortest cycles. The rows are best first."""
    if "E_tau" not in rows.columns or len(rows) == 1:
        return []
    lengths = sortable(rows.column("E_tau"))
    losses = sortable(np.abs(rows.column(column)))
    if lengths is None or losses is None:
        return []

    # Of the states that tie for the shortest cycle, this takes the best ranked.
    least_length = lengths.min()
    shortest = int(np.argmax(lengths <= least_length * (TIE_PARTS + 1) / TIE_PARTS))
    factor = _ratio(losses[shortest], losses[0])
    if factor <= 1 + 1 / TIE_PARTS:
        return []

    state = show_label(rows[shortest].states[0])
    best = show_label(rows[0].states[0])
    size = f"{100 * (factor - 1):.3g}% above" if factor < 2 else f"{factor:.3g} times"
    notes = [f"The shortest cycle, at state {state}, is not the best: its {loss_name} is {size} that of state {best}."]

    longer = _ratio(lengths[0], least_length)
    if longer >= RARE_STATE_FACTOR:
        notes.append(
            f"Cycles at state {best} are {longer:.3g} times as long, so that state is better only in a run that holds "
            "many of them."
        )
    return notes


def on_second_state(rows: RankedSets, variance_alone: Number | None) -> list[str]:
    """Say how much the best second state gains for a hitting time, over cycles at the start alone."""
    if variance_alone is None:
        return []
    variances = sortable(objects([rows[0].variance, variance_alone]))
    if variances is None:
        return []
    share = _ratio(*variances)
    if share >= 1 - 1 / TIE_PARTS:
        return []
    start, second = map(show_label, rows[0].states)
    return [f"Adding state {second} takes {100 * (1 - share):.3g}% off the variance of cycles at state {start} alone."]


def on_formulas(parameter: str | None, regions: tuple[Region, ...] | None) -> str:
    """Say why the rows of a symbolic ranking are not sorted."""
    if regions is None:
        return (
            "The order of formulas depends on their parameters, so the rows follow the order of the states. To see "
            "where each is best, give all the parameters but one a value with `at=`."
        )
    return (
        f"The rows follow the order of the states. The regions say which is best at each positive value of {parameter} "
        "for which every move of the chain has a positive weight."
    )


def on_coverage(rows: RankedSets, level: Fraction, is_lattice: bool) -> list[str]:
    """Say what the coverage error means, and how long a run must be for the expansion to hold."""
    notes = [
        f"Student's interval from m cycles covers with probability about {float(level):g} + coverage_constant/m. "
        f"For a run of expected time t, that is {float(level):g} + coverage_error/t."
    ]
    best = rows[0]
    cycles_needed = abs(to_float(best.coverage_constant)) / LARGEST_SMALL_LOSS
    if 2 < cycles_needed < math.inf:
        notes.append(
            f"The approximation is poor in short runs. At state {show_label(best.states[0])} it needs about "
            f"{cycles_needed:,.0f} cycles or more, which bring the loss down to {LARGEST_SMALL_LOSS:g}."
        )
    if is_lattice:
        notes.append(
            "The cycles of a DTMC lie on a lattice, so the true coverage also oscillates with m. The approximation "
            "leaves that out."
        )
    return notes
