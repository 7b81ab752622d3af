"""Transient analysis: the reward earned over [0, T], and the probability that a set has been hit by time T.

In reliability these give the interval availability and the mission reliability. This module checks the request and
builds the result. `transient.py` chooses the numerical method.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from regentheory.chains.chain import Chain, RewardArrays
from regentheory.chains.graphs.reach import reachable
from regentheory.chains.graphs.start import reachable_graph, start_index
from regentheory.chains.numbers import Array, Number
from regentheory.chains.states import Label, show_label
from regentheory.errors import InputError, notify, one_of, option, silenced
from regentheory.exact.finite_run.run_lengths import checked_time, is_several, listed_lengths
from regentheory.exact.finite_run.ticks import Moments
from regentheory.exact.finite_run.transient import Transient, markov_chain
from regentheory.exact.targets import note_avoided_start, target_and_avoided
from regentheory.numerics.arithmetic.base import Arithmetic
from regentheory.numerics.arithmetic.limits import Problem
from regentheory.numerics.arithmetic.precision import Precision, Signed, Values, evaluate_to_precision
from regentheory.numerics.passages.process import Process
from regentheory.output.plotting import AxesLike, saved
from regentheory.output.provenance import with_provenance
from regentheory.output.results import HIDDEN, LABEL, Cell, ExactResult, Section
from regentheory.readers.any_reward import reward_arrays
from regentheory.typing import NumberLike, PathLike, RewardLike, StateLike, StateSet

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The values that depend on the reward.
REWARD_KEYS = ("mean", "variance", "rate")
# All the values that `only=` may name.
KEYS = (*REWARD_KEYS, "hit_probability")
# The numbers of points that a plotted curve may have. The first one that is quick enough is used.
PLOTTED_TIMES = (48, 12)
# The longest estimated time, in seconds, that is spent on a plotted curve.
PLOT_SECONDS = 30


@dataclass(frozen=True, kw_only=True)
class Horizon(ExactResult):
    """The reward and the probability of a hit by a fixed time. A value that was not asked for is None.

    Attributes
    ----------
    start
        The state at time 0.
    time
        The time T.
    mean, variance
        The mean and the variance of the reward over [0, T].
    rate
        The mean rate of reward at T, including the rewards that are earned on jumps.
    hit_probability
        The probability that the target has been entered by T, and before any state to avoid.
    rows
        If several times were given, the result at each of them, in place of the values above.
    """

    start: Label = field(metadata=LABEL)
    time: int | float | None = None
    mean: Number = None
    variance: Number = None
    rate: Number = None
    hit_probability: Number = None
    rows: tuple["Horizon", ...] = ()
    only: tuple[str, ...] = field(default=KEYS, metadata=HIDDEN, repr=False)
    _curve: Callable[[], tuple["Horizon", ...]] = field(metadata=HIDDEN, repr=False, compare=False)

    def _has(self, name: str) -> bool:
        if name in ("time", *KEYS):
            return not self.rows and name in ("time", *self.only)
        return name != "rows" or bool(self.rows)

    def _digits(self, name: str) -> int:
        return 15 if name == "time" else super()._digits(name)

    def _sections(self) -> tuple[Section, ...]:
        answer = {
            "hit_probability": "chance of a hit by this time",
            "mean": "mean reward up to this time",
            "variance": "",
            "rate": "mean rate of reward at this time",
        }
        return (answer,)

    def _cells(self) -> Iterator[tuple[str, Cell]]:
        for name, cell in super()._cells():
            if not isinstance(cell, str):
                yield name, [row[1:] for row in cell]  # the start is shown once
            elif name != "hit_probability" or self.hit_probability is not None:
                yield name, cell

    def latex(self) -> str:
        """The values as LaTeX.

        Returns
        -------
        str
            An ``align*`` environment for each time.

        Examples
        --------
        >>> import regentheory as rt
        >>> "4.5" in rt.horizon(rt.dtmc([[0.5, 0.5], [0.5, 0.5]]), start=0, time=10).latex()
        True
        """
        from regentheory.output.formula_text import latex_lines

        environments = []
        for row in self.rows or [self]:
            values = {}
            for key in ("time", *self.only):
                if getattr(row, key) is not None:
                    # The key "mean" would be typeset as r, which stands for the long-run mean.
                    values["mean reward" if key == "mean" else key] = getattr(row, key)
            environments.append(latex_lines(values, self.digits or 10))
        return "\n".join(environments)

    def plot(self, path: PathLike | None = None, *, ax: "AxesLike | None" = None) -> "Figure":
        """Draw each value against the time, up to the last time given.

        Parameters
        ----------
        path
            A png, svg or pdf file to save it to.
        ax
            The Matplotlib axes to draw on, or a list with one for each value. Fewer axes get the first values.

        Returns
        -------
        matplotlib.figure.Figure
            The times that were given are marked. The reward is drawn as an average over the time so far.

        Examples
        --------
        >>> import regentheory as rt
        >>> len(rt.horizon(rt.models.queue(), start=14, time=3, target=0).plot().axes)
        4
        """
        from regentheory.exact.finite_run.horizon_plot import draw

        with silenced():
            curve = self._curve()
        marked = self.rows or (self,)
        if not curve:
            notify(
                "Computing a whole curve would take too long on this chain, so the plot joins only the times that "
                "were given."
            )
            curve = tuple(sorted(marked, key=lambda row: row.time or 0))
        figure = draw([row.to_dict() for row in curve], [row.to_dict() for row in marked], self.start, ax)
        return saved(figure, path)


@with_provenance
def horizon(
    model: Chain,
    reward: RewardLike | None = None,
    *,
    time: NumberLike | Iterable[NumberLike],
    start: StateLike | None = None,
    target: StateSet | None = None,
    avoid: StateSet | None = None,
    only: str | Iterable[str] | None = None,
    digits: int | None = None,
) -> Horizon:
    """The reward over [0, T], its rate at T, and the chance of a hit by T. This is ``regen horizon``.

    Parameters
    ----------
    model
        A DTMC or a CTMC, from `dtmc`, `ctmc`, `load` or `models`. It need not be irreducible.
    reward
        An expression in x such as ``"x**2"``, a name from the model's files, a number, a value for each state, a
        function of the state, or a `Reward`.
    time
        The time T, which for a DTMC is a number of steps; or a list of times.
    start
        The state at time 0; by default the model's initial state.
    target
        The set for ``hit_probability``: a state, several, a name from the model's files, or a test such as
        ``"x >= 5"``. The reward goes on after a hit. A test that no state meets gives probability 0 and a notice.
    avoid
        A set whose entry counts as a miss for ``hit_probability``. A state in both sets counts as a hit.
    only
        The values to compute, as in ``"mean,rate"``. On a large chain the variance takes most of the time.
    digits
        Give decimals with this many significant digits instead of floats.

    Returns
    -------
    Horizon
        The values at T or, for a list of times, a row for each.

    Notes
    -----
    A CTMC earns ∫ f(X_t) dt over [0, T], and the impulse reward of each jump by T. A DTMC earns f(X_n) +
    impulse(X_n, X_n+1) for n = 0, ..., T − 1, and has hit if any of X_0, ..., X_T is in the target. The rate is
    E f(X_T), plus the mean rate at which impulses are earned from X_T. PRISM's ``R=?[I=T]`` is E f(X_T) alone.

    Examples
    --------
    >>> import regentheory as rt
    >>> machine = rt.ctmc({"up": {"down": 0.02}, "down": {"up": 0.5}})
    >>> result = rt.horizon(machine, "down", start="up", time=100, target="down")
    >>> round(result.mean, 6), round(result.variance, 6), round(result.hit_probability, 6)
    (3.772189, 13.682338, 0.864665)
    """
    precision = Precision("float", digits)
    chain = markov_chain(model, "The reward over a fixed time")
    times = [checked_time(chain, value, "`time=`") for value in listed_lengths(time, "`time=`")]
    wanted = _wanted_keys(chain, reward, target, avoid, only)
    start_state = start_index(chain, start, "start")

    in_target = None
    lost = None
    if target is not None and "hit_probability" in wanted:
        in_target, lost = _deciding_states(chain, start_state, target, avoid)
    earned = reward_arrays(chain, reward) if set(wanted) & set(REWARD_KEYS) else None

    rows = _Request(chain, start_state, earned, in_target, lost, wanted).rows(times, precision)
    if not is_several(time):
        return rows[0]
    digits = min(row.digits or 0 for row in rows)
    return replace(
        rows[0], time=None, rows=rows, digits=digits, mean=None, variance=None, rate=None, hit_probability=None
    )


def _wanted_keys(
    chain: Chain,
    reward: RewardLike | None,
    target: StateSet | None,
    avoid: StateSet | None,
    only: str | Iterable[str] | None,
) -> tuple[str, ...]:
    """Return the keys to compute, and give a notice for each option that none of them uses."""
    if avoid is not None and target is None:
        raise InputError("`avoid=` applies only to the probability of a hit. Give the set to hit with `target=`.")
    if only is None:
        if reward is None and target is not None and not chain.states.are_numbers:
            notify("The states are not numbers, so the mean, variance and rate are left out until you give `reward=`.")
            return ("hit_probability",)
        return KEYS

    names = only.split(",") if isinstance(only, str) else only
    wanted = tuple(str(name).strip() for name in names)
    for key in wanted or ("",):  # An empty list is refused like an empty name.
        one_of("`only=`", key, KEYS)
    wants_hit = "hit_probability" in wanted
    wants_reward = any(key in REWARD_KEYS for key in wanted)
    if wants_hit and target is None:
        raise InputError("hit_probability needs the set to hit. Give it with `target=`.")
    options = (("target", target, wants_hit), ("avoid", avoid, wants_hit), ("reward", reward, wants_reward))
    for name, value, is_used in options:
        if value is not None and not is_used:
            notify(f"{option(name)} is left out, since nothing in `only=` uses it.")
    return wanted


def _deciding_states(chain: Chain, start: int, target: StateSet, avoid: StateSet | None) -> tuple[Array, Array]:
    """Return masks of the states in which a path has hit the target, and of those in which it no longer can."""
    in_target, avoided = target_and_avoided(chain, target, avoid)
    lost = ~reachable(chain, np.flatnonzero(in_target), without=avoided, backward=True)
    label = show_label(chain.states[start])
    if in_target[start]:
        notify(
            f"The start, state {label}, is in the target, so it is hit at time 0. To start elsewhere, name a state "
            "with `start=`."
        )
    elif avoided[start]:
        note_avoided_start(chain, start)
    elif lost[start] and in_target.any():
        condition = " before a state in `avoid=`" if avoided.any() else ""
        notify(f"From state {label} the target is never reached{condition}.")
    return in_target, lost


@dataclass(frozen=True, eq=False)
class _Request:
    """Everything that the user asked for except the times, so that a plot can ask again at other times.

    `earned` is None if no value needs the reward. The masks `in_target` and `lost` come from `_deciding_states`, and
    are None if the probability of a hit is not wanted.
    """

    chain: Chain
    start: int
    earned: RewardArrays | None
    in_target: Array | None
    lost: Array | None
    wanted: tuple[str, ...]

    def rows(self, times: Sequence[Fraction], precision: Precision) -> tuple[Horizon, ...]:
        """Return the result at each time, in the order given."""
        distinct = sorted(set(times))
        name = partial(_value_name, several=len(distinct) > 1)
        computations = self._computations(distinct)
        # Check every size first, so that a refusal comes before any long computation.
        for computation in computations:
            computation.problem.check_size(precision.arithmetic, precision.digits)
        results = [computation.evaluate(precision, name) for computation in computations]
        if distinct[0] == 0:
            results.append(self._at_time_zero(precision, name))

        values = {key: value for result in results for key, value in result.items()}
        digits = min(result["digits"] for result in results)
        shared: Values = {
            "start": self.chain.states[self.start],
            "only": self.wanted,
            "arithmetic": values["arithmetic"],
            "digits": digits,
            "_curve": partial(self.curve, distinct),
        }
        rows = []
        for time in times:
            at_time: Values = {key: values.get(name(key, time)) for key in KEYS}
            rows.append(Horizon(time=_as_number(time), **at_time, **shared))
        return tuple(rows)

    def curve(self, times: Sequence[Fraction]) -> tuple[Horizon, ...]:
        """Return results on a grid that covers these sorted times, or none if that would take too long."""
        first = float(times[0])
        last = float(times[-1])
        # The variance is the slowest value to compute, so its curve is the first to be given up.
        others = tuple(key for key in self.wanted if key != "variance")
        requests = [self, replace(self, wanted=others)] if others else [self]
        for count in PLOTTED_TIMES:
            if first == 0:
                grid = np.linspace(0, last, count)
            elif last > 100 * first:
                grid = np.geomspace(first, last, count)
            else:
                grid = np.linspace(last / count, last, count)
            if self.chain.kind == "dtmc":
                grid = np.ceil(grid)
            points = sorted({Fraction(point) for point in grid.tolist()})
            for request in requests:
                seconds = sum(computation.problem.seconds for computation in request._computations(points))
                if seconds <= PLOT_SECONDS:
                    return request.rows(points, Precision())
        return ()

    def _computations(self, times: Sequence[Fraction]) -> list["_Computation"]:
        """Set up the reward and the probability of a hit at the positive times. Each has its own graph."""
        positive = [time for time in times if time > 0]
        if not positive:
            return []
        label = self.chain.states[self.start]
        computations = []
        if self.earned is not None:
            graph = reachable_graph(self.chain, [self.earned], self.start)
            fields = {key: key for key in REWARD_KEYS if key in self.wanted}
            problem = Transient(graph, [self.earned], times=positive, variance="variance" in fields)
            computations.append(_Computation(problem, graph.node(label), fields))
        if self.in_target is not None and self.lost is not None:
            # With the target made absorbing, P(hit by T) = P(X_T is in the target). That is the rate at T of the
            # reward that is 1 in the target.
            graph = reachable_graph(self.chain, [], self.start, ends=self.in_target | self.lost)
            indicator = RewardArrays(self.in_target.astype(float))
            problem = Transient(graph, [indicator], times=positive)
            computations.append(_Computation(problem, graph.node(label), {"hit_probability": "rate"}))
        return computations

    def _at_time_zero(self, precision: Precision, name: Callable[[str, Fraction], str]) -> Values:
        """Return the values at time 0. Only the rate needs arithmetic, and it needs only the moves from the start."""
        rewards = [] if self.earned is None else [self.earned]
        other_states = np.arange(len(self.chain)) != self.start
        graph = reachable_graph(self.chain, rewards, self.start, ends=other_states)
        node = graph.node(self.chain.states[self.start])
        known: dict[str, int] = {key: 0 for key in ("mean", "variance") if key in self.wanted}
        if self.in_target is not None:
            known["hit_probability"] = int(self.in_target[self.start])

        def compute(numbers: Arithmetic) -> Values:
            if self.earned is None or "rate" not in self.wanted:
                return {}
            process = Process(graph, numbers)
            factors = process.reward_factors(self.earned)
            assert factors.rate is not None
            rate = factors.rate[node]
            scale = abs(rate)
            if factors.impulse is not None:
                holding_time = process.holding(1)[node]
                rate += process.forward(factors.impulse)[node] / holding_time
                scale += process.forward(np.abs(factors.impulse))[node] / holding_time
            return {name("rate", Fraction(0)): Signed(rate, scale)}

        def derive(numbers: Arithmetic, values: Values) -> Values:
            return values | {name(key, Fraction(0)): numbers.number(value) for key, value in known.items()}

        problem = Problem(graph, rewards, effort=0.01)
        return evaluate_to_precision(compute, problem, precision, derive, remedy="Leave the rate out with `only=`")


@dataclass(frozen=True, eq=False)
class _Computation:
    """The values that come from one graph and one reward, on a path that starts at `node`.

    `fields` maps each key of the result to the field of `Moments` that holds its value.
    """

    problem: Transient
    node: int
    fields: dict[str, str]

    def evaluate(self, precision: Precision, name: Callable[[str, Fraction], str]) -> Values:
        """Return the value of every key at every time, under `name(key, time)`."""
        problem = self.problem
        # The moments carry their own error bounds, so a recheck in the same precision can reuse them.
        moments_by_digits: dict[int | None, list[Moments]] = {}

        def compute(numbers: Arithmetic) -> Values:
            digits = getattr(numbers, "digits", None)
            if digits not in moments_by_digits:
                moments_by_digits[digits] = problem.moments(numbers, self.node)
            values = {}
            for time, moments in zip(problem.times, moments_by_digits[digits], strict=True):
                for key, field_name in self.fields.items():
                    values[name(key, time)] = getattr(moments, field_name).checked(numbers)
            return values

        def derive(numbers: Arithmetic, values: Values) -> Values:
            if "hit_probability" not in self.fields:
                return values
            # Rounding must not carry a probability past 1.
            one = numbers.number(1)
            return {key: min(value, one) for key, value in values.items()}

        remedy = "Shorten the time, ask for less with `only=`, or simulate"
        return evaluate_to_precision(compute, problem, precision, derive, remedy=remedy)


def _as_number(time: Fraction) -> int | float:
    """Return a time as the result shows it: an int if it is whole and fits 64 bits, and otherwise a float."""
    return int(time) if time.denominator == 1 and time < 2**63 else float(time)


def _value_name(key: str, time: Fraction, several: bool) -> str:
    """Return the name of one value, as a notice shows it. Distinct times always get distinct names."""
    if not several:
        return key
    shown = _as_number(time)
    is_exact = Fraction(str(shown)) == time
    return f"{key} at time {shown if is_exact else time}"
