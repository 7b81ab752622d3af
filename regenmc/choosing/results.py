"""The results of ranking regeneration states by a pilot run, and the limits of such a ranking."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from regentheory.chains import Label, show_label
from regentheory.output.plotting import AxesLike, literal, panels, saved
from regentheory.output.results import LABEL, Result
from regentheory.typing import PathLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A ranking has at most this many sets.
CANDIDATES = 10
# A state is ranked only if the pilot run has at least this many cycles at it.
LEAST_CYCLES = 100
# A set has at most this many states.
MOST_SIZE = 8


@dataclass(frozen=True, kw_only=True)
class PilotSet(Result):
    """One set of regeneration states, as a pilot run rates it.

    Attributes
    ----------
    states : tuple
        The labels, with the return state first.
    variance : float
        The estimate of lim t·Var σ̂²(t) on these states.
    cycles : int
        The number of cycles that the pilot run had at the return state.
    """

    states: tuple[Label, ...] = field(metadata=LABEL)
    variance: float
    cycles: int

    def _digits(self, name: str) -> int:
        return 3


@dataclass(frozen=True, kw_only=True)
class PilotRanking(Result):
    """The result of `rank_by_pilot`, in the shape that `regentheory.rank_states` gives.

    Attributes
    ----------
    ranking : tuple of PilotSet
        The sets, best first.
    bound : None
        A pilot run gives no lower bound on the variance.
    search : str
        Always "pilot".
    seed : int
        The seed that repeats the pilot run.
    notes : tuple of str
        How the sets were rated.
    """

    ranking: tuple[PilotSet, ...]
    bound: None = None
    search: str = "pilot"
    seed: int
    notes: tuple[str, ...]

    def plot(self, path: PathLike | None = None, *, ax: "AxesLike | None" = None) -> "Figure":
        """Draw the estimated variance of each set.

        Parameters
        ----------
        path : str or path, optional
            A png, svg or pdf file to save the figure to.
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made.

        Returns
        -------
        matplotlib.figure.Figure
        """
        figure, (axes,) = panels(ax)
        positions = range(len(self.ranking))
        variances = [row.variance for row in self.ranking]
        bars = axes.barh(positions, variances, color="#6baed6")
        axes.bar_label(bars, [f"{variance:.3g}" for variance in variances], padding=3)
        axes.margins(x=0.25)
        axes.set_yticks(positions, [literal(", ".join(map(show_label, row.states))) for row in self.ranking])
        axes.invert_yaxis()
        axes.set(
            xlabel=r"$t\,\mathrm{Var}\,\hat\sigma^2$, estimated from a pilot run",
            ylabel="regeneration states, best first",
        )
        return saved(figure, path)
