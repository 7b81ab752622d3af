"""The reward earned until a set of states is hit (Calvin and Nakayama 1998, theorem 5).

The path is split into independent attempts. Each begins in the starting state, and ends when it enters the target or
returns to the start. If an attempt earns ξ on average and enters the target with probability γ, then the mean reward
until the target is η = ξ/γ. Neither ξ nor γ needs a subtraction, so a rare target costs no digits.

The derivatives of η come from the formula in `gradients.py`.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from regentheory.chains.chain import Chain
from regentheory.chains.graphs.graph import Graph
from regentheory.chains.graphs.reach import reachable
from regentheory.chains.graphs.start import reachable_graph, start_index
from regentheory.chains.numbers import Array, Number, objects
from regentheory.chains.states import Label, show_label
from regentheory.chains.step_model import enumerated
from regentheory.errors import notify
from regentheory.exact.long_run.gradients import Adjoint, WithGradient, by_name
from regentheory.exact.long_run.parameters import (
    ParametersLike,
    formulas_in,
    names_asked,
    parameters_of,
    rewards_for_graph,
)
from regentheory.exact.targets import note_avoided_start, target_and_avoided
from regentheory.numerics.arithmetic.base import Arithmetic
from regentheory.numerics.arithmetic.limits import Problem
from regentheory.numerics.arithmetic.precision import Precision, Signed, Values, evaluate_to_precision
from regentheory.numerics.passages.equilibrium import MOST_VISITS_PER_CYCLE
from regentheory.numerics.passages.process import Process, RewardFactors, Stopped
from regentheory.output.provenance import with_provenance
from regentheory.output.results import LABEL, Section, exact_text, shown
from regentheory.output.wording import accumulated, attempt_words
from regentheory.readers.any_reward import reward_arrays
from regentheory.typing import ArithmeticName, RewardLike, StateLike, StateSet

# If E R² is more than this many times the variance, the variance is summed from squares and not found as E R² − η².
MOST_CANCELLATION = 100


@dataclass(frozen=True, kw_only=True)
class Hitting(WithGradient):
    """The reward earned until a target is entered. A mean is None if its wait may never end.

    Attributes
    ----------
    state
        The starting state.
    xi
        The mean reward ξ until the target or the return to `state`.
    gamma
        The probability γ that the target comes first.
    eta, variance
        The mean η = ξ/γ and the variance of the reward until the target.
    probability
        The probability that the target is entered, and before any state to avoid.
    miss_probability
        The probability that it is not. Each of the two keeps its digits when it is tiny.
    derivatives, elasticities
        If parameters were named, dη/dθ and (θ/η)·dη/dθ by the name of θ. The elasticities are None if η is 0.
    """

    state: Label = field(metadata=LABEL)
    xi: Number = None
    gamma: Number
    eta: Number = None
    variance: Number = None
    miss_probability: Number
    probability: Number = None
    derivatives: Mapping[str, Number] | None = field(default=None, hash=False)
    elasticities: Mapping[str, Number] | None = field(default=None, hash=False)

    def _sections(self) -> tuple[Section, ...]:
        total = {"eta": f"mean {accumulated(self)}", "variance": ""}
        chances = {"probability": "chance of reaching the target", "miss_probability": "chance of a miss"}
        attempt = {"state": "start", **attempt_words(self)}
        # If the target may be missed there is no mean, and the chance of reaching it is the answer.
        answer = chances | total if self.eta is None else total | chances
        return answer, {"derivatives": ""}, attempt


@with_provenance
def hitting(
    model: Chain,
    reward: RewardLike | None = None,
    *,
    target: StateSet,
    state: StateLike | None = None,
    avoid: StateSet | None = None,
    parameter: ParametersLike | None = None,
    arithmetic: ArithmeticName = "float",
    digits: int | None = None,
) -> Hitting:
    """The reward earned until a set of states is entered. This is ``regen hit``.

    Parameters
    ----------
    model
        The chain, from `dtmc`, `ctmc`, `semi_markov`, `load` or `models`.
    reward
        A reward in any form. The default, 1, gives the hitting time.
    target
        The set to enter: a state, several, a name from the model's files, or a test such as ``"x >= 5"``. A test that
        no state meets gives probability 0 and a notice.
    state
        The starting state; by default the model's initial state.
    avoid
        A set whose entry counts as a miss. A state that is also in the target counts as a hit, with a notice.
    parameter
        A parameter as in `derivative`, a list of them, or "all", for the derivatives and elasticities of η.
    arithmetic
        Floats with checked digits, exact fractions, or formulas in the model's parameters.
    digits
        Give decimals with this many significant digits instead of floats.

    Returns
    -------
    Hitting
        ξ, γ, η, the variance, and the probabilities of a hit and of a miss.

    Notes
    -----
    η = ξ/γ, as in Calvin and Nakayama (1998), theorem 5. An impulse reward on the jump into the target counts. The
    chain need not be irreducible.

    Examples
    --------
    >>> import regentheory as rt
    >>> chain = rt.dtmc([[0.5, 0.5, 0], [0, 0.5, 0.5], [1, 0, 0]])
    >>> rt.hitting(chain, target=2, state=0, arithmetic="rational").eta
    Fraction(4, 1)
    >>> rt.hitting(rt.models.ehrenfest(4), target=4, avoid=0, state=1, arithmetic="rational").probability
    Fraction(3, 8)
    """
    precision = Precision(arithmetic, digits)
    chain = enumerated(model, "A hitting time")
    earned = reward_arrays(chain, reward, default=1)
    target_states, avoided = target_and_avoided(chain, target, avoid)
    start = start_index(chain, state)
    label = chain.states[start]
    parameters = []
    if parameter is not None:
        parameters = parameters_of(chain, reward, earned, names_asked(chain, parameter), sets=(target, avoid))
    if avoided[start]:
        note_avoided_start(chain, start)

    # A state is lost if it is avoided, or if neither the target nor a return to the start can follow it.
    ends_of_attempts = np.append(np.flatnonzero(target_states), start)
    lost_states = avoided | ~reachable(chain, ends_of_attempts, without=avoided, backward=True)
    graph = reachable_graph(chain, rewards_for_graph(earned, parameters), start, ends=target_states | lost_states)
    node = graph.node(label)
    in_target = target_states[graph.state_of]
    lost = lost_states[graph.state_of]
    if in_target[node]:
        notify(
            f"The start, state {show_label(label)}, is in the target, so there is no wait. To start elsewhere, name a "
            "state with `state=`."
        )
    known = _known_from_graph(graph, node, in_target, lost)

    def compute(numbers: Arithmetic) -> Values:
        may_never_end = lost.any() or graph.never_moves
        if in_target[node] or (may_never_end and not in_target.any()):
            return {}  # The graph alone gives every value that exists.
        attempt = _Attempt(Process(graph, numbers), node, ends=in_target | lost)
        if lost.any():
            # The first attempt that does not return to the start decides between a hit and a miss.
            gamma = attempt.probability_of(in_target)
            missed = attempt.probability_of(lost)
            decided = gamma + missed
            return {"gamma": gamma, "miss_probability": missed / decided, "probability": gamma / decided}
        factors = attempt.process.reward_factors(earned)
        xi = attempt.mean_reward(factors)
        if not in_target.any():
            return {"xi": xi}
        values = {"xi": xi} | attempt.until_target(in_target, factors, xi)
        if parameters:
            eta = Signed(values["eta"], None) if numbers.exact else values["eta"]
            values |= attempt.adjoint(in_target, factors).gradient(parameters, eta)
        return values

    def derive(numbers: Arithmetic, values: Values) -> Values:
        return values | {name: numbers.number(value) for name, value in known.items()}

    remedy = "Start from a state that is visited often, or simulate with importance sampling"
    problem = Problem(graph, [earned], effort=0.4, constants=formulas_in(parameters))
    values = evaluate_to_precision(compute, problem, precision, derive, remedy=remedy)
    if parameters:
        if in_target[node]:  # η is 0 at every value of the parameters, and so is each derivative.
            values["derivatives"] = objects([values["eta"]] * len(parameters))
        values = by_name(values, parameters, values.get("eta"))
    result = Hitting(state=label, **values)
    if result.eta is None and target_states.any():  # An empty target has had its own notice.
        _note_miss(result, avoiding=bool(avoided.any()))
    return result


def _known_from_graph(graph: Graph, node: int, in_target: Array, lost: Array) -> dict[str, int]:
    """Return the values that follow from the graph alone. They are not computed, so no rounding touches them."""
    if in_target[node]:
        return {"xi": 0, "gamma": 1, "eta": 0, "variance": 0, "miss_probability": 0, "probability": 1}
    if not in_target.any():
        return {"gamma": 0, "miss_probability": 1, "probability": 0}
    if lost.any():
        return {}
    known = {"miss_probability": 0, "probability": 1}
    can_return = (graph.indices == node).any()
    if not can_return:
        known["gamma"] = 1
    return known


def _note_miss(result: Hitting, avoiding: bool) -> None:
    """Explain why the mean and the variance are undefined."""
    chance = result.miss_probability
    chance_text = shown(chance, 10) if isinstance(chance, float) else exact_text(chance)
    outcome = "missed" if avoiding else "never reached"
    other_ends = "avoided states and any traps" if avoiding else "traps"
    also = "" if result.derivatives is None else ", as are the derivatives"
    notify(
        f"From state {show_label(result.state)} the target is {outcome} with probability {chance_text}, so eta and "
        f"variance are undefined{also}. For the reward until a hit or a miss, put the {other_ends} in the target too. "
        "A trap is a state that does not lead to the target."
    )


class _Attempt:
    """The path from `node` until it enters one of the `ends` or returns to `node`."""

    def __init__(self, process: Process, node: int, ends: Array) -> None:
        self.process = process
        self.numbers = process.arithmetic
        self._at_start = np.arange(process.size) == node
        self._node = node
        self._stopped = Stopped.once(process, ends | self._at_start, f"attempt from {node}")
        self._rest: Array | None = None
        self._visits = self._stopped.visits(process.indicator(self._at_start))

    def _total(self, factor: Array) -> Number:
        """Return the expected sum of a factor over the steps of one attempt."""
        return self.numbers.dot(self._visits, self.process.forward(factor))

    def probability_of(self, ends: Array) -> Number:
        """Return the probability that the attempt ends in one of these nodes."""
        enters_next = self.process.step(self.process.indicator(ends))
        return self._total(enters_next)

    def mean_reward(self, factors: RewardFactors) -> Signed:
        """Return ξ, the mean reward of one attempt."""
        xi = self._total(self.process.mean(factors))
        scale = None if self.numbers.exact else self._total(self.process.mean(factors.magnitudes()))
        return Signed(xi, scale)

    def _rest_of_attempt(self, factors: RewardFactors) -> Array:
        """Return the mean reward from each node until the attempt ends. An attempt is used for only one reward."""
        if self._rest is None:
            self._rest = self._stopped.solve(self.process.mean(factors))
        return self._rest

    def until_target(self, in_target: Array, factors: RewardFactors, xi: Signed) -> Values:
        """Return γ, and the mean η and the variance of the reward R until the target. Every end must be a hit.

        Let a step earn W, and let g be the mean of the reward still to come after it. Then E R² is the expected sum of
        W² + 2Wg over all steps, which is the sum over one attempt times the mean number of attempts, 1/γ.
        """
        process = self.process
        at_start = process.indicator(self._at_start)
        gamma = self.probability_of(in_target)
        eta = xi.value / gamma

        # The reward to come is that of the rest of this attempt, plus η if the attempt returns to the start.
        step_mean = process.moment([factors], [1])
        return_probability = at_start + self._stopped.solve(process.step(at_start))
        to_come = self._rest_of_attempt(factors) + return_probability * eta
        step_square = process.moment([factors], [2])
        second_moment = self._total(process.forward(step_square) + 2 * process.forward(step_mean, to_come)) / gamma
        variance = second_moment - eta * eta
        if self.numbers.exact:
            return {"gamma": gamma, "eta": eta, "variance": variance}

        if self.numbers.once("cancels", lambda: not variance * MOST_CANCELLATION > second_moment):
            # The expected total, given the path so far, is a martingale, so its squared increments add up to the
            # variance. That sum loses digits only where `to_come` is huge and nearly constant. But then R is nearly
            # exponential, and the subtraction above did not cancel.
            graph = process.graph
            mean_holding = process.holding(1)
            rate = np.asarray(factors.rate)
            increment = process.on_edges(step_mean) + (to_come[graph.indices] - to_come[graph.origins])
            holding_variance = process.holding(2) - mean_holding * mean_holding
            step_variance = process.product(rate * rate, holding_variance)
            variance = self._total(process.plus(step_variance, increment * increment)) / gamma
        scale = self._total(step_square) / gamma
        return {"gamma": gamma, "eta": Signed(eta, xi.scale / gamma), "variance": Signed(variance, scale)}

    def adjoint(self, in_target: Array, factors: RewardFactors) -> Adjoint:
        """Return the visits until the target, and the reward to come. Every end must be a hit.

        If the target is rare, the reward to come is huge and nearly constant, and its differences would lose their
        digits. So it is measured from its value at a *base*, a node that is visited often. From any other node, the
        path earns the rest of an attempt from the base, and forgoes the base's η if that attempt ends in a hit.
        """
        process = self.process
        node = self.numbers.once("base", self._frequent_node)
        base = self if node == self._node else _Attempt(process, node, ends=in_target)
        at_target = process.indicator(in_target)
        gamma = base.probability_of(in_target)
        eta = base.mean_reward(factors).value / gamma
        hit_probability = at_target + base._stopped.solve(process.step(at_target))
        to_come = base._rest_of_attempt(factors) - hit_probability * eta

        # A path from the base makes 1/γ attempts on average.
        visits = base._visits / gamma
        if base is not self:
            before_base = base._stopped.solve(process.indicator(self._at_start), left=True)
            reaches_base = self.numbers.dot(before_base, process.step(process.indicator(base._at_start)))
            visits = before_base + visits * reaches_base
        return Adjoint(process, visits, to_come, factors)

    def _frequent_node(self) -> int:
        """Return the start, unless the arithmetic rounds and an attempt visits another node far more often."""
        if self.numbers.exact or not self._visits.max() > MOST_VISITS_PER_CYCLE:
            return self._node
        return int(np.argmax(self._visits))
