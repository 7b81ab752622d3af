"""A ranking of sets of states. Its rows are made on demand, so that a million cost only their numbers."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, overload

import numpy as np

from regentheory.chains.numbers import Array, Number
from regentheory.chains.states import Label, States
from regentheory.errors import whole_number
from regentheory.output.plotting import saved
from regentheory.output.results import HIDDEN, LABEL, MOST_ROWS_SHOWN, Cell, ExactResult, Result
from regentheory.typing import PathLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True)
class RankedSet(Result):
    """One set of regeneration states. Only a single return state has more than its `variance`.

    Attributes
    ----------
    states
        The members of the set.
    variance
        The asymptotic variance of the estimator on them.
    excess
        How far that lies above the bound.
    E_tau
        The mean cycle length.
    d22
        lim t·Var σ̂.
    d_mu22
        With real holding times, the same if r and Eτ are known.
    """

    states: tuple[Label, ...] = field(metadata=LABEL)
    variance: Number
    excess: Number = None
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
        """These rows, in this order."""
        columns = {name: None if column is None else column[which] for name, column in self.columns.items()}
        return replace(self, members=self.members[which], columns=columns)

    def column(self, name: str) -> Array:
        """One value of every row, as an array."""
        column = self.columns[name]
        return np.full(len(self), None) if column is None else column

    def to_dicts(self) -> list[dict[str, object]]:
        """What each row's `to_dict` gives."""
        columns = [self.column(name) for name in self.columns]
        if len(self) < 100 or any(column.dtype != float for column in columns):
            return [row.to_dict() for row in self]
        plain = self[0]._plain
        labels = [label if type(label) is int else plain(label, "states", {}, True) for label in self.states]
        states = [[labels[member] for member in members] for members in self.members.tolist()]
        values = [np.where(np.isfinite(column), column.astype(object), np.array(None)).tolist() for column in columns]
        return [dict(zip(("states", *self.columns), row, strict=True)) for row in zip(states, *values, strict=True)]


@dataclass(frozen=True, kw_only=True)
class Ranking(ExactResult):
    """Sets of regeneration states, ranked by the variance of their estimator.

    Attributes
    ----------
    ranking
        The sets, best first.
    bound
        The variance when all states are used.
    search
        ``"exhaustive"`` if every set asked for was rated, ``"search"`` if the best was sought by swapping members, and
        ``"shortlist"`` if only some states were candidates.

    Notes
    -----
    What to bear in mind about this result.
    """

    ranking: RankedSets
    bound: Number
    search: str
    notes: tuple[str, ...] = ()
    quantity: str = field(default="sigma2", metadata=HIDDEN, repr=False)
    _rows_shown: int = field(default=MOST_ROWS_SHOWN, metadata=HIDDEN, repr=False, compare=False)

    @property
    def best(self) -> RankedSet:
        """The first row."""
        return self.ranking[0]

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
        note = f"These are the best {count:,} of {len(self.ranking):,} rows."
        return replace(self, ranking=self.ranking[:count], notes=(*self.notes, note), _rows_shown=count)

    def plot(self, path: PathLike | None = None) -> "Figure":
        """Draw the variance against the state, or a heat map over pairs.

        Parameters
        ----------
        path
            A png, svg or pdf file to write; by default none.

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
        return saved(ranking_figure(rows.states, rows.members, rows.columns, self.bound, self.quantity), path)

    def latex(self) -> str:
        """The best variance and the bound, for a paper.

        Returns
        -------
        str
            A LaTeX ``align*`` environment.

        Examples
        --------
        >>> import regentheory as rt
        >>> chain = rt.dtmc([[0.5, 0.5, 0], [0, 0.5, 0.5], [1, 0, 0]])
        >>> rt.rank_states(chain, "x").latex().count("&=")
        2
        """
        from regentheory.output.formula_text import latex_lines

        return latex_lines({"variance": self.best.variance, "bound": self.bound}, self.digits or 10)

    def _plain(self, value: object, name: str, beyond: dict[str, str], label: bool) -> object:
        return value.to_dicts() if isinstance(value, RankedSets) else super()._plain(value, name, beyond, label)

    def _cells(self) -> Iterator[tuple[str, Cell]]:
        first: Any = self.top(self._rows_shown)
        return ExactResult._cells(replace(first, ranking=tuple(first.ranking)))
