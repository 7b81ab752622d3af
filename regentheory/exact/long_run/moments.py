"""The stationary law of a chain, and the joint moments of a cycle's reward and length to any order."""

import math
from collections.abc import Sequence

import numpy as np

from regentheory.chains.chain import Chain
from regentheory.chains.graphs.graph import recurrent_graph
from regentheory.chains.numbers import Array, Number
from regentheory.chains.step_model import enumerated
from regentheory.errors import InputError, whole_number
from regentheory.numerics.arithmetic.base import Arithmetic
from regentheory.numerics.arithmetic.limits import Problem
from regentheory.numerics.arithmetic.precision import Precision, Signed, Values, evaluate_to_precision
from regentheory.numerics.passages.equilibrium import Equilibrium
from regentheory.numerics.passages.passages import Passages
from regentheory.numerics.passages.process import Process, Stopped
from regentheory.readers.any_reward import reward_arrays
from regentheory.typing import ArithmeticName, RewardLike, StateLike

# The largest sum a + b of the powers in a moment.
HIGHEST_ORDER = 200
# The largest product a·b of the powers. The recursion takes a solve for each lower pair of powers.
LARGEST_PRODUCT = 1_000


def stationary(model: Chain, *, arithmetic: ArithmeticName = "float", digits: int | None = None) -> Array:
    """The stationary law: the long-run share of time in each state.

    Parameters
    ----------
    model
        The chain, from `dtmc`, `ctmc`, `semi_markov`, `load` or `models`.
    arithmetic
        Floats with checked digits, exact fractions, or formulas in the model's parameters.
    digits
        Give decimals with this many significant digits instead of floats.

    Returns
    -------
    numpy.ndarray
        The shares, in the order of ``model.states``.

    Examples
    --------
    >>> import regentheory as rt
    >>> chain = rt.dtmc([[0.5, 0.5, 0], [0, 0.5, 0.5], [1, 0, 0]])
    >>> rt.stationary(chain).round(6).tolist()
    [0.4, 0.4, 0.2]
    """
    graph = recurrent_graph(enumerated(model, "The stationary law"))

    def compute(numbers: Arithmetic) -> Values:
        equilibrium = Equilibrium(Process(graph, numbers))
        return {"the stationary law": Signed(equilibrium.frequency * equilibrium.durations, numbers.number(1))}

    problem = Problem(graph, effort=0.2)
    precision = Precision(arithmetic, digits)
    shares = evaluate_to_precision(compute, problem, precision, remedy="Simulate the chain")["the stationary law"]
    # The transient states get a 0 of the same type as the other shares.
    zero = type(shares[0])(0) if arithmetic == "float" else shares[0] * 0
    law = np.full(len(model), zero, dtype=shares.dtype)
    law[graph.state_of] = shares
    return law


def cycle_moment(
    model: Chain,
    reward: RewardLike | None = None,
    *,
    state: StateLike,
    powers: tuple[int, int],
    centred: bool = True,
    arithmetic: ArithmeticName = "float",
    digits: int | None = None,
) -> Number:
    """A moment of the reward and the length of a cycle, to any order.

    Parameters
    ----------
    model
        The chain, from `dtmc`, `ctmc`, `semi_markov`, `load` or `models`.
    reward
        An expression in x such as ``"x**2"``, a name from the model's files, a number, a value for each state, a
        function of the state, or a `Reward`.
    state
        The return state.
    powers
        The pair (a, b).
    centred
        Whether to take Z = Y − rτ in place of the cycle's reward Y.
    arithmetic
        Floats with checked digits, exact fractions, or formulas in the model's parameters.
    digits
        Give decimals with this many significant digits instead of floats.

    Returns
    -------
    number
        E[Z^a τ^b], or E[Y^a τ^b] if not `centred`.

    Examples
    --------
    >>> import regentheory as rt
    >>> chain = rt.dtmc([[0.5, 0.5, 0], [0, 0.5, 0.5], [1, 0, 0]])
    >>> rt.cycle_moment(chain, "x", state=0, powers=(0, 1), arithmetic="rational")
    Fraction(5, 2)
    """
    if np.shape(powers) != (2,):
        raise InputError("`powers=` must be a pair (a, b), for E[Z^a τ^b].")
    orders = tuple(whole_number("A power", power, least=0) for power in powers)
    vanishes = centred and orders == (1, 0)  # EZ is 0 by the definition of r, so no rounding should touch it.
    return _moment(model, [0 if vanishes else reward], state, orders, Precision(arithmetic, digits), centred)


def mixed_moment(
    model: Chain,
    reward: RewardLike | None,
    second_reward: RewardLike | None,
    *,
    state: StateLike,
    arithmetic: ArithmeticName = "float",
    digits: int | None = None,
) -> Number:
    """The mean product of what two rewards earn in one cycle.

    Parameters
    ----------
    model
        The chain, from `dtmc`, `ctmc`, `semi_markov`, `load` or `models`.
    reward
        An expression in x such as ``"x**2"``, a name from the model's files, a number, a value for each state, a
        function of the state, or a `Reward`.
    second_reward
        Another reward, in any of the same forms.
    state
        The return state.
    arithmetic
        Floats with checked digits, exact fractions, or formulas in the model's parameters.
    digits
        Give decimals with this many significant digits instead of floats.

    Returns
    -------
    number
        E[UV], where U is earned by `reward` and V by `second_reward`.

    Examples
    --------
    >>> import regentheory as rt
    >>> chain = rt.dtmc([[0.5, 0.5, 0], [0, 0.5, 0.5], [1, 0, 0]])
    >>> rt.mixed_moment(chain, "x", 1, state=0, arithmetic="rational")
    Fraction(9, 1)
    """
    return _moment(model, [reward, second_reward], state, (1, 1), Precision(arithmetic, digits))


def _moment(
    model: Chain,
    rewards: "Sequence[RewardLike | None]",
    state: StateLike,
    powers: tuple[int, ...],
    precision: Precision,
    centred: bool = False,
) -> Number:
    """Return E[U^a V^b] over a cycle. U is earned by the first reward, and V by the second or else is the length."""
    if sum(powers) > HIGHEST_ORDER or math.prod(powers) > LARGEST_PRODUCT:
        raise InputError(
            f"Moments are limited to a + b = {HIGHEST_ORDER} and a·b = {LARGEST_PRODUCT}. Ask for lower powers (a, b)."
        )
    earned = [reward_arrays(enumerated(model, "A cycle moment"), reward) for reward in rewards]
    graph = recurrent_graph(model, earned)
    node = graph.node(state)
    if graph.never_moves:
        raise InputError("The chain never leaves this state, so it has no cycles. Ask for the mean instead.")

    def compute(numbers: Arithmetic) -> Values:
        process = Process(graph, numbers)
        stopped = Stopped.once(process, np.arange(len(graph)) == node, "cycle")
        if centred and powers[0]:
            first = Equilibrium(process, node).centred(earned[0])
        else:
            first = process.reward_factors(earned[0])
        parts = [first, process.time if len(earned) == 1 else process.reward_factors(earned[1])]
        value = Passages(stopped, parts).moment(powers)[node]
        if numbers.exact:
            return {"the moment": value}
        # The scale is the same moment taken step by step, in absolute value, and summed over the cycle.
        step_sizes = process.forward(np.abs(process.moment(parts, powers)))
        cycle_sizes = step_sizes + process.step(stopped.solve(step_sizes))
        return {"the moment": Signed(value, cycle_sizes[node])}

    terms = math.prod(math.comb(power + 2, 2) for power in powers)  # The terms in the recursions for all lower powers.
    problem = Problem(graph, earned, effort=max(0.3, terms / 30), degree=max(1, sum(powers) / 4))
    values = evaluate_to_precision(compute, problem, precision, remedy="Choose a state that is visited more often")
    return values["the moment"]
