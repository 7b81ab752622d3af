"""Rank return states by an estimator's exact error in a run of a given expected number of steps."""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal, get_args

import numpy as np

from regentheory.chains.chain import Chain, RewardArrays
from regentheory.chains.graphs.graph import Graph, note_transients
from regentheory.chains.numbers import Array, Number, given_number, to_float
from regentheory.chains.states import Label, show_label
from regentheory.chains.step_model import enumerated
from regentheory.choosing.frequent import has_frequent_nodes
from regentheory.errors import InputError, counted, one_of, quoted, silenced
from regentheory.exact.finite_run.bias import MOST_CYCLES, BiasQuantity
from regentheory.exact.finite_run.cycle_errors import check_cycles, cycle_errors
from regentheory.exact.variances.members import cycling_graph, member_nodes
from regentheory.numerics.arithmetic.precision import Precision
from regentheory.numerics.passages.return_state import rough_equilibrium
from regentheory.output.plotting import AxesLike, panels, saved
from regentheory.output.provenance import with_provenance
from regentheory.output.results import HIDDEN, LABEL, Result
from regentheory.output.state_axes import name_ticks
from regentheory.readers.any_reward import reward_arrays
from regentheory.typing import NumberLike, PathLike, RewardLike, StateSet

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Each candidate needs an integral of its own, so their number times the size of the chain is limited to this.
MOST_WORK = 100_000
# The plot shows this many of the best states.
MOST_DRAWN = 30
# Values that differ by less than this share are taken to tie, so that rounding decides nothing.
TIE = 1e-9


@dataclass(frozen=True, kw_only=True)
class RankedState(Result):
    """The error of the estimator at one return state, in a run of the budget's length.

    Attributes
    ----------
    states
        The return state, as a set of one.
    mean_squared_error, bias, variance
        Those of the estimate. A moment that does not exist is None.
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

    def plot(self, path: PathLike | None = None, *, ax: "AxesLike | None" = None) -> "Figure":
        """Draw the root mean squared error and the bias of the best states.

        Parameters
        ----------
        path
            A png, svg or pdf file to write; by default none.
        ax
            The Matplotlib axes to draw on. One gets the error alone, and a list of two gets the bias too.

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
        rows = self.ranking[:MOST_DRAWN]
        squared_errors = np.array([row.mean_squared_error for row in rows], dtype=float)
        biases = np.array([row.bias for row in rows], dtype=float)

        figure, all_axes = panels(ax, 2, sharex=True)
        all_axes[0].plot(np.sqrt(squared_errors), "o")
        all_axes[0].set(ylabel="root mean squared error", title=f"Estimating {self.quantity} in {self.budget:g} steps")
        if len(all_axes) > 1:
            all_axes[1].plot(biases, "o")
            all_axes[1].axhline(0, color="grey", lw=0.8)
            all_axes[1].set_ylabel("bias")
        for axes in all_axes:
            name_ticks(axes.xaxis, [row.states[0] for row in rows], most=MOST_DRAWN)
        all_axes[-1].set_xlabel("return state, best first")
        return saved(figure, path)


@with_provenance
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
        raise InputError(f"`budget=` is {quoted(budget)}. Give a number of steps from 1 to 1e18.")
    chain = enumerated(model, "A ranking for a budget")
    earned = reward_arrays(chain, reward)
    graph = cycling_graph(chain, [earned])
    note_transients(graph)
    check_cycles(graph)

    # The estimate of σ² is 0 after one cycle.
    fewest_cycles = 2 if quantity == "sigma2" else 1
    cycles_by_node, notes = _cycles_in_budget(graph, steps, using, fewest_cycles)

    rows = []
    failed = []
    for node, cycles in cycles_by_node.items():
        try:
            rows.append(_rate_state(graph, earned, node, quantity, cycles))
        except InputError:
            failed.append(node)
            if len(failed) == len(cycles_by_node):
                raise
    rows.sort(key=lambda row: _loss(row, by))

    if failed:
        notes.append(f"These states are left out, because rounding spoils their values: {_labels(graph, failed)}.")
    if any(row.mean_squared_error is None for row in rows):
        notes.append(
            "Where a value is missing, that moment does not exist, because rewards earned on jumps are divided by a "
            "run that can be very short."
        )
    notes += _notes_on_shortest_cycle(rows, by)
    return BudgetRanking(ranking=tuple(rows), quantity=quantity, by=by, budget=steps, notes=tuple(notes))


def _labels(graph: Graph, nodes: Array | list[int]) -> str:
    return graph.chain.states.show(graph.state_of[nodes])


def _cycles_in_budget(
    graph: Graph, steps: float, using: StateSet | None, fewest: int
) -> tuple[dict[int, float], list[str]]:
    """Find the mean number of cycles that the steps buy at each candidate. A note names those with too few."""
    is_candidate = np.arange(len(graph)) < graph.originals if using is None else member_nodes(graph, using, None)
    limit = max(1, MOST_WORK // len(graph))

    # Solving a large chain takes long, so a ranking that is sure to be refused is refused before that.
    if limit < len(graph) and is_candidate.all() and has_frequent_nodes(graph, limit + 1, fewest / steps):
        raise _too_many_states(limit, "and the budget is enough for more")

    equilibrium = rough_equilibrium(graph)
    with equilibrium.arithmetic.context():
        shares_of_steps = (equilibrium.frequency / equilibrium.frequency.sum()).astype(float)
    cycles = steps * shares_of_steps
    is_whole_but_for_rounding = np.isclose(cycles, cycles.round(), rtol=1e-13, atol=0)
    cycles = np.where(is_whole_but_for_rounding, cycles.round(), cycles)

    nodes = np.flatnonzero(is_candidate & (cycles >= fewest))
    if len(nodes) == 0:
        most = cycles[is_candidate].max(initial=0)
        raise InputError(
            f"A run needs {counted(fewest, 'cycle')}, but {steps:g} steps give at most {most:.3g}. Raise `budget=`."
        )
    if len(nodes) > limit:
        raise _too_many_states(limit, f"not {len(nodes):,}")

    notes = []
    too_rare = np.flatnonzero(is_candidate & (cycles < fewest))
    if len(too_rare):
        notes.append(
            f"These states are left out, because the budget gives fewer than {fewest} of their cycles: "
            f"{_labels(graph, too_rare)}."
        )
    return {int(node): float(cycles[node]) for node in nodes}, notes


def _too_many_states(limit: int, asked: str) -> InputError:
    return InputError(
        f"Each return state takes an integral of its own, so on this chain at most {limit:,} are ranked, {asked}. "
        "Name the candidates with `using=`."
    )


def _rate_state(graph: Graph, earned: RewardArrays, node: int, quantity: str, cycles: float) -> RankedState:
    """Compute the error of a run whose number of cycles is drawn from the two whole numbers nearest to `cycles`."""
    lengths = sorted({math.floor(cycles), math.ceil(cycles)})
    with silenced():
        errors = cycle_errors(graph, earned, node, quantity, lengths, Precision())
    shorter = errors[0]
    longer = errors[-1]
    chance_of_longer = cycles % 1

    def mixture(key: str) -> Number:
        if shorter[key] is None:
            return None
        return (1 - chance_of_longer) * float(shorter[key]) + chance_of_longer * float(longer[key])

    variance = mixture("variance")
    if variance is not None:
        # By the law of total variance, the spread between the two lengths' means adds to it.
        gap = float(longer["bias"]) - float(shorter["bias"])
        variance += chance_of_longer * (1 - chance_of_longer) * gap**2

    moments = {"mean_squared_error": mixture("mean_squared_error"), "bias": mixture("bias"), "variance": variance}
    if any(value is not None and not math.isfinite(value) for value in moments.values()):
        raise InputError("The errors are beyond the range of floats. Scale the reward down.")
    return RankedState(states=(graph.label(node),), cycles=cycles, digits=shorter["digits"], **moments)


def _loss(row: RankedState, by: str) -> float:
    """Return the ranked value, rounded to the digits that are right so that states which tie keep their order."""
    value = row.mean_squared_error if by == "error" else row.bias
    return math.inf if value is None else float(f"{abs(value):.9e}")


def _notes_on_shortest_cycle(rows: list[RankedState], by: str) -> list[str]:
    """Say how much is lost by the usual choice, the state with the shortest cycles. The rows are best first."""
    most_cycles = max(row.cycles for row in rows)
    shortest = next(row for row in rows if row.cycles >= most_cycles * (1 - TIE))
    least_loss = _loss(rows[0], by)
    loss = _loss(shortest, by)
    if loss <= least_loss * (1 + TIE):
        return []

    note = f"Of these, the state with the shortest cycles, {show_label(shortest.states[0])}, is not the best"
    # The least bias can be almost 0, and a percentage of it would mean nothing.
    if loss < 11 * least_loss:
        name = "mean squared error" if by == "error" else "bias"
        percentage = 100 * (loss / least_loss - 1)
        note += f": its {name} is {percentage:.3g}% above that of state {show_label(rows[0].states[0])}"
    return [note + "."]
