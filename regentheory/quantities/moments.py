"""The stationary law, and moments of a cycle to any order."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from regentheory.arithmetic.base import Arithmetic
from regentheory.arithmetic.limits import Problem
from regentheory.arithmetic.precision import Precision, Signed, Values, evaluate_to_precision
from regentheory.chains.chain import Chain
from regentheory.chains.numbers import Array, Number
from regentheory.chains.step_model import enumerated
from regentheory.errors import InputError, whole_number
from regentheory.exact.equilibrium import Equilibrium
from regentheory.exact.passages import Passages
from regentheory.exact.process import Gain, Process, Stopped
from regentheory.graphs.graph import recurrent_graph
from regentheory.rewards import reward_arrays

HIGHEST_ORDER = 200
LARGEST_PRODUCT = 1_000


def stationary(model: Chain, *, arithmetic: str = "float", digits: int | None = None) -> Array:
    """The long-run share of time in each state, in the order of `model.states`."""
    graph = recurrent_graph(enumerated(model, "The stationary law"))

    def compute(numbers: Arithmetic) -> Values:
        equilibrium = Equilibrium(Process(graph, numbers))
        return {"the stationary law": Signed(equilibrium.frequency * equilibrium.durations, numbers.number(1))}

    values = evaluate_to_precision(
        compute, Problem(graph, effort=0.2), Precision(arithmetic, digits), remedy="Simulate the chain"
    )
    shares = values["the stationary law"]
    law = np.full(len(model), type(shares[0])(0) if arithmetic == "float" else shares[0] * 0, dtype=shares.dtype)
    law[graph.state_of] = shares
    return law


def cycle_moment(
    model: Chain,
    reward: Any = None,
    *,
    state: Any,
    powers: tuple[int, int],
    centred: bool = True,
    arithmetic: str = "float",
    digits: int | None = None,
) -> Number:
    """E[Z^a τ^b] over a cycle at `state`, for `powers` (a, b); E[Y^a τ^b] if not `centred`."""
    if np.shape(powers) != (2,):
        raise InputError("`powers=` must be a pair (a, b), for E[Z^a τ^b].")
    orders = tuple(whole_number("A power", power, least=0) for power in powers)

    def gains(process: Process, rewards: Sequence[Any], node: int) -> list[Gain]:
        if centred and orders[0]:
            return [Equilibrium(process, node).centred(rewards[0]), process.time]
        return [process.gain(rewards[0]), process.time]

    vanishes = centred and orders == (1, 0)  # by the definition of r
    return _moment(model, [0 if vanishes else reward], state, orders, gains, Precision(arithmetic, digits))


def mixed_moment(
    model: Chain,
    reward: Any,
    second_reward: Any,
    *,
    state: Any,
    arithmetic: str = "float",
    digits: int | None = None,
) -> Number:
    """E[UV], where U and V are what two rewards earn in a cycle at `state`."""

    def gains(process: Process, rewards: Sequence[Any], node: int) -> list[Gain]:
        return [process.gain(part) for part in rewards]

    return _moment(model, [reward, second_reward], state, (1, 1), gains, Precision(arithmetic, digits))


def _moment(
    model: Chain,
    rewards: Sequence[Any],
    state: Any,
    powers: tuple[int, ...],
    gains: Callable[[Process, Sequence[Any], int], list[Gain]],
    precision: Precision,
) -> Number:
    if sum(powers) > HIGHEST_ORDER or math.prod(powers) > LARGEST_PRODUCT:
        raise InputError(
            f"Moments reach a + b = {HIGHEST_ORDER} and a·b = {LARGEST_PRODUCT}; ask for lower powers (a, b)."
        )
    earned = [reward_arrays(enumerated(model, "A cycle moment"), reward) for reward in rewards]
    graph = recurrent_graph(model, earned)
    node = graph.node(state)
    if graph.never_moves:
        raise InputError("The chain never leaves this state, so it has no cycles. Ask for the mean instead.")

    def compute(numbers: Arithmetic) -> Values:
        process = Process(graph, numbers)
        stopped = Stopped.once(process, np.arange(len(graph)) == node, "cycle")
        parts = gains(process, earned, node)
        value = Passages(stopped, parts).moment(powers)[node]
        if numbers.exact:
            return {"the moment": value}
        # A moment that is tiny even beside those of the single steps in a cycle is as good as zero.
        steps = process.forward(np.abs(process.moment(parts, powers)))
        return {"the moment": Signed(value, (steps + process.step(stopped.solve(steps)))[node])}

    terms = math.prod(math.comb(power + 2, 2) for power in powers)
    problem = Problem(graph, earned, effort=max(0.3, terms / 30), degree=max(1, sum(powers) / 4))
    return evaluate_to_precision(compute, problem, precision, remedy="Choose a state that is visited more often")[
        "the moment"
    ]
