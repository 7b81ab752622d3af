"""The reward earned until a set is hit: Calvin and Nakayama 1998, theorem 5."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from regentheory.chains.chain import Chain
from regentheory.chains.graphs.reach import reachable
from regentheory.chains.graphs.start import reachable_graph, start_index
from regentheory.chains.numbers import Array, Number
from regentheory.chains.sets import state_set
from regentheory.chains.states import Label, show_label
from regentheory.chains.step_model import enumerated
from regentheory.errors import InputError, notify
from regentheory.numerics.arithmetic.base import Arithmetic
from regentheory.numerics.arithmetic.limits import Problem
from regentheory.numerics.arithmetic.precision import Precision, Signed, Values, evaluate_to_precision
from regentheory.numerics.passages.process import Process, RewardFactors, Stopped
from regentheory.output.results import LABEL, Cell, ExactResult, carrying_reading, exact_text, shown
from regentheory.readers.any_reward import reward_arrays
from regentheory.typing import ArithmeticName, RewardLike, StateLike, StateSet

MOST_CANCELLATION = 100  # of ER² − η², before the variance is summed from squares instead


@dataclass(frozen=True, kw_only=True)
class Hitting(ExactResult):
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
    """

    state: Label = field(metadata=LABEL)
    xi: Number = None
    gamma: Number
    eta: Number = None
    variance: Number = None
    miss_probability: Number
    probability: Number = None

    def _cells(self) -> Iterator[tuple[str, Cell]]:
        yield from super()._cells()
        yield "note", "eta = xi/gamma is the mean reward until the target, which by default is the mean time."


@carrying_reading
def hitting(
    model: Chain,
    reward: RewardLike | None = None,
    *,
    target: StateSet,
    state: StateLike | None = None,
    avoid: StateSet | None = None,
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
        The set to enter: a state, several, a name from the model's files, or a test such as ``"x >= 5"``.
    state
        The starting state; by default the model's initial state.
    avoid
        A set whose entry counts as a miss. It may share no state with the target.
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
    in_target = state_set(chain, target)
    start = start_index(chain, state)
    label = chain.states[start]
    sources = np.append(np.flatnonzero(in_target), start)
    avoided = _avoided(chain, avoid, in_target, start)
    lost = avoided | ~reachable(chain, sources, avoided, backward=True)  # neither the target nor a return can follow
    graph = reachable_graph(chain, [earned], start, in_target | lost)
    node = graph.node(label)
    in_target = in_target[graph.state_of]
    lost = lost[graph.state_of]

    # What the graph alone decides is not computed, so that no rounding touches it.
    known: dict[str, int] = {}
    if in_target[node]:
        notify(f"The start, state {show_label(label)}, is in the target, so there is no wait. See `state=`.")
        known = {"xi": 0, "gamma": 1, "eta": 0, "variance": 0, "miss_probability": 0, "probability": 1}
    elif not in_target.any():
        known = {"gamma": 0, "miss_probability": 1, "probability": 0}
    elif not lost.any():
        known = {"miss_probability": 0, "probability": 1} | ({} if (graph.indices == node).any() else {"gamma": 1})

    def compute(numbers: Arithmetic) -> Values:
        if in_target[node] or (not in_target.any() and (lost.any() or graph.never_moves)):
            return {}
        attempt = _Attempt(Process(graph, numbers), node, in_target | lost)
        if lost.any():
            gamma = attempt.chance(in_target)
            astray = attempt.chance(lost)
            return {
                "gamma": gamma,
                "miss_probability": astray / (gamma + astray),
                "probability": gamma / (gamma + astray),
            }
        factors = attempt.process.reward_factors(earned)
        xi = attempt.reward(factors)
        return {"xi": xi} | (attempt.until(in_target, factors, xi) if in_target.any() else {})

    def derive(numbers: Arithmetic, values: Values) -> Values:
        return values | {name: numbers.number(value) for name, value in known.items()}

    remedy = "Start from a state that is visited often, or simulate with importance sampling"
    values = evaluate_to_precision(compute, Problem(graph, [earned], effort=0.4), precision, derive, remedy=remedy)
    result = Hitting(state=label, **values)
    if result.eta is None:
        chance = result.miss_probability
        missed, ends = ("never reached", "traps") if avoid is None else ("missed", "avoided states and any traps")
        notify(
            f"From state {show_label(label)} the target is {missed} with probability "
            f"{shown(chance, 10) if isinstance(chance, float) else exact_text(chance)}, so eta and variance are "
            f"undefined. For the reward until a hit or a miss, put the {ends} in the target too. "
            "A trap is a state that does not lead to the target."
        )
    return result


def _avoided(chain: Chain, avoid: StateSet | None, in_target: Array, start: int) -> Array:
    """A mask of the states to avoid."""
    if avoid is None:
        return np.zeros(len(chain), dtype=bool)
    avoided = state_set(chain, avoid)
    if len(shared := np.flatnonzero(avoided & in_target)):
        raise InputError(
            f"`target=` and `avoid=` share {len(shared)} state(s): {chain.states.show(shared)}. "
            "A state is either a hit or a miss; take these out of one of the two sets."
        )
    if avoided[start]:
        notify(
            f"The start, state {show_label(chain.states[start])}, is to be avoided, so the path misses at once. "
            "For the chance of a hit before the return to the start, leave it out of `avoid=` and read gamma."
        )
    return avoided


class _Attempt:
    """The path from `node` until it enters one of the `ends` or returns. Attempts repeat until one ends."""

    def __init__(self, process: Process, node: int, ends: Array) -> None:
        self.process = process
        self.numbers = process.arithmetic
        self._at_start = np.arange(process.size) == node
        self._stopped = Stopped.once(process, ends | self._at_start, "attempt")
        self._visits = self._stopped.visits(process.indicator(self._at_start))

    def _total(self, factor: Array) -> Number:
        return self.numbers.dot(self._visits, self.process.forward(factor))

    def chance(self, ends: Array) -> Number:
        """The probability that the attempt ends in one of these nodes."""
        return self._total(self.process.step(self.process.indicator(ends)))

    def reward(self, factors: RewardFactors) -> Signed:
        """The attempt's mean reward."""
        value = self._total(self.process.mean(factors))
        return Signed(value, None if self.numbers.exact else self._total(self.process.mean(factors.magnitudes())))

    def until(self, in_target: Array, factors: RewardFactors, xi: Signed) -> Values:
        """γ, η and the variance, where every end is in the target."""
        process = self.process
        at_start = self.process.indicator(self._at_start)
        gamma = self.chance(in_target)
        eta = xi.value / gamma
        step = process.moment([factors], [1])
        returning = at_start + self._stopped.solve(process.step(at_start))
        to_come = self._stopped.solve(process.forward(step)) + returning * eta
        square = process.moment([factors], [2])
        second = self._total(process.forward(square) + 2 * process.forward(step, to_come)) / gamma
        variance = second - eta * eta
        if self.numbers.exact:
            return {"gamma": gamma, "eta": eta, "variance": variance}
        if self.numbers.once("cancels", lambda: not variance * MOST_CANCELLATION > second):
            # The squared changes in the expected total add up to its variance. They lose digits only
            # where `to_come` is huge and flat, and then the total is nearly exponential and did not cancel.
            graph = process.graph
            first = process.holding(1)
            rate = np.asarray(factors.rate)
            change = process.on_edges(step) + (to_come[graph.indices] - to_come[graph.origins])
            spread = process.product(rate * rate, process.holding(2) - first * first)
            variance = self._total(process.plus(spread, change * change)) / gamma
        scale = self._total(square) / gamma
        return {"gamma": gamma, "eta": Signed(eta, xi.scale / gamma), "variance": Signed(variance, scale)}
