"""Check long runs' estimates of r and σ²: their means, their variances against the exact V(S), and their coverage."""

from typing import Any

import regentheory as rt
from regentheory import estimator_variance
from validation.bench import Bench, main
from validation.chains import METHODS, RETURN_STATE, cases

# On a birth–death chain the average over all permutations has a closed form, and no orders are drawn.
TREE = rt.models.queue(arrival=2, service=3, servers=1, capacity=4)


def validate(bench: Bench) -> None:
    """The long-run mean and the time-average variance constant"""
    for name, chain, reward, holding in cases():
        _estimator(bench, f"{name}: r", chain, reward, "standard", quantity="mean", holding=holding)
        for method in ("standard", "permuted", "semi-regenerative"):
            _estimator(bench, f"{name}, {method}: σ²", chain, reward, method, quantity="sigma2", holding=holding)
    for holding in ("real", "mean"):
        name = f"queue, {holding} holding, all-permutations: σ²"
        _estimator(bench, name, TREE, "x", "all-permutations", quantity="sigma2", holding=holding)


def _estimator(bench: Bench, name: str, chain: rt.Chain, reward: Any, method: str, **options: Any) -> None:
    options |= {"state": RETURN_STATE, "using": METHODS[method]}
    exact = getattr(rt.joint_clt(chain, reward, only="mean,sigma2"), options["quantity"])
    # On shorter runs σ̂² is skewed enough for its intervals to cover a few points less than 95%.
    size = {"replications": 250, "cycles": 3_000} if bench.quick else bench.long_runs
    limit = estimator_variance(chain, reward, **options).per_cycle / size["cycles"]
    bench.estimator(name, bench.replicate(name, chain, reward, method=method, **options, **size), exact, limit)


if __name__ == "__main__":
    raise SystemExit(main([validate]))
