"""The exact variances of discounted rewards, derivatives and importance sampling, against sums over all cycles."""

from fractions import Fraction as F
from itertools import pairwise

import numpy as np
import pytest
import sympy

import regenmc as mc
import regentheory as rt
from regentheory import holding
from validation.chains import CTMC

A = sympy.Symbol("a")
# No cycle from 0 has more than four steps, so all can be listed.
STEPS = [[F(1, 10), A, F(9, 10) - A, 0], [F(1, 5), 0, A**2, F(4, 5) - A**2], [F(2, 3), 0, 0, F(1, 3)], [1, 0, 0, 0]]
AT, RATES, LUMPS = {A: sympy.Rational(2, 5)}, [1, -2, 5, 3], {(1, 3): 4, (2, 0): -1}
CHAIN, REWARD = rt.dtmc(STEPS).at(a="2/5"), rt.Reward(RATES, transition=LUMPS)


def cycles(path=(0,), chance=1):
    """Each cycle's probability, and the rewards of its steps."""
    if len(path) > 1 and path[-1] == 0:
        yield sympy.sympify(chance), [RATES[x] + LUMPS.get((x, y), 0) for x, y in pairwise(path)]
    else:
        for state, probability in enumerate(STEPS[path[-1]]):
            if probability != 0:
                yield from cycles((*path, state), chance * probability)


def delta_method(function, rows):
    """The variance of a function of means, from rows of a probability and values."""
    chances, values = np.split(np.array([[sympy.sympify(x).subs(AT) for x in row] for row in rows]), [1], axis=1)
    names, means = sympy.symbols(f"m:{values.shape[1]}"), (chances * values).sum(axis=0)
    gradient = [function(*names).diff(name).subs(dict(zip(names, means, strict=True))) for name in names]
    return float(chances[:, 0] @ ((values - means) @ gradient) ** 2)


def per_cycle(model, reward=None, method="standard", **options):
    return 100 * mc.check(method, model, reward, cycles=100, replications=2, rng=1, **options).exact_variance


@pytest.mark.parametrize("factor", [F(3, 4), 1 - F(1, 10**9)])
def test_a_discounted_reward(factor):
    rows = [(p, sum(y * factor**k for k, y in enumerate(ys)), factor ** len(ys)) for p, ys in cycles()]
    exact = delta_method(lambda earned, kept: earned / (1 - kept), rows)
    assert per_cycle(CHAIN, REWARD, state=0, discount_factor=factor) == pytest.approx(exact, rel=1e-9)


@pytest.mark.parametrize("rate", [F(1, 2), F(1, 10**7)])
def test_a_discounted_reward_over_random_holding_times(rate):
    """Up for a time of rate 2 and down for one of rate 3: a cycle earns (1 − U)/rate and keeps UD."""
    (u, uu), (d, dd) = ((q / (q + rate), q / (q + 2 * rate)) for q in (2, 3))
    value = (1 - u) / rate / (1 - u * d)
    second = uu * (value**2 * dd - 2 * value * d / rate + 1 / rate**2)
    exact = float((second - (u * (value * d - 1 / rate)) ** 2) / (1 - u * d) ** 2)
    laws = [holding.exponential(2), holding.exponential(3)]
    for model in (rt.ctmc([[0, 2], [3, 0]]), rt.semi_markov([[0, 1], [1, 0]], laws)):
        assert per_cycle(model, [1, 0], state=0, discount_rate=rate) == pytest.approx(exact, rel=1e-9)


def test_a_derivative():
    rows = [(p, sum(ys), len(ys), sum(ys) * p.diff(A) / p, len(ys) * p.diff(A) / p) for p, ys in cycles()]
    exact = delta_method(lambda y, t, ys, ts: (ys - y / t * ts) / t, rows)
    assert per_cycle(CHAIN, REWARD, state=0, parameter="a") == pytest.approx(exact, rel=1e-9)


@pytest.mark.parametrize("how", ["real", "mean"])
@pytest.mark.parametrize("method", ["standard", "permuted"])
def test_a_derivative_through_holding_times_and_the_reward(method, how):
    laws = [holding.exponential(A), holding.uniform(0, 2), holding.exponential(3 * A), 1]
    model = rt.semi_markov(STEPS, laws).at(a="2/5")
    options = {"state": 0, "parameter": "a", "reward_derivative": [3, 0, -9, 1], "holding": how}
    result = mc.check(method, model, REWARD, cycles=300, replications=4000, rng=1, **options)
    assert abs(result.simulated_variance - result.exact_variance) < 4 * result.variance_standard_error
    assert result.variance_standard_error < result.exact_variance / 30


@pytest.mark.parametrize("hit", [1e-2, 1e-60])
def test_importance_sampling(hit):
    """State 1 stays, hits or returns, so the second moment is a geometric series."""
    model = rt.dtmc([[0, 1, 0], [0.7 - hit, 0.3, hit], [1, 0, 0]])
    options = {"state": 0, "target": 2, "importance": rt.dtmc([[0, 1, 0], [0.3, 0.2, 0.5], [1, 0, 0]])}
    gamma, variance = hit / 0.7, hit**2 / 0.5 / (1 - 0.3**2 / 0.2) - (hit / 0.7) ** 2
    assert per_cycle(model, quantity="gamma", **options) == pytest.approx(variance, rel=1e-9, abs=0)
    of_xi, eta = 0.3 / 0.7**2, (1 + 1 / 0.7) / gamma
    assert per_cycle(model, **options) == pytest.approx((of_xi + eta**2 * variance) / gamma**2, rel=1e-9)


@pytest.mark.parametrize(
    ("model", "target", "importance"),
    [
        (rt.dtmc([[0, 1, 0], [0.6, 0.3, 0.1], [1, 0, 0]]), 2, rt.dtmc([[0, 1, 0], [0.42, 0.08, 0.5], [1, 0, 0]])),
        (CTMC, 4, "failure-biasing"),
    ],
)
def test_an_infinite_variance_is_named(model, target, importance):
    result = mc.check("standard", model, state=0, target=target, importance=importance, cycles=10, rng=1)
    assert result.exact_variance is None
    assert "variance is infinite" in result.notes[-1]
