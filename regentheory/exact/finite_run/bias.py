"""The exact bias and variance of an estimator in a run of a given length.

This module checks the request and builds the result. `cycle_errors.py` computes the moments after a number of cycles,
and `time_average.py` computes them over a fixed time. `formula_errors.py` does so for a user's own formula.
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
from regentheory.errors import InputError, listing, notify, one_of, option, quoted, whole_number
from regentheory.exact.finite_run.bias_plots import cycles_figure, formula_figure, time_figure
from regentheory.exact.finite_run.cycle_errors import KEYS, check_cycles, cycle_errors
from regentheory.exact.finite_run.formula_bias import answer_of, question_about
from regentheory.exact.finite_run.formula_errors import formula_errors, general_errors
from regentheory.exact.finite_run.formula_model import Cycles
from regentheory.exact.finite_run.run_lengths import checked_time, is_several, listed_lengths
from regentheory.exact.finite_run.time_average import check_warm_up, time_average
from regentheory.exact.finite_run.transient import markov_chain
from regentheory.numerics.arithmetic.precision import Precision, Values
from regentheory.numerics.passages.return_state import return_node
from regentheory.output.plotting import check_plot_path, saved
from regentheory.output.provenance import with_provenance
from regentheory.output.results import HIDDEN, LABEL, ExactResult, Section
from regentheory.readers.any_reward import reward_arrays
from regentheory.typing import ArithmeticName, NumberLike, PathLike, RewardLike, StateLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from regentheory.output.plotting import AxesLike

#: The estimators whose exact bias is known: the ratio or the time average, Tin's ratio, and σ̂².
BiasQuantity: TypeAlias = Literal["mean", "low-bias-mean", "sigma2"]
#: A formula can also be held against EY² and E[YU].
FormulaQuantity: TypeAlias = BiasQuantity | Literal["second-moment", "mixed-moment"]
#: Draws a result on the given axes, or on a new figure.
Draw: TypeAlias = Callable[["AxesLike | None"], "Figure"]
# The largest number of cycles that may be asked for.
MOST_CYCLES = 10**18
# The values that each row holds, in the order in which they are shown.
_VALUES = ("exact", *KEYS, "bias_constant")
# The further values that describe a formula at every length.
_FORMULA_VALUES = ("limit", "bias_terms", "error_terms", "bias_function")
# The reason that a note gives for a moment that does not exist.
_HEAVY_TAIL = "rewards earned on jumps, divided by a run that can be very short, have too heavy a tail."


@dataclass(frozen=True, kw_only=True)
class Bias(ExactResult):
    """An estimator's exact moments at one length, or in `rows` at several. A moment that does not exist is None.

    Attributes
    ----------
    estimator
        The text of the formula, if the estimator was given as one.
    quantity
        What is estimated.
    state, cycles
        The return state and the number of cycles, for a run of whole cycles.
    start, warm_up, time
        The first state, and the stretch that is averaged, for a run of a fixed time.
    exact
        What the estimator should estimate, such as r or σ².
    limit, bias_terms, error_terms
        For a formula: what it tends to, and the pairs (b1, b2) and (e1, e2). After m cycles its mean is
        limit + b1/m + b2/m² + …, and its mean squared distance from the limit is e1/m + e2/m² + ….
    unbiased
        For a formula: True if its mean is proved to be `exact` for every m, False if that is disproved, or else None.
    bias_function
        For a polynomial, the bias as a SymPy expression in m.
    expectation, bias, variance, mean_squared_error
        The moments of the estimate.
    basis : {"exact", "expansion"}
        For a formula, whether `expectation` is exact or comes from `bias_terms`.
    is_variance_exact
        False if `variance` and `mean_squared_error` come from `error_terms`.
    bias_constant
        For the mean, the limit of the bias times the number of cycles, or times the time after the warm-up.
    rows
        If several lengths were asked for, a result for each.
    notes
        What to bear in mind about this result.
    """

    estimator: str | None = None
    quantity: str | None
    state: Label | None = field(default=None, metadata=LABEL)
    start: Label | None = field(default=None, metadata=LABEL)
    cycles: int | None = None
    warm_up: float | None = None
    time: float | None = None
    exact: Number = None
    limit: Number = None
    bias_terms: tuple[Number, Number] | None = None
    error_terms: tuple[Number, Number] | None = None
    unbiased: bool | None = None
    bias_function: Number = None
    expectation: Number = None
    bias: Number = None
    variance: Number = None
    mean_squared_error: Number = None
    basis: str | None = None
    bias_constant: Number = None
    rows: tuple["Bias", ...] = ()
    notes: tuple[str, ...] = ()
    is_variance_exact: bool = field(default=True, metadata=HIDDEN, repr=False)
    only: tuple[str, ...] = field(default=(), metadata=HIDDEN, repr=False)
    _figure: Draw | None = field(default=None, metadata=HIDDEN, repr=False, compare=False)

    def _has(self, name: str) -> bool:
        return name in self.only

    def _sections(self) -> tuple[Section, ...]:
        if self.estimator is None:
            errors = {"rows": "", "bias": "", "variance": "", "mean_squared_error": ""}
            return errors, {"expectation": "mean of the estimate", "exact": "true value", "bias_constant": ""}
        terms = {
            "estimator": "",
            "limit": "",
            "exact": "what it should estimate",
            "bias_terms": "bias, in 1/m and 1/m**2",
            "error_terms": "mean squared error, likewise",
            "unbiased": "",
            "bias_function": "bias after m cycles",
        }
        return terms, dict.fromkeys(("cycles", *KEYS, "basis"), "")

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
        from regentheory.exact.finite_run.formula_latex import expansion_latex
        from regentheory.output.formula_text import latex_lines

        def lines(row: Bias) -> str:
            names = [name for name in ("cycles", "time", *_VALUES) if row._has(name)]
            return latex_lines({name: getattr(row, name) for name in names}, row.digits or 10)

        if self.estimator is None:
            return "\n".join(map(lines, self.rows or [self]))
        expansion = expansion_latex({name: getattr(self, name) for name in ("exact", *_FORMULA_VALUES)}, self.digits)
        return "\n".join([expansion, *(lines(row) for row in self.rows or [self] if row._has("cycles"))])

    def plot(self, path: PathLike | None = None, *, ax: "AxesLike | None" = None) -> "Figure":
        """Draw the bias and the root mean squared error against the length, each with its asymptote.

        Parameters
        ----------
        path
            A png, svg or pdf file to write; by default none.
        ax
            One or two axes to draw on; by default a new figure.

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
        if self._figure is None and self.estimator is not None:
            raise InputError("A result in symbols has no plot. Give a model whose parameters all have values.")
        if self._figure is None:
            raise InputError("A single row has no plot; draw the result that holds the rows.")
        if path is not None:
            check_plot_path(path)
        return saved(self._figure(ax), path)


@with_provenance
def bias(
    model: Chain | None = None,
    reward: RewardLike | None = None,
    *,
    estimator: str | None = None,
    quantity: FormulaQuantity | None = None,
    value: NumberLike | None = None,
    second_reward: RewardLike | None = None,
    state: StateLike | None = None,
    cycles: int | Iterable[int] | None = None,
    time: NumberLike | Iterable[NumberLike] | None = None,
    start: StateLike | None = None,
    warm_up: NumberLike | None = None,
    arithmetic: ArithmeticName = "float",
    digits: int | None = None,
) -> Bias:
    """The exact mean, bias, variance and mean squared error of an estimator. This is ``regen bias``.

    Parameters
    ----------
    model
        The chain, from `dtmc`, `ctmc`, `semi_markov`, `load` or `models`. Without one, the results for an `estimator`
        are given in the moments of a cycle, and hold for every regenerative process.
    reward
        An expression in x such as ``"x**2"``, a name from the model's files, a number, a value for each state, a
        function of the state, or a `Reward`.
    estimator
        A formula in sums over the cycles, such as ``"sum(Y)/(sum(tau) + 1)"``, or one of the names "ratio", "tin",
        "beale" and "jackknife". It needs no length.
    quantity
        The ratio ΣY/Στ (the default), Tin's ratio, or σ̂², each by the standard method with real holding times. With an
        `estimator`, this says what it should estimate, which is by default its own limit.
    value
        In place of `quantity`, the number that the `estimator` should estimate.
    second_reward
        The reward that the `estimator` calls U.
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
    arithmetic
        For an `estimator`: floats with checked digits, exact fractions, or formulas in the model's parameters.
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
    >>> rt.bias(coin, "x", state=0, estimator="beale", arithmetic="rational").bias_terms
    (Fraction(0, 1), Fraction(-1, 2))
    >>> rt.bias(estimator="sum((Y - mean(Y))**2)/(m - 1)").unbiased
    True
    """
    precision = Precision(arithmetic, digits)
    if estimator is not None:
        _refuse("is not for a formula, which is computed from whole cycles", time=time, start=start, warm_up=warm_up)
        return _of_formula(model, reward, second_reward, estimator, quantity, value, state, cycles, precision)

    if model is None:
        raise InputError("Give a model, or give `estimator=` for results that hold for every model.")
    exact_arithmetic = None if arithmetic == "float" else arithmetic
    _refuse("goes with `estimator=`", value=value, second_reward=second_reward, arithmetic=exact_arithmetic)
    quantity = "mean" if quantity is None else quantity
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


def _refuse(reason: str, **options: object) -> None:
    """Refuse the first of these options that was given."""
    for name, given in options.items():
        if given is not None:
            raise InputError(f"{option(name)} {reason}. Leave it out.")


def _checked_cycles(given: list[Number]) -> list[int]:
    lengths = [whole_number("`cycles=`", length) for length in given]
    if max(lengths) > MOST_CYCLES:
        raise InputError(f"`cycles=` is {quoted(max(lengths), 30)}; the most is 1e18. Ask for fewer.")
    return lengths


def _of_formula(
    model: Chain | None,
    reward: RewardLike | None,
    second_reward: RewardLike | None,
    estimator: str,
    quantity: str | None,
    value: NumberLike | None,
    state: StateLike | None,
    cycles: int | Iterable[int] | None,
    precision: Precision,
) -> Bias:
    """Return the result for an estimator that is written as a formula. See `bias` for the arguments."""
    lengths = [] if cycles is None else _checked_cycles(listed_lengths(cycles, "`cycles=`"))
    question = question_about(estimator, quantity, value, lengths)
    fields: Values = {"estimator": question.formula.text} | ({} if quantity is None else {"quantity": quantity})
    figure = None
    if model is None:
        _refuse("needs a model", reward=reward, second_reward=second_reward, state=state, digits=precision.digits)
        errors = general_errors(question)
    else:
        of_model = _cycles_of(model, reward, question.second_reward_if_used(second_reward), state)
        fields["state"] = of_model.graph.label(of_model.node)
        errors = formula_errors(question, of_model, precision)
        if precision.arithmetic != "symbolic":
            figure = partial(formula_figure, question, of_model, lengths)

    answer = answer_of(question, errors, lengths)
    fields |= answer.shared | {"notes": tuple(answer.notes)}
    if is_several(cycles):
        numbers = {name: fields[name] for name in ("arithmetic", "digits")}
        fields["rows"] = tuple(Bias(quantity=quantity, **numbers, **row, only=tuple(row)) for row in answer.rows)
    elif lengths:
        fields |= answer.rows[0]
    shown = tuple(fields)
    fields.setdefault("quantity", None)
    return Bias(**fields, only=shown, _figure=figure)


def _cycles_of(model: Chain, reward: RewardLike | None, second_reward: RewardLike | None, state: StateLike) -> Cycles:
    chain = enumerated(model, "An exact bias")
    earned = [reward_arrays(chain, reward)]
    if second_reward is not None:
        earned.append(reward_arrays(chain, second_reward))
    graph = recurrent_graph(chain, earned)
    note_transients(graph)
    if graph.never_moves:
        raise InputError("The chain ends in a state that it never leaves, so it has no cycles for a formula to use.")
    return Cycles(graph, earned, return_node(graph, state))


def _row(quantity: str, values: Values, **length: Number) -> Bias:
    """Build the result at one length, which is given as `cycles=` or as `time=`."""
    names = [name for name in _VALUES if name != "bias_constant" or quantity == "mean"]
    taken = {name: values[name] for name in (*names, "arithmetic", "digits")}
    return Bias(quantity=quantity, **length, **taken, only=(*length, *names))


def _shared(rows: Sequence[Bias], figure: Draw, notes: Sequence[str], **run: Number) -> Bias:
    """Build a result that holds what all the rows have in common. The keywords in `run` describe the run."""
    first = rows[0]
    digits = min(row.digits or 0 for row in rows)
    shared = Bias(quantity=first.quantity, arithmetic=first.arithmetic, digits=digits, **run)
    return replace(shared, notes=tuple(notes), only=tuple(run), _figure=figure)


def _over_cycles(
    chain: Chain, earned: RewardArrays, given: list[Number], quantity: str, state: StateLike, precision: Precision
) -> tuple[Bias, list[Bias]]:
    """Return the shared part of the result, and a row for each `given` number of cycles."""
    lengths = _checked_cycles(given)
    graph = recurrent_graph(chain, [earned])
    note_transients(graph)
    check_cycles(graph)
    node = return_node(graph, state)
    errors = cycle_errors(graph, earned, node, quantity, lengths, precision)
    rows = [_row(quantity, values, cycles=length) for length, values in zip(lengths, errors, strict=True)]

    notes = []
    no_mean = [row.cycles for row in rows if row.bias is None]
    if no_mean:
        notes.append(f"At m = {listing(no_mean)}, the estimate has no mean, and no variance: {_HEAVY_TAIL}")
    no_variance = [row.cycles for row in rows if row.bias is not None and row.variance is None]
    if no_variance:
        notes.append(f"At m = {listing(no_variance)}, the estimate has no finite variance: {_HEAVY_TAIL}")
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
