"""The regenerative method in plain NumPy. Read this first: the rest of the package is a faster way to these numbers.

A path starts afresh each time it enters a return state, so the pieces between those entries, the *cycles*, are
independent. With Y the reward of a cycle and τ its length, the long-run mean is r = EY/Eτ. With Z = Y − rτ, the
time average over [0, t] has a variance near σ²/t, where σ² = EZ²/Eτ. See Asmussen and Glynn, *Stochastic
Simulation*, section IV.4.
"""

from itertools import pairwise

import numpy as np
from scipy import special

from regenmc.cycles import Cycles
from regentheory.chains import Array


def cycles_of(is_return: Array, rewards: Array, times: Array) -> Cycles:
    """Cut a path into cycles. Step k earns `rewards[k]` and lasts `times[k]`; `is_return[k]` if it begins a cycle.

    What comes before the first return and after the last is no whole cycle, and is left out.
    """
    returns = np.flatnonzero(is_return)
    pieces = [slice(start, stop) for start, stop in pairwise(returns)]
    return Cycles([rewards[piece].sum() for piece in pieces], [times[piece].sum() for piece in pieces])


def mean(cycles: Cycles) -> float:
    """The ratio estimator r̂ = ΣY/Στ."""
    return float(cycles.rewards.sum() / cycles.lengths.sum())


def sigma2(cycles: Cycles) -> float:
    """σ̂² = ΣẐ²/Στ, where Ẑ = Y − r̂τ."""
    z = cycles.rewards - mean(cycles) * cycles.lengths
    return float((z**2).sum() / cycles.lengths.sum())


def standard_error(cycles: Cycles) -> float:
    """The standard error of r̂ by the delta method: r̂ − r is nearly the mean of the independent values Z/Eτ."""
    z = cycles.rewards - mean(cycles) * cycles.lengths
    return float(z.std(ddof=1) / np.sqrt(len(cycles)) / cycles.lengths.mean())


def student_interval(cycles: Cycles, confidence: float = 0.95) -> tuple[float, float]:
    """The classical interval for r."""
    half_width = float(special.stdtrit(len(cycles) - 1, (1 + confidence) / 2)) * standard_error(cycles)
    return mean(cycles) - half_width, mean(cycles) + half_width


def corrected_interval(cycles: Cycles, confidence: float = 0.95) -> tuple[float, float]:
    """The default interval for r, which allows for skewness and always contains Student's interval.

    A run that lacks its long cycles has both a low estimate and a low standard error. So the interval is extended on
    the side of the longer tail (Hall 1992), and it loses degrees of freedom if a few cycles hold most of the variance.
    `estimators/intervals.py` explains the constants.
    """
    low, high = student_interval(cycles, confidence)
    m = len(cycles)
    r = mean(cycles)
    error = standard_error(cycles)
    if m < 10:  # So few cycles say nothing about their skewness.
        return low, high

    z = cycles.rewards - r * cycles.lengths
    skewness = (z**3).sum() / (z**2).sum() ** 1.5
    # The concentration is near 1/k if k cycles hold the variance.
    concentration = (z**4).sum() / (z**2).sum() ** 2
    # The curvature is the further skewness that r̂ has because it is a ratio.
    curvature = -2 * np.cov(z, cycles.lengths)[0, 1] / (m * cycles.lengths.mean() ** 2 * error)

    freedom = min(m - 1, 2 / (concentration - 0.15)) if concentration > 0.15 else m - 1
    q = special.stdtrit(freedom, (1 + confidence) / 2)
    shift = 1.75 * (skewness + 0.7 * curvature) * (2 * q**2 + 1) / 6
    return min(low, r + (shift - q) * error), max(high, r + (shift + q) * error)
