"""Moments of what is earned on the way to a set of nodes, by first-step analysis."""

import itertools
import math
from collections.abc import Iterator, Sequence

from regentheory.chains.numbers import Array
from regentheory.numerics.passages.process import RewardFactors, Stopped

Powers = tuple[int, ...]


def splits(powers: Powers) -> Iterator[tuple[int, Powers, Powers]]:
    """The binomial expansion of ∏(first + rest)**power: each count, and the powers of the two parts."""
    for first in itertools.product(*(range(power + 1) for power in powers)):
        rest = tuple(power - part for power, part in zip(powers, first, strict=True))
        yield math.prod(map(math.comb, powers, first)), first, rest


class Passages:
    """E[∏ reward**power], the rewards being summed until the next entry into a stop.

    One factorisation serves every order. With one stop these are the moments of a cycle; with
    several, of an excursion.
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
        """The moment over one step, as a factor."""
        if powers not in self._steps:
            self._steps[powers] = self.process.moment(self.rewards, powers)
        return self._steps[powers]

    def source(self, powers: Powers) -> Array:
        """The terms of the moment in which the first step takes part. Summed over visits, they give it all."""
        if powers not in self._sources:
            terms = (count * self._term(first, rest) for count, first, rest in splits(powers) if any(first))
            self._sources[powers] = sum(terms, self.process.ones * 0)
        return self._sources[powers]

    def _term(self, first: Powers, rest: Powers) -> Array:
        factor = self.step(first)
        if any(rest) and len(factor) == self.process.size:
            return factor * self._after_step(rest)
        return self.process.forward(factor, self.onward(rest) if any(rest) else None)

    def _after_step(self, powers: Powers) -> Array:
        if powers not in self._next:
            self._next[powers] = self.process.step(self.onward(powers))
        return self._next[powers]

    def onward(self, powers: Powers) -> Array:
        """The moment still to come on entering each node: 0 at a stop."""
        if powers not in self._onward:
            self._onward[powers] = self.stopped.solve(self.source(powers))
        return self._onward[powers]

    def moment(self, powers: Powers) -> Array:
        """The moment on leaving each node, stops included."""
        return self.source(powers) + self._after_step(powers) if any(powers) else self.process.ones


class Arrivals:
    """Σ over the entries into each node of E[∏ (reward so far)**power], on passages that make these `visits`."""

    def __init__(self, passages: Passages, visits: Array) -> None:
        self._passages = passages
        self._inside: dict[Powers, Array] = {(0,) * len(passages.rewards): visits}

    def inside(self, powers: Powers) -> Array:
        """The sum over entries that do not end the passage. A start counts for the zeroth moment alone."""
        if powers not in self._inside:
            process = self._passages.process
            step = self._passages.step
            parts = [(count, last, rest) for count, last, rest in splits(powers) if any(last)]
            terms = (count * process.backward(self.inside(rest), step(last)) for count, last, rest in parts)
            self._inside[powers] = self._passages.stopped.solve(sum(terms, process.ones * 0), left=True)
        return self._inside[powers]
