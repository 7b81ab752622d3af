"""The derivatives of the long-run mean r with respect to the parameters of the model.

`gradients.py` has the formula. Here the visits are those per unit time in the long run, and the reward to come is the
solution h of Poisson's equation, which sums the reward less r per unit time.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

from regentheory.chains.chain import Chain
from regentheory.chains.graphs.graph import recurrent_graph
from regentheory.chains.numbers import Number
from regentheory.chains.step_model import enumerated
from regentheory.errors import InputError, option
from regentheory.exact.long_run.gradients import Adjoint, WithGradient, by_name
from regentheory.exact.long_run.parameters import (
    ParametersLike,
    formulas_in,
    names_asked,
    parameters_of,
    rewards_for_graph,
)
from regentheory.numerics.arithmetic.base import Arithmetic
from regentheory.numerics.arithmetic.limits import Problem
from regentheory.numerics.arithmetic.precision import Precision, Signed, Values, evaluate_to_precision
from regentheory.numerics.passages.equilibrium import Equilibrium
from regentheory.numerics.passages.process import Process
from regentheory.output.provenance import with_provenance
from regentheory.output.results import LABEL, Section
from regentheory.readers.any_reward import reward_arrays
from regentheory.typing import ArithmeticName, RewardLike


@dataclass(frozen=True, kw_only=True)
class Derivative(WithGradient):
    """The long-run mean, and its derivatives with respect to one parameter or several.

    Attributes
    ----------
    parameter, derivative
        The name of θ, and dr/dθ, if one parameter was named.
    mean
        The long-run mean r.
    derivatives, elasticities
        If a list or "all" was given, dr/dθ and (θ/r)·dr/dθ by the name of θ. The elasticities are None if r is 0.
    """

    parameter: str | None = field(default=None, metadata=LABEL)
    mean: Number
    derivative: Number = None
    derivatives: Mapping[str, Number] | None = field(default=None, hash=False)
    elasticities: Mapping[str, Number] | None = field(default=None, hash=False)

    def _sections(self) -> tuple[Section, ...]:
        return ({"mean": ""}, {"derivatives": ""}) if self.parameter is None else ()

    def _has(self, name: str) -> bool:
        return self.parameter is not None if name in ("parameter", "derivative") else super()._has(name)


@with_provenance
def derivative(
    model: Chain,
    reward: RewardLike | None = None,
    *,
    parameter: ParametersLike,
    reward_derivative: RewardLike | None = None,
    arithmetic: ArithmeticName = "float",
    digits: int | None = None,
) -> Derivative:
    """The derivative of the long-run mean with respect to a parameter θ, or to several at once.

    Parameters
    ----------
    model
        The chain, from `dtmc`, `ctmc`, `semi_markov`, `load` or `models`.
    reward
        An expression in x such as ``"x**2"``, a name from the model's files, a number, a value for each state, a
        function of the state, or a `Reward`.
    parameter
        θ: a rate of a built-in model, or a name in a chain's formulas (see `Chain.at`), or a program's
        constant. Give a list, or "all", for the derivatives and elasticities in several.
    reward_derivative
        ∂f/∂θ, in any form of reward, if the reward depends on θ too. A reward that is a formula in θ, or was one before
        `Chain.at`, is differentiated without it. It goes with a single parameter.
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
    The derivative comes from the solution of Poisson's equation, with no finite difference. That one solution serves
    for every parameter.

    Examples
    --------
    >>> import regentheory as rt
    >>> queue = rt.models.queue(arrival=1, service=2, capacity=1)
    >>> rt.derivative(queue, "x", parameter="arrival", arithmetic="rational").derivative
    Fraction(2, 9)
    >>> rt.derivative(queue, "x", parameter=["arrival", "service"], arithmetic="rational").elasticities
    {'arrival': Fraction(2, 3), 'service': Fraction(-2, 3)}
    """
    precision = Precision(arithmetic, digits)
    chain = enumerated(model, "A derivative")
    earned = reward_arrays(chain, reward)
    asked = names_asked(chain, parameter)
    only_name = asked[0] if asked is not None and len(asked) == 1 else None
    wants_gradient = only_name is None or isinstance(parameter, list | tuple | set)
    if reward_derivative is not None and only_name is None:
        raise InputError(
            f"{option('reward_derivative')} is the derivative in one parameter, and there are several. "
            "Write the reward as an expression in the parameters instead, or take them one at a time."
        )
    parameters = parameters_of(chain, reward, earned, asked, reward_derivative=reward_derivative)
    graph = recurrent_graph(chain, rewards_for_graph(earned, parameters))

    def compute(numbers: Arithmetic) -> Values:
        process = Process(graph, numbers)
        equilibrium = Equilibrium(process)
        cycles = equilibrium.cycles(earned)
        adjoint = Adjoint(process, equilibrium.frequency, cycles.onward((1, 0)), cycles.rewards[0])
        mean = equilibrium.mean(earned)
        if wants_gradient:
            return {"mean": mean} | adjoint.gradient(parameters, mean)
        values, scales = adjoint.derivatives(parameters, mean)
        return {"mean": mean, "derivative": Signed(values[0], None if scales is None else scales[0])}

    problem = Problem(graph, [earned], effort=0.4, constants=formulas_in(parameters))
    values = evaluate_to_precision(compute, problem, precision, remedy="Simulate the derivative")
    if wants_gradient:
        values = by_name(values, parameters, values["mean"])
        values["derivative"] = values["derivatives"].get(only_name)
    return Derivative(parameter=only_name, **values)
