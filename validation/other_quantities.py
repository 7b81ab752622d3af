"""Check the estimators of the discounted reward, the derivative of r, Tin's low-bias mean, and smooth functions."""

from functools import partial
from typing import Any

import numpy as np
import sympy

import regenmc as mc
import regentheory as rt
from regentheory.exact.variances import derivative_variance, discounted_variance
from validation.bench import Bench, main
from validation.chains import LEVELS, METHODS, RATES, RETURN_STATE, Case, cases

DISCOUNT_RATE = 0.15
FUNCTION = "log(Y) / tau"


def validate(bench: Bench) -> None:
    """Discounted rewards, derivatives, Tin's mean and smooth functions"""
    methods = ("standard",) if bench.quick else ("standard", "semi-regenerative")
    for case in cases(mean_holding=not bench.quick):
        exact = rt.discounted(case.chain, case.reward, state=RETURN_STATE, discount_rate=DISCOUNT_RATE).value
        for method in methods:
            options = {"holding": case.holding, "discount_rate": DISCOUNT_RATE}
            limit: Any = partial(discounted_variance, discount_factor=None)
            _long_runs(bench, f"{case.name}, {method}: discounted", case, method, exact, limit, **options)
    for case in _with_parameters():
        exact = rt.derivative(case.chain, case.reward, parameter="a").derivative
        for method in (*methods, "permuted"):
            options = {"holding": case.holding, "parameter": "a"}
            limit = partial(derivative_variance, reward_derivative=None)
            _long_runs(bench, f"{case.name}, {method}: derivative", case, method, exact, limit, **options)
    for case in cases(mean_holding=False):
        _low_bias_mean(bench, case)
        _smooth(bench, case)


def _long_runs(bench: Bench, name: str, case: Case, method: str, exact: float, limit: Any, **options: Any) -> None:
    """Check long runs against the `exact` value, and the variance for one cycle that the function `limit` gives."""
    options |= {"state": RETURN_STATE, "using": METHODS[method]}
    runs = bench.replicate(name, case.chain, case.reward, method=method, **options, **bench.long_runs)
    bench.estimator(name, runs, exact, limit(case.chain, case.reward, **options) / bench.long_runs["cycles"])


def _with_parameters() -> list[Case]:
    """Chains whose moves depend on a parameter `a`."""
    a = sympy.Symbol("a")
    half = sympy.Rational(1, 2)
    steps = [[0, a, 1 - a, 0], [0.2, 0.1, 0.3, 0.4], [a**2, 0, half, half - a**2], [0.6, 0.3, 0.1, 0]]
    ctmc = rt.ctmc([[0, 2 * a, 1, 0, 0], RATES[1], [1, 0.5, 0, a**2, 0], *RATES[3:]]).at(a=1.5)
    return [
        Case("DTMC", rt.dtmc(steps).at(a=0.4), LEVELS[:4]),
        Case("CTMC", ctmc, LEVELS),
        Case("CTMC, mean holding", ctmc, LEVELS, "mean"),
    ]


def _low_bias_mean(bench: Bench, case: Case) -> None:
    """At ten cycles the plain ratio's bias shows, and Tin's correction removes more than half of it."""
    exact = rt.joint_clt(case.chain, case.reward, only="mean").mean
    size = {"cycles": 10, "replications": 100_000 if bench.quick else 1_000_000}

    def errors_of(quantity: str) -> np.ndarray:
        runs = bench.replicate(case.name, case.chain, case.reward, state=RETURN_STATE, quantity=quantity, **size)
        return runs.estimates - exact

    plain = errors_of("mean")
    low_bias = errors_of("low-bias-mean")
    bench.biased(f"{case.name}: the plain ratio is biased at 10 cycles", plain, 0.0)
    # The mean of this is |plain bias|/2 − |Tin's bias|. The two estimates share their paths, which cancels most noise.
    margin = np.sign(plain.mean()) * plain / 2 - np.sign(low_bias.mean()) * low_bias
    bench.positive(f"{case.name}: half the plain bias − Tin's", margin)


def _smooth(bench: Bench, case: Case) -> None:
    """Check a smooth function of a cycle's means, and its estimate of σ, against the exact central limit theorem."""
    moment: Any = partial(rt.cycle_moment, case.chain, case.reward, state=RETURN_STATE, centred=False)
    clt: Any = rt.smooth_clt(FUNCTION, lambda powers: moment(powers=powers), names="Y,tau", effort="tau")
    name = f"{case.name}: {FUNCTION}"
    mean_length = moment(powers=(0, 1))
    effort = bench.long_runs["cycles"] * mean_length
    options: dict[str, Any] = {"state": RETURN_STATE, "function": FUNCTION}
    runs = bench.replicate(name, case.chain, case.reward, **options, **bench.long_runs)
    bench.estimator(name, runs, clt.value, clt.sigma2 / effort)

    cycles = 200_000 if bench.quick else 5_000_000
    run: Any = mc.simulate(case.chain, case.reward, cycles=cycles, rng=bench.rng(name), **options)
    relative_error = (clt.D[1][1] / (cycles * mean_length) / clt.sigma2) ** 0.5
    bench.within(f"{name}: σ, to four standard errors", run.sigma, clt.sigma2**0.5, 4 * relative_error)


if __name__ == "__main__":
    raise SystemExit(main([validate]))
