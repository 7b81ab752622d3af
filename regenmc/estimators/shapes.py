"""How far the distribution of an estimate is from normal, which its interval must allow for.

To first order, the error of an estimate is the sum of the *influences* u of its cycles, which have mean 0. The shape
of the estimate consists of standardised sums of their powers. Each part tends to 0 as a run grows. The skewness and
the concentration are near 1 if a single cycle holds all the variance.
"""

from typing import NamedTuple

import numpy as np

from regentheory.chains import Array

# A run with fewer cycles than this tells nothing about its shape, and is treated as normal.
LEAST_CYCLES = 10
# A larger curvature than this is cut down to it, since the expansion that uses it no longer holds there.
MOST_CURVATURE = 2


class Shape(NamedTuple):
    """The shape of the estimate from each run. NaN stands for a value that is unknown.

    Attributes
    ----------
    skewness : ndarray
        Σu³/(Σu²)^(3/2), which is the skewness of the estimate.
    concentration : ndarray
        Σu⁴/(Σu²)². Its reciprocal is the number of cycles that in effect carry the variance.
    curvature : ndarray
        The second derivative of the estimate as the cycles are reweighted by their influences, measured in standard
        errors. It is 2c_q in DiCiccio and Efron (1992).
    """

    skewness: Array
    concentration: Array
    curvature: Array

    @classmethod
    def normal(cls, runs: int) -> "Shape":
        """The shape of estimates that need no correction."""
        return cls(np.zeros(runs), np.zeros(runs), np.zeros(runs))

    @classmethod
    def unknown(cls, runs: int) -> "Shape":
        """The shape of estimates whose sums do not determine it."""
        return cls(np.full(runs, np.nan), np.full(runs, np.nan), np.zeros(runs))

    @classmethod
    def of_power_sums(cls, count: Array, first: Array, second: Array, third: Array, fourth: Array) -> "Shape":
        """The shape of a sum of `count` values, from the sums of their first four powers, which need not be centred."""
        with np.errstate(all="ignore"):
            # These are the binomial expansions of Σ(u − mean)², Σ(u − mean)³ and Σ(u − mean)⁴.
            mean = first / count
            squares = second - mean * first
            cubes = third - mean * (3 * second - 2 * mean * first)
            fourth_powers = fourth - mean * (4 * third - mean * (6 * second - 3 * mean * first))
            # Dividing twice avoids a power of `squares`, which could overflow.
            skewness = cubes / squares / np.sqrt(squares)
            concentration = fourth_powers / squares / squares
        return cls(skewness, concentration, np.zeros(len(count)))

    @property
    def is_known(self) -> Array:
        """Whether the shape of each run is known."""
        return np.isfinite(self.skewness + self.concentration)

    def or_else(self, other: "Shape") -> "Shape":
        """This shape where it is known, and the other shape in the remaining runs."""
        known = self.is_known
        return Shape(*(np.where(known, own, fallback) for own, fallback in zip(self, other, strict=True)))

    def extended(self, factor: Array) -> "Shape":
        """The shape that is expected of runs that are `factor` times as long."""
        return Shape(self.skewness / np.sqrt(factor), self.concentration / factor, self.curvature / np.sqrt(factor))

    def clipped(self, cycles: Array) -> "Shape":
        """The shape within its possible range, and the normal shape where it is unknown or the cycles are too few.

        Every sample has skewness² ≤ concentration ≤ 1, but an approximation to the shape may not.
        """
        known = (cycles >= LEAST_CYCLES) & self.is_known
        skewness = np.where(known, np.clip(self.skewness, -1, 1), 0)
        concentration = np.where(known, np.clip(self.concentration, skewness**2, 1), 0)
        has_curvature = known & np.isfinite(self.curvature)
        curvature = np.where(has_curvature, np.clip(self.curvature, -MOST_CURVATURE, MOST_CURVATURE), 0)
        return Shape(skewness, concentration, curvature)


def of_independent(parts: list[tuple[Array, Shape]]) -> Shape:
    """The shape of a sum of independent estimates, from the variance and the shape of each.

    The sums Σu³ and Σu⁴ add up, so each shape is weighted by the matching power of its share of the variance.
    """
    first_variance, first_shape = parts[0]
    if len(parts) == 1:
        return first_shape
    total_variance = sum(variance for variance, _ in parts)
    skewness, concentration, curvature = Shape.normal(len(first_variance))
    for variance, shape in parts:
        share = variance / total_variance
        varies = variance > 0  # An estimate that does not vary has no shape to contribute.
        skewness += np.where(varies, share**1.5 * shape.skewness, 0)
        concentration += np.where(varies, share**2 * shape.concentration, 0)
        curvature += np.where(varies, share**1.5 * shape.curvature, 0)
    return Shape(skewness, concentration, curvature)
