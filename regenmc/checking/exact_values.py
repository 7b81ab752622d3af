"""What theory knows about each quantity: its exact value, and the mean and variance of its estimator.

The table `EXACT` joins each built-in quantity to the functions of `regentheory` that answer for it.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

import regentheory as rt
from regenmc.checking.controls import ControlTheory, control_theory
from regenmc.checking.exact_quantile import exact_hitting_quantile, exact_quantile
from regenmc.estimators.contract import Quantity
from regenmc.estimators.controls import ControlledByBatches, ControlledEstimator
from regenmc.estimators.options import Options
from regenmc.estimators.smooth_functions import differentiated
from regenmc.estimators.specification import EstimatorSpec
from regenmc.estimators.weighted_estimator import WeightedEstimator
from regenmc.results.setup import Setup
from regenmc.running.length import Length
from regenmc.sampling.listed.walk import ChainSource
from regenmc.sampling.steps import PathSource
from regentheory.chains import Array, Chain, Label, Model, StepModel, given_number, to_float
from regentheory.errors import InputError, silenced
from regentheory.exact.long_run import modified_chain
from regentheory.exact.variances import derivative_variance, discounted_variance, importance_variance
from regentheory.typing import RewardLike, StateLike, StateSet


class Limit(NamedTuple):
    """An estimator's asymptotic variance constants. Either may be unknown."""

    #: The limit of t·Var, for runs of time t.
    per_time: float | None = None
    #: The limit of m·Var, for runs of m cycles.
    per_cycle: float | None = None


class AtLength(NamedTuple):
    """An estimator's mean and variance in runs of one given length."""

    expectation: float
    #: This is None if it is unknown, and infinite if it does not exist.
    variance: float | None = None
    #: False if the values come from an expansion in 1/length. No test is then made against them.
    is_exact: bool = True
    #: False if the variance comes from an expansion although the mean is exact.
    is_variance_exact: bool = True


@dataclass(frozen=True, eq=False)
class EstimationProblem:
    """A model and a reward, with the estimator and the regeneration states that were chosen for them."""

    model: Model
    reward: RewardLike | None
    setup: Setup
    spec: EstimatorSpec
    #: The source of the independent second path, from which the hit probability γ is estimated.
    second: PathSource | None = None
    #: The first state of a run to a time limit, if that is not the return state.
    start: StateLike | None = None

    @property
    def options(self) -> Options:
        """The estimator options."""
        return self.setup.options

    @property
    def state(self) -> Label:
        """The return state."""
        return self.setup.state

    @property
    def chain(self) -> Chain:
        """The model as a listed chain, which most exact values need."""
        if isinstance(self.model, StepModel):
            raise InputError(
                f"No exact {self.spec.quantity.name} is known for a model whose states are not listed; "
                "give one with `value=`."
            )
        return self.model

    @property
    def draws_holding_times(self) -> bool:
        """Whether the path has the model's own holding times, as opposed to their means."""
        return self.model.kind == "dtmc" or self.options.holding == "real"

    @cached_property
    def control_theory(self) -> ControlTheory | None:
        """The exact values for the control variates, if there are any and they can be computed."""
        return control_theory(self.model, self.reward, self.state, self.options)

    def long_run(self, key: str) -> float:
        """Return the long-run "mean" or "sigma2". Some unlisted models have closed forms for these two."""
        has_closed_forms = getattr(self.model, "long_run", None)
        model = self.model if has_closed_forms else self.chain
        constants = rt.joint_clt(model, self.reward, only=key)
        return to_float(getattr(constants, key))

    def moment(self, reward: RewardLike | None, power: float) -> float:
        """Return EYᵖ, where Y is this reward's total over a cycle."""
        if power % 1:
            raise InputError("No exact moment is known for a power that is not whole; give one with `value=`.")
        moment = rt.cycle_moment(self.chain, reward, state=self.state, powers=(int(power), 0), centred=False)
        return to_float(moment)

    def product(self, first: RewardLike | None, second: RewardLike | None) -> float:
        """Return E[UV], where U and V are the totals of these two rewards over a cycle."""
        return to_float(rt.mixed_moment(self.chain, first, second, state=self.state))


class Exact(NamedTuple):
    """The functions that give what is known about one quantity. Only the first is required."""

    #: Returns the true value.
    value: Callable[[EstimationProblem], float]
    #: Returns the estimator's asymptotic variance, given the set of regeneration states, or None for a single state.
    limit: Callable[[EstimationProblem, StateSet | None], Limit] = lambda problem, using: Limit()
    #: Returns the estimator's mean and variance at one length, or None if they are unknown.
    at_length: Callable[[EstimationProblem, Length], AtLength | None] = lambda problem, length: None
    #: Returns k if the bias in such runs is known to be O(1/length^k) for some k above 1, and otherwise 0.
    bias_order: Callable[[Length], int] = lambda length: 0
    #: Returns whether theory proves the estimator unbiased, although it makes no such claim by itself.
    is_unbiased: Callable[[], bool] = lambda: False
    #: Returns what the estimator tends to, if theory knows that apart from the value that it should estimate.
    tends_to: Callable[[], float | None] = lambda: None


# Asymptotic variances.


def _known_limit(problem: EstimationProblem, using: StateSet | None, quantity: str | None = None) -> Limit:
    """Ask `regentheory.estimator_variance` about this quantity, which is by default the problem's own."""
    chain = problem.chain
    reward = problem.reward
    options = problem.options
    if options.modifies_chain:
        chain, reward = modified_chain(chain, reward, problem.state, options.steps, options.blocks)

    takes = problem.spec.quantity.takes
    limit = rt.estimator_variance(
        chain,
        reward,
        quantity=quantity or problem.spec.quantity.name,  # type: ignore[arg-type]
        state=problem.state,
        using=using,
        holding=options.holding,
        second_reward=options.second_reward if takes("second_reward") else None,
        target=options.target if takes("target") else None,
        paths=2 if options.paths == 2 else 1,
    )
    # A chain that restarts after each hit has another clock than the model, so only the constant per cycle applies.
    per_time = None if problem.setup.restarted else to_float(limit.variance)
    return Limit(per_time, to_float(limit.per_cycle))


def _mean_limit(problem: EstimationProblem, using: StateSet | None) -> Limit:
    if not isinstance(problem.model, StepModel):
        return _known_limit(problem, using, "mean")
    if problem.draws_holding_times:
        return Limit(per_time=problem.long_run("sigma2"))
    return Limit()


def _controlled_limit(problem: EstimationProblem, using: StateSet | None) -> Limit:
    """Control variates leave the share 1 − ρ² of the mean's variance."""
    theory = problem.control_theory
    if theory is None or theory.remaining is None:
        return Limit()
    return Limit(
        *(None if constant is None else constant * theory.remaining for constant in _mean_limit(problem, using))
    )


def _moment_limit(problem: EstimationProblem, using: StateSet | None) -> Limit:
    power = problem.spec.power or 1
    if power == 2:
        return _known_limit(problem, using, "second-moment")
    is_plain_average = using is None or power == 1
    if not (problem.draws_holding_times and is_plain_average):
        return Limit()
    moment = problem.moment(problem.reward, power)
    return Limit(per_cycle=problem.moment(problem.reward, 2 * power) - moment * moment)


def _relative_variance_of_gamma(problem: EstimationProblem) -> float:
    """Return Var/γ² for one cycle's estimate of the hit probability γ under importance sampling."""
    second = problem.second
    assert isinstance(second, ChainSource)
    steps = second.edge_steps
    assert steps.hits is not None
    assert steps.ratio is not None
    return importance_variance(second.graph, second.return_node, steps.hits, steps.ratio)


def _gamma_limit(problem: EstimationProblem, using: StateSet | None) -> Limit:
    if problem.options.importance is None:
        return _known_limit(problem, using)
    gamma = _hitting(problem, "gamma")
    return Limit(per_cycle=_relative_variance_of_gamma(problem) * gamma * gamma)


def _hitting_limit(problem: EstimationProblem, using: StateSet | None) -> Limit:
    if problem.options.importance is None:
        return _known_limit(problem, using)
    # The estimate of η = ξ/γ takes ξ and γ from independent paths, so their terms in the delta method add.
    gamma = _hitting(problem, "gamma")
    eta = _hitting(problem, "eta")
    variance_of_xi = _known_limit(problem, using, "xi").per_cycle or 0.0
    return Limit(per_cycle=variance_of_xi / gamma / gamma + _relative_variance_of_gamma(problem) * eta * eta)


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


def _smooth_limit(problem: EstimationProblem, using: StateSet | None) -> Limit:
    """Apply the delta method, with the exact gradient and the exact covariances of a cycle's totals."""
    if not problem.draws_holding_times:
        return Limit()
    function = _smooth_function(problem)
    rewards = function.rewards
    products = np.array([[problem.product(first, second) for second in rewards] for first in rewards])
    covariance = products - np.outer(function.means, function.means)
    return Limit(per_cycle=float(function.gradient @ covariance @ function.gradient))


# Means and variances at one length.


def _known_at_length(problem: EstimationProblem, **run: Any) -> AtLength | None:
    """Ask `regentheory.bias` about the run that these keywords describe."""
    options = problem.options
    if not options.uses_cycles or not problem.draws_holding_times or options.modifies_chain:
        return None
    try:
        with silenced():
            moments = rt.bias(problem.chain, problem.reward, state=problem.state, **run)
    except InputError:
        return None
    if moments.expectation is None:
        return None
    variance = math.inf if moments.variance is None else to_float(moments.variance)
    return AtLength(to_float(moments.expectation), variance)


def _mean_at_length(problem: EstimationProblem, length: Length) -> AtLength | None:
    """Every regenerative method gives the same ratio, so these moments hold for all of them."""
    horizon = length.horizon
    if horizon is None:
        return _known_at_length(problem, quantity="mean", cycles=length.cycles)
    is_fixed_time = not horizon.by_steps or problem.model.kind == "dtmc"
    if horizon.finish or not is_fixed_time:
        return None
    start = problem.state if problem.start is None else problem.start
    return _known_at_length(problem, time=horizon.limit, start=start)


def _standard_at_length(problem: EstimationProblem, length: Length) -> AtLength | None:
    """Each method has its own estimates of second moments, and theory covers only those from a single state."""
    if length.cycles is None or problem.spec.method.states != 1:
        return None
    return _known_at_length(problem, quantity=problem.spec.quantity.name, cycles=length.cycles)


def _order_of_mean(length: Length) -> int:
    """Finishing the last cycle removes the bias of order 1/t (Meketon and Heidelberger 1982)."""
    return 2 if length.horizon is not None and length.horizon.finish else 0


def _order_of_low_bias_mean(length: Length) -> int:
    """Tin's correction removes the bias of order 1/m from a run of m cycles."""
    return 2 if length.cycles else 0


# True values.


def _mean(problem: EstimationProblem) -> float:
    return problem.long_run("mean")


def _hitting(problem: EstimationProblem, key: str) -> float:
    result = rt.hitting(problem.chain, problem.reward, target=problem.options.target, state=problem.state)
    return to_float(getattr(result, key))


def _hit_probability(problem: EstimationProblem) -> float:
    options = problem.options
    assert options.within is not None
    result = rt.horizon(
        problem.chain, time=options.within, start=problem.state, target=options.target, only="hit_probability"
    )
    return to_float(result.hit_probability)


def _discounted(problem: EstimationProblem) -> float:
    result = rt.discounted(
        problem.chain,
        problem.reward,
        state=problem.state,
        discount_rate=problem.options.discount_rate,
        discount_factor=problem.options.discount_factor,
    )
    return to_float(result.value)


def _derivative(problem: EstimationProblem) -> float:
    result = rt.derivative(
        problem.chain,
        problem.reward,
        parameter=str(problem.options.parameter),
        reward_derivative=problem.options.reward_derivative,
    )
    return to_float(result.derivative)


class _SmoothFunction(NamedTuple):
    """A smooth function of the means of some cycle totals, with its value and gradient at the true means."""

    rewards: list[RewardLike | None]
    means: list[float]
    value: float
    gradient: Array


def _smooth_function(problem: EstimationProblem) -> _SmoothFunction:
    rewards: dict[str, RewardLike | None] = {"Y": problem.reward}
    if problem.options.second_reward is not None:
        rewards["U"] = problem.options.second_reward
    rewards["tau"] = 1

    means = [problem.moment(reward, 1) for reward in rewards.values()]
    with np.errstate(all="ignore"):
        value, gradient, _ = differentiated(problem.spec.function, tuple(rewards))(*np.array(means))
    return _SmoothFunction(list(rewards.values()), means, float(value), np.array(gradient, float))


def _quantile(problem: EstimationProblem) -> float:
    options = problem.options
    if options.target is None:
        return exact_quantile(problem.chain, problem.reward, options.quantile)
    return exact_hitting_quantile(problem.chain, problem.reward, problem.state, options.target, options.quantile)


#: What is known about each built-in quantity, by name.
EXACT = {
    "quantile": Exact(_quantile),
    "mean": Exact(_mean, _mean_limit, _mean_at_length, _order_of_mean),
    "low-bias-mean": Exact(_mean, _mean_limit, _standard_at_length, _order_of_low_bias_mean),
    "sigma2": Exact(lambda problem: problem.long_run("sigma2"), _known_limit, _standard_at_length),
    "second-moment": Exact(lambda problem: problem.moment(problem.reward, 2), _known_limit),
    "mixed-moment": Exact(lambda problem: problem.product(problem.reward, problem.options.second_reward), _known_limit),
    "moment": Exact(lambda problem: problem.moment(problem.reward, problem.spec.power or 1), _moment_limit),
    "hitting": Exact(lambda problem: _hitting(problem, "eta"), _hitting_limit),
    "xi": Exact(lambda problem: _hitting(problem, "xi"), _known_limit),
    "gamma": Exact(lambda problem: _hitting(problem, "gamma"), _gamma_limit),
    "hit-probability": Exact(_hit_probability),
    "discounted": Exact(_discounted, _discounted_limit),
    "derivative": Exact(_derivative, _derivative_limit),
    "smooth": Exact(lambda problem: _smooth_function(problem).value, _smooth_limit),
}


def exact_of(spec: EstimatorSpec) -> Exact:
    """Return what is known about an estimator: its quantity's own `exact` if it has one, or else the table's entry."""
    if isinstance(spec, ControlledEstimator | ControlledByBatches):
        return Exact(_mean, _controlled_limit)
    quantity = spec.quantity
    if isinstance(quantity, Quantity) and quantity.exact is not None:
        return Exact(partial(_own_exact_value, quantity))
    exact = EXACT.get(quantity.name, Exact(_unknown_value))
    # The formulas for variances and biases are those of plain cycles.
    return Exact(exact.value) if isinstance(spec, WeightedEstimator) else exact


def _unknown_value(problem: EstimationProblem) -> float:
    raise InputError(f"No exact value is known for the quantity {problem.spec.quantity.name}; give one with `value=`.")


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
