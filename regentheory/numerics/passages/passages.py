"""Joint moments of the rewards that are earned on the way to a set of nodes, by first-step analysis.

A *passage* runs until the next entry into a stop. Its reward is that of the first step plus that of the rest, and the
two are independent given the next node. Expanding a power of that sum gives

    moment = source + P·(the same moment from the next node),

where the *source* holds the terms that involve the first step. They need only lower moments of the rest, so each
moment takes one solve with the same matrix.
"""

import itertools
import math
from collections.abc import Iterator, Sequence

from regentheory.chains.numbers import Array
from regentheory.numerics.passages.process import RewardFactors, Stopped

# The power of each reward in a joint moment.
Powers = tuple[int, ...]


def splits(powers: Powers) -> Iterator[tuple[int, Powers, Powers]]:
    """Expand ∏(first + rest)**power. Yield each term's coefficient, its powers of `first`, and its powers of `rest`."""
    for first in itertools.product(*(range(power + 1) for power in powers)):
        rest = tuple(power - part for power, part in zip(powers, first, strict=True))
        yield math.prod(map(math.comb, powers, first)), first, rest


class Passages:
    """The moments E[∏ reward**power], where each reward is summed until the next entry into a stop.

    With one stop these are the moments of a cycle, and with several they are those of an excursion.
    """

    def __init__(self, stopped: Stopped, rewards: Sequence[RewardFactors]) -> None:
        self.stopped = stopped
        self.process = stopped.process
        self.rewards = rewards
        self._steps: dict[Powers, Array] = {}
        self._sources: dict[Powers, Array] = {}
        self._onward: dict[Powers, Array] = {}
        self._next: dict[Powers, Array] = {}

    def step(self, powers: Powers) -> Array:
        """Return the moment over one step, as a factor."""
        if powers not in self._steps:
            self._steps[powers] = self.process.moment(self.rewards, powers)
        return self._steps[powers]

    def source(self, powers: Powers) -> Array:
        """Return the terms of the moment that involve the first step. Their sum over all visits is the moment."""
        if powers not in self._sources:
            terms = (count * self._term(first, rest) for count, first, rest in splits(powers) if any(first))
            self._sources[powers] = sum(terms, self.process.ones * 0)
        return self._sources[powers]

    def _term(self, first: Powers, rest: Powers) -> Array:
        """Return the mean product of these powers of the first step and of the rest, from each node."""
        factor = self.step(first)
        if any(rest) and len(factor) == self.process.size:
            return factor * self._after_step(rest)
        return self.process.forward(factor, self.onward(rest) if any(rest) else None)

    def _after_step(self, powers: Powers) -> Array:
        """Return the mean of `onward` at the next node."""
        if powers not in self._next:
            self._next[powers] = self.process.step(self.onward(powers))
        return self._next[powers]

    def onward(self, powers: Powers) -> Array:
        """Return the moment of what is still to be earned on entering each node. It is 0 at a stop."""
        if powers not in self._onward:
            self._onward[powers] = self.stopped.solve(self.source(powers))
        return self._onward[powers]

    def moment(self, powers: Powers) -> Array:
        """Return the moment of a passage that leaves each node, even if that node is a stop."""
        return self.source(powers) + self._after_step(powers) if any(powers) else self.process.ones


class Arrivals:
    """The moments of the reward that has been earned so far, summed over a passage's entries into each node.

    This is `Passages` in reverse: it splits off the last step instead of the first. `visits` is the zeroth moment.
    """

    def __init__(self, passages: Passages, visits: Array) -> None:
        self._passages = passages
        self._inside: dict[Powers, Array] = {(0,) * len(passages.rewards): visits}

    def inside(self, powers: Powers) -> Array:
        """Return the sum of E[∏ (reward so far)**power] over the entries that do not end the passage."""
        if powers not in self._inside:
            process = self._passages.process
            step = self._passages.step
            parts = [(count, last, rest) for count, last, rest in splits(powers) if any(last)]
            terms = (count * process.backward(self.inside(rest), step(last)) for count, last, rest in parts)
            self._inside[powers] = self._passages.stopped.solve(sum(terms, process.ones * 0), left=True)
        return self._inside[powers]
