"""Measure how the empirical distribution function F̂ at one level varies from cycle to cycle.

F̂(level) is a ratio estimator: the weight of the values up to the level, over the total weight. Its standard error
and its skewness follow from the sums of the powers of the cycles' influences, which are kept here.
"""

import numpy as np

from regenmc.summaries.stays import Stays
from regentheory.chains import Array

# F may jump at the level, so there are two sides: the values up to the level, and the values strictly below it.
UP_TO, BELOW = range(2)


class Exceedances:
    """A tally of the cycles' influences on F̂, for a second pass over a run.

    The first pass found the run's `total` weight, and `shares[side]`, the value of F̂ on each side of `level`. A cycle
    with the weight τ, of which W lies on that side, has the influence u = (W − shares[side]·τ) / total.
    `sums[side]` holds Σu², Σu³ and Σu⁴, and `squares` is Σ(τ / total)².
    """

    def __init__(self, level: float, shares: Array, total: float) -> None:
        self.level = level
        self.shares = shares
        self.total = total
        self.sums = np.zeros((2, 3))
        self.squares = 0.0
        self._unfinished_cycles: dict[int, Array] = {}

    def add(self, stays: Stays) -> None:
        """Take the next stays of a lane."""
        values = stays.values
        weights = stays.weights
        returns = stays.returns

        # Make a column for each cycle, with its weight on the two sides and its whole weight.
        cycle_starts = np.append(0, np.flatnonzero(returns[:-1]) + 1)
        amounts = (weights * (values <= self.level), weights * (values < self.level), weights)
        cycles = np.array([np.add.reduceat(amount, cycle_starts) for amount in amounts]) / self.total

        # The first cycle may have begun in the lane's previous stays, and the last may go on in its next.
        cycles[:, 0] += self._unfinished_cycles.pop(stays.lane, 0.0)
        if not returns[-1]:
            self._unfinished_cycles[stays.lane] = cycles[:, -1].copy()
            cycles = cycles[:, :-1]

        on_each_side = cycles[:2]
        lengths = cycles[2]
        influences = on_each_side - self.shares[:, None] * lengths
        squares = influences * influences
        self.sums[:, 0] += squares.sum(axis=1)
        self.sums[:, 1] += (squares * influences).sum(axis=1)
        self.sums[:, 2] += (squares * squares).sum(axis=1)
        self.squares += float((lengths * lengths).sum())

    def close(self) -> None:
        """Do nothing, because every lane ends with a whole cycle."""

    def __add__(self, later: "Exceedances") -> "Exceedances":
        both = Exceedances(self.level, self.shares, self.total)
        both.sums = self.sums + later.sums
        both.squares = self.squares + later.squares
        return both
