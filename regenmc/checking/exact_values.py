"""The exact value of each quantity, and the exact asymptotic variance of its estimator, where theory has them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

import regentheory as rt
from regenmc.checking.exact_quantile import exact_hitting_quantile, exact_quantile
from regenmc.estimators.contract import BaseQuantity, Quantity
from regenmc.estimators.options import Options
from regenmc.estimators.smooth_functions import differentiated
from regenmc.estimators.specification import EstimatorSpec
from regenmc.results.setup import Setup
from regenmc.sampling.listed.walk import ChainSource
from regenmc.sampling.steps import PathSource
from regentheory.chains import Array, Chain, Label, Model, StepModel, given_number, to_float
from regentheory.errors import InputError
from regentheory.exact.long_run import modified_chain
from regentheory.exact.variances import derivative_variance, discounted_variance, importance_variance
from regentheory.typing import RewardLike, StateSet


class Limit(NamedTuple):
    """The limit of a run's time, and of its cycles, times the variance. Either may be unknown."""

    per_time: float | None = None
    per_cycle: float | None = None


@dataclass(frozen=True, eq=False)
class EstimationProblem:
    """A model and a reward, with the estimator and the states that were chosen for them. `second` samples γ."""

    model: Model
    reward: RewardLike | None
    setup: Setup
    spec: EstimatorSpec
    second: PathSource | None = None

    @property
    def options(self) -> Options:
        return self.setup.options

    @property
    def state(self) -> Label:
        return self.setup.state

    @property
    def chain(self) -> Chain:
        """The model, which most exact values need listed."""
        if isinstance(self.model, StepModel):
            raise InputError(
                f"No exact {self.spec.quantity.name} is known for a model whose states are not listed; "
                "give one with `value=`."
            )
        return self.model

    @property
    def draws_holding_times(self) -> bool:
        return self.model.kind == "dtmc" or self.options.holding == "real"

    def long_run(self, key: str) -> float:
        """The "mean" or "sigma2", which some unlisted models know too."""
        model = self.model if getattr(self.model, "long_run", None) else self.chain
        return to_float(getattr(rt.joint_clt(model, self.reward, only=key), key))

    def moment(self, reward: RewardLike | None, power: float) -> float:
        """EYᵖ for this reward."""
        if power % 1:
            raise InputError("No exact moment is known for a power that is not whole; give one with `value=`.")
        return to_float(rt.cycle_moment(self.chain, reward, state=self.state, powers=(int(power), 0), centred=False))

    def product(self, first: RewardLike | None, second: RewardLike | None) -> float:
        """E[UV] for these two rewards."""
        return to_float(rt.mixed_moment(self.chain, first, second, state=self.state))


class Exact(NamedTuple):
    """A quantity's `value`, and the `limit` of its estimator's variance given the further regeneration states."""

    value: Callable[[EstimationProblem], float]
    limit: Callable[[EstimationProblem, StateSet | None], Limit] = lambda problem, using: Limit()


def _by_formula(problem: EstimationProblem, using: StateSet | None, quantity: str | None = None) -> Limit:
    """The variances that `regentheory.estimator_variance` knows."""
    chain = problem.chain
    reward = problem.reward
    options = problem.options
    name = quantity or problem.spec.quantity.name
    if options.steps is not None or options.blocks is not None:
        chain, reward = modified_chain(chain, reward, problem.state, options.steps, options.blocks)
    takes = problem.spec.quantity.takes
    limit = rt.estimator_variance(
        chain,
        reward,
        quantity=name,  # type: ignore[arg-type]
        state=problem.state,
        using=using,
        holding=options.holding,
        second_reward=options.second_reward if takes("second_reward") else None,
        target=options.target if takes("target") else None,
        paths=2 if options.paths == 2 else 1,
    )
    return Limit(None if problem.setup.restarted else to_float(limit.variance), to_float(limit.per_cycle))


def _mean_limit(problem: EstimationProblem, using: StateSet | None) -> Limit:
    if isinstance(problem.model, StepModel):
        return Limit(problem.long_run("sigma2") if problem.draws_holding_times else None)
    return _by_formula(problem, using, "mean")


def _moment_limit(problem: EstimationProblem, using: StateSet | None) -> Limit:
    power = problem.spec.power or 1
    if power == 2:
        return _by_formula(problem, using, "second-moment")
    if problem.draws_holding_times and (using is None or power == 1):
        value = problem.moment(problem.reward, power)
        return Limit(per_cycle=problem.moment(problem.reward, 2 * power) - value * value)
    return Limit()


def _hitting(problem: EstimationProblem, key: str) -> float:
    result = rt.hitting(problem.chain, problem.reward, target=problem.options.target, state=problem.state)
    return to_float(getattr(result, key))


def _hitting_limit(problem: EstimationProblem, using: StateSet | None) -> Limit:
    """Under importance sampling ξ and γ come from independent paths, so their variances add."""
    name = problem.spec.quantity.name
    second = problem.second
    if problem.options.importance is None or name == "xi":
        return _by_formula(problem, using)
    assert isinstance(second, ChainSource)
    steps = second.edge_steps
    gamma = _hitting(problem, "gamma")
    assert steps.hits is not None
    assert steps.ratio is not None
    relative = importance_variance(second.graph, second.return_node, steps.hits, steps.ratio)
    if name == "gamma":
        return Limit(per_cycle=relative * gamma * gamma)
    of_xi = _by_formula(problem, using, "xi").per_cycle or 0.0
    eta = _hitting(problem, "eta")
    return Limit(per_cycle=of_xi / gamma / gamma + relative * eta * eta)


def _discounted_limit(problem: EstimationProblem, using: StateSet | None) -> Limit:
    options = problem.options
    variance = discounted_variance(
        problem.chain,
        problem.reward,
        state=problem.state,
        using=using,
        holding=options.holding,
        discount_rate=options.discount_rate,
        discount_factor=options.discount_factor,
    )
    return Limit(per_cycle=variance)


def _derivative_limit(problem: EstimationProblem, using: StateSet | None) -> Limit:
    options = problem.options
    variance = derivative_variance(
        problem.chain,
        problem.reward,
        state=problem.state,
        using=using,
        holding=options.holding,
        parameter=str(options.parameter),
        reward_derivative=options.reward_derivative,
    )
    return Limit(per_cycle=variance)


def _discounted(problem: EstimationProblem) -> float:
    rate = problem.options.discount_rate
    factor = problem.options.discount_factor
    result = rt.discounted(
        problem.chain, problem.reward, state=problem.state, discount_rate=rate, discount_factor=factor
    )
    return to_float(result.value)


def _derivative(problem: EstimationProblem) -> float:
    parameter = str(problem.options.parameter)
    own = problem.options.reward_derivative
    return to_float(rt.derivative(problem.chain, problem.reward, parameter=parameter, reward_derivative=own).derivative)


def _smooth(problem: EstimationProblem) -> tuple[float, Array, list[RewardLike | None], list[float]]:
    """The function's value and gradient at the true means; the rewards whose means it takes, and those means."""
    rewards: dict[str, RewardLike | None] = {"Y": problem.reward}
    if problem.options.second_reward is not None:
        rewards["U"] = problem.options.second_reward
    rewards["tau"] = 1
    means = [problem.moment(reward, 1) for reward in rewards.values()]
    with np.errstate(all="ignore"):
        value, gradient, _ = differentiated(problem.spec.function, tuple(rewards))(*np.array(means))
    return float(value), np.array(gradient, float), list(rewards.values()), means


def _smooth_limit(problem: EstimationProblem, using: StateSet | None) -> Limit:
    if not problem.draws_holding_times:
        return Limit()
    _, gradient, rewards, means = _smooth(problem)
    covariance = np.array([[problem.product(a, b) for a in rewards] for b in rewards]) - np.outer(means, means)
    return Limit(per_cycle=float(gradient @ covariance @ gradient))


def _quantile(problem: EstimationProblem) -> float:
    if (target := problem.options.target) is not None:
        return exact_hitting_quantile(problem.chain, problem.reward, problem.state, target, problem.options.quantile)
    return exact_quantile(problem.chain, problem.reward, problem.options.quantile)


#: The exact values of the built-in quantities, by name.
EXACT = {
    "quantile": Exact(_quantile),
    "mean": Exact(lambda problem: problem.long_run("mean"), _mean_limit),
    "low-bias-mean": Exact(lambda problem: problem.long_run("mean"), _mean_limit),
    "sigma2": Exact(lambda problem: problem.long_run("sigma2"), _by_formula),
    "second-moment": Exact(lambda problem: problem.moment(problem.reward, 2), _by_formula),
    "mixed-moment": Exact(lambda problem: problem.product(problem.reward, problem.options.second_reward), _by_formula),
    "moment": Exact(lambda problem: problem.moment(problem.reward, problem.spec.power or 1), _moment_limit),
    "hitting": Exact(lambda problem: _hitting(problem, "eta"), _hitting_limit),
    "xi": Exact(lambda problem: _hitting(problem, "xi"), _hitting_limit),
    "gamma": Exact(lambda problem: _hitting(problem, "gamma"), _hitting_limit),
    "discounted": Exact(_discounted, _discounted_limit),
    "derivative": Exact(_derivative, _derivative_limit),
    "smooth": Exact(lambda problem: _smooth(problem)[0], _smooth_limit),
}


def exact_of(quantity: BaseQuantity) -> Exact:
    """Return what is known exactly about a quantity: its own `exact` if it has one, or else its entry in `EXACT`."""
    if isinstance(quantity, Quantity) and quantity.exact is not None:
        return Exact(partial(_own_exact_value, quantity))
    if quantity.name not in EXACT:
        raise InputError(f"No exact value is known for the quantity {quantity.name}; give one with `value=`.")
    return EXACT[quantity.name]


def _own_exact_value(quantity: Quantity, problem: EstimationProblem) -> float:
    try:
        value = quantity.exact(problem) if callable(quantity.exact) else quantity.exact
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"The function `exact` of the quantity {quantity.name} raised {error!r}. It is called with one argument, "
            "a problem that has the attributes model, reward and state, and it must return a number."
        ) from error
    return to_float(given_number(value, f"The exact value of the quantity {quantity.name}"))
