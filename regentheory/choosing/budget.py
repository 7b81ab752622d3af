"""Rank return states by an estimator's exact error in a run of a given expected number of steps."""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal, get_args

import numpy as np

from regentheory.chains.chain import Chain, RewardArrays
from regentheory.chains.graphs.graph import Graph, note_transients
from regentheory.chains.numbers import Number, given_number, to_float
from regentheory.chains.states import Label, show_label
from regentheory.chains.step_model import enumerated
from regentheory.choosing.frequent import has_frequent_nodes
from regentheory.errors import InputError, one_of, quoted, silenced
from regentheory.exact.finite_run.bias import MOST_CYCLES, BiasQuantity
from regentheory.exact.finite_run.cycle_errors import check_cycles, cycle_errors
from regentheory.exact.variances.members import cycling_graph, member_nodes
from regentheory.numerics.arithmetic.precision import Precision
from regentheory.numerics.passages.return_state import rough_equilibrium
from regentheory.output.plotting import literal, new_figure, saved
from regentheory.output.results import HIDDEN, LABEL, Result, carrying_reading
from regentheory.readers.any_reward import reward_arrays
from regentheory.typing import NumberLike, PathLike, RewardLike, StateSet

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_WORK = 100_000  # states to rank × states of the chain
MOST_DRAWN = 30
TIE = 1e-9


@dataclass(frozen=True, kw_only=True)
class RankedState(Result):
    """One return state's estimator, at the budget. A moment that does not exist is None.

    Attributes
    ----------
    states
        The return state, alone.
    mean_squared_error, bias, variance
        Those of the estimate.
    cycles
        The mean number of cycles that the budget buys.
    digits
        How many digits of the moments are right.
    """

    states: tuple[Label, ...] = field(metadata=LABEL)
    mean_squared_error: Number
    bias: Number
    variance: Number
    cycles: float
    digits: int = field(compare=False, metadata=HIDDEN)


@dataclass(frozen=True, kw_only=True)
class BudgetRanking(Result):
    """Return states, ranked for a run of a given length.

    Attributes
    ----------
    ranking
        The rows, best first.
    quantity, by, budget
        The estimator, what it is ranked by, and the expected number of steps.
    notes
        What to bear in mind about this result.
    """

    ranking: tuple[RankedState, ...]
    quantity: str
    by: str
    budget: float
    notes: tuple[str, ...] = ()

    @property
    def best(self) -> RankedState:
        """The first row."""
        return self.ranking[0]

    def plot(self, path: PathLike | None = None) -> "Figure":
        """Draw the root mean squared error and the bias of the best states.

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
        >>> rt.rank_for_budget(rt.dtmc([[0.5, 0.5], [1, 0]]), budget=30).plot().axes[0].get_ylabel()
        'root mean squared error'
        """
        figure = new_figure()
        rows = self.ranking[:MOST_DRAWN]
        error, bias = figure.subplots(2, 1, sharex=True)
        error.plot(np.sqrt(np.array([row.mean_squared_error for row in rows], dtype=float)), "o")
        bias.plot(np.array([row.bias for row in rows], dtype=float), "o")
        bias.axhline(0, color="grey", lw=0.8)
        labels = [literal(show_label(row.states[0]), 12) for row in rows]
        bias.set_xticks(range(len(rows)), labels, rotation=90 if max(map(len, labels)) > 3 else 0)
        error.set(ylabel="root mean squared error", title=f"{self.quantity}, in {self.budget:g} steps")
        bias.set(ylabel="bias", xlabel="return state, best first")
        return saved(figure, path)


@carrying_reading
def rank_for_budget(
    model: Chain,
    reward: RewardLike | None = None,
    *,
    budget: NumberLike,
    quantity: BiasQuantity = "mean",
    by: Literal["error", "bias"] = "error",
    using: StateSet | None = None,
) -> BudgetRanking:
    """Rank return states by an estimator's exact error in a finite run. This is ``regen choose --budget``.

    Parameters
    ----------
    model
        The chain, from `dtmc`, `ctmc`, `semi_markov`, `load` or `models`.
    reward
        An expression in x such as ``"x**2"``, a name from the model's files, a number, a value for each state, a
        function of the state, or a `Reward`.
    budget
        The expected number of steps in the run.
    quantity
        The ratio, Tin's ratio or σ̂², as in `bias`.
    by
        Rank by the mean squared error, or by the size of the bias.
    using
        The states to rank; by default all.

    Returns
    -------
    BudgetRanking
        The states whose cycles fit in the budget, best first.

    Notes
    -----
    The budget buys budget/EN cycles, where N is the number of steps in a cycle. The run makes one of the two nearest
    whole numbers of cycles, drawn beforehand to have that mean, so that every state spends the same. Rounding would
    change the error as much as the choice of state does.

    Examples
    --------
    >>> import regentheory as rt
    >>> chain = rt.dtmc([[0.5, 0.5, 0], [0, 0.5, 0.5], [1, 0, 0]])
    >>> rt.rank_for_budget(chain, "x", budget=20, by="bias").best.states
    (2,)
    """
    one_of("`quantity=`", quantity, get_args(BiasQuantity))
    one_of("`by=`", by, ("error", "bias"))
    steps = to_float(given_number(budget, "`budget=`"))
    if not 1 <= steps <= MOST_CYCLES:
        raise InputError(f"`budget=` is {quoted(budget)}; give a number of steps from 1 to 1e18.")
    chain = enumerated(model, "A ranking for a budget")
    earned = reward_arrays(chain, reward)
    graph = cycling_graph(chain, [earned])
    note_transients(graph)
    check_cycles(graph)
    cycles, notes = _affordable(graph, steps, using, fewest=2 if quantity == "sigma2" else 1)
    rows = []
    failed = []
    for node, count in cycles.items():
        try:
            rows.append(_rated(graph, earned, node, quantity, count))
        except InputError:
            failed.append(node)
            if len(failed) == len(cycles):
                raise
    if failed:
        notes.append(f"Left out, as rounding spoils their values: {graph.chain.states.show(graph.state_of[failed])}.")
    if any(row.mean_squared_error is None for row in rows):
        notes.append("Where a value is missing, the moment does not exist: the run can be too short for its impulses.")
    rows.sort(key=lambda row: _loss(row, by))
    notes += _against_shortest(rows, by)
    return BudgetRanking(ranking=tuple(rows), quantity=quantity, by=by, budget=steps, notes=tuple(notes))


def _affordable(graph: Graph, steps: float, using: StateSet, fewest: int) -> tuple[dict[int, float], list[str]]:
    """The cycles that the steps buy at each node where they are enough, and a note on the others."""
    named = np.arange(len(graph)) < graph.originals if using is None else member_nodes(graph, using, None)
    limit = max(1, MOST_WORK // len(graph))
    if limit < len(graph) and named.all() and has_frequent_nodes(graph, limit + 1, fewest / steps):
        raise _too_many(limit, "and the budget is enough for more")
    equilibrium = rough_equilibrium(graph)
    with equilibrium.arithmetic.context():
        cycles = steps * (equilibrium.frequency / equilibrium.frequency.sum()).astype(float)
    cycles = np.where(np.isclose(cycles, cycles.round(), rtol=1e-13, atol=0), cycles.round(), cycles)
    nodes = np.flatnonzero(named & (cycles >= fewest))
    short = np.flatnonzero(named & (cycles < fewest))
    if not len(nodes):
        most = cycles[named].max(initial=0)
        raise InputError(f"A run needs {fewest} cycle(s), and {steps:g} steps buy at most {most:.3g}. Raise `budget=`.")
    if len(nodes) > limit:
        raise _too_many(limit, f"not {len(nodes):,}")
    shown = graph.chain.states.show(graph.state_of[short])
    notes = [f"Left out, as the budget buys fewer than {fewest} of their cycles: {shown}."] if len(short) else []
    return {int(node): float(cycles[node]) for node in nodes}, notes


def _too_many(limit: int, asked: str) -> InputError:
    return InputError(
        f"Each return state takes an integral of its own, so on this chain at most {limit:,} are ranked, {asked}. "
        "Name the candidates with `using=`."
    )


def _rated(graph: Graph, earned: RewardArrays, node: int, quantity: str, cycles: float) -> RankedState:
    lengths = sorted({math.floor(cycles), math.ceil(cycles)})
    share = cycles % 1
    with silenced():
        rows = cycle_errors(graph, earned, node, quantity, lengths, Precision())
    low = rows[0]
    high = rows[-1]

    def mixed(key: str) -> Number:
        return None if low[key] is None else (1 - share) * float(low[key]) + share * float(high[key])

    variance = mixed("variance")
    if variance is not None:
        variance += share * (1 - share) * (float(high["bias"]) - float(low["bias"])) ** 2
    moments = {"mean_squared_error": mixed("mean_squared_error"), "bias": mixed("bias"), "variance": variance}
    if any(value is not None and not math.isfinite(value) for value in moments.values()):
        raise InputError("The errors are beyond the range of floats. Scale the reward down.")
    return RankedState(states=(graph.label(node),), cycles=cycles, digits=low["digits"], **moments)


def _loss(row: RankedState, by: str) -> float:
    """To the digits that are right, so that states which tie keep their order."""
    value = row.mean_squared_error if by == "error" else row.bias
    return math.inf if value is None else float(f"{abs(value):.9e}")


def _against_shortest(rows: list[RankedState], by: str) -> list[str]:
    most = max(row.cycles for row in rows)
    shortest = next(row for row in rows if row.cycles >= most * (1 - TIE))
    least = _loss(rows[0], by)
    loss = _loss(shortest, by)
    if loss <= least * (1 + TIE):
        return []
    state, best = (show_label(row.states[0]) for row in (shortest, rows[0]))
    name = "mean squared error" if by == "error" else "bias"
    size = f": its {name} is {100 * (loss / least - 1):.3g}% above that of state {best}" if loss < 11 * least else ""
    return [f"Of these, the state with the shortest cycles, {state}, is not the best{size}."]
