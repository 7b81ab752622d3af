"""Choose how many steps the modified chain of Heidelberger (1978) should take at once."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from regentheory.chains.chain import Chain
from regentheory.chains.graphs.graph import recurrent_graph
from regentheory.chains.numbers import floats
from regentheory.chains.states import Label
from regentheory.choosing.planning import checked_positive
from regentheory.errors import InputError, whole_number
from regentheory.exact.long_run.modified import modify
from regentheory.numerics.passages.return_state import rough_equilibrium
from regentheory.output.plotting import AxesLike, saved
from regentheory.output.provenance import with_provenance
from regentheory.output.results import LABEL, Result
from regentheory.typing import PathLike, RewardLike, StateLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True)
class RankedSteps(Result):
    """One number of steps for the modified chain, and what it gains.

    Attributes
    ----------
    steps
        The steps taken at once.
    efficiency
        The variance of plain simulation divided by that of the modified chain, for the same total work.
    R2
        The variance ratio for as many steps, as in `Modified`.
    work, setup
        The cost of one step, and of building the chain, in plain steps.
    """

    steps: int
    efficiency: float
    R2: float
    work: float
    setup: float


@dataclass(frozen=True, kw_only=True)
class StepsRanking(Result):
    """Numbers of steps for the modified chain, ranked by efficiency.

    Attributes
    ----------
    ranking
        The rows, most efficient first.
    state
        The return state.
    budget
        The total work, in plain steps.
    notes
        What to bear in mind about this result.
    """

    ranking: tuple[RankedSteps, ...]
    state: Label = field(metadata=LABEL)
    budget: float
    notes: tuple[str, ...] = ()

    @property
    def best(self) -> RankedSteps:
        """The first row."""
        return self.ranking[0]

    def plot(self, path: PathLike | None = None, *, ax: "AxesLike | None" = None) -> "Figure":
        """Draw the efficiency against the number of steps.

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
        >>> rt.rank_steps(chain, "x", steps=3).plot().axes[0].get_xlabel()
        'steps taken at once'
        """
        from regentheory.choosing.plots import steps_figure

        efficiencies = {row.steps: row.efficiency for row in self.ranking}
        return saved(steps_figure(efficiencies, self.best.steps, ax), path)


@with_provenance
def rank_steps(
    model: Chain,
    reward: RewardLike | None = None,
    *,
    state: StateLike | None = None,
    steps: int = 20,
    budget: float = 1e6,
    work: Callable[[int], float] | None = None,
) -> StepsRanking:
    """Rank the numbers of steps for `modify` by the variance of r̂ after a fixed amount of work.

    Parameters
    ----------
    model
        The chain, from `dtmc`, `ctmc`, `semi_markov`, `load` or `models`.
    reward
        An expression in x such as ``"x**2"``, a name from the model's files, a number, a value for each state, a
        function of the state, or a `Reward`.
    state
        The return state; by default the one with the shortest cycles.
    steps
        The most steps to try.
    budget
        The total work, in plain steps.
    work
        The cost of a modified step, in any unit, as a function of its number of steps. By default a step costs 1 + log₂
        of its number of next states, as a binary search does.

    Returns
    -------
    StepsRanking
        The numbers of steps, most efficient first.

    Notes
    -----
    The efficiency is (1 − setup/budget)/(R²·work). Building the chain costs a plain step for each multiplication.

    Examples
    --------
    >>> import regentheory as rt
    >>> chain = rt.dtmc([[0.5, 0.5, 0], [0, 0.5, 0.5], [1, 0, 0]])
    >>> rt.rank_steps(chain, "x", state=0, steps=3).best.steps
    3
    """
    most_steps = whole_number("`steps=`", steps)
    budget = checked_positive("`budget=`", budget, "a positive number of steps")
    plain = modify(model, reward, state=state, steps=1)
    if plain.R2 is None:
        raise InputError("The estimate has no variance to reduce, so no number of steps is best. Try another reward.")

    def cost_of_a_step(count: int, chain: Chain) -> float:
        if work is None:
            return _binary_search_cost(chain)
        return checked_positive(f"work({count})", work(count), "positive")

    plain_cost = cost_of_a_step(1, plain.chain)
    out_degrees = np.diff(plain.chain.indptr)
    rows = [RankedSteps(steps=1, efficiency=1.0, R2=1.0, work=1.0, setup=0.0)]
    notes = []
    modified = plain
    setup = 0.0

    for count in range(2, most_steps + 1):
        # The next power of the matrix takes a multiplication for each way to extend a move by one plain step.
        setup += float(out_degrees[modified.chain.indices].sum())
        if setup >= budget:
            notes.append(f"Building the chain for {count} steps or more would use up the budget.")
            break
        try:
            modified = modify(model, reward, state=plain.state, steps=count)
        except InputError as error:
            notes.append(f"The search stopped at {count} steps. {error}")
            break

        variance_ratio = float(modified.R2)
        relative_work = cost_of_a_step(count, modified.chain) / plain_cost
        share_left_to_simulate = 1 - setup / budget
        efficiency = share_left_to_simulate / (variance_ratio * relative_work) if variance_ratio else math.inf
        rows.append(RankedSteps(steps=count, efficiency=efficiency, R2=variance_ratio, work=relative_work, setup=setup))

    rows.sort(key=lambda row: -row.efficiency)
    best = rows[0]
    if best.R2 == 0:
        notes.append(f"No variance is left at {best.steps} steps, so the efficiency is infinite.")
    elif best.steps == most_steps > 1:
        notes.append(
            f"The best number of steps, {most_steps}, is the most that were tried, so more may be better still."
        )
    return StepsRanking(ranking=tuple(rows), state=plain.state, budget=budget, notes=tuple(notes))


def _binary_search_cost(chain: Chain) -> float:
    """Average 1 + log₂ of the number of next states over the steps of a long run."""
    graph = recurrent_graph(chain)
    costs = 1 + np.log2(np.diff(graph.indptr))
    visits = floats(rough_equilibrium(graph).frequency)
    return float(np.average(costs, weights=visits))
