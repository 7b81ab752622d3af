"""How far an estimate is from normal, which its interval must allow for.

An estimate's error is nearly the sum of its cycles' *influences* u, which have mean 0. Each part of a shape tends to 0
as a run grows, and the first two are near 1 if one cycle holds all the variance.
"""

from typing import NamedTuple

import numpy as np

from regentheory.chains import Array

LEAST_CYCLES = 10  # fewer tell nothing of a shape


class Shape(NamedTuple):
    """For each run, the `skewness` Σu³/(Σu²)^(3/2) and the `concentration` Σu⁴/(Σu²)². NaN is for unknown.

    The `curvature` is the estimate's second derivative as the cycles are reweighted by their influences, all measured
    in standard errors: DiCiccio and Efron (1992), where it is 2c_q.
    """

    skewness: Array
    concentration: Array
    curvature: Array

    @classmethod
    def normal(cls, runs: int) -> "Shape":
        """That of estimates which need no correction."""
        return cls(*np.zeros((3, runs)))

    @classmethod
    def unknown(cls, runs: int) -> "Shape":
        """That of estimates whose sums do not show it."""
        return cls(np.full(runs, np.nan), np.full(runs, np.nan), np.zeros(runs))

    @classmethod
    def of_power_sums(cls, count: Array, first: Array, second: Array, third: Array, fourth: Array) -> "Shape":
        """From Σu to Σu⁴ over `count` values, which need not be centred."""
        with np.errstate(all="ignore"):
            mean = first / count
            squares = second - mean * first
            cubes = third - mean * (3 * second - 2 * mean * first)
            fourths = fourth - mean * (4 * third - mean * (6 * second - 3 * mean * first))
            return cls(cubes / squares / np.sqrt(squares), fourths / squares / squares, np.zeros(len(count)))

    @property
    def is_known(self) -> Array:
        """For each run."""
        return np.isfinite(self.skewness + self.concentration)

    def or_else(self, other: "Shape") -> "Shape":
        """The other shape in the runs where this one is unknown."""
        known = self.is_known
        return Shape(*(np.where(known, own, spare) for own, spare in zip(self, other, strict=True)))

    def extended(self, factor: Array) -> "Shape":
        """What is to be expected of runs so many times as long."""
        return Shape(self.skewness / np.sqrt(factor), self.concentration / factor, self.curvature / np.sqrt(factor))

    def clipped(self, cycles: Array) -> "Shape":
        """Within the bounds that hold for any sample, and normal where there are too few cycles to tell."""
        known = (cycles >= LEAST_CYCLES) & self.is_known
        skewness = np.where(known, np.clip(self.skewness, -1, 1), 0)
        concentration = np.where(known, np.clip(self.concentration, skewness**2, 1), 0)
        curvature = np.where(known & np.isfinite(self.curvature), np.clip(self.curvature, -2, 2), 0)
        return Shape(skewness, concentration, curvature)


def of_independent(parts: list[tuple[Array, Shape]]) -> Shape:
    """The shape of a sum of independent estimates, from the variance and the shape of each."""
    if len(parts) == 1:
        return parts[0][1]
    total = sum(variance for variance, _ in parts)
    joint = Shape.normal(len(parts[0][0]))
    for variance, shape in parts:
        for part, own, power in zip(joint, shape, (1.5, 2, 1.5), strict=True):
            part += np.where(variance > 0, (variance / total) ** power * own, 0)
    return joint
