"""The runs of a log side by side, each measured from its own beginning.

The method of replications cuts every run at the same time, and a paired difference compares two logs at the same
times. Both therefore add the runs up over a grid of *cells* of equal length in time. In a log that has no times, each
row lasts for one unit. All the functions here pass over the runs in chunks, so memory does not grow with their length.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from regenmc.summaries.value_law import ValueLaw
from regentheory.chains import Array, Label
from regentheory.errors import InputError

#: A run has at most this many cells.
MOST_CELLS = 1_000
#: All the runs together have at most about this many cells.
MOST_CELLS_IN_ALL = 2**19
#: A time within this share of a cell's length from an edge counts as being on that edge, whatever the rounding.
EDGE_TOLERANCE = 1e-9
#: Runs are taken to have begun at time 0 if all their first rows come within this share of their length after it.
SOON_AFTER_ZERO = 0.1


class Observations(NamedTuple):
    """Some rows of some runs. Each array has an entry for each row."""

    #: The position of the row's run among the names of the runs.
    run: Array
    #: When the row begins, on the log's own clock.
    time: Array
    #: How long the row lasts. It is 0 for something that is observed at one moment, such as a customer's wait.
    span: Array
    #: How much the row counts in an average: its span, or else 1.
    weight: Array
    value: Array
    #: What is earned at the end of the row, besides the value.
    impulse: Array

    def where(self, which: Array) -> "Observations":
        """Return the rows that a mask or an array of positions selects."""
        return Observations(*(column[which] for column in self))


class ObservedRuns:
    """Runs whose rows can be passed over any number of times. A subclass defines `observations`."""

    #: The name of each run. If there is one run and it is not named, its name is None.
    names: Sequence[Label] = (None,)
    #: Whether the rows have times. Otherwise `time` counts the rows of each run.
    timed = True
    #: Whether some rows were missing, so that the others are no longer in their places.
    has_gaps = False
    #: The word that messages use for the rows.
    unit = "steps"

    def observations(self) -> Iterator[Observations]:
        """Yield all the rows, in chunks that are not empty."""
        raise NotImplementedError


class RowsAsRuns(ObservedRuns):
    """A bare column, in which each row is the one value of a run. The runs are named 1, 2, 3 and so on."""

    timed = False

    def __init__(self, column: ObservedRuns) -> None:
        self.column = column
        self.names = range(1, 1 + sum(len(rows.run) for rows in column.observations()))
        self.has_gaps = column.has_gaps
        self.unit = column.unit

    def observations(self) -> Iterator[Observations]:
        """Yield the rows of the column, each at the beginning of a run of its own."""
        for rows in self.column.observations():
            yield rows._replace(run=rows.time.astype(np.intp), time=np.zeros(len(rows.time)))


class CellSums(NamedTuple):
    """Sums in arrays with a row for each run. Column k covers the times from `edges[k]` to `edges[k + 1]`.

    `steps` counts the rows that end in a cell. `earned` leaves out `centre` for each unit of weight, so that a large
    constant in the values costs no digits.
    """

    edges: Array
    steps: Array
    weights: Array
    earned: Array
    centre: float

    @property
    def mean(self) -> float:
        """The total that was earned, divided by the total weight."""
        return self.centre + float(self.earned.sum() / self.weights.sum())

    @property
    def has_weight(self) -> Array:
        """Whether each run has anything on the grid."""
        return np.asarray(self.weights.any(axis=1))

    @property
    def run_means(self) -> Array:
        """The mean of each run."""
        return np.asarray(self.centre + self.earned.sum(axis=1) / self.weights.sum(axis=1))

    @property
    def influences(self) -> Array:
        """Each cell's part in the error of the mean: (earned − mean × weight) / total weight."""
        total_weight = self.weights.sum()
        return np.asarray((self.earned - self.weights * (self.earned.sum() / total_weight)) / total_weight)

    def of_runs(self, which: Array) -> "CellSums":
        """Keep the runs that a mask selects."""
        return self._replace(steps=self.steps[which], weights=self.weights[which], earned=self.earned[which])

    def equalised(self) -> "CellSums":
        """Give each run the weight 1, so that `mean` is the plain average of the runs' own means."""
        run_weights = self.weights.sum(axis=1, keepdims=True)
        return self._replace(weights=self.weights / run_weights, earned=self.earned / run_weights)

    def less(self, other: "CellSums", scales: tuple[float, float] = (1.0, 1.0)) -> "CellSums":
        """Return sums whose mean and influences are these less the other's, after each is divided by its scale."""
        weights = (self.weights / self.weights.sum() + other.weights / other.weights.sum()) / 2
        earned = self.influences / scales[0] - other.influences / scales[1]
        centre = self.mean / scales[0] - other.mean / scales[1]
        return CellSums(self.edges, np.maximum(self.steps, other.steps), weights, earned, centre)


@dataclass(frozen=True, eq=False)
class Timeline:
    """Runs whose beginnings and ends are known. The times that its methods take count from each run's beginning.

    Attributes
    ----------
    source
        The rows.
    beginnings, ends
        The part of each run that is used, on the log's own clock.
    positions
        The row that each run has in the arrays of `CellSums`.
    steps
        The number of rows in all.
    centre
        A typical value.
    """

    source: ObservedRuns
    beginnings: Array
    ends: Array
    positions: Array
    steps: int
    centre: float

    @classmethod
    def of(cls, source: ObservedRuns) -> "Timeline":
        """Pass over the runs once, to find where each begins and ends."""
        count = len(source.names)
        firsts = np.full(count, np.inf)
        ends = np.full(count, -np.inf)
        steps = 0
        centre = 0.0
        for rows in source.observations():
            np.minimum.at(firsts, rows.run, rows.time)
            np.maximum.at(ends, rows.run, rows.time + rows.span)
            if not steps:
                centre = float(np.sort(rows.value)[len(rows.value) // 2])
            steps += len(rows.run)
        if not steps:
            raise InputError("No run has lasted for any time, so there is nothing to average. Record longer runs.")

        is_empty = np.isinf(firsts)
        beginnings = np.zeros(count) if _began_at_zero(firsts[~is_empty], ends[~is_empty]) else firsts
        beginnings[is_empty] = 0
        ends[is_empty] = 0
        return cls(source, beginnings, ends, np.arange(count), steps, centre)

    @property
    def length(self) -> float:
        """The length of the longest run."""
        return float((self.ends - self.beginnings).max())

    def between(self, beginnings: Array, ends: Array) -> "Timeline":
        """Return the parts of the runs between these times, which are given in the order of `positions`."""
        return replace(self, beginnings=beginnings[self.positions], ends=ends[self.positions])

    def grid(self, start: float = 0.0) -> Array:
        """Return the edges of cells that cover the runs from `start` on. The length of a cell is a round number."""
        runs = len(self.positions)
        remaining = self.length - start
        if not remaining > 0:
            return np.array([start, start + 1.0])
        cells = max(1.0, min(MOST_CELLS, MOST_CELLS_IN_ALL / runs))
        least_width = max(remaining / cells, self.length * runs / self.steps if self.source.timed else 1.0)
        width = _round_number_from(least_width)
        count = max(1, math.ceil(remaining / width - EDGE_TOLERANCE))
        return np.asarray(start + width * np.arange(count + 1))

    def sums(self, edges: Array, level: float | None = None, strictly: bool = False) -> CellSums:
        """Add up each run over a grid. With a `level`, add up the indicator that a value is at most that level.

        If `strictly` is true, the indicator is that the value is below the level.
        """
        shape = (len(self.positions), len(edges) - 1)
        totals = np.zeros((3, shape[0] * shape[1]))
        for pieces, cells, ends_row in self._pieces(edges):
            if level is None:
                earned = (pieces.value - self.centre) * pieces.weight + pieces.impulse
            else:
                earned = pieces.weight * (pieces.value < level if strictly else pieces.value <= level)
            places = self.positions[pieces.run] * shape[1] + cells
            for total, amounts in zip(totals, (ends_row, pieces.weight, earned), strict=True):
                total += np.bincount(places, amounts, len(total))
        if not np.isfinite(totals).all():
            raise InputError("The runs add up to more than floats can hold. Change their units.")
        steps, weights, earned = totals.reshape(3, *shape)
        return CellSums(edges, steps, weights, earned, self.centre if level is None else 0.0)

    def histograms(self, edges: Array, windows: Sequence[Array] = ()) -> list[ValueLaw]:
        """Return one histogram of all the runs' values on a grid, in the form that `EmpiricalDistributions` takes."""
        histogram = ValueLaw(*windows)
        for pieces, _, _ in self._pieces(edges):
            if pieces.impulse.any():
                raise InputError("A reward that is earned on jumps has no quantile. Give a reward of the state.")
            histogram.add_values(pieces.value, pieces.weight)
        histogram.close()
        return [histogram]

    def _pieces(self, edges: Array) -> Iterator[tuple[Observations, Array, Array]]:
        """Cut the rows at the edges, and drop what lies before the first edge or after the end of its run.

        Each chunk gives the pieces, the cell of each piece, and whether each piece is the end of its row.
        """
        width = edges[1] - edges[0]
        final_cell = len(edges) - 2
        # Cell k lies between bounds[k] and bounds[k + 1]. The last cell is open, because a row may fall on its end.
        bounds = np.append(edges[:-1], np.inf)
        for rows in self.source.observations():
            rows = _until(rows, self.ends[rows.run])
            starts = rows.time - self.beginnings[rows.run]
            stops = starts + rows.span
            # The cell −1 stands for everything before the first edge.
            first_cells = np.floor((starts - edges[0]) / width + EDGE_TOLERANCE).clip(-1, final_cell).astype(np.intp)
            last_cells = np.floor((stops - edges[0]) / width - EDGE_TOLERANCE).clip(first_cells, final_cell)
            last_cells = last_cells.astype(np.intp)

            is_cut = first_cells < last_cells
            in_one_cell = np.flatnonzero(~is_cut & (first_cells >= 0))
            yield rows.where(in_one_cell), first_cells[in_one_cell], np.ones(len(in_one_cell), bool)

            # Any other row gives one piece for each cell that it reaches, counted back from its last cell.
            cut_rows = np.flatnonzero(is_cut)
            counts = last_cells[cut_rows] + 1 - np.maximum(first_cells[cut_rows], 0)
            row = np.repeat(cut_rows, counts)
            pieces_to_come = np.repeat(np.cumsum(counts), counts) - 1 - np.arange(len(row))
            cells = last_cells[row] - pieces_to_come
            ends_row = pieces_to_come == 0
            overlaps = np.minimum(stops[row], bounds[cells + 1]) - np.maximum(starts[row], bounds[cells])
            yield rows.where(row)._replace(weight=overlaps, impulse=rows.impulse[row] * ends_row), cells, ends_row


def _until(rows: Observations, ends: Array) -> Observations:
    """Cut each row off at its entry in `ends`. A row that is cut short does not earn its impulse."""
    is_whole = rows.time + rows.span <= ends
    if is_whole.all():
        return rows
    time_left = ends - rows.time
    shortened = rows._replace(
        span=np.where(is_whole, rows.span, time_left),
        weight=np.where(is_whole, rows.weight, time_left),
        impulse=rows.impulse * is_whole,
    )
    return shortened.where(is_whole | (time_left > 0))


def _began_at_zero(firsts: Array, ends: Array) -> bool:
    """Whether the first rows look like the first events of simulations whose clocks began at 0."""
    differ = firsts.min() < firsts.max()
    return bool(differ and firsts.min() >= 0 and firsts.max() <= SOON_AFTER_ZERO * ends.max())


def _round_number_from(least: float) -> float:
    """Return the smallest number, from `least` on, that is 1, 2 or 5 times a power of ten."""
    power = 10.0 ** math.floor(math.log10(least))
    return next(digit * power for digit in (1, 2, 5, 10, 20) if digit * power >= least)
