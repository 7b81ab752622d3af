"""How long to run, and how many steps Heidelberger's modified chain should take at once."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from decimal import Decimal
from statistics import NormalDist
from typing import TYPE_CHECKING

import numpy as np

from regentheory.chains.chain import Chain
from regentheory.chains.graphs.graph import recurrent_graph
from regentheory.chains.numbers import Number, floats, given_number, to_float
from regentheory.chains.states import Label
from regentheory.chains.step_model import enumerated
from regentheory.errors import InputError, one_of, quoted, whole_number
from regentheory.exact.long_run.modified import modify
from regentheory.exact.variances.increments import HOLDINGS
from regentheory.exact.variances.members import REMEDY, cycling_graph, regeneration_nodes
from regentheory.exact.variances.products import Sigma2Variance
from regentheory.numerics.arithmetic.base import Arithmetic
from regentheory.numerics.arithmetic.limits import Problem
from regentheory.numerics.arithmetic.precision import Precision, Values, evaluate_to_precision
from regentheory.numerics.passages.equilibrium import Equilibrium
from regentheory.numerics.passages.process import Process
from regentheory.numerics.passages.return_state import rough_equilibrium
from regentheory.output.plotting import saved
from regentheory.output.results import HIDDEN, LABEL, Result, carrying_reading
from regentheory.readers.any_reward import reward_arrays
from regentheory.typing import HoldingName, PathLike, RewardLike, StateLike, StateSet

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FEWEST_CYCLES = 100  # below which the normal limit is not to be relied on


@dataclass(frozen=True, kw_only=True)
class RunLength(Result):
    """The length of run that estimating one quantity takes.

    Attributes
    ----------
    quantity
        ``"mean"`` or ``"sigma"``.
    time, cycles, transitions
        The mean length of the run in each unit; None if the quantity is 0.
    """

    quantity: str
    time: Number = None
    cycles: Number = None
    transitions: Number = None
    arithmetic: str = field(default="float", metadata=HIDDEN, repr=False)


@dataclass(frozen=True, kw_only=True)
class RunPlan(Result):
    """The runs after which the intervals for r and for σ are as narrow as was asked.

    Attributes
    ----------
    runs
        The run for r and the run for σ, which are also `mean` and `sigma`.
    state
        The state at which cycles are counted.
    precision, confidence
        The relative half-width and the level of the intervals.

    Notes
    -----
    What to bear in mind about this result.
    """

    runs: tuple[RunLength, RunLength]
    state: Label = field(metadata=LABEL)
    precision: float
    confidence: float
    notes: tuple[str, ...] = ()

    @property
    def mean(self) -> RunLength:
        """The run for r."""
        return self.runs[0]

    @property
    def sigma(self) -> RunLength:
        """The run for σ."""
        return self.runs[1]


@carrying_reading
def plan_run(
    model: Chain,
    reward: RewardLike | None = None,
    *,
    precision: float = 0.01,
    confidence: float = 0.95,
    state: StateLike | None = None,
    using: StateSet | None = None,
    holding: HoldingName = "real",
) -> RunPlan:
    """How long to run for intervals of a given relative width, for r and for σ.

    Parameters
    ----------
    model
        The chain, from `dtmc`, `ctmc`, `semi_markov`, `load` or `models`.
    reward
        An expression in x such as ``"x**2"``, a name from the model's files, a number, a value for each state, a
        function of the state, or a `Reward`.
    precision
        The half-width over the value, such as 0.01 for 1%.
    confidence
        The level of the intervals.
    state
        The return state; by default the one with the shortest cycles.
    using
        Further regeneration states for the estimator of σ.
    holding
        Whether the run draws its holding times, or replaces them by their moments.

    Returns
    -------
    RunPlan
        The time, cycles and transitions that each of the two takes.

    Notes
    -----
    By the central limit theorem, a value θ whose estimator has the asymptotic variance v takes the time
    v·z²/(precision·θ)², where z is the normal quantile.

    Examples
    --------
    >>> import regentheory as rt
    >>> chain = rt.dtmc([[0.5, 0.5, 0], [0, 0.5, 0.5], [1, 0, 0]])
    >>> rt.plan_run(chain, "x", precision=0.01, state=0).mean.cycles
    6531
    """
    one_of("`holding=`", holding, HOLDINGS)
    precision = _between("`precision=`", precision, math.inf, "a positive number, such as 0.01 for 1%")
    confidence = _between("`confidence=`", confidence, 1, "between 0 and 1, such as 0.95")
    chain = enumerated(model, "Planning a run")
    earned = reward_arrays(chain, reward)
    graph = cycling_graph(chain, [earned])
    members, node = regeneration_nodes(graph, state, using)
    quantile = Decimal(NormalDist().inv_cdf((1 - confidence) / 2))

    def compute(numbers: Arithmetic) -> Values:
        equilibrium = Equilibrium(Process(graph, numbers), node)
        formula = Sigma2Variance(equilibrium, earned, holding)
        return {
            "mean": equilibrium.mean(earned),
            "sigma2": formula.sigma2,
            "the mean's variance": formula.of_mean(),
            "variance": formula.variance(members),
            "cycles": equilibrium.frequency[node],
            "transitions": equilibrium.rate_of(formula.process.ones),
        }

    def derive(numbers: Arithmetic, values: Values) -> Values:
        lengths = {}
        for name, variance, size in (
            ("mean", values["the mean's variance"], values["mean"]),
            ("sigma", values["variance"], 2 * values["sigma2"]),
        ):
            time = variance * (quantile / (Decimal(precision) * size)) ** 2 if size else None
            lengths[name] = None if time is None else (time, time * values["cycles"], time * values["transitions"])
        return lengths

    values = evaluate_to_precision(compute, Problem(graph, [earned]), Precision(), derive, remedy=REMEDY)
    runs = []
    notes = []
    for name in ("mean", "sigma"):
        if values[name] is None:
            runs.append(RunLength(quantity=name))
            notes.append(f"The {name} is 0, so no run gives it to a relative precision.")
            continue
        time, cycles, transitions = values[name]
        runs.append(RunLength(quantity=name, time=time, cycles=_count(cycles), transitions=_count(transitions)))
        if cycles < FEWEST_CYCLES:
            notes.append(
                f"The run for the {name} is too short for the normal limit; take {FEWEST_CYCLES} cycles or more."
            )
    return RunPlan(
        runs=(runs[0], runs[1]), state=graph.label(node), precision=precision, confidence=confidence, notes=tuple(notes)
    )


def _between(name: str, value: float, high: float, wanted: str) -> float:
    number = to_float(given_number(value, name))
    if not 0 < number < high:
        raise InputError(f"{name} is {quoted(value)}; it must be {wanted}.")
    return number


def _count(value: Number) -> Number:
    """Rounded up, while every digit of the whole number is known."""
    return max(1, math.ceil(value)) if value < 10**8 else value


@dataclass(frozen=True, kw_only=True)
class RankedSteps(Result):
    """One number of steps for the modified chain, and what it gains.

    Attributes
    ----------
    steps
        The steps taken at once.
    efficiency
        The variance of plain simulation over this one's, for the same total work.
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

    Notes
    -----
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

    def plot(self, path: PathLike | None = None) -> "Figure":
        """Draw the efficiency against the number of steps.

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
        >>> rt.rank_steps(chain, "x", steps=3).plot().axes[0].get_xlabel()
        'steps taken at once'
        """
        from regentheory.choosing.plots import steps_figure

        return saved(steps_figure({row.steps: row.efficiency for row in self.ranking}, self.best.steps), path)


@carrying_reading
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
    most = whole_number("`steps=`", steps)
    budget = _between("`budget=`", budget, math.inf, "a positive number of steps")
    plain = modify(model, reward, state=state, steps=1)
    if plain.R2 is None:
        raise InputError("The estimate has no variance to reduce, so no number of steps is best. Try another reward.")

    def cost(steps: int, chain: Chain) -> float:
        return _search_cost(chain) if work is None else _between(f"work({steps})", work(steps), math.inf, "positive")

    unit = cost(1, plain.chain)
    degrees = np.diff(plain.chain.indptr)
    rows = [RankedSteps(steps=1, efficiency=1.0, R2=1.0, work=1.0, setup=0.0)]
    notes = []
    modified = plain
    setup = 0.0
    for count in range(2, most + 1):
        setup += float(degrees[modified.chain.indices].sum())
        if setup >= budget:
            notes.append(f"Building the chain for {count} steps or more would use up the budget.")
            break
        try:
            modified = modify(model, reward, state=plain.state, steps=count)
        except InputError as error:
            notes.append(f"Stopped at {count} steps. {error}")
            break
        ratio = float(modified.R2)
        each = cost(count, modified.chain) / unit
        efficiency = (1 - setup / budget) / (ratio * each) if ratio else math.inf
        rows.append(RankedSteps(steps=count, efficiency=efficiency, R2=ratio, work=each, setup=setup))
    rows.sort(key=lambda row: -row.efficiency)
    if rows[0].R2 == 0:
        notes.append(f"No variance is left at {rows[0].steps} steps, so the efficiency is infinite.")
    elif rows[0].steps == most > 1:
        notes.append(f"The best is the most that were tried, {most} steps; more may be better still.")
    return StepsRanking(ranking=tuple(rows), state=plain.state, budget=budget, notes=tuple(notes))


def _search_cost(chain: Chain) -> float:
    """1 + log₂ of the number of next states, averaged over the steps of a long run."""
    graph = recurrent_graph(chain)
    return float(np.average(1 + np.log2(np.diff(graph.indptr)), weights=floats(rough_equilibrium(graph).frequency)))
