"""How the weight at and above a level varies from cycle to cycle, which gives the error of F̂ there."""

import numpy as np

from regenmc.summaries.stays import Stays
from regentheory.chains import Array

UP_TO, BELOW = range(2)  # the two sides of a jump: F(level), and F just below it


class Exceedances:
    """`sums[side, k]` is Σuᵏ⁺², where u is a cycle's weight on that side of `level`, less `shares[side]` of its length.

    Weights are taken over the run's `total`, so the u are the cycles' influences on F̂. `squares` is Στ².
    """

    def __init__(self, level: float, shares: Array, total: float) -> None:
        self.level = level
        self.shares = shares
        self.total = total
        self.sums = np.zeros((2, 3))
        self.squares = 0.0
        self._carried: dict[int, Array] = {}

    def add(self, stays: Stays) -> None:
        """Take the next stays of a lane."""
        values = stays.values
        weights = stays.weights
        returns = stays.returns
        first = np.append(0, np.flatnonzero(returns[:-1]) + 1)
        parts = (weights * (values <= self.level), weights * (values < self.level), weights)
        cycles = np.array([np.add.reduceat(part, first) for part in parts]) / self.total
        cycles[:, 0] += self._carried.pop(stays.lane, 0.0)
        if not returns[-1]:
            cycles, self._carried[stays.lane] = cycles[:, :-1], cycles[:, -1].copy()
        influences = cycles[:2] - self.shares[:, None] * cycles[2]
        squares = influences * influences
        for power, terms in enumerate((squares, squares * influences, squares * squares)):
            self.sums[:, power] += terms.sum(axis=1)
        self.squares += float((cycles[2] * cycles[2]).sum())

    def close(self) -> None:
        """Nothing waits, as the stays are whole cycles."""

    def __add__(self, later: "Exceedances") -> "Exceedances":
        both = Exceedances(self.level, self.shares, self.total)
        both.sums = self.sums + later.sums
        both.squares = self.squares + later.squares
        return both
