"""The reward over [0, T] and the chance of a hit by T: interval availability and mission reliability."""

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
from regentheory.chains.sets import state_set
from regentheory.chains.states import Label, show_label
from regentheory.errors import InputError, notify, one_of, option, silenced
from regentheory.exact.finite_run.ticks import Moments
from regentheory.exact.finite_run.transient import Transient, checked_time, markov_chain
from regentheory.numerics.arithmetic.base import Arithmetic
from regentheory.numerics.arithmetic.precision import Precision, Values, evaluate_to_precision
from regentheory.output.results import HIDDEN, LABEL, Cell, ExactResult, carrying_reading
from regentheory.readers.any_reward import reward_arrays
from regentheory.typing import NumberLike, PathLike, RewardLike, StateLike, StateSet

if TYPE_CHECKING:
    from matplotlib.figure import Figure

OF_REWARD = ("mean", "variance", "rate")
KEYS = (*OF_REWARD, "hit_probability")
MOST_TIMES = 1_000
PLOTTED_TIMES = (48, 12)  # the most that take no longer than PLOT_SECONDS
PLOT_SECONDS = 30


@dataclass(frozen=True, kw_only=True)
class Horizon(ExactResult):
    """What happens by a fixed time. A value that was not asked for is None.

    Attributes
    ----------
    start
        The state at time 0.
    time
        The time T.
    mean, variance
        Those of the reward over [0, T].
    rate
        The mean rate of reward at T.
    hit_probability
        The probability that the target has been entered by T.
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

        names = {"mean": "mean reward"}  # under its own name it would be set as r
        rows = ({names.get(key, key): getattr(row, key) for key in ("time", *self.only)} for row in self.rows or [self])
        return "\n".join(
            latex_lines({k: v for k, v in row.items() if v is not None}, self.digits or 10) for row in rows
        )

    def plot(self, path: PathLike | None = None) -> "Figure":
        """Draw each value against the time, up to the last time given.

        Parameters
        ----------
        path
            A png, svg or pdf file to save it to.

        Returns
        -------
        matplotlib.figure.Figure
            The times that were given are marked, and the mean has bars of one standard deviation there.

        Examples
        --------
        >>> import regentheory as rt
        >>> len(rt.horizon(rt.models.queue(), start=14, time=3, target=0).plot().axes)
        3
        """
        from regentheory.exact.finite_run.horizon_plot import draw

        with silenced():
            curve = self._curve()
        marked = self.rows or (self,)
        if not curve:
            notify("A curve would take long on this chain, so the plot joins only the times that were given.")
            curve = tuple(sorted(marked, key=lambda row: row.time or 0))
        return draw([row.to_dict() for row in curve], [row.to_dict() for row in marked], self.start, path)


@carrying_reading
def horizon(
    model: Chain,
    reward: RewardLike | None = None,
    *,
    time: NumberLike | Iterable[NumberLike],
    start: StateLike | None = None,
    target: StateSet | None = None,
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
        ``"x >= 5"``. The reward goes on after a hit.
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
    E f(X_T), plus the mean rate at which impulses are earned from X_T.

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
    several = isinstance(time, Iterable) and not isinstance(time, str) and getattr(time, "ndim", 1) > 0
    given = list(time) if several else [time]  # type: ignore[arg-type]
    if not 1 <= len(given) <= MOST_TIMES:
        raise InputError(f"`time=` holds {len(given):,} times; give from 1 to {MOST_TIMES:,}.")
    times = [checked_time(chain, value, "`time=`") for value in given]  # type: ignore[arg-type]
    if not all(times):
        raise InputError("`time=` is 0, which leaves no time to earn a reward in; give a positive time.")
    wanted = _wanted(chain, reward, target, only)
    in_target = None if target is None or "hit_probability" not in wanted else state_set(chain, target)
    earned = reward_arrays(chain, reward) if set(wanted) & set(OF_REWARD) else None
    question = _Question(chain, start_index(chain, start, "start"), earned, in_target, wanted)
    rows = question.rows(times, precision)
    if not several:
        return rows[0]
    fewest = min(row.digits or 0 for row in rows)
    return replace(
        rows[0], time=None, rows=rows, digits=fewest, mean=None, variance=None, rate=None, hit_probability=None
    )


def _wanted(
    chain: Chain, reward: RewardLike | None, target: StateSet | None, only: str | Iterable[str] | None
) -> tuple[str, ...]:
    if only is None:
        if reward is None and target is not None and not chain.states.are_numbers:
            notify("The states are not numbers, so the mean, variance and rate are left out until you give `reward=`.")
            return ("hit_probability",)
        return KEYS
    wanted = tuple(str(key).strip() for key in (only.split(",") if isinstance(only, str) else only)) or ("",)
    for key in wanted:
        one_of("`only=`", key, KEYS)
    if "hit_probability" in wanted and target is None:
        raise InputError("hit_probability needs the set to hit; give it with `target=`.")
    for name, value, keys in (("target", target, KEYS[-1:]), ("reward", reward, OF_REWARD)):
        if value is not None and not set(keys) & set(wanted):
            notify(f"{option(name)} is left out, since nothing in `only=` uses it.")
    return wanted


@dataclass(frozen=True, eq=False)
class _Question:
    """All that was asked but the times."""

    chain: Chain
    start: int
    earned: RewardArrays | None
    in_target: Array | None
    wanted: tuple[str, ...]

    def rows(self, times: Sequence[Fraction], precision: Precision) -> tuple[Horizon, ...]:
        """The result at each time."""
        distinct = sorted(set(times))
        parts = self._parts(distinct)
        for part in parts:
            part.problem.check_size(precision.arithmetic, precision.digits)
        found = [part.evaluated(precision) for part in parts]
        shared = {"start": self.chain.states[self.start], "only": self.wanted, "arithmetic": found[0]["arithmetic"]}
        shared |= {"digits": min(values["digits"] for values in found), "_curve": partial(self.curve, distinct)}
        values = {name: value for values in found for name, value in values.items()}
        rows: list[Values] = [{key: values.get(_name(key, time, distinct)) for key in KEYS} for time in times]
        return tuple(Horizon(time=_plain(time), **row, **shared) for time, row in zip(times, rows, strict=True))

    def curve(self, times: Sequence[Fraction]) -> tuple[Horizon, ...]:
        """The results on a grid, which is geometric if the times span over two powers of ten. Empty if too slow."""
        first = float(times[0])
        last = float(times[-1])
        cheap = replace(self, wanted=tuple("mean" if key == "variance" else key for key in self.wanted))
        for count in PLOTTED_TIMES:
            grid = np.geomspace(first, last, count) if last > 100 * first else np.linspace(last / count, last, count)
            points = sorted(set(map(Fraction, (np.ceil(grid) if self.chain.kind == "dtmc" else grid).tolist())))
            if sum(part.problem.seconds for part in cheap._parts(points)) <= PLOT_SECONDS:
                return cheap.rows(points, Precision())
        return ()

    def _parts(self, times: Sequence[Fraction]) -> list["_Part"]:
        return [part for part in (self._reward(times), self._hit(times)) if part is not None]

    def _reward(self, times: Sequence[Fraction]) -> "_Part | None":
        if self.earned is None:
            return None
        graph = reachable_graph(self.chain, [self.earned], self.start)
        keys = {key: key for key in OF_REWARD if key in self.wanted}
        problem = Transient(graph, [self.earned], times=times, variance="variance" in keys)
        return _Part(problem, graph.node(self.chain.states[self.start]), keys)

    def _hit(self, times: Sequence[Fraction]) -> "_Part | None":
        """Once the target absorbs, the chance of a hit is the rate of the reward that is 1 there."""
        if self.in_target is None:
            return None
        label = self.chain.states[self.start]
        lost = ~reachable(self.chain, np.flatnonzero(self.in_target), backward=True)
        if self.in_target[self.start]:
            notify(f"The start, state {show_label(label)}, is in the target, so it is hit at time 0. See `start=`.")
        elif lost[self.start]:
            notify(f"From state {show_label(label)} the target is never reached.")
        graph = reachable_graph(self.chain, [], self.start, self.in_target | lost)
        problem = Transient(graph, [RewardArrays(self.in_target.astype(float))], times=times)
        return _Part(problem, graph.node(label), {"hit_probability": "rate"})


@dataclass(frozen=True, eq=False)
class _Part:
    """The values that come from one graph and reward. `keys` gives the field of `Moments` for each."""

    problem: Transient
    node: int
    keys: dict[str, str]

    def evaluated(self, precision: Precision) -> Values:
        """The values at every time, under the names of `_name`."""
        problem = self.problem
        times = self.problem.times
        found: dict[int | None, list[Moments]] = {}  # by the digits: the values carry their errors, so once is enough

        def compute(numbers: Arithmetic) -> Values:
            if (length := getattr(numbers, "digits", None)) not in found:
                found[length] = problem.moments(numbers, self.node)
            return {
                _name(key, time, times): getattr(moments, name).checked(numbers)
                for time, moments in zip(times, found[length], strict=True)
                for key, name in self.keys.items()
            }

        def derive(numbers: Arithmetic, values: Values) -> Values:
            """Rounding must not carry a probability past 1."""
            one = numbers.number(1)
            return {name: min(value, one) if "probability" in name else value for name, value in values.items()}

        remedy = "Shorten the time, ask for less with `only=`, or simulate"
        return evaluate_to_precision(compute, problem, precision, derive, remedy=remedy)


def _plain(time: Fraction) -> int | float:
    return int(time) if time.denominator == 1 and time < 2**63 else float(time)


def _name(key: str, time: Fraction, times: Sequence[Fraction]) -> str:
    """What a notice calls a value. Only a time that a float would not tell from another is written as a fraction."""
    if len(times) == 1:
        return key
    return f"{key} at time {_plain(time) if Fraction(str(_plain(time))) == time else time}"
