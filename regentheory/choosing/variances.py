"""The exact asymptotic variance of an estimator."""

from dataclasses import dataclass, field
from typing import Any

from regentheory.arithmetic.base import Arithmetic
from regentheory.arithmetic.limits import Problem
from regentheory.arithmetic.precision import Precision, Values, evaluate_to_precision
from regentheory.chains.chain import Chain
from regentheory.chains.numbers import Number
from regentheory.chains.sets import state_set
from regentheory.chains.states import Label
from regentheory.chains.step_model import enumerated
from regentheory.choosing.formulas.increments import HOLDINGS
from regentheory.choosing.formulas.products import MomentVariance, Sigma2Variance
from regentheory.choosing.formulas.waits import HittingVariance
from regentheory.choosing.members import REMEDY, cycling_graph, member_nodes, regeneration_nodes
from regentheory.errors import InputError, one_of
from regentheory.exact.equilibrium import Equilibrium
from regentheory.exact.process import Process
from regentheory.graphs.restarts import hitting_graph
from regentheory.graphs.start import start_index
from regentheory.results import LABEL, ExactResult, carrying_reading
from regentheory.rewards import reward_arrays

HITTING_QUANTITIES = ("hitting", "xi", "gamma")
MOMENTS = ("second-moment", "mixed-moment")
QUANTITIES = ("mean", "sigma2", *MOMENTS, *HITTING_QUANTITIES)


@dataclass(frozen=True, kw_only=True)
class EstimatorVariance(ExactResult):
    """An estimate from a run of length t has the variance `variance`/t, in the limit.

    One from m cycles at `state` has `per_cycle`/m.
    """

    state: Label = field(metadata=LABEL)
    variance: Number
    per_cycle: Number


@carrying_reading
def estimator_variance(
    model: Chain,
    reward: Any = None,
    *,
    quantity: str | None = None,
    state: Any = None,
    using: Any = None,
    holding: str = "real",
    second_reward: Any = None,
    target: Any = None,
    paths: int = 1,
    arithmetic: str = "float",
    digits: int | None = None,
) -> EstimatorVariance:
    """The asymptotic variance of an estimator of `quantity`, from cycles at `state`.

    `quantity` is "mean", "sigma2", "second-moment", "mixed-moment" with a `second_reward`, or "hitting",
    "xi" or "gamma" with a `target`. By default it is the one that those options imply, or else "sigma2".
    Without `using` the estimator is the standard one. With it, the result holds for the permuted,
    semi-regenerative and all-permutations estimators on those states and `state`. With `paths=2`,
    ξ and γ come from independent paths, each of the run's length.
    """
    precision = Precision(arithmetic, digits)
    if quantity is None:
        quantity = "hitting" if target is not None else "sigma2" if second_reward is None else "mixed-moment"
    one_of("`quantity=`", quantity, QUANTITIES)
    one_of("`holding=`", holding, HOLDINGS)
    if paths not in (1, 2) or (paths == 2 and quantity not in HITTING_QUANTITIES):
        raise InputError("`paths=` is 1, or 2 for a hitting time whose xi and gamma come from separate paths.")
    if (target is not None) != (quantity in HITTING_QUANTITIES):
        raise InputError("Give a `target=` for the quantities hitting, xi and gamma, and for no other.")
    if (second_reward is not None) != (quantity == "mixed-moment"):
        raise InputError("Give a `second_reward=` for the quantity mixed-moment, and for no other.")
    chain = enumerated(model, "An estimator's exact variance")
    earned = [reward_arrays(chain, reward, default=1 if quantity in HITTING_QUANTITIES else None)]
    earned += [] if second_reward is None else [reward_arrays(chain, second_reward)]
    if quantity in HITTING_QUANTITIES:
        goal = state_set(chain, target)
        route = hitting_graph(chain, earned, chain.states[start_index(chain, state)], goal)
        graph, node = route.graph, route.home
        members = member_nodes(graph, using, node, excused=goal)
    else:
        graph = cycling_graph(chain, earned)
        members, node = regeneration_nodes(graph, state, using)

    def compute(numbers: Arithmetic) -> Values:
        if quantity in HITTING_QUANTITIES:
            wait = HittingVariance(numbers, route, goal, earned[0], holding, quantity, paths)
            return {"variance": wait.variance(members), "E_tau": wait.cycle_length}
        if quantity in MOMENTS:
            moment = MomentVariance(Process(graph, numbers), node, earned, holding)
            return {"per_cycle": moment.variance(members), "E_tau": moment.cycle_length}
        spread = Sigma2Variance(Equilibrium(Process(graph, numbers), node), earned[0], holding)
        variance = spread.of_mean() if quantity == "mean" else spread.variance(members)
        return {"variance": variance, "E_tau": 1 / spread.visits[node]}

    def derive(numbers: Arithmetic, values: Values) -> Values:
        if "variance" in values:
            return {"variance": values["variance"], "per_cycle": values["variance"] / values["E_tau"]}
        return {"variance": values["per_cycle"] * values["E_tau"], "per_cycle": values["per_cycle"]}

    values = evaluate_to_precision(compute, Problem(graph, earned), precision, derive, remedy=REMEDY)
    return EstimatorVariance(state=graph.label(node), **values)
