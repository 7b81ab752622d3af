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
    """That of r̂, by the delta method: r̂ − r is nearly the average of the independent values Z/Eτ."""
    z = cycles.rewards - mean(cycles) * cycles.lengths
    return float(z.std(ddof=1) / np.sqrt(len(cycles)) / cycles.lengths.mean())


def student_interval(cycles: Cycles, confidence: float = 0.95) -> tuple[float, float]:
    """The classical interval for r."""
    half_width = float(special.stdtrit(len(cycles) - 1, (1 + confidence) / 2)) * standard_error(cycles)
    return mean(cycles) - half_width, mean(cycles) + half_width


def corrected_interval(cycles: Cycles, confidence: float = 0.95) -> tuple[float, float]:
    """The default interval for r. A run that lacks its long cycles has a low estimate and a low standard error too.

    So heavy tails cost degrees of freedom, and skewness stretches one end (Hall 1992). It holds Student's interval.
    """
    m, z = len(cycles), cycles.rewards - mean(cycles) * cycles.lengths
    skewness, kurtosis = np.mean(z**3) / np.mean(z**2) ** 1.5, np.mean(z**4) / np.mean(z**2) ** 2
    q = special.stdtrit(min(m - 1, max(2, 2 * m / (kurtosis - 1))), (1 + confidence) / 2)
    shift = skewness * (2 * q**2 + 1) / (6 * np.sqrt(m))
    low, high = student_interval(cycles, confidence)
    r, error = mean(cycles), standard_error(cycles)
    return min(low, r + (shift - q) * error), max(high, r + (shift + q) * error)
