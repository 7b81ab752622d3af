"""The result of `rank_states`.

A ranking may have a million rows, so it keeps them as arrays, and makes a row's object only when it is asked for.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, overload

import numpy as np

from regentheory.chains.numbers import Array, Number
from regentheory.chains.states import Label, States, show_label
from regentheory.errors import InputError, whole_number
from regentheory.output.plotting import AxesLike, saved
from regentheory.output.results import HIDDEN, LABEL, MOST_ROWS_SHOWN, ExactResult, Result, Section, table_of
from regentheory.output.text import Cell, TextTable
from regentheory.typing import PathLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# What a ranking for each quantity is sorted by, as its table says.
_CRITERIA = {
    "sigma2": "the variance of the estimate of sigma2, times the run's time",
    "hitting": "the variance of the estimated hitting time, times the run's time",
    "coverage": "the size of the error in coverage, times the run's time",
}

# From this many rows on, floats are converted to JSON a column at a time, which is much faster.
_MANY_ROWS = 100


@dataclass(frozen=True, kw_only=True)
class RankedSet(Result):
    """One set of regeneration states. A value that the ranking does not compute is None.

    Attributes
    ----------
    states
        The members of the set.
    variance
        The asymptotic variance of the estimator on them.
    excess
        How far the variance lies above the ranking's bound.
    coverage_constant
        The constant c for which Student's interval from m cycles covers with probability level + c/m + O(1/m²).
    coverage_error
        c·Eτ, so that the loss in a run of expected time t is about this value over t.
    E_tau
        The mean cycle length.
    d22
        lim t·Var σ̂.
    d_mu22
        lim t·Var σ̂ if r and Eτ are known. It needs real holding times.
    """

    states: tuple[Label, ...] = field(metadata=LABEL)
    variance: Number = None
    excess: Number = None
    coverage_error: Number = None
    coverage_constant: Number = None
    E_tau: Number = None
    d22: Number = None
    d_mu22: Number = None
    only: tuple[str, ...] = field(metadata=HIDDEN, repr=False, compare=False)
    arithmetic: str = field(metadata=HIDDEN, repr=False, compare=False)
    digits: int | None = field(metadata=HIDDEN, repr=False, compare=False)

    def _has(self, name: str) -> bool:
        return name == "states" or name in self.only

    def _digits(self, name: str) -> int:
        return min(self.digits or 6, 6)


@dataclass(frozen=True, eq=False, repr=False)
class RankedSets(Sequence[RankedSet]):
    """A sequence of `RankedSet`, held as arrays.

    Attributes
    ----------
    states
        The states of the chain.
    members
        For each row, the positions of its set among `states`.
    columns
        The rows' values, by name.
    """

    states: States
    members: Array
    columns: Mapping[str, Array | None]
    arithmetic: str
    digits: int | None

    def __len__(self) -> int:
        return len(self.members)

    @overload
    def __getitem__(self, index: int) -> RankedSet: ...
    @overload
    def __getitem__(self, index: slice) -> "RankedSets": ...
    def __getitem__(self, index: int | slice) -> "RankedSet | RankedSets":
        if isinstance(index, slice):
            return self.taken(index)
        states = tuple(self.states[member] for member in self.members[index])
        values = {name: None if column is None else column.item(index) for name, column in self.columns.items()}
        return RankedSet(states=states, only=tuple(values), arithmetic=self.arithmetic, digits=self.digits, **values)

    def __repr__(self) -> str:
        more = f", ... ({len(self)} rows)" if len(self) > 3 else ""
        return f"[{', '.join(map(repr, self[:3]))}{more}]"

    def taken(self, which: slice | Array) -> "RankedSets":
        """Select these rows, in this order."""
        columns = {name: None if column is None else column[which] for name, column in self.columns.items()}
        return replace(self, members=self.members[which], columns=columns)

    def column(self, name: str) -> Array:
        """Return one value of every row, as an array."""
        column = self.columns[name]
        return np.full(len(self), None) if column is None else column

    def to_dicts(self) -> list[dict[str, object]]:
        """Convert every row to JSON, as its own `to_dict` would."""
        columns = [self.column(name) for name in self.columns]
        if len(self) < _MANY_ROWS or any(column.dtype != float for column in columns):
            return [row.to_dict() for row in self]

        to_json = self[0]._plain
        labels = [label if type(label) is int else to_json(label, "states", {}, True) for label in self.states]
        sets = [[labels[member] for member in members] for members in self.members.tolist()]
        values = [np.where(np.isfinite(column), column.astype(object), np.array(None)).tolist() for column in columns]
        keys = ("states", *self.columns)
        return [dict(zip(keys, row, strict=True)) for row in zip(sets, *values, strict=True)]


@dataclass(frozen=True, kw_only=True)
class Region(Result):
    """A range of the parameter in which one set of states is best.

    Attributes
    ----------
    low, high
        The ends of the range. `high` is None if the range has no upper end.
    states
        The best set. If several have the same formula, this is the first of them.
    """

    low: float
    high: float | None
    states: tuple[Label, ...] = field(metadata=LABEL)

    def _digits(self, name: str) -> int:
        return 10

    def _cells(self) -> Iterator[tuple[str, Cell]]:
        for name, cell in super()._cells():
            yield name, "∞" if name == "high" and self.high is None else cell


@dataclass(frozen=True, kw_only=True)
class Ranking(ExactResult):
    """Sets of regeneration states, ranked by the variance of their estimator or the coverage of their interval.

    Attributes
    ----------
    ranking
        The sets, best first. Formulas in parameters have no order, and follow that of the states.
    parameter, regions
        For formulas in one parameter: its name, and the ranges in which each set is best, in rising order.
    bound
        The variance when all states are used, which no set beats.
    confidence
        For a ranking by coverage, the level of the interval.
    search
        ``"exhaustive"`` if every set asked for was rated, ``"search"`` if the best was sought by swapping members, and
        ``"shortlist"`` if only some states were candidates.
    notes
        What to bear in mind about this result.
    """

    ranking: RankedSets
    parameter: str | None = None
    regions: tuple[Region, ...] | None = None
    bound: Number
    confidence: float | None = None
    search: str
    notes: tuple[str, ...] = ()
    quantity: str = field(default="sigma2", metadata=HIDDEN, repr=False)
    _is_sorted: bool = field(default=True, metadata=HIDDEN, repr=False, compare=False)
    _rows_shown: int = field(default=MOST_ROWS_SHOWN, metadata=HIDDEN, repr=False, compare=False)

    @property
    def best(self) -> RankedSet:
        """The best row. For formulas, this raises `InputError` unless one set is best at every value."""
        if self._is_sorted:
            return self.ranking[0]
        if self.regions is None:
            raise InputError("Which set is best depends on the model's parameters. Give them values with `at=`.")

        winners = {region.states for region in self.regions}
        rows = [row for row in self.ranking if row.states in winners]
        if len(winners) == 1 and rows:
            return rows[0]
        ranges = "; ".join(f"{', '.join(map(show_label, each.states))} from {each.low:.6g}" for each in self.regions)
        raise InputError(
            f"Which set is best depends on {self.parameter}: {ranges}. Read `regions`, or give it a value."
        )

    def top(self, count: int) -> "Ranking":
        """Keep only the best rows.

        Parameters
        ----------
        count
            How many rows to keep.

        Returns
        -------
        Ranking
            A ranking that prints all its rows. A whole ranking prints its first 20.

        Examples
        --------
        >>> import regentheory as rt
        >>> chain = rt.dtmc([[0.5, 0.5, 0], [0, 0.5, 0.5], [1, 0, 0]])
        >>> len(rt.rank_states(chain, "x").top(2).ranking)
        2
        """
        count = whole_number("`top=`", count)
        if count >= len(self.ranking):
            return replace(self, _rows_shown=count)
        which = "best" if self._is_sorted else "first"
        note = f"These are the {which} {count:,} of {len(self.ranking):,} rows."
        return replace(self, ranking=self.ranking[:count], notes=(*self.notes, note), _rows_shown=count)

    def plot(self, path: PathLike | None = None, *, ax: "AxesLike | None" = None) -> "Figure":
        """Draw the ranked value against the state, on the grid of two-dimensional states, or over pairs of states.

        Parameters
        ----------
        path
            A png, svg or pdf file to write; by default none.
        ax
            The Matplotlib axes to draw on; by default those of a new figure.

        Returns
        -------
        matplotlib.figure.Figure
            The figure.

        Examples
        --------
        >>> import regentheory as rt
        >>> chain = rt.dtmc([[0.5, 0.5, 0], [0, 0.5, 0.5], [1, 0, 0]])
        >>> rt.rank_states(chain, "x").plot().axes[0].get_xlabel()
        'return state'
        """
        from regentheory.choosing.plots import ranking_figure

        rows = self.ranking
        return saved(ranking_figure(rows.states, rows.members, rows.columns, self.bound, self.quantity, ax), path)

    def latex(self) -> str:
        """Give the best row's value and the bound as equations. For all the rows, use `to_latex`.

        Returns
        -------
        str
            A LaTeX ``align*`` environment. Formulas have no best row, so there is a line for each row.

        Examples
        --------
        >>> import regentheory as rt
        >>> chain = rt.dtmc([[0.5, 0.5, 0], [0, 0.5, 0.5], [1, 0, 0]])
        >>> rt.rank_states(chain, "x").latex().count("&=")
        2
        """
        from regentheory.output.formula_text import latex_lines

        if self.quantity == "coverage":
            values = {"coverage_constant": self.best.coverage_constant, "coverage_error": self.best.coverage_error}
        elif self._is_sorted:
            values = {"variance": self.best.variance, "bound": self.bound}
        else:
            values = {f"variance at {', '.join(map(show_label, row.states))}": row.variance for row in self.ranking}
            values["bound"] = self.bound
        return latex_lines(values, self.digits or 10)

    def _has(self, name: str) -> bool:
        if name in ("parameter", "regions", "confidence"):
            return getattr(self, name) is not None
        return name != "bound" or self.quantity != "coverage"

    def _plain(self, value: object, name: str, beyond: dict[str, str], label: bool) -> object:
        if isinstance(value, RankedSets):
            return value.to_dicts()
        return super()._plain(value, name, beyond, label)

    def _sections(self) -> tuple[Section, ...]:
        return {"ranking": "", "regions": ""}, {"ranked by": "", "bound": "variance with all states"}

    def _cells(self) -> Iterator[tuple[str, Cell]]:
        # The base class prints a tuple of results as a table, so the rows that are shown are made into one.
        shown: Any = self.top(self._rows_shown)
        yield from ExactResult._cells(replace(shown, ranking=tuple(shown.ranking)))
        if self._is_sorted:
            yield "ranked by", _CRITERIA[self.quantity]

    def _whole_table(self) -> TextTable:
        return table_of(tuple(self.ranking))

    def _records(self) -> list[dict[str, object]]:
        return [row._record() for row in self.ranking]
