"""The expected discounted reward (Glynn and Iglehart 1987, example 2.4).

Discounting is the same as killing the chain: each step survives with the probability E exp(−δH), where δ is the
discount rate and H is the holding time. The discounted reward is the expected total that is earned before the killing.
"""

from dataclasses import dataclass, field

import numpy as np

from regentheory.chains.chain import Chain
from regentheory.chains.graphs.start import reachable_graph, start_index
from regentheory.chains.holding import constant
from regentheory.chains.numbers import Array, Number, exactly, is_symbolic, objects
from regentheory.chains.states import Label
from regentheory.chains.step_model import enumerated
from regentheory.errors import InputError
from regentheory.models.parameters import rate as positive
from regentheory.numerics.arithmetic.base import Arithmetic
from regentheory.numerics.arithmetic.limits import Problem
from regentheory.numerics.arithmetic.precision import Precision, Signed, Values, evaluate_to_precision
from regentheory.numerics.passages.process import Process, Stopped
from regentheory.output.provenance import with_provenance
from regentheory.output.results import LABEL, ExactResult, Section
from regentheory.readers.any_reward import reward_arrays
from regentheory.typing import ArithmeticName, NumberLike, RewardLike, StateLike


@dataclass(frozen=True, kw_only=True)
class Discounted(ExactResult):
    """An expected discounted reward.

    Attributes
    ----------
    state
        The starting state.
    value
        The expected total.
    """

    state: Label = field(metadata=LABEL)
    value: Number

    def _sections(self) -> tuple[Section, ...]:
        return ({"value": "expected discounted reward", "state": "start"},)


@with_provenance
def discounted(
    model: Chain,
    reward: RewardLike | None = None,
    *,
    state: StateLike | None = None,
    discount_rate: NumberLike | None = None,
    discount_factor: NumberLike | None = None,
    arithmetic: ArithmeticName = "float",
    digits: int | None = None,
) -> Discounted:
    """The expected total reward, when what is earned later counts for less.

    Parameters
    ----------
    model
        The chain, from `dtmc`, `ctmc`, `semi_markov`, `load` or `models`.
    reward
        An expression in x such as ``"x**2"``, a name from the model's files, a number, a value for each state, a
        function of the state, or a `Reward`.
    state
        The starting state; by default the model's initial state.
    discount_rate
        What is earned at time t counts exp(−discount_rate·t).
    discount_factor
        For a DTMC, the factor β for each step, in place of `discount_rate`.
    arithmetic
        Floats with checked digits, exact fractions, or formulas in the model's parameters.
    digits
        Give decimals with this many significant digits instead of floats.

    Returns
    -------
    Discounted
        The expected total, as its ``value``.

    Notes
    -----
    Rate rewards are earned while holding, and impulse rewards at the jump. A DTMC earns Σ βⁿ (f(Xₙ) + impulse(Xₙ,
    Xₙ₊₁)), where β is `discount_factor`, or exp(−discount_rate). See Glynn and Iglehart (1987), example 2.4.

    Examples
    --------
    >>> import regentheory as rt
    >>> chain = rt.dtmc([[0.5, 0.5, 0], [0, 0.5, 0.5], [1, 0, 0]])
    >>> rt.discounted(chain, "x", state=0, discount_factor="1/2", arithmetic="rational").value
    Fraction(12, 17)
    """
    precision = Precision(arithmetic, digits)
    chain = enumerated(model, "A discounted reward")
    discount = checked_discount(chain, discount_rate, discount_factor)
    if chain.kind == "dtmc" and discount_factor is None and arithmetic != "float":
        raise InputError(
            "The discount exp(−rate) is not a fraction, so the result cannot be exact. Give `discount_factor=` "
            "instead, or use `digits=30` or floats."
        )
    earned = reward_arrays(chain, reward)
    start = start_index(chain, state)
    graph = reachable_graph(chain, [earned], start)
    at_start = np.arange(len(graph)) == graph.node(chain.states[start])
    everywhere = np.ones(len(graph), dtype=bool)

    def compute(numbers: Arithmetic) -> Values:
        process = Process(graph, numbers)
        kept, lost = numbers.once("shares", lambda: discount_shares(process, discount, discount_factor is not None))
        solver = numbers.once("discounted", lambda: numbers.solver(process.system(everywhere, lost, kept)))
        visits = Stopped(process, ~everywhere, solver).solve(process.indicator(at_start), left=True)
        if chain.kind == "dtmc":
            # A DTMC earns both parts of a step's reward at the start of that step.
            rate_weight = process.ones
            impulse_weight = process.ones
        else:
            # A rate is earned for the discounted time (1 − E exp(−δH))/δ, and an impulse at the end of the stay.
            rate_weight = lost / numbers.number(discount)
            impulse_weight = kept
        rate, impulse = process.reward_factors(earned)
        parts = []
        if rate is not None:
            parts.append(process.product(rate, rate_weight))
        if impulse is not None:
            parts.append(process.product(impulse, impulse_weight))
        value = sum(numbers.dot(visits, process.forward(part)) for part in parts)
        scale = None if numbers.exact else sum(numbers.dot(visits, process.forward(np.abs(part))) for part in parts)
        return {"value": Signed(value, scale)}

    problem = Problem(graph, [earned], effort=0.2, constants=[discount])
    values = evaluate_to_precision(compute, problem, precision, remedy="Discount more steeply, or simulate")
    return Discounted(state=chain.states[start], **values)


def checked_discount(chain: Chain, rate: NumberLike | None, factor: NumberLike | None) -> Number:
    """Return the discount rate or the discount factor, whichever was given, after checking it."""
    if (rate is None) == (factor is None):
        raise InputError("Give exactly one of `discount_rate=` and, for a DTMC, `discount_factor=`.")
    if factor is None:
        return positive("The discount rate", rate)
    if chain.kind != "dtmc":
        raise InputError(
            "A discount factor applies to each step of a DTMC, and this chain is not one. Give `discount_rate=` "
            "instead."
        )
    number = positive("The discount factor", factor)
    if not is_symbolic(number) and number >= 1:
        raise InputError(f"The discount factor is {factor}, but it must be below 1.")
    return number


def discount_shares(process: Process, discount: Number, is_factor: bool) -> tuple[Array, Array]:
    """Return E exp(−δH) and its complement for each step, as factors. `discount` is δ or, if `is_factor`, exp(−δ)."""
    numbers = process.arithmetic
    graph = process.graph
    holding = process.graph.chain.holding
    if is_factor:
        return process.ones * numbers.number(discount), process.ones * numbers.number(1 - discount)
    if graph.chain.kind == "ctmc":
        rates = process.ones * numbers.number(discount)
        return process.totals / (process.totals + rates), rates / (process.totals + rates)

    from regentheory.exact.long_run.transforms import transform

    digits = None if numbers.exact else getattr(numbers, "digits", 17)
    if holding is None:
        kept, lost = transform(constant(1), discount, digits)
        return process.ones * numbers.number(kept), process.ones * numbers.number(lost)

    # Each distinct pair of a law and a scale is transformed once, since that may take an integral.
    states = graph.state_of[graph.origins] if holding.per_move else graph.state_of
    which = graph.on_edges(holding.which) if holding.per_move else holding.which[states]
    scales = [1] * len(states) if holding.scale is None else exactly(holding.scale)[states].tolist()
    cases = list(zip(which.tolist(), scales, strict=True))
    pairs = {(law, scale): transform(holding.laws[law], discount * scale, digits) for law, scale in set(cases)}
    converted = {case: tuple(map(numbers.number, pair)) for case, pair in pairs.items()}
    kept = objects([converted[case][0] for case in cases]).astype(process.ones.dtype)
    lost = objects([converted[case][1] for case in cases]).astype(process.ones.dtype)
    return kept, lost
