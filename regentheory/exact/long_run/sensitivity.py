"""The derivative of the long-run mean r with respect to a parameter θ of the model.

Let h solve Poisson's equation, and let a move's *score* be the derivative in θ of the logarithm of its probability or
rate. Then dr/dθ is the long-run rate per unit time of the sum of these terms:

- the score times h(next state) − h(this state), and the score times the step's centred reward;
- the centred rate of reward times the derivative of the mean holding time, in a semi-Markov process;
- the derivative of the reward itself, if that depends on θ.
"""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from regentheory.chains.chain import Chain, Formulas, RewardArrays, differentiated
from regentheory.chains.graphs.graph import recurrent_graph
from regentheory.chains.numbers import Number
from regentheory.chains.rewards import Reward
from regentheory.chains.step_model import enumerated
from regentheory.errors import InputError
from regentheory.numerics.arithmetic.base import Arithmetic
from regentheory.numerics.arithmetic.limits import Problem
from regentheory.numerics.arithmetic.precision import Precision, Signed, Values, evaluate_to_precision
from regentheory.numerics.passages.equilibrium import Equilibrium
from regentheory.numerics.passages.process import Process
from regentheory.output.provenance import with_provenance
from regentheory.output.results import LABEL, ExactResult
from regentheory.readers.any_reward import reward_arrays
from regentheory.typing import ArithmeticName, RewardLike, SymbolicLike


@dataclass(frozen=True, kw_only=True)
class Derivative(ExactResult):
    """The long-run mean, and its derivative with respect to a parameter.

    Attributes
    ----------
    parameter
        The name of θ.
    mean
        The long-run mean r.
    derivative
        dr/dθ.
    """

    parameter: str = field(metadata=LABEL)
    mean: Number
    derivative: Number


@with_provenance
def derivative(
    model: Chain,
    reward: RewardLike | None = None,
    *,
    parameter: SymbolicLike,
    reward_derivative: RewardLike | None = None,
    arithmetic: ArithmeticName = "float",
    digits: int | None = None,
) -> Derivative:
    """The derivative of the long-run mean with respect to a parameter θ.

    Parameters
    ----------
    model
        The chain, from `dtmc`, `ctmc`, `semi_markov`, `load` or `models`.
    reward
        An expression in x such as ``"x**2"``, a name from the model's files, a number, a value for each state, a
        function of the state, or a `Reward`.
    parameter
        θ: a rate of a built-in model, or a name in a chain's formulas (see `Chain.at`).
    reward_derivative
        ∂f/∂θ, in any form of reward, if the reward depends on θ too. A reward that is a formula in θ, or was one before
        `Chain.at`, is differentiated without it.
    arithmetic
        Floats with checked digits, exact fractions, or formulas in the model's parameters.
    digits
        Give decimals with this many significant digits instead of floats.

    Returns
    -------
    Derivative
        r and dr/dθ.

    Notes
    -----
    The derivative comes from the solution of Poisson's equation, with no finite difference.

    Examples
    --------
    >>> import regentheory as rt
    >>> queue = rt.models.queue(arrival=1, service=2, capacity=1)
    >>> rt.derivative(queue, "x", parameter="arrival", arithmetic="rational").derivative
    Fraction(2, 9)
    """
    precision = Precision(arithmetic, digits)
    parameter = str(parameter)
    chain = enumerated(model, "A derivative")
    earned = reward_arrays(chain, reward)
    # A parameter may appear in the reward alone. One that appears nowhere is left for `chain.slope` to refuse.
    only_in_reward = parameter in earned.parameters and parameter not in chain.parameters
    slope = np.zeros(len(chain.indices)) if only_in_reward else chain.slope(parameter)
    holding_slope = chain.holding_slope(parameter)
    if reward_derivative is None:
        earned_slope = reward_slope(chain, reward, earned, parameter)
    else:
        earned_slope = reward_arrays(chain, reward_derivative)
    rewards = [earned] if earned_slope is None else [earned, earned_slope]
    graph = recurrent_graph(chain, rewards)

    def compute(numbers: Arithmetic) -> Values:
        process = Process(graph, numbers)
        equilibrium = Equilibrium(process)
        cycles = equilibrium.cycles(earned)
        h = cycles.onward((1, 0))
        rate, impulse = cycles.rewards[0]
        # In a CTMC a faster move also shortens the stay, and that exactly cancels the part that the rate would earn.
        step_reward = impulse if chain.kind == "ctmc" else cycles.step((1, 0))
        score = numbers.perturb(numbers.numbers(graph.on_edges(slope)) / numbers.numbers(graph.weights))

        terms = [score * (h[graph.indices] - h[graph.origins])]
        if step_reward is not None:
            terms.append(score * process.on_edges(step_reward))
        if holding_slope is not None and rate is not None:
            longer_stay = numbers.perturb(numbers.numbers(graph.on_edges(holding_slope)))
            terms.append(process.product(rate, longer_stay))
        if earned_slope is not None:
            terms.append(process.moment([process.reward_factors(earned_slope)], [1]))
        value = sum(equilibrium.rate_of(process.forward(term)) for term in terms)
        scale = None if numbers.exact else sum(equilibrium.rate_of(process.forward(np.abs(term))) for term in terms)
        return {"mean": equilibrium.mean(earned), "derivative": Signed(value, scale)}

    problem = Problem(graph, rewards, effort=0.4)
    values = evaluate_to_precision(compute, problem, precision, remedy="Simulate the derivative")
    return Derivative(parameter=parameter, **values)


def reward_slope(chain: Chain, reward: RewardLike | None, earned: RewardArrays, parameter: str) -> RewardArrays | None:
    """Return the derivative of a reward in the parameter, or None if the reward does not depend on it.

    `reward` is what the user gave, and `earned` holds its values. If the parameter has already been given a number,
    the reward is evaluated again with a symbol in its place.
    """
    written, point = chain.formulas or ({}, {})
    opened = None if chain.language is None else chain.language.opened(parameter)
    if opened is not None:
        # The chain comes from a program, whose states have been listed again with the constant as a symbol.
        unset = opened[0]
        point = {**point, parameter: opened[1]}
        earned = reward_arrays(unset, _as_written(chain, reward, dict(unset.rewards.items())), default=0, quiet=True)
    elif parameter in point or any(parameter in formula.parameters for formula in written.values()):
        import sympy

        unset = replace(
            chain, rewards=written, formulas=Formulas(written, {**point, parameter: sympy.Symbol(parameter)})
        )
        try:
            earned = reward_arrays(unset, _as_written(chain, reward, written), default=0, quiet=True)
        except InputError as error:
            raise InputError(
                f"The reward depends on {parameter} and cannot be differentiated in it. "
                f"Give its derivative with `reward_derivative=`. {error}"
            ) from None
    if parameter not in earned.parameters:
        return None
    return earned.changed(partial(differentiated, parameter=parameter)).at(point)


def _as_written(chain: Chain, reward: RewardLike | None, written: dict[str, RewardArrays]) -> "RewardLike | None":
    """Return the reward with its `written` formulas in place of any part that the user took from `chain.rewards`."""
    if isinstance(reward, Reward):
        rate = _as_written(chain, reward.rate, written)
        transition = _as_written(chain, reward.transition, written)
        return Reward(0 if rate is None else rate, transition)
    for name, own in chain.rewards.items():
        if reward is own:
            return written[name]
        if reward is own.rate:
            return written[name].rate
    return reward
