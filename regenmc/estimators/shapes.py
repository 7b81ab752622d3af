"""How far an estimate is from normal, which its interval must allow for.

An estimate's error is nearly the sum of its cycles' *influences* u, which have mean 0. With γ their skewness, κ their
kurtosis and m the cycles, a shape is the pair γ/√m and κ/m. Both tend to 0 as a run grows, and both are near 1 if one
cycle holds all the variance.
"""

from typing import NamedTuple

import numpy as np

from regentheory.chains import Array

LEAST_CYCLES = 10  # fewer tell nothing of a shape


class Shape(NamedTuple):
    """For each run, the `skewness` Σu³/(Σu²)^(3/2) and the `concentration` Σu⁴/(Σu²)²."""

    skewness: Array
    concentration: Array

    @classmethod
    def normal(cls, runs: int) -> "Shape":
        """That of estimates which need no correction."""
        return cls(np.zeros(runs), np.zeros(runs))

    @classmethod
    def of_power_sums(cls, count: Array, first: Array, second: Array, third: Array, fourth: Array) -> "Shape":
        """From Σu to Σu⁴ over `count` values, which need not be centred."""
        with np.errstate(all="ignore"):
            mean = first / count
            squares = second - mean * first
            cubes = third - mean * (3 * second - 2 * mean * first)
            fourths = fourth - mean * (4 * third - mean * (6 * second - 3 * mean * first))
            return cls(cubes / squares / np.sqrt(squares), fourths / squares / squares)

    def settled(self, cycles: Array) -> "Shape":
        """Within the bounds that hold for any sample, and normal where there are too few cycles to tell."""
        known = (cycles >= LEAST_CYCLES) & np.isfinite(self.skewness) & np.isfinite(self.concentration)
        skewness = np.where(known, np.clip(self.skewness, -1, 1), 0)
        return Shape(skewness, np.where(known, np.clip(self.concentration, skewness**2, 1), 0))


def of_independent(parts: list[tuple[Array, Shape]]) -> Shape:
    """The shape of a sum of independent estimates, from the variance and the shape of each."""
    if len(parts) == 1:
        return parts[0][1]
    total, (skewness, concentration) = sum(variance for variance, _ in parts), Shape.normal(len(parts[0][0]))
    for variance, shape in parts:
        share = variance / total
        skewness += np.where(share > 0, share**1.5 * shape.skewness, 0)
        concentration += np.where(share > 0, share**2 * shape.concentration, 0)
    return Shape(skewness, concentration)
