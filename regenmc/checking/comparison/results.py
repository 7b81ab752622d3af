"""`Comparison`: the result of `compare`."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from regenmc.checking.comparison import plots, tables
from regenmc.checking.comparison.rows import Compared
from regentheory.chains import Label
from regentheory.output.plotting import AxesLike, saved
from regentheory.output.results import LABEL, Cell, Result
from regentheory.typing import PathLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True)
class Comparison(Result):
    """A study of several estimators at one or more run lengths.

    Attributes
    ----------
    estimators : tuple of Compared
        A row for each estimator at the first length, then for each at the next length, and so on. Work is measured,
        so the seed repeats everything but the work and the efficiency.
    state : label or None
        The return state, or None if the estimators have different ones.
    confidence : float
        The level of the intervals.
    replications : int
        The number of runs behind each row.
    """

    estimators: tuple[Compared, ...]
    state: Label | None = field(metadata=LABEL)
    confidence: float = 0.95
    replications: int
    seed: int
    partial: bool = False
    notes: tuple[str, ...] = ()

    def to_latex(self, caption: str | None = None, label: str | None = None) -> str:
        """Give the bias, variance, mean squared error, coverage and work as a LaTeX table that needs no package.

        Parameters
        ----------
        caption, label : str, optional
            With either of these, the ``tabular`` is placed in a ``table`` that can be referred to.

        Returns
        -------
        str

        Examples
        --------
        >>> import regenmc as mc, regentheory as rt
        >>> study = mc.compare(["standard"], rt.models.ehrenfest(4), cycles=[5, 20], rng=1)
        >>> "Variance" in study.to_latex(caption="The ratio on an urn")
        True
        """
        return tables.paper_table(self.estimators, self.replications, self.confidence, caption, label)

    def plot(self, path: PathLike | None = None, *, ax: "AxesLike | None" = None) -> "Figure":
        """Draw the comparison.

        With several lengths, four panels show the bias, the mean squared error, the coverage and the efficiency
        against the length. With one length, three panels show the variance ratio, the work and the efficiency.

        Parameters
        ----------
        path : path, optional
            A png, svg or pdf file to save the figure to.
        ax : matplotlib.axes.Axes or a list of them, optional
            The axes to draw on, one for each panel. With fewer, only the first panels are drawn.

        Returns
        -------
        matplotlib.figure.Figure
        """
        if len({row._length for row in self.estimators}) > 1:
            figure = plots.against_length(self.estimators, self.replications, self.confidence, ax)
        else:
            figure = plots.at_one_length(self.estimators, ax)
        return saved(figure, path)

    def _cells(self) -> Iterator[tuple[str, Cell]]:
        """Print the rows as two tables, so that each fits a terminal."""
        yield "estimators", tables.accuracy_table(self.estimators)
        yield "against the first", tables.efficiency_table(self.estimators)
        exact = tables.common_true_value(self.estimators)
        if exact is not None:
            yield "exact", f"{exact:.6g}"
        for name, cell in super()._cells():
            is_empty = (name == "partial" and not self.partial) or (name == "state" and self.state is None)
            if name != "estimators" and not is_empty:
                yield name, cell
        if any(row.approximate for row in self.estimators):
            yield "note", "A value marked ≈ comes from an expansion in 1/length, so it holds only in long runs."
