"""Check every method's estimates of EY² and E[UV]: their bias and variance in short runs, and their limit."""

from itertools import pairwise
from typing import Any

import regentheory as rt
from regentheory import estimator_variance
from validation.bench import Bench, main
from validation.chains import LEVELS, METHODS, RETURN_STATE, Case, cases

# The unbiased methods, from the most variable to the least.
UNBIASED = ("standard", "permuted", "all-permutations")
# A return state that is seldom visited, and a further regeneration state to go with it.
RARE = 4
FURTHER = 3
# The reward U of E[UV].
OTHER_REWARD = [3, -1, 2, 0, 1]


def validate(bench: Bench) -> None:
    """Moments of a cycle's reward"""
    for case in cases():
        square = rt.mixed_moment(case.chain, case.reward, case.reward, state=RETURN_STATE)
        _three_cycles(bench, case, square)
        if not bench.quick or case.name == "semi-Markov":
            _falling_variances(bench, case)
            _long_runs(bench, case, square)


def _three_cycles(bench: Bench, case: Case, square: float) -> None:
    """Check which methods are unbiased in runs of three cycles. `square` is the exact EY²."""
    name, chain, reward, holding = case
    count = 5_000 if bench.quick else 50_000

    def estimates(method: str, **question: Any) -> Any:
        options = {"state": RETURN_STATE, "holding": holding, "method": method, "using": METHODS[method]} | question
        return bench.replicate(name, chain, reward, cycles=3, replications=count, **options).estimates

    squares = {method: estimates(method, quantity="second-moment") for method in METHODS}
    for method in UNBIASED:
        bench.mean(f"{name}, {method}: EY² at 3 cycles", squares[method], square)
    bench.biased(f"{name}, semi-regenerative: biased at 3 cycles", squares["semi-regenerative"], square)
    product = rt.mixed_moment(chain, reward, OTHER_REWARD, state=RETURN_STATE)
    for method in ("permuted",) if bench.quick else UNBIASED:
        bench.mean(f"{name}, {method}: E[UV] at 3 cycles", estimates(method, second_reward=OTHER_REWARD), product)
    if holding == "real" and not bench.quick:
        cube = rt.cycle_moment(chain, reward, state=RETURN_STATE, powers=(3, 0), centred=False)
        for method in ("standard", "all-permutations"):
            bench.mean(f"{name}, {method}: EY³ at 3 cycles", estimates(method, power=3), cube)


def _falling_variances(bench: Bench, case: Case) -> None:
    """Check that each unbiased method varies less than the one before.

    With a rare return state and a centred reward, the order of the excursions matters enough for this to show.
    """
    mean = rt.joint_clt(case.chain, LEVELS, only="mean").mean
    centred = [level - mean for level in LEVELS]
    # Drawn orders keep 1/draws of the standard estimator's excess variance, which must not hide the gain.
    size = {"replications": 12_000, "draws": 32} if bench.quick else {"replications": 50_000, "draws": 64}
    options = {"quantity": "second-moment", "state": RARE, "holding": case.holding, "cycles": 10} | size
    squares = {
        method: bench.replicate(case.name, case.chain, centred, method=method, using=using, **options).estimates
        for method, using in zip(UNBIASED, (None, [FURTHER], "all"), strict=True)
    }
    for worse, better in pairwise(UNBIASED):
        bench.less_variable(f"{case.name}: variance, {worse} − {better}", squares[better], than=squares[worse])


def _long_runs(bench: Bench, case: Case, square: float) -> None:
    """Check the mean, the variance and the coverage of long runs. `square` is the exact EY²."""
    for method in ("standard", "permuted", "semi-regenerative"):
        options = {
            "quantity": "second-moment",
            "state": RETURN_STATE,
            "using": METHODS[method],
            "holding": case.holding,
        }
        runs = bench.replicate(case.name, case.chain, case.reward, method=method, **options, **bench.long_runs)
        limit = estimator_variance(case.chain, case.reward, **options).per_cycle / bench.long_runs["cycles"]
        bench.estimator(f"{case.name}, {method}: EY²", runs, square, limit)


if __name__ == "__main__":
    raise SystemExit(main([validate]))
