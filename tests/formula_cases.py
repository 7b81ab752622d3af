"""Estimators written twice, as a formula's text and as plain Python, and small processes whose cycles can be listed."""

import itertools
import math
from fractions import Fraction as F
from typing import NamedTuple

import numpy as np

import regentheory as rt
from regentheory import holding


class Sample(NamedTuple):
    """Some kinds of cycle, with the number of each kind along the last axis of `counts`. It works on fractions too."""

    Y: np.ndarray
    tau: np.ndarray
    U: np.ndarray
    counts: np.ndarray

    @property
    def m(self):
        return self.counts.sum(axis=-1, keepdims=True)

    def sum(self, values):
        return (self.counts * values).sum(axis=-1, keepdims=True)

    def mean(self, values):
        return self.sum(values) / self.m

    def covariance(self, first, second):
        return self.sum((first - self.mean(first)) * (second - self.mean(second))) / (self.m - 1)


def jackknife(estimator):
    def estimate(s):
        total = 0
        for kind in range(len(s.Y)):
            present = s.counts[..., kind : kind + 1]
            counts = s.counts.copy()
            counts[..., kind] = np.maximum(counts[..., kind] - 1, 0)
            total = total + present * estimator(s._replace(counts=counts))
        return s.m * estimator(s) - (s.m - 1) * total / s.m

    return estimate


def ratio(s):
    return s.sum(s.Y) / s.sum(s.tau)


def sigma2(s):
    return s.sum((s.Y - ratio(s) * s.tau) ** 2) / s.sum(s.tau)


def corrected(weight):
    def estimate(s):
        top = s.mean(s.Y) * s.mean(s.tau) + weight * s.covariance(s.Y, s.tau) / s.m
        return top / (s.mean(s.tau) ** 2 + weight * s.covariance(s.tau, s.tau) / s.m)

    return estimate


SIGMA2 = "sum((Y - ratio*tau)**2)/sum(tau)"
POLYNOMIALS = {
    "mean(Y)**2": lambda s: s.mean(s.Y) ** 2,
    "sum((Y - mean(Y))*(U - mean(U)))/(m - 1)": lambda s: s.covariance(s.Y, s.U),
    "mean((Y - mean(Y))**3)": lambda s: s.mean((s.Y - s.mean(s.Y)) ** 3),
    "jackknife(mean(Y)*mean(tau)*mean(U))": jackknife(lambda s: s.mean(s.Y) * s.mean(s.tau) * s.mean(s.U)),
    "sum(Y*tau)/(m + 2)": lambda s: s.sum(s.Y * s.tau) / (s.m + 2),
}
OVER_TIME = {
    "ratio": ratio,
    "tin": lambda s: ratio(s) + s.sum((s.Y - ratio(s) * s.tau) * s.tau) / s.sum(s.tau) ** 2,
    SIGMA2: sigma2,
    "m/sum(tau)": lambda s: s.m / s.sum(s.tau),
    "(sum(Y) + 1)/sum(tau) + mean(tau)": lambda s: (s.sum(s.Y) + 1) / s.sum(s.tau) + s.mean(s.tau),
    "sum(U*(Y - ratio*tau))/sum(tau)": lambda s: s.sum(s.U * (s.Y - ratio(s) * s.tau)) / s.sum(s.tau),
}
JACKKNIVES = {
    "jackknife": jackknife(ratio),
    "jackknife(jackknife)": jackknife(jackknife(ratio)),
    f"jackknife({SIGMA2})": jackknife(sigma2),
    "3*jackknife - ratio/2": lambda s: 3 * jackknife(ratio)(s) - ratio(s) / 2,
}
OTHERS = {
    "beale": corrected(1),
    "sum(Y)/(sum(tau) + 1)": lambda s: s.sum(s.Y) / (s.sum(s.tau) + 1),
    "(mean(Y)*mean(tau) - 2*mean((Y - mean(Y))*tau)/(m - 1))/(mean(tau)^2 - 2*mean((tau - mean(tau))^2)/(m - 1))": (
        corrected(-2)
    ),
    "log(sum(Y)) - log(sum(tau))": lambda s: np.log(ratio(s)),
    "jackknife(log(sum(Y)/m))": jackknife(lambda s: np.log(s.mean(s.Y))),
    f"sqrt({SIGMA2} + 1)": lambda s: np.sqrt(sigma2(s) + 1),
    "jackknife(exp(-ratio/4)*mean(U**2)**(1/3))": jackknife(
        lambda s: np.exp(-ratio(s) / 4) * s.mean(s.U**2) ** (1 / 3)
    ),
    "m*ratio - (m - 1)*mean((sum(Y) - Y)/(sum(tau) - tau))": jackknife(ratio),
    "mean((Y - jackknife*tau)**2)": lambda s: s.mean((s.Y - jackknife(ratio)(s) * s.tau) ** 2),
}
EXPANDABLE = POLYNOMIALS | OVER_TIME | JACKKNIVES | OTHERS
# These have no exact values, because they are not polynomials in one cycle's values.
SIMULATED_ONLY = {
    "mean(Y/tau)": lambda s: s.mean(s.Y / s.tau),
    "jackknife(mean(sqrt(tau)*(Y - mean(Y))))": jackknife(lambda s: s.mean(np.sqrt(s.tau) * (s.Y - s.mean(s.Y)))),
    "mean(exp(-tau/mean(tau)))": lambda s: s.mean(np.exp(-s.tau / s.mean(s.tau))),
    "jackknife(mean(Y/(tau + ratio)))": jackknife(lambda s: s.mean(s.Y / (s.tau + ratio(s)))),
}

# A cycle at 0 takes one of three ways: 0 0, 0 1 0 or 0 1 2 0.
MATRIX = [[F(2, 5), F(3, 5), 0], [F(1, 3), 0, F(2, 3)], [1, 0, 0]]
CHANCES = [F(2, 5), F(1, 5), F(2, 5)]
WAYS = [(0, 0), (0, 1, 0), (0, 1, 2, 0)]
RATES = ([2, 5, F(1, 2)], [1, -1, 4])
IMPULSES = ({(1, 0): 3, (0, 0): F(1, 2)}, {(2, 0): -1})


def three_ways(kind):
    """A DTMC or a semi-Markov process, its two rewards, and the Y, τ and U of its three kinds of cycle."""
    times = [1, 1, 1] if kind == "dtmc" else [F(3, 2), F(1, 2), 2]
    model = rt.dtmc(MATRIX) if kind == "dtmc" else rt.semi_markov(MATRIX, [holding.constant(time) for time in times])
    rewards = [
        rt.Reward(rate, [[impulse.get((i, j), 0) for j in range(3)] for i in range(3)])
        for rate, impulse in zip(RATES, IMPULSES, strict=True)
    ]

    def totals(rate, impulse):
        steps = [list(itertools.pairwise(way)) for way in WAYS]
        return np.array([sum(F(rate[i]) * times[i] + impulse.get((i, j), 0) for i, j in way) for way in steps])

    return model, rewards, (totals(RATES[0], IMPULSES[0]), totals([1, 1, 1], {}), totals(RATES[1], IMPULSES[1]))


def enumerated(estimator, cycles, m, exact=True):
    """The mean and the variance of an estimator after m of these three kinds of cycle, over all counts of each kind."""
    counts = [(a, b, m - a - b) for a in range(m + 1) for b in range(m + 1 - a)]
    if exact:
        orders = [math.comb(m, a) * math.comb(m - a, b) for a, b, _ in counts]
        chances = np.array([math.prod(map(pow, CHANCES, row)) for row in counts]) * orders
        sample = Sample(*cycles, np.array([[F(count) for count in row] for row in counts]))
    else:
        from scipy.stats import multinomial

        chances = multinomial.pmf(counts, m, np.array(CHANCES, float))
        chances /= chances.sum()
        sample = Sample(*(values.astype(float) for values in cycles), np.array(counts, float))
    values = estimator(sample)[:, 0]
    mean = (chances * values).sum()
    return mean, (chances * (values - mean) ** 2).sum()
