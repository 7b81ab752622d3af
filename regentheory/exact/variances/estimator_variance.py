"""The exact asymptotic variance of an estimator.

This module checks the request. `products` has the formulas for σ² and the moments, and `waits` those for hitting.
"""

from dataclasses import dataclass, field
from typing import Literal, get_args

from regentheory.chains.chain import Chain
from regentheory.chains.graphs.restarts import hitting_graph
from regentheory.chains.graphs.start import start_index
from regentheory.chains.numbers import Number
from regentheory.chains.sets import state_set
from regentheory.chains.states import Label
from regentheory.chains.step_model import enumerated
from regentheory.errors import InputError, one_of
from regentheory.exact.variances.increments import HOLDINGS
from regentheory.exact.variances.members import REMEDY, cycling_graph, member_nodes, regeneration_nodes
from regentheory.exact.variances.products import MomentVariance, Sigma2Variance
from regentheory.exact.variances.waits import HittingVariance
from regentheory.numerics.arithmetic.base import Arithmetic
from regentheory.numerics.arithmetic.limits import Problem
from regentheory.numerics.arithmetic.precision import Precision, Values, evaluate_to_precision
from regentheory.numerics.passages.equilibrium import Equilibrium
from regentheory.numerics.passages.process import Process
from regentheory.output.provenance import with_provenance
from regentheory.output.results import LABEL, ExactResult, Section
from regentheory.readers.any_reward import reward_arrays
from regentheory.typing import ArithmeticName, HoldingName, RewardLike, StateLike, StateSet

# The quantities that need a target.
HITTING_QUANTITIES = ("hitting", "xi", "gamma")
# The quantities that are moments of one cycle.
MOMENTS = ("second-moment", "mixed-moment")
QuantityName = Literal["mean", "sigma2", "second-moment", "mixed-moment", "hitting", "xi", "gamma"]


@dataclass(frozen=True, kw_only=True)
class EstimatorVariance(ExactResult):
    """The asymptotic variance of an estimator.

    Attributes
    ----------
    state
        The return state.
    variance
        The limit of t times the variance of an estimate from a run of length t.
    per_cycle
        The limit of m times the variance of an estimate from m cycles.
    """

    state: Label = field(metadata=LABEL)
    variance: Number
    per_cycle: Number

    def _sections(self) -> tuple[Section, ...]:
        answer = {"variance": "variance times the run's time", "per_cycle": "variance times the run's cycles"}
        return answer, {"state": "return state"}


@with_provenance
def estimator_variance(
    model: Chain,
    reward: RewardLike | None = None,
    *,
    quantity: QuantityName | None = None,
    state: StateLike | None = None,
    using: StateSet | None = None,
    holding: HoldingName = "real",
    second_reward: RewardLike | None = None,
    target: StateSet | None = None,
    paths: Literal[1, 2] = 1,
    arithmetic: ArithmeticName = "float",
    digits: int | None = None,
) -> EstimatorVariance:
    """The exact asymptotic variance of an estimator.

    Parameters
    ----------
    model
        The chain, from `dtmc`, `ctmc`, `semi_markov`, `load` or `models`.
    reward
        An expression in x such as ``"x**2"``, a name from the model's files, a number, a value for each state, a
        function of the state, or a `Reward`.
    quantity
        What is estimated. By default it is ``"hitting"`` with a `target`, ``"mixed-moment"`` with a `second_reward`,
        and otherwise ``"sigma2"``.
    state
        The return state; by default the most visited of `using` or of all states, or with a `target` the initial state.
    using
        Further regeneration states, beside `state`.
    holding
        Whether the run draws its holding times, or replaces them by their moments.
    second_reward
        The other reward of ``"mixed-moment"``.
    target
        The set to enter, for ``"hitting"``, ``"xi"`` and ``"gamma"``.
    paths
        With 2, ξ and γ come from independent paths, each of the run's length.
    arithmetic
        Floats with checked digits, exact fractions, or formulas in the model's parameters.
    digits
        Give decimals with this many significant digits instead of floats.

    Returns
    -------
    EstimatorVariance
        The variance, per unit time and per cycle.

    Notes
    -----
    Without `using` the estimator is the standard one. With it, the result holds for the permuted, semi-regenerative and
    all-permutations estimators on those states and `state`.

    Examples
    --------
    >>> import regentheory as rt
    >>> chain = rt.dtmc([[0.5, 0.5, 0], [0, 0.5, 0.5], [1, 0, 0]])
    >>> rt.estimator_variance(chain, "x", quantity="mean", state=0, arithmetic="rational").variance
    Fraction(34, 125)
    """
    precision = Precision(arithmetic, digits)
    if quantity is None:
        quantity = _default_quantity(target, second_reward)
    one_of("`quantity=`", quantity, get_args(QuantityName))
    one_of("`holding=`", holding, HOLDINGS)
    if paths not in (1, 2) or (paths == 2 and quantity not in HITTING_QUANTITIES):
        raise InputError("`paths=` must be 1, or 2 for a hitting time whose xi and gamma come from separate paths.")
    if (target is not None) != (quantity in HITTING_QUANTITIES):
        raise InputError("Give a `target=` for the quantities hitting, xi and gamma, and for no other.")
    if (second_reward is not None) != (quantity == "mixed-moment"):
        raise InputError("Give a `second_reward=` for the quantity mixed-moment, and for no other.")
    chain = enumerated(model, "An estimator's exact variance")
    earned = [reward_arrays(chain, reward, default=1 if quantity in HITTING_QUANTITIES else None)]
    if second_reward is not None:
        earned.append(reward_arrays(chain, second_reward))
    if quantity in HITTING_QUANTITIES:
        in_target = state_set(chain, target)
        route = hitting_graph(chain, earned, chain.states[start_index(chain, state)], in_target)
        graph = route.graph
        node = route.home
        members = member_nodes(graph, using, node, excused=in_target)
    else:
        graph = cycling_graph(chain, earned)
        members, node = regeneration_nodes(graph, state, using)

    def compute(numbers: Arithmetic) -> Values:
        if quantity in HITTING_QUANTITIES:
            wait = HittingVariance(numbers, route, in_target, earned[0], holding, quantity, paths)
            return {"variance": wait.variance(members), "E_tau": wait.cycle_length}
        if quantity in MOMENTS:
            moment = MomentVariance(Process(graph, numbers), node, earned, holding)
            return {"per_cycle": moment.variance(members), "E_tau": moment.cycle_length}
        formula = Sigma2Variance(Equilibrium(Process(graph, numbers), node), earned[0], holding)
        variance = formula.of_mean() if quantity == "mean" else formula.variance(members)
        return {"variance": variance, "E_tau": 1 / formula.visits[node]}

    def derive(numbers: Arithmetic, values: Values) -> Values:
        # Each formula gives one of the two limits, and the other differs by the factor Eτ.
        if "variance" in values:
            return {"variance": values["variance"], "per_cycle": values["variance"] / values["E_tau"]}
        return {"variance": values["per_cycle"] * values["E_tau"], "per_cycle": values["per_cycle"]}

    values = evaluate_to_precision(compute, Problem(graph, earned), precision, derive, remedy=REMEDY)
    return EstimatorVariance(state=graph.label(node), **values)


def _default_quantity(target: StateSet | None, second_reward: RewardLike | None) -> QuantityName:
    """Return the quantity that the other options imply."""
    if target is not None:
        return "hitting"
    return "sigma2" if second_reward is None else "mixed-moment"
