"""How long to run, and how many steps Heidelberger's modified chain should take at once."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from decimal import Decimal
from statistics import NormalDist
from typing import Any

import numpy as np

from regentheory.arithmetic.base import Arithmetic
from regentheory.arithmetic.limits import Problem
from regentheory.arithmetic.precision import Precision, Values, evaluate_to_precision
from regentheory.chains.chain import Chain
from regentheory.chains.numbers import Number, floats, given_number, to_float
from regentheory.chains.states import Label
from regentheory.chains.step_model import enumerated
from regentheory.choosing.formulas.increments import HOLDINGS
from regentheory.choosing.formulas.products import Sigma2Variance
from regentheory.choosing.members import REMEDY, cycling_graph, regeneration_nodes
from regentheory.errors import InputError, one_of, quoted, whole_number
from regentheory.exact.equilibrium import Equilibrium
from regentheory.exact.process import Process
from regentheory.exact.return_state import rough_equilibrium
from regentheory.files import PathLike
from regentheory.graphs.graph import recurrent_graph
from regentheory.plotting import saved
from regentheory.quantities.modified import modify
from regentheory.results import HIDDEN, LABEL, Result, carrying_reading
from regentheory.rewards import reward_arrays

FEWEST_CYCLES = 100  # below which the normal limit is not to be relied on


@dataclass(frozen=True, kw_only=True)
class RunLength(Result):
    """The mean `time`, `cycles` and `transitions` that estimating `quantity` takes; None if that is 0."""

    quantity: str
    time: Number = None
    cycles: Number = None
    transitions: Number = None
    arithmetic: str = field(default="float", metadata=HIDDEN, repr=False)


@dataclass(frozen=True, kw_only=True)
class RunPlan(Result):
    """The `runs` after which intervals for r and for σ have this relative half-width. See `mean` and `sigma`."""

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
    reward: Any = None,
    *,
    precision: float = 0.01,
    confidence: float = 0.95,
    state: Any = None,
    using: Any = None,
    holding: str = "real",
) -> RunPlan:
    """The run after which an interval's half-width is `precision` times the value, for r and for σ.

    Cycles are counted at `state`, by default the one with the shortest. `using` names further
    regeneration states for σ. The lengths come from the central limit theorem.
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
        spread = Sigma2Variance(equilibrium, earned, holding)
        return {
            "mean": equilibrium.mean(earned),
            "sigma2": spread.sigma2,
            "the mean's variance": spread.of_mean(),
            "variance": spread.variance(members),
            "cycles": equilibrium.frequency[node],
            "transitions": equilibrium.rate_of(spread.process.ones),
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
    runs, notes = [], []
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


def _between(name: str, value: Any, high: float, wanted: str) -> float:
    number = to_float(given_number(value, name))
    if not 0 < number < high:
        raise InputError(f"{name} is {quoted(value)}; it must be {wanted}.")
    return number


def _count(value: Number) -> Number:
    """Rounded up, while every digit of the whole number is known."""
    return max(1, math.ceil(value)) if value < 10**8 else value


@dataclass(frozen=True, kw_only=True)
class RankedSteps(Result):
    """With `steps` at once, a step costs `work` plain ones, and building the chain costs `setup` of them.

    `efficiency` is the variance of plain simulation over this one's, for the same total work.
    """

    steps: int
    efficiency: float
    R2: float
    work: float
    setup: float


@dataclass(frozen=True, kw_only=True)
class StepsRanking(Result):
    """The numbers of steps in `ranking`, most efficient first, for cycles at `state`."""

    ranking: tuple[RankedSteps, ...]
    state: Label = field(metadata=LABEL)
    budget: float
    notes: tuple[str, ...] = ()

    @property
    def best(self) -> RankedSteps:
        """The first row."""
        return self.ranking[0]

    def plot(self, path: PathLike | None = None) -> Any:
        """The efficiency against the number of steps."""
        from regentheory.choosing.plots import steps_figure

        return saved(steps_figure(self), path)


@carrying_reading
def rank_steps(
    model: Chain,
    reward: Any = None,
    *,
    state: Any = None,
    steps: int = 20,
    budget: float = 1e6,
    work: Callable[[int], float] | None = None,
) -> StepsRanking:
    """Rank 1 to so many `steps` for `modify` by the variance of r̂ after a `budget` of work, counted in plain steps.

    A step costs 1 + log₂ of its number of next states, as a binary search does, unless `work(steps)`
    gives costs of your own, in any unit. Building the chain costs a plain step for each multiplication.
    """
    most, budget = (
        whole_number("`steps=`", steps),
        _between("`budget=`", budget, math.inf, "a positive number of steps"),
    )
    plain = modify(model, reward, state=state, steps=1)
    if plain.R2 is None:
        raise InputError("The estimate has no variance to reduce, so no number of steps is best. Try another reward.")

    def cost(steps: int, chain: Chain) -> float:
        return _search_cost(chain) if work is None else _between(f"work({steps})", work(steps), math.inf, "positive")

    unit, degrees = cost(1, plain.chain), np.diff(plain.chain.indptr)
    rows, notes = [RankedSteps(steps=1, efficiency=1.0, R2=1.0, work=1.0, setup=0.0)], []
    modified, setup = plain, 0.0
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
        ratio, each = float(modified.R2), cost(count, modified.chain) / unit
        efficiency = (1 - setup / budget) / (ratio * each) if ratio else math.inf
        rows.append(RankedSteps(steps=count, efficiency=efficiency, R2=ratio, work=each, setup=setup))
    rows.sort(key=lambda row: -row.efficiency)
    if rows[0].steps == most > 1:
        notes.append(f"The best is the most that were tried, {most} steps; more may be better still.")
    return StepsRanking(ranking=tuple(rows), state=plain.state, budget=budget, notes=tuple(notes))


def _search_cost(chain: Chain) -> float:
    """1 + log₂ of the number of next states, averaged over the steps of a long run."""
    graph = recurrent_graph(chain)
    return float(np.average(1 + np.log2(np.diff(graph.indptr)), weights=floats(rough_equilibrium(graph).frequency)))
