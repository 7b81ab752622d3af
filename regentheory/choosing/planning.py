"""Plan how long a run must be, for intervals of a given relative width."""

import math
from dataclasses import dataclass, field
from decimal import Decimal
from fractions import Fraction
from statistics import NormalDist

import numpy as np

from regentheory.chains.chain import Chain, RewardArrays
from regentheory.chains.graphs.graph import Graph
from regentheory.chains.numbers import Number, given_number, to_float
from regentheory.chains.states import Label
from regentheory.chains.step_model import enumerated
from regentheory.choosing.coverage import LARGEST_SMALL_LOSS, coverage_errors
from regentheory.errors import InputError, one_of, quoted, silenced
from regentheory.exact.variances.increments import HOLDINGS
from regentheory.exact.variances.members import REMEDY, cycling_graph, regeneration_nodes
from regentheory.exact.variances.products import Sigma2Variance
from regentheory.numerics.arithmetic.base import Arithmetic
from regentheory.numerics.arithmetic.limits import Problem
from regentheory.numerics.arithmetic.precision import Precision, Values, evaluate_to_precision
from regentheory.numerics.passages.equilibrium import Equilibrium
from regentheory.numerics.passages.process import Process
from regentheory.output.provenance import with_provenance
from regentheory.output.results import HIDDEN, LABEL, Result
from regentheory.readers.any_reward import reward_arrays
from regentheory.typing import HoldingName, RewardLike, StateLike, StateSet

# With fewer cycles than this, the normal limit is not to be relied on.
FEWEST_CYCLES = 100
# A count below this is known to its last digit, since floats are checked to eight digits.
_LARGEST_WHOLE_COUNT = 10**8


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
    notes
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


@with_provenance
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
    """Find how long to run for intervals of a given relative width, for r and for σ.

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
    precision = checked_positive("`precision=`", precision, "a positive number, such as 0.01 for 1%")
    level = checked_confidence(confidence)
    chain = enumerated(model, "Planning a run")
    earned = reward_arrays(chain, reward)
    graph = cycling_graph(chain, [earned])
    members, node = regeneration_nodes(graph, state, using)
    normal_quantile = Decimal(NormalDist().inv_cdf((1 - float(level)) / 2))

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

    def run_lengths(numbers: Arithmetic, values: Values) -> Values:
        def length(variance: Number, value: Number) -> tuple[Number, Number, Number] | None:
            if not value:
                return None
            time = variance * (normal_quantile / (Decimal(precision) * value)) ** 2
            return time, time * values["cycles"], time * values["transitions"]

        # The relative error of σ̂ is half that of σ̂², which is the reason for the factor 2.
        return {
            "mean": length(values["the mean's variance"], values["mean"]),
            "sigma": length(values["variance"], 2 * values["sigma2"]),
        }

    lengths = evaluate_to_precision(compute, Problem(graph, [earned]), Precision(), run_lengths, remedy=REMEDY)
    for_mean = _run_length("mean", lengths["mean"])
    for_sigma = _run_length("sigma", lengths["sigma"])

    notes = [*_notes_on_length(for_mean), *_notes_on_length(for_sigma)]
    has_variance = for_sigma.cycles is not None
    if holding == "real" and has_variance and for_mean.cycles is not None:
        notes += _notes_on_coverage(graph, earned, node, level, to_float(for_mean.cycles))
    return RunPlan(
        runs=(for_mean, for_sigma),
        state=graph.label(node),
        precision=precision,
        confidence=float(level),
        notes=tuple(notes),
    )


def checked_positive(name: str, value: object, wanted: str) -> float:
    """Return a positive, finite number as a float. Otherwise refuse it, and say what is `wanted`."""
    number = to_float(given_number(value, name))
    if not 0 < number < math.inf:
        raise InputError(f"{name} is {quoted(value)}, but it must be {wanted}.")
    return number


def checked_confidence(value: object) -> Fraction:
    """Return the level of an interval exactly as it was written, or refuse it."""
    level = given_number(value, "`confidence=`")
    if not isinstance(level, Fraction) or not 0 < to_float(level) < 1:
        raise InputError(f"`confidence=` is {quoted(value)}, but it must be between 0 and 1, such as 0.95.")
    return level


def _run_length(quantity: str, length: tuple[Number, Number, Number] | None) -> RunLength:
    if length is None:
        return RunLength(quantity=quantity)
    time, cycles, transitions = length
    return RunLength(quantity=quantity, time=time, cycles=_rounded_up(cycles), transitions=_rounded_up(transitions))


def _rounded_up(count: Number) -> Number:
    return max(1, math.ceil(count)) if count < _LARGEST_WHOLE_COUNT else count


def _notes_on_length(run: RunLength) -> list[str]:
    if run.cycles is None:
        return [f"The {run.quantity} is 0, so no run gives it to a relative precision."]
    if run.cycles < FEWEST_CYCLES:
        return [
            f"The run for the {run.quantity} is too short for the normal limit. Take {FEWEST_CYCLES} cycles or more."
        ]
    return []


def _notes_on_coverage(graph: Graph, earned: RewardArrays, node: int, level: Fraction, cycles: float) -> list[str]:
    """Say so if the run for the mean is too short for Student's interval to reach its level."""

    def compute(numbers: Arithmetic) -> Values:
        equilibrium = Equilibrium(Process(graph, numbers), node)
        errors = coverage_errors(equilibrium, equilibrium.cycles(earned), np.array([node]), level)
        return {"coverage_constant": errors.value[0] * equilibrium.frequency[node]}

    try:
        with silenced():
            values = evaluate_to_precision(compute, Problem(graph, [earned]), Precision(), remedy=REMEDY)
    except InputError:
        return ["The coverage of Student's interval in the run for the mean could not be computed."]

    cycles_needed = abs(to_float(values["coverage_constant"])) / LARGEST_SMALL_LOSS
    if cycles >= cycles_needed:
        return []
    return [
        "The run for the mean is too short for Student's interval to reach its confidence level. At this return "
        f"state, the coverage needs about {cycles_needed:,.0f} cycles to come within {LARGEST_SMALL_LOSS:g} of that "
        "level."
    ]
