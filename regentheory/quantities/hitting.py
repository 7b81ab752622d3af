"""The reward earned until a set is hit: Calvin and Nakayama 1998, theorem 5."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from regentheory.arithmetic.base import Arithmetic
from regentheory.arithmetic.limits import Problem
from regentheory.arithmetic.precision import Precision, Signed, Values, evaluate_to_precision
from regentheory.chains.chain import Chain
from regentheory.chains.numbers import Array, Number
from regentheory.chains.sets import state_set
from regentheory.chains.states import Label, show_label
from regentheory.chains.step_model import enumerated
from regentheory.errors import notify
from regentheory.exact.process import Gain, Process, Stopped
from regentheory.graphs.reach import reachable
from regentheory.graphs.start import reachable_graph, start_index
from regentheory.results import LABEL, ExactResult, carrying_reading, exact_text, shown
from regentheory.rewards import reward_arrays

MOST_CANCELLATION = 100  # of ER² − η², before the variance is summed from squares instead


@dataclass(frozen=True, kw_only=True)
class Hitting(ExactResult):
    """The mean `eta` and the `variance` of the reward from `state` until the target is entered.

    `xi` is the mean reward until the target or the return to `state`, `gamma` the probability that
    the target comes first, and eta = xi/gamma. A mean is None if its wait may never end.
    """

    state: Label = field(metadata=LABEL)
    xi: Number = None
    gamma: Number
    eta: Number = None
    variance: Number = None
    miss_probability: Number

    def _cells(self) -> Iterator[tuple[str, Any]]:
        yield from super()._cells()
        yield "note", "eta = xi/gamma is the mean reward until the target, which by default is the mean time."


@carrying_reading
def hitting(
    model: Chain,
    reward: Any = None,
    *,
    target: Any,
    state: Any = None,
    arithmetic: str = "float",
    digits: int | None = None,
) -> Hitting:
    """The reward earned until the set `target` is entered. This is `regen hit`.

    The reward defaults to 1, which gives the hitting time, and `state` to the model's initial
    state. An impulse on the jump into the target counts. The chain need not be irreducible.
    """
    precision = Precision(arithmetic, digits)
    chain = enumerated(model, "A hitting time")
    earned, goal, start = reward_arrays(chain, reward, default=1), state_set(chain, target), start_index(chain, state)
    label = chain.states[start]
    sources = np.append(np.flatnonzero(goal), start)
    lost = ~reachable(chain, sources, backward=True)  # neither the target nor a return can follow
    graph = reachable_graph(chain, [earned], start, goal | lost)
    node, goal, lost = graph.node(label), goal[graph.state_of], lost[graph.state_of]

    # What the graph alone decides is not computed, so that no rounding touches it.
    known: dict[str, int] = {}
    if goal[node]:
        notify(f"The start, state {show_label(label)}, is in the target, so there is no wait. See `state=`.")
        known = {"xi": 0, "gamma": 1, "eta": 0, "variance": 0, "miss_probability": 0}
    elif not goal.any():
        known = {"gamma": 0, "miss_probability": 1}
    elif not lost.any():
        known = {"miss_probability": 0} | ({} if (graph.indices == node).any() else {"gamma": 1})

    def compute(numbers: Arithmetic) -> Values:
        if goal[node] or (not goal.any() and (lost.any() or graph.never_moves)):
            return {}
        attempt = _Attempt(Process(graph, numbers), node, goal | lost)
        if lost.any():
            gamma, astray = attempt.chance(goal), attempt.chance(lost)
            return {"gamma": gamma, "miss_probability": astray / (gamma + astray)}
        gain = attempt.process.gain(earned)
        xi = attempt.reward(gain)
        return {"xi": xi} | (attempt.until(goal, gain, xi) if goal.any() else {})

    def derive(numbers: Arithmetic, values: Values) -> Values:
        return values | {name: numbers.number(value) for name, value in known.items()}

    remedy = "Start from a state that is visited often, or simulate with importance sampling"
    result = Hitting(
        state=label, **evaluate_to_precision(compute, Problem(graph, [earned], 0.4), precision, derive, remedy=remedy)
    )
    if result.eta is None:
        chance = result.miss_probability
        notify(
            f"From state {show_label(label)} the target is never reached with probability "
            f"{shown(chance, 10) if isinstance(chance, float) else exact_text(chance)}, so eta and variance are "
            "undefined. Add the states where the chain is trapped to the target to count the reward until either."
        )
    return result


class _Attempt:
    """The path from `node` until it enters one of the `ends` or returns. Attempts repeat until one ends."""

    def __init__(self, process: Process, node: int, ends: Array) -> None:
        self.process, self.numbers = process, process.arithmetic
        self._home = np.arange(process.size) == node
        self._stopped = Stopped.once(process, ends | self._home, "attempt")
        start = self._ones_at(self._home)
        self._visits = start + self._stopped.solve(process.step(start, left=True), left=True)

    def _ones_at(self, nodes: Array) -> Array:
        return np.where(nodes, self.process.ones, self.process.ones * 0)

    def _total(self, factor: Array) -> Number:
        return self.numbers.dot(self._visits, self.process.forward(factor))

    def chance(self, ends: Array) -> Number:
        """The probability that the attempt ends in one of these nodes."""
        return self._total(self.process.step(self._ones_at(ends)))

    def reward(self, gain: Gain) -> Signed:
        """The attempt's mean reward."""
        value = self._total(self.process.mean(gain))
        if self.numbers.exact:
            return Signed(value, None)
        sizes = Gain(*(part if part is None else np.abs(part) for part in gain))
        return Signed(value, self._total(self.process.mean(sizes)))

    def until(self, goal: Array, gain: Gain, xi: Signed) -> Values:
        """γ, η and the variance, where every end is a goal."""
        process, home, gamma = self.process, self._ones_at(self._home), self.chance(goal)
        eta, step = xi.value / gamma, process.moment([gain], [1])
        returning = home + self._stopped.solve(process.step(home))
        to_come = self._stopped.solve(process.forward(step)) + returning * eta
        square = process.moment([gain], [2])
        second = self._total(process.forward(square) + 2 * process.forward(step, to_come)) / gamma
        variance = second - eta * eta
        if self.numbers.exact:
            return {"gamma": gamma, "eta": eta, "variance": variance}
        if self.numbers.once("cancels", lambda: not variance * MOST_CANCELLATION > second):
            # The squared changes in the expected total add up to its variance. They lose digits only
            # where `to_come` is huge and flat, and then the total is nearly exponential and did not cancel.
            graph, first, rate = process.graph, process.holding(1), np.asarray(gain.rate)
            change = process.on_edges(step) + (to_come[graph.indices] - to_come[graph.origins])
            spread = process.product(rate * rate, process.holding(2) - first * first)
            variance = self._total(process.plus(spread, change * change)) / gamma
        scale = self._total(square) / gamma
        return {"gamma": gamma, "eta": Signed(eta, xi.scale / gamma), "variance": Signed(variance, scale)}
