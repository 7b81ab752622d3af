"""The intervals that classical batch means and ArviZ give for the same path."""

import warnings

import numpy as np
from scipy import special

# The usual number of batches in textbooks.
BATCHES = 30
# ArviZ gets a path as a series of at most this many values.
MOST_SLICES = 4_000
# The confidence level of every interval in the study.
LEVEL = 0.95
Interval = tuple[float, float]


def slices(rewards: np.ndarray, times: np.ndarray, count: int) -> np.ndarray:
    """The mean rate of reward in each of `count` equal stretches of time."""
    clock = np.append(0, np.cumsum(times))
    earned = np.append(0, np.cumsum(rewards))
    boundaries = np.linspace(0, clock[-1], count + 1)
    earned_in_each = np.diff(np.interp(boundaries, clock, earned))
    return earned_in_each * count / clock[-1]


def batch_means(rewards: np.ndarray, times: np.ndarray, quantity: str = "mean") -> Interval:
    """From 30 batches of equal time: Student's interval for the mean, or the chi-squared one for σ²."""
    means = slices(rewards, times, BATCHES)
    tail = (1 - LEVEL) / 2
    if quantity == "sigma2":
        squares = means.var() * times.sum()
        return squares / special.chdtri(BATCHES - 1, tail), squares / special.chdtri(BATCHES - 1, 1 - tail)
    half_width = -special.stdtrit(BATCHES - 1, tail) * means.std(ddof=1) / BATCHES**0.5
    return means.mean() - half_width, means.mean() + half_width


def arviz_interval(rewards: np.ndarray, times: np.ndarray) -> Interval:
    """The mean ± 1.96 of ArviZ's Monte Carlo standard errors, on stretches of equal time, about one for each step."""
    series = slices(rewards, times, int(np.clip(len(times), 8, MOST_SLICES)))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import arviz

        standard_error = np.ravel(arviz.mcse(series[None, :], method="mean"))[0]
    half_width = special.ndtri((1 + LEVEL) / 2) * standard_error
    return series.mean() - half_width, series.mean() + half_width
