"""The exact bias and variance of an estimator in a run of a given length.

This module checks the request and builds the result. `cycle_errors.py` computes the moments after a number of cycles,
and `time_average.py` computes them over a fixed time.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Literal, TypeAlias, get_args

from regentheory.chains.chain import Chain, RewardArrays
from regentheory.chains.graphs.graph import note_transients, recurrent_graph
from regentheory.chains.numbers import Number
from regentheory.chains.states import Label
from regentheory.chains.step_model import enumerated
from regentheory.errors import InputError, listing, notify, one_of, quoted, whole_number
from regentheory.exact.finite_run.bias_plots import cycles_figure, time_figure
from regentheory.exact.finite_run.cycle_errors import KEYS, check_cycles, cycle_errors
from regentheory.exact.finite_run.run_lengths import checked_time, is_several, listed_lengths
from regentheory.exact.finite_run.time_average import check_warm_up, time_average
from regentheory.exact.finite_run.transient import markov_chain
from regentheory.numerics.arithmetic.precision import Precision, Values
from regentheory.numerics.passages.return_state import return_node
from regentheory.output.plotting import check_plot_path, saved
from regentheory.output.provenance import with_provenance
from regentheory.output.results import HIDDEN, LABEL, ExactResult
from regentheory.readers.any_reward import reward_arrays
from regentheory.typing import NumberLike, PathLike, RewardLike, StateLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: The estimators whose exact bias is known: the ratio or the time average, Tin's ratio, and σ̂².
BiasQuantity: TypeAlias = Literal["mean", "low-bias-mean", "sigma2"]
# The largest number of cycles that may be asked for.
MOST_CYCLES = 10**18
# The values that each row holds, in the order in which they are shown.
_VALUES = ("exact", *KEYS, "bias_constant")
# The reason that a note gives for a moment that does not exist.
_HEAVY_TAIL = "rewards earned on jumps, divided by a run that can be very short, have too heavy a tail."


@dataclass(frozen=True, kw_only=True)
class Bias(ExactResult):
    """An estimator's exact moments at one length, or in `rows` at several. A moment that does not exist is None.

    Attributes
    ----------
    quantity
        What is estimated.
    state, cycles
        The return state and the number of cycles, for a run of whole cycles.
    start, warm_up, time
        The first state, and the stretch that is averaged, for a run of a fixed time.
    exact
        What the estimator tends to: r, or σ².
    expectation, bias, variance, mean_squared_error
        The moments of the estimate.
    bias_constant
        For the mean, the limit of the bias times the number of cycles, or times the time after the warm-up.
    rows
        If several lengths were asked for, a result for each.
    notes
        What to bear in mind about this result.
    """

    quantity: str
    state: Label | None = field(default=None, metadata=LABEL)
    start: Label | None = field(default=None, metadata=LABEL)
    cycles: int | None = None
    warm_up: float | None = None
    time: float | None = None
    exact: Number = None
    expectation: Number = None
    bias: Number = None
    variance: Number = None
    mean_squared_error: Number = None
    bias_constant: Number = None
    rows: tuple["Bias", ...] = ()
    notes: tuple[str, ...] = ()
    only: tuple[str, ...] = field(default=(), metadata=HIDDEN, repr=False)
    _figure: Callable[[], "Figure"] | None = field(default=None, metadata=HIDDEN, repr=False, compare=False)

    def _has(self, name: str) -> bool:
        return name in self.only

    def latex(self) -> str:
        """The values as LaTeX.

        Returns
        -------
        str
            An ``align*`` environment for each length.

        Examples
        --------
        >>> import regentheory as rt
        >>> "bias" in rt.bias(rt.models.queue(), cycles=3).latex()
        True
        """
        from regentheory.output.formula_text import latex_lines

        def lines(row: Bias) -> str:
            names = [name for name in ("cycles", "time", *_VALUES) if row._has(name)]
            return latex_lines({name: getattr(row, name) for name in names}, row.digits or 10)

        return "\n".join(map(lines, self.rows or [self]))

    def plot(self, path: PathLike | None = None) -> "Figure":
        """Draw the bias and the root mean squared error against the length, each with its asymptote.

        Parameters
        ----------
        path
            A png, svg or pdf file to write; by default none.

        Returns
        -------
        matplotlib.figure.Figure
            The figure. Its curves are computed at further lengths, around those that were asked for.

        Examples
        --------
        >>> import regentheory as rt
        >>> rt.bias(rt.models.queue(), cycles=3).plot().axes[0].get_xlabel()
        'cycles'
        """
        if self._figure is None:
            raise InputError("A single row has no plot; draw the result that holds the rows.")
        if path is not None:
            check_plot_path(path)
        return saved(self._figure(), path)


@with_provenance
def bias(
    model: Chain,
    reward: RewardLike | None = None,
    *,
    quantity: BiasQuantity = "mean",
    state: StateLike | None = None,
    cycles: int | Iterable[int] | None = None,
    time: NumberLike | Iterable[NumberLike] | None = None,
    start: StateLike | None = None,
    warm_up: NumberLike | None = None,
    digits: int | None = None,
) -> Bias:
    """The exact mean, bias, variance and mean squared error of an estimator. This is ``regen bias``.

    Parameters
    ----------
    model
        The chain, from `dtmc`, `ctmc`, `semi_markov`, `load` or `models`.
    reward
        An expression in x such as ``"x**2"``, a name from the model's files, a number, a value for each state, a
        function of the state, or a `Reward`.
    quantity
        The ratio ΣY/Στ, Tin's ratio, or σ̂², each by the standard method with real holding times.
    state
        The return state; by default the one with the shortest cycles.
    cycles
        The number of cycles in the run, or several numbers.
    time
        In place of `cycles`, the time or times at which the run ends. The estimate is then the time average. At time 0,
        and at a time in a list that is within the warm-up, there is no estimate, so its moments are None.
    start
        The first state of a run of a fixed time; by default the return state.
    warm_up
        The time until which such a run is left out of the average.
    digits
        Give decimals with this many significant digits instead of floats.

    Returns
    -------
    Bias
        The moments, or with several lengths the ``rows`` that hold them.

    Notes
    -----
    Let T = Στ and Z = Y − rτ, so that the ratio's error is ΣZ/T. Write 1/T = ∫ exp(−sT) ds, in which exp(−sT) is a
    product over the independent cycles. The bias after m cycles is then m ∫ E[Z exp(−sτ)] (E exp(−sτ))^(m−1) ds, and
    m times the bias tends to −E[Zτ]/(Eτ)². The other moments are integrals of the same kind.

    Examples
    --------
    >>> import regentheory as rt
    >>> coin = rt.dtmc([[0.5, 0.5], [0.5, 0.5]])
    >>> result = rt.bias(coin, "x", state=0, cycles=1)
    >>> round(result.expectation, 9), result.bias_constant  # 1 − ln 2
    (0.306852819, -0.25)
    """
    precision = Precision("float", digits)
    one_of("`quantity=`", quantity, get_args(BiasQuantity))
    if (cycles is None) == (time is None):
        raise InputError("Give the length of the run by exactly one of `cycles=` and `time=`.")
    chain = enumerated(model, "An exact bias")
    if time is not None:
        times = listed_lengths(time, "`time=`")
        if quantity != "mean":
            raise InputError(f"Over a fixed time only the mean's bias is known; give `cycles=` for {quantity}.")
        shared, rows = _over_time(chain, reward, times, state, start, 0 if warm_up is None else warm_up, digits)
    else:
        counts = listed_lengths(cycles, "`cycles=`")
        if warm_up is not None:
            raise InputError("A run of whole cycles has no warm-up; give `time=` with `warm_up=`, or leave it out.")
        if start is not None:
            chain.states.index(start)  # A misspelt label is refused even though it would not be used.
            notify("`start=` changes nothing here: the stretch before the first visit to the return state is no cycle.")
        shared, rows = _over_cycles(chain, reward_arrays(chain, reward), counts, quantity, state, precision)

    shown = ("quantity", *shared.only, "notes", "arithmetic", "digits")
    first = rows[0]
    if is_several(time) or is_several(cycles):
        return replace(shared, exact=first.exact, rows=tuple(rows), only=(*shown, "rows"))
    values = {name: getattr(first, name) for name in first.only}
    return replace(shared, **values, only=(*shown, *first.only))


def _row(quantity: str, values: Values, **length: Number) -> Bias:
    """Build the result at one length, which is given as `cycles=` or as `time=`."""
    names = [name for name in _VALUES if name != "bias_constant" or quantity == "mean"]
    taken = {name: values[name] for name in (*names, "arithmetic", "digits")}
    return Bias(quantity=quantity, **length, **taken, only=(*length, *names))


def _shared(rows: Sequence[Bias], figure: Callable[[], "Figure"], notes: Sequence[str], **run: Number) -> Bias:
    """Build a result that holds what all the rows have in common. The keywords in `run` describe the run."""
    first = rows[0]
    digits = min(row.digits or 0 for row in rows)
    shared = Bias(quantity=first.quantity, arithmetic=first.arithmetic, digits=digits, **run)
    return replace(shared, notes=tuple(notes), only=tuple(run), _figure=figure)


def _over_cycles(
    chain: Chain, earned: RewardArrays, given: list[Number], quantity: str, state: StateLike, precision: Precision
) -> tuple[Bias, list[Bias]]:
    """Return the shared part of the result, and a row for each `given` number of cycles."""
    lengths = [whole_number("`cycles=`", length) for length in given]
    if max(lengths) > MOST_CYCLES:
        raise InputError(f"`cycles=` is {quoted(max(lengths), 30)}; the most is 1e18. Ask for fewer.")
    graph = recurrent_graph(chain, [earned])
    note_transients(graph)
    check_cycles(graph)
    node = return_node(graph, state)
    errors = cycle_errors(graph, earned, node, quantity, lengths, precision)
    rows = [_row(quantity, values, cycles=length) for length, values in zip(lengths, errors, strict=True)]

    notes = []
    no_mean = [row.cycles for row in rows if row.bias is None]
    if no_mean:
        notes.append(f"After {listing(no_mean)} cycle(s) the estimate has no mean, and no variance: {_HEAVY_TAIL}")
    no_variance = [row.cycles for row in rows if row.bias is not None and row.variance is None]
    if no_variance:
        notes.append(f"After {listing(no_variance)} cycle(s) the estimate has no finite variance: {_HEAVY_TAIL}")
    if quantity == "sigma2" and 1 in lengths:
        notes.append("After one cycle the formula for sigma2 is 0 on every path, so a simulation gives no estimate.")
    figure = partial(cycles_figure, graph, earned, node, quantity, lengths)
    return _shared(rows, figure, notes, state=graph.label(node)), rows


def _over_time(
    chain: Chain,
    reward: RewardLike | None,
    given: list[Number],
    state: StateLike,
    start: StateLike,
    warm_up: NumberLike,
    digits: int | None,
) -> tuple[Bias, list[Bias]]:
    """Return the shared part of the result, and a row for each `given` time."""
    markov_chain(chain, "The exact bias of a time average")
    times = [checked_time(chain, time, "`time=`") for time in given]
    skipped = checked_time(chain, warm_up, "`warm_up=`")
    if skipped > 0:
        check_warm_up(skipped, max(times))
    earned = reward_arrays(chain, reward)
    first_state = _first_state(chain, earned, state, start)
    average_until = partial(time_average, chain, earned, start=first_state, warm_up=skipped, digits=digits)

    # The longest time goes first, because it is the one that may be refused as too much work.
    averaged = sorted({time for time in times if time > skipped}, reverse=True)
    values_at = {time: vars(average_until(time=time)) for time in averaged}

    as_number = int if chain.kind == "dtmc" else float
    notes = []
    empty = sorted({time for time in times if time <= skipped})
    if empty:
        # The limit and the bias constant do not depend on the time, so any time past the warm-up gives them.
        limits = values_at[averaged[0]] if averaged else vars(average_until(time=skipped + 1))
        values_at |= dict.fromkeys(empty, limits | dict.fromkeys(KEYS))
        shown = listing(f"{float(time):.15g}" for time in empty)
        notes.append(f"At time {shown} nothing has been averaged yet, so there is no estimate.")
    rows = [_row("mean", values_at[time], time=as_number(time)) for time in times]
    figure = partial(time_figure, chain, earned, first_state, skipped, averaged)
    return _shared(rows, figure, notes, start=first_state, warm_up=as_number(skipped)), rows


def _first_state(chain: Chain, earned: RewardArrays, state: StateLike, start: StateLike) -> Label:
    """Return the state in which a run of a fixed time begins: `start`, or `state`, or the default return state."""
    if start is not None:
        position = chain.states.index(start)
        if state is not None and chain.states.index(state) != position:
            notify("`state=` changes nothing here: a time average uses no cycles, and begins at `start=`.")
        return chain.states[position]
    if state is not None:
        return chain.states[chain.states.index(state)]
    graph = recurrent_graph(chain, [earned])
    return graph.label(return_node(graph, None))
